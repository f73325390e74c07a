"""The rounds of the search: main effects, their detail, interactions, and what can go."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from splinesk._arrays import Array, require_memory
from splinesk.data.training import Data
from splinesk.term_search.candidates import Candidate, Margin
from splinesk.term_search.detail import refined, with_knots
from splinesk.term_search.forward import Group, forward
from splinesk.term_search.interactions import Interactions
from splinesk.term_search.response import Response
from splinesk.term_search.variances import Trial, fit_variances
from splinesk.terms import Effect, Factor
from splinesk.terms.context import TermContext

_FIRST_KNOTS, _MOST_KNOTS = 20, 128  # of a main effect
_MAIN_ROOM = 3000  # coefficients of the main effects, beyond which each starts with fewer knots
_ROOM = 900  # coefficients of the interactions
_MOST_ENTRIES = 4e7  # rows times functions; beyond this the search takes fewer rows
_MANY_COLUMNS = 120  # beyond this, or a fifth of the rows, a column must earn its place
_GLIMPSE = 6  # functions by which a numeric column is judged for that
_ROUNDS = 3
_FIRST_STEPS, _STEPS = 8, 3  # of the variances: for the main effects, and in a later round
_LEAST_GAIN = 0.2  # of a term that stays
_VAGUE = 1e4  # the intercept's variance, over the response's spread


@dataclass(frozen=True)
class Wanted:
    """What the user asked of the search."""

    mains: list[Effect | Factor]  # one for each column that may matter
    most_interactions: float = np.inf
    interactions: list[tuple[int, ...]] | None = None  # taken as given, in place of a search


def search_terms(
    wanted: Wanted,
    data: Data,
    respond: Callable[[Data], Response],
    report: Callable[[str], None],
    working: Data | None = None,
) -> tuple[list[Candidate], Response]:
    """Choose terms for some data. Returns them with their variances, and the fitted response.

    `working` has another y and weights to be fitted. The terms are still laid out for `data`.
    """
    working = working or data
    context, count = TermContext(data, unit_range=True), len(respond(working.sample).start)
    mains = _with_knots(wanted.mains, context, count)
    rows = _rows(working.sample, context, mains, count)
    response = respond(rows)
    if not (mains and response.spread > 0):
        return [], response
    report(f"searching {len(mains)} columns on {rows.n:,} rows")
    search = _Search(wanted, mains, context, rows.table, count, report)
    trial = search.interactions(search.detail(search.main_effects(response)))
    trial = search.refit(trial.candidates, trial, _STEPS + 1)
    weight = np.einsum("kkn->n", trial.weight) / count
    return [each.open_to_gaps(weight) for each in search.without_idle(trial)[1:]], trial.response


@dataclass(frozen=True)
class _Search:
    wanted: Wanted
    mains: list[Effect | Factor]
    context: TermContext
    table: Array
    count: int  # of linear predictors
    report: Callable[[str], None]

    def main_effects(self, response: Response) -> Trial:
        """Fit every column at once or, among very many, those that pay."""
        ones = np.ones((1, len(self.table)))
        candidates = [Candidate(None, (), ones, np.array([_VAGUE * response.spread]))]
        if len(self.mains) > min(_MANY_COLUMNS, len(self.table) / 5):
            return self._admit(fit_variances(candidates, response, response.start, 1))
        variance = self._first_variance(response)
        candidates += [self._main(term, variance) for term in self.mains]
        return fit_variances(candidates, response, response.start, _FIRST_STEPS)

    def detail(self, trial: Trial) -> Trial:
        """Add knots and steps."""
        for _ in range(_ROUNDS):
            if _are_same(finer := self._refined(trial, trial.candidates), trial.candidates):
                break
            trial = self.refit(finer, trial)
        return trial

    def interactions(self, trial: Trial) -> Trial:
        """Add the given ones, or search for them; and enlarge those that need it."""
        wanted = self.wanted
        search = Interactions(self._margins(trial), wanted.most_interactions, _ROOM // self.count)
        if wanted.interactions:
            variances = np.array([self._first_variance(trial.response)])
            given = [search.candidate(group, search.room) for group in wanted.interactions]
            given = [replace(each, variances=variances) for each in given]
            trial = self.refit(trial.candidates + given, trial, _FIRST_STEPS)
        for done in range(_ROUNDS):
            added = search.found(trial, done > 0) if wanted.interactions is None else []
            finer = search.grown(trial, added)
            if done:  # less noise shows more detail
                finer = self._refined(trial, finer)
            if not added and _are_same(finer, trial.candidates):
                break
            trial = self.refit(finer + added, trial)
        return trial

    def refit(self, candidates: list[Candidate], before: Trial, steps: int = _STEPS) -> Trial:
        trial = fit_variances(candidates, before.response, before.eta, steps)
        joint, df = sum(len(each.columns) > 1 for each in candidates), trial.df.sum() * self.count
        self.report(
            f"{len(candidates) - 1 - joint} main effects, {joint} interactions: {df:.1f} df"
        )
        return trial

    def without_idle(self, trial: Trial) -> list[Candidate]:
        """The candidates, less those that add next to nothing and were not asked for."""
        is_given = [each.columns in (self.wanted.interactions or []) for each in trial.candidates]
        idle = trial.idle(np.where(is_given, -np.inf, _LEAST_GAIN))
        return [each for j, each in enumerate(trial.candidates) if j not in idle]

    def _admit(self, trial: Trial) -> Trial:
        """Take columns in, the best first. Those that were passed over get a look in each round."""
        terms: dict[Group, Any] = {(self.context.find(term.column),): term for term in self.mains}
        glimpses = {key: self._margin(term, _GLIMPSE).values for key, term in terms.items()}
        for _ in range(2 * _ROUNDS):
            kept = self.without_idle(trial)
            taken = {each.columns for each in trial.candidates}
            offers = {key: values for key, values in glimpses.items() if key not in taken}
            found = forward(trial.working_fit, offers, len(kept) - 1, lambda _: len(terms))
            if not (added := [self._main(terms[key], variance) for key, variance in found]):
                break
            trial = self.refit(kept + added, trial, _STEPS + 1)
        return trial

    def _first_variance(self, response: Response) -> float:
        return 0.3 * response.spread / len(self.mains)

    def _main(self, term: Effect | Factor, variance: float) -> Candidate:
        return Candidate.main_effect(term, self.context, self.table, variance)

    def _margin(self, term: Effect | Factor, most: int) -> Margin:
        """`most` limits a number's functions. A factor needs one for each level."""
        return Margin.of(
            term, self.context, self.table, _ROOM if isinstance(term, Factor) else most
        )

    def _refined(self, trial: Trial, candidates: list[Candidate]) -> list[Candidate]:
        most = max(_MOST_KNOTS // self.count, _FIRST_KNOTS)
        return [
            refined(trial, j, self.context, self.table, most) if len(each.columns) == 1 else each
            for j, each in enumerate(candidates)
        ]

    def _margins(self, trial: Trial) -> dict[int, Margin]:
        """The columns that may interact: all, unless they are very many."""
        fitted = {each.columns: each for each in trial.candidates}
        named = {column for group in self.wanted.interactions or [] for column in group}
        margins = {}
        for term in self.mains if self.wanted.most_interactions else []:
            column = self.context.find(term.column)
            if (own := fitted.get((column,))) is not None:
                margins[column] = self._margin(own.as_margin(), 40)
            elif column in named or len(self.mains) <= _MANY_COLUMNS:
                margins[column] = self._margin(term, 40)
        return margins


def _are_same(new: list[Candidate], old: list[Candidate]) -> bool:
    return all(a is b for a, b in zip(new, old))


def _with_knots(
    mains: list[Effect | Factor], context: TermContext, count: int
) -> list[Effect | Factor]:
    """Write out each effect's first knots: fewer where there are many columns or classes."""
    number = int(np.clip(_MAIN_ROOM // (count * max(len(mains), 1)), 5, _FIRST_KNOTS))
    table = context.data.sample.table
    return [
        with_knots(term, table[:, context.find(term.column)], number)
        if isinstance(term, Effect)
        else term
        for term in mains
    ]


def _rows(sample: Data, context: TermContext, mains: list[Effect | Factor], count: int) -> Data:
    """The sample, thinned at random if the search's matrices would be too large."""
    fields = context.data.schema.fields
    size = _ROOM + sum(
        len(term.knots if isinstance(term, Effect) else fields[context.find(term.column)].levels)
        for term in mains
    )
    if len(mains) <= _MANY_COLUMNS:
        what = f"A search among {len(mains)} columns for {count + 1} classes"
        require_memory(6 * (count * (size - _ROOM)) ** 2, what, "Merge the rare classes.")
    if sample.n <= (most := int(_MOST_ENTRIES / size)):
        return sample
    return sample.take(np.sort(np.random.default_rng(0).permutation(sample.n)[:most]))
