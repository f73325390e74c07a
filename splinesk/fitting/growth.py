"""Growing each basis until it no longer limits the fit.

Where `lam` is chosen, a basis grows if the residuals show a pattern along its columns, or if its df
nears its size. The larger model is kept if cautious GCV or UBR prefers it. Where `lam` or `df` is
fixed, a basis grows until its df is well below its size, a rule that does not look at y.
"""

from dataclasses import dataclass

import numpy as np

from splinesk._threads import serial_blas
from splinesk.fitting.attempt import Attempt
from splinesk.fitting.notes import OVERDISPERSED
from splinesk.fitting.plan import Plan
from splinesk.fitting.record import record
from splinesk.fitting.residuals import Cells, Residuals, survey
from splinesk.results.fit import Fit, Note
from splinesk.terms.base import EXACT, Term, TermBasis

MAX_SIZE = 2500  # of one automatic basis; the work grows as its cube
_OVERDISPERSED_SIZE = 400  # the same, where the criterion is bound to take scatter for signal
_CLEAR_PATTERN, _STRONG_PATTERN, _FAINT_PATTERN = 4.0, 10.0, 1.5  # z-scores
_FULL, _ROOMY, _SPARE = 0.8, 0.5, 0.25  # df over size
_CHEAP = 2e7  # rows times squared size: a fit this small is simply tried
_WORTH_KEEPING = 2.0  # the fall in the criterion, on a deviance's scale
_DF_COST = 1.4


@dataclass(frozen=True)
class _Round:
    attempt: Attempt
    residuals: Residuals
    wanted: dict[int, int]  # the new size of each piece that should grow
    is_urgent: bool  # the next round is followed by another, even if it is no better
    is_needed: bool
    is_near: bool  # the next round's penalties should be close to these
    at_limit: dict[int, int]  # the limit that stops each piece that would grow

    def gain_over(self, other: "_Round") -> float:
        """The fall in GCV or UBR, on a deviance's scale.

        GML would not do: it rewards a basis for being too small to spread its prior.
        """
        attempt, n = self.attempt, self.attempt.rows.n
        noise = attempt.goal.criterion.variance
        new, old = self.residuals, other.residuals
        if noise is None and attempt.irls.family.is_linear:
            room = [max(n - _DF_COST * a.df, 1e-9) for a in (attempt, other.attempt)]
            ratio = (old.deviance + 1e-300) / (new.deviance + 1e-300)
            return n * np.log(ratio * (room[0] / room[1]) ** 2)
        noise = noise or max(new.pearson, old.pearson, 1e-300) / max(n - attempt.df, 1)
        return (old.misfit - new.misfit) / noise - 2 * _DF_COST * (attempt.df - other.attempt.df)


def fit_growing(plan: Plan) -> Fit:
    """Constraints come in last, because the residuals of a constrained fit may keep a pattern."""
    with serial_blas():
        final = _grow(plan)
        notes, attempt = _notes(plan, final), final.attempt
        if attempt.layout.has_shapes:
            final = _play(Attempt(plan, attempt.built, attempt, is_near=True), {})
        return record(final.attempt, final.residuals, notes)


def final_attempt(plan: Plan) -> Attempt:
    """Without any constraints."""
    with serial_blas():
        return _grow(plan).attempt


def first_basis(plan: Plan) -> list[TermBasis]:
    return [piece._build(plan.context, _first_size(plan, piece)) for _, piece in plan.pieces]


def _grow(plan: Plan) -> _Round:
    if (built := plan.smoothing.memo.get("basis")) is not None:
        return _play(Attempt(plan, built, is_free=True), {})
    pieces = [piece for _, piece in plan.pieces]
    built = first_basis(plan)
    growing = (
        i for i, piece in enumerate(pieces) if built[i].can_grow and plan.n_basis(piece) == "auto"
    )
    grids = {i: _cells(plan, pieces[i]) for i in growing}
    best = latest = _play(Attempt(plan, built, is_free=True), grids)
    while latest.wanted:
        earlier, built = latest, list(latest.attempt.built)
        for i, size in earlier.wanted.items():
            built[i] = pieces[i]._build(plan.context, size)
        latest = _play(Attempt(plan, built, earlier.attempt, earlier.is_near, is_free=True), grids)
        if earlier.is_needed or latest.gain_over(best) > _WORTH_KEEPING:
            best = latest
        elif not latest.is_urgent:
            break
    plan.smoothing.memo.keep("basis", best.attempt.built)
    return best


def _first_size(plan: Plan, piece: Term) -> int:
    n_basis = plan.n_basis(piece)
    if n_basis == "auto":
        return max(piece._first_size(plan.context), int(np.ceil((plan.smoothing.df or 0) / _ROOMY)))
    return EXACT if n_basis == "all" else int(n_basis)


