"""Finding the pairs and triples of columns that raise the marginal likelihood."""

from dataclasses import dataclass, replace
from itertools import combinations
from math import comb, prod

import numpy as np

from splinesk._arrays import Array
from splinesk.term_search.candidates import Candidate, Margin, interaction
from splinesk.term_search.forward import forward
from splinesk.term_search.variances import Trial
from splinesk.term_search.working_fit import WorkingFit
from splinesk.terms import Factor

_SCREENED = 30  # groups of columns that get an exact look in each round
_STRONGEST = 6  # columns whose pairs get one in any case
_SCREEN_WIDTH = 600  # functions that the screen multiplies with each other
_SIZE = 24  # of a new interaction of numbers
_PER_LEVEL = 3  # functions of a number for each level of a factor
_LARGEST = 400  # of a new interaction
_MOST_CELLS = 30_000  # of an interaction under a constraint; three numbers have about 15,000
_IN_USE = 0.4  # df over functions, above which an interaction gets more of them


@dataclass(frozen=True)
class Interactions:
    """The search among some margins, by their columns."""

    margins: dict[int, Margin]
    most: float  # interactions in all
    room: int  # functions in all

    def found(self, trial: Trial, with_triples: bool) -> list[Candidate]:
        """Screen every pair, and then add the best groups one at a time while each still pays."""
        present = [each for each in trial.candidates if len(each.columns) > 1]
        room, fit = self.room - sum(len(each.matrix) for each in present), trial.working_fit
        if room <= 0 or len(present) >= self.most or len(self.margins) < 2:
            return []
        groups = self._screen(trial, present if with_triples else [])
        taken = {each.columns for each in present}
        groups = [group for group in groups if group not in taken and self._can_be_held(group)]
        offers = {group: self.candidate(group, room) for group in groups}
        matrices, pairs = {g: each.matrix for g, each in offers.items()}, comb(len(self.margins), 2)
        added = []
        for group, variance in forward(fit, matrices, len(present), lambda g: pairs * (len(g) - 1)):
            added.append(replace(offers[group], variances=np.array([variance])))
            room -= len(matrices[group])
            if room <= 0 or len(present) + len(added) >= self.most:
                break
        return added

    def grown(self, trial: Trial, added: list[Candidate]) -> list[Candidate]:
        """The candidates, with more functions for each interaction that uses much of its own."""
        joint = [each for each in (*trial.candidates, *added) if len(each.columns) > 1]
        room = 2 * self.room - sum(len(each.matrix) for each in joint)
        candidates = list(trial.candidates)
        for j in np.argsort(-trial.df):
            each, size = candidates[j], len(candidates[j].matrix)
            if len(each.columns) > 1 and trial.df[j] > _IN_USE * size and size <= room:
                larger = self.candidate(each.columns, size + room, 3 * size)
                if len(larger.matrix) > size:
                    candidates[j] = replace(larger, variances=each.variances)
                    room -= len(larger.matrix) - size
        return candidates

    def candidate(self, group: tuple[int, ...], room: int, size: int = 0) -> Candidate:
        margins = [self.margins[column] for column in group]
        levels = [len(each.variances) for each in margins if isinstance(each.term, Factor)]
        for_levels = prod(levels) * _PER_LEVEL ** (len(levels) < len(margins))
        size = size or min(max(_SIZE * (len(group) - 1), for_levels), _LARGEST)
        return interaction(margins, max(min(size, room), 2))

    def _can_be_held(self, group: tuple[int, ...]) -> bool:
        """A constraint is checked at every combination of the knots and the levels."""
        margins = [self.margins[column] for column in group]
        is_constrained = any(each.term.constraint for each in margins)
        return not is_constrained or prod(each.n_cells for each in margins) <= _MOST_CELLS

    def _screen(self, trial: Trial, present: list[Candidate]) -> list[tuple[int, ...]]:
        """The most promising groups, judged by a few functions of each margin taken one by one."""
        fit, columns = trial.working_fit, list(self.margins)
        widest = max(_SCREEN_WIDTH // len(columns), 2)
        singles = [
            each.values[: min(widest, 16 if isinstance(each.term, Factor) else 5)]
            for each in self.margins.values()
        ]
        pairs = [each for each in present if len(each.columns) == 2]
        sides = [*((column,) for column in columns), *(each.columns for each in pairs)]
        gains = _rough_gains(fit, singles + [each.matrix[:8] for each in pairs], singles)
        best: dict[tuple[int, ...], float] = {}
        for at in np.argsort(-gains, axis=None)[: 8 * _SCREENED]:
            side, column = sides[at // len(columns)], columns[at % len(columns)]
            if column not in side:
                best.setdefault(tuple(sorted({*side, column})), gains.flat[at])
        for each in present:
            best.pop(each.columns, None)
        strength = dict.fromkeys(columns, 0.0)
        for each, value in zip(trial.candidates, trial.strength):
            for column in set(each.columns) & set(columns):
                strength[column] += value
        strongest = sorted(sorted(columns, key=lambda column: -strength[column])[:_STRONGEST])
        return list(dict.fromkeys([*list(best)[:_SCREENED], *combinations(strongest, 2)]))


def _rough_gains(fit: WorkingFit, left: list[Array], right: list[Array]) -> Array:
    """The gain of each product of two sets of functions, as if its terms were orthogonal."""
    first, second = np.vstack(left), np.vstack(right)
    squares = sum((first @ (second * residual).T) ** 2 for residual in fit.residual)
    information = first**2 @ (second**2 * np.maximum(fit.mean_weight, fit.noise / 4)).T
    starts = [np.cumsum([0, *map(len, side[:-1])]) for side in (left, right)]
    best = np.zeros((len(left), len(right)))
    for variance in np.geomspace(3, 3e4, 5) / fit.mean_weight.sum():
        ratio = variance * information
        gains = variance * squares / (1 + ratio) - len(fit.residual) * np.log1p(ratio)
        gains = np.add.reduceat(np.add.reduceat(gains, starts[0], axis=0), starts[1], axis=1)
        best = np.maximum(best, gains)
    return best
