"""Growing each basis until it no longer limits the fit.

Where `lam` is chosen, a basis grows if the residuals show a pattern along its columns, or if its df
nears its size. The larger model is kept if cautious GCV or UBR prefers it. Where `lam` or `df` is
fixed, a basis grows until its df is well below its size, a rule that does not look at y.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from splinesk._threads import serial_blas
from splinesk.exceptions import Note
from splinesk.fitting.checks import OVERDISPERSED
from splinesk.fitting.exact import ExactProblem
from splinesk.fitting.indirect import IndirectProblem
from splinesk.fitting.problem import Solution
from splinesk.fitting.reduced_solution import ReducedSolution
from splinesk.fitting.residuals import Residuals

MAX_SIZE = 2500  # of one automatic basis; the work grows as its cube
_OVERDISPERSED_SIZE = 400  # the same, where the criterion is bound to take scatter for signal
_CLEAR_PATTERN, _STRONG_PATTERN, _FAINT_PATTERN = 4.0, 10.0, 1.5  # z-scores
_FULL, _ROOMY, _SPARE = 0.8, 0.5, 0.25  # df over size
_CHEAP = 2e7  # rows times squared size: a fit this small is simply tried
_WORTH_KEEPING = 2.0  # the fall in the criterion, on a deviance's scale
_DF_COST = 1.4


@dataclass(frozen=True)
class _Round:
    solution: ReducedSolution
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
        solution, n = self.solution, self.solution.n
        noise = solution.rule.criterion.variance
        new, old = self.residuals, other.residuals
        if noise is None and solution.family.is_linear:
            room = [max(n - _DF_COST * a.df, 1e-9) for a in (solution, other.solution)]
            ratio = (old.deviance + 1e-300) / (new.deviance + 1e-300)
            return n * np.log(ratio * (room[0] / room[1]) ** 2)
        noise = noise or max(new.pearson, old.pearson, 1e-300) / max(n - solution.df, 1)
        return (old.misfit - new.misfit) / noise - 2 * _DF_COST * (solution.df - other.solution.df)


def grow_basis(problem: Any) -> tuple[Solution, tuple[Note, ...]]:
    """Solve a problem, in larger bases until the basis no longer limits the fit."""
    if isinstance(problem, ExactProblem):
        return problem.solve(), ()
    with serial_blas():
        if isinstance(problem, IndirectProblem):
            return _grow_indirect(problem)
        best = latest = _play(problem.solve())
        while latest.wanted:
            earlier = latest
            larger = earlier.solution.problem.resized(earlier.wanted)
            latest = _play(larger.solve(earlier.solution if earlier.is_near else None))
            if earlier.is_needed or latest.gain_over(best) > _WORTH_KEEPING:
                best = latest
            elif not latest.is_urgent:
                break
    return best.solution, _notes(best)


def _grow_indirect(problem: IndirectProblem) -> tuple[Solution, tuple[Note, ...]]:
    best, smoothing = problem.solve(), problem.model.smoothing
    negligible = max(smoothing.criterion.resolution, 1e-14 * (problem.design.y**2).sum())
    is_chosen = np.isfinite(best.penalties.score) and smoothing.df is None
    always_try = problem.indirect.may_hide_signal and is_chosen
    for size in problem.sizes[1:]:
        if (best.fullness < 0.5 and not always_try) or best.residuals.deviance <= negligible:
            return best, ()
        larger = problem.resized({0: size}).solve()
        if best.fullness < 0.5 and not larger.evidence < best.evidence - 2:
            return best, ()
        best = larger
    if len(problem.sizes) == 1 or (best.fullness < 0.5 and not always_try):
        return best, ()
    text = "The largest automatic basis may still limit the fit. Give a larger n_basis."
    return best, (("smoothing", text),)


def _play(solution: ReducedSolution) -> _Round:
    """Survey the residuals, and decide which bases should grow."""
    residuals, grids = solution.residuals, solution.problem.cells
    n, criterion = solution.n, solution.rule.criterion
    noise = residuals.pearson / max(n - solution.df, 1)
    is_cheap = n * solution.problem.design.basis.size**2 < _CHEAP
    negligible = max(criterion.resolution, 1e-16 * solution.loss.first.loss)
    piece_df = solution.piece_df()
    is_chosen = solution.is_chosen()
    wanted = {}
    is_urgent = False
    is_needed = False
    is_near = True
    for (i, grid), sums in zip(grids.items(), residuals.cell_sums):
        size, df = solution.problem.bases[i].size, piece_df[i]
        if not solution.problem.bases[i].can_grow:
            continue
        if not is_chosen[i]:
            if df > (_FULL if solution.problem.model.is_additive else _ROOMY) * size + 1e-6:
                wanted[i], is_needed = 2 * size, True
            continue
        if residuals.deviance <= negligible or solution.selection.separated:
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
    is_overdispersed = _is_overdispersed(solution, residuals)
    # Only among tied rows is scatter sure not to be signal that a larger basis would resolve.
    limits = {
        i: _OVERDISPERSED_SIZE if is_overdispersed and grids[i].holds_ties else MAX_SIZE
        for i in wanted
    }
    at_limit = {i: limit for i, limit in limits.items() if solution.problem.bases[i].size >= limit}
    wanted = {i: min(size, limits[i]) for i, size in wanted.items() if i not in at_limit}
    return _Round(solution, residuals, wanted, is_urgent, is_needed, is_near, at_limit)


def _is_overdispersed(solution: ReducedSolution, residuals: Residuals) -> bool:
    """Whether counts scatter more than their family allows even within each term's cells."""
    assumed, n = solution.rule.criterion.variance, solution.n
    if assumed is None or solution.family.has_dispersion:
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


def _notes(final: _Round) -> tuple[Note, ...]:
    notes, problem = [], final.solution.problem
    for i, limit in final.at_limit.items():
        name = problem.design.names[problem.model.pieces[i][0]]
        text = f"The basis of {name!r} stopped growing at {limit:,} functions"
        if limit == MAX_SIZE:
            text += ", and may still limit the fit. Give a larger n_basis to go further."
        else:
            text += (
                ", because y scatters more than its family allows and a larger one would follow "
                "the scatter. See summary() for a remedy, or give n_basis."
            )
        notes.append(("smoothing", text))
    return tuple(notes)