def _cells(plan: Plan, piece: Term) -> Cells:
    context, keys = plan.context, piece._all_keys()
    period = getattr(piece, "_period", None) if piece._by() is None else None
    values = [context.distinct([key])[:, 0] for key in keys]
    values = values if period is None else [np.unique(values[0] % period)]
    return Cells(tuple(map(context.find, keys)), values, context.data.n, period)


def _play(attempt: Attempt, grids: dict[int, Cells]) -> _Round:
    """Survey the residuals, and decide which bases should grow."""
    residuals = survey(attempt.rows, attempt.irls.family, attempt.raw_coef, list(grids.values()))
    n, criterion = attempt.rows.n, attempt.goal.criterion
    noise = residuals.pearson / max(n - attempt.df, 1)
    is_cheap = n * attempt.layout.design.size**2 < _CHEAP
    negligible = max(criterion.resolution, 1e-16 * attempt.irls.first.loss)
    piece_df = attempt.piece_df()
    is_chosen = attempt.is_chosen()
    wanted = {}
    is_urgent = False
    is_needed = False
    is_near = True
    for (i, grid), sums in zip(grids.items(), residuals.cell_sums):
        size, df = attempt.built[i].size, piece_df[i]
        if not attempt.built[i].can_grow:
            continue
        if not is_chosen[i]:
            if df > (_FULL if attempt.plan.context.unit_range else _ROOMY) * size + 1e-6:
                wanted[i], is_needed = 2 * size, True
            continue
        if residuals.deviance <= negligible or attempt.tuned.separated:
            continue
        patterns = grid.patterns(sums, df, noise)
        finer = [pattern for pattern in patterns if pattern[0] > size] or patterns[:1]
        cells, z = max(finer, key=lambda pattern: pattern[1])
        if df < _SPARE * size and _is_declined(patterns, size):
            continue
        is_blind = finer[0][0] < 2 * size or len(grid.columns) > 3
        is_worth_trying = z > _FAINT_PATTERN or is_cheap or is_blind
        if z > _CLEAR_PATTERN or (df > _FULL * size and is_worth_trying):
            leap = min(cells, 8 * size) if z > _CLEAR_PATTERN and df < _FULL * size else 0
            wanted[i] = max(2 * size, leap)
            is_near &= df > _FULL * size
            is_urgent |= z > _STRONG_PATTERN
    is_overdispersed = _is_overdispersed(attempt, residuals)
    # Only among tied rows is scatter sure not to be signal that a larger basis would resolve.
    limits = {
        i: _OVERDISPERSED_SIZE if is_overdispersed and grids[i].holds_ties else MAX_SIZE
        for i in wanted
    }
    at_limit = {i: limit for i, limit in limits.items() if attempt.built[i].size >= limit}
    wanted = {i: min(size, limits[i]) for i, size in wanted.items() if i not in at_limit}
    return _Round(attempt, residuals, wanted, is_urgent, is_needed, is_near, at_limit)


def _is_overdispersed(attempt: Attempt, residuals: Residuals) -> bool:
    """Whether counts scatter more than their family allows even within each term's cells."""
    assumed, n = attempt.goal.criterion.variance, attempt.rows.n
    if assumed is None or attempt.irls.family.has_dispersion:
        return False
    scatters = []
    for sums in residuals.cell_sums:
        total, _, weight, _ = sums[:, sums[2] > 0]
        within = min(residuals.pearson - total @ (total / weight), residuals.deviance)
        scatters.append(within / max(n - len(total), 1))
    return min(scatters, default=0.0) > OVERDISPERSED * assumed


def _is_declined(patterns: list[tuple[int, float]], size: int) -> bool:
    """Whether the fit leaves alone a pattern within its reach, and no finer one is much stronger.

    A criterion weighs the signal in a cell, which is z over the root of their number, against one
    df. Clustered rows give the same at every scale. A cycle too fast for the basis gives far more
    in fine cells than in coarse ones.
    """
    clear = [(cells, z / np.sqrt(cells)) for cells, z in patterns if z > _CLEAR_PATTERN]
    coarse = max((signal for cells, signal in clear if cells <= size / 2), default=0.0)
    return coarse > max((signal for _, signal in clear), default=0.0) / 2


def _notes(plan: Plan, final: _Round) -> tuple[Note, ...]:
    notes = []
    for i, limit in final.at_limit.items():
        text = (
            f"The basis of {plan.names[plan.pieces[i][0]]!r} stopped growing at {limit:,} functions"
        )
        if limit == MAX_SIZE:
            text += ", and may still limit the fit. Give a larger n_basis to go further."
        else:
            text += (
                ", because y scatters more than its family allows and a larger one would follow "
                "the scatter. See summary() for a remedy, or give n_basis."
            )
        notes.append(("smoothing", text))
    return tuple(notes)
