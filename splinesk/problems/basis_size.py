"""Growing each automatic basis until more functions would not improve the fit.

Where `lam` is chosen, a larger basis is tried for one of two reasons: the residuals hold a pattern,
at any scale, that would pay for the functions needed to follow it; or the fit uses much of its
basis, and the residuals do not rule out more detail. It is kept if GCV or UBR prefers it.

Where `lam` or `df` is given, a basis grows until its df is well below its size. That does not look
at y, so the fit stays a linear function of it.
"""

import numpy as np

from splinesk._threads import serial_blas
from splinesk.engine.residuals import Pattern
from splinesk.problems.problem import BasisUse, Problem, Solution

MAX_SIZE = 2500  # of one automatic basis; the work grows as its cube
_CLEAR = 4.0  # the z-score of a pattern that chance does not leave, though many scales are tried
_SUGGESTIVE = 3.0  # enough on a small grid: few rows seldom show more, and a trial costs little
_SMALL_GRID = 256
_FAINT = 1.5  # one that is worth a doubling, if the fit is already pressing on its basis
_IN_USE = 0.5  # df over size, above which the basis starts to cut the fit short
_FULL = 0.8  # the same for a curve, whose prior falls off much faster than a surface's
_COST_OF_A_CELL = 2.0  # in noise variances: what GCV charges for a df
_FUNCTIONS_PER_CELL = 1.5  # a spline needs more knots than the steps that first show a wave
_ROUNDING = 1e-6  # in a gain
_LOOSE = 0.5  # the same with several predictors, whose search stops at the working problem
_WORTH_THREADS = 1000  # functions, from which BLAS's own threads gain more than they cost
_CHEAP = 2e6  # rows times squared size; so few rows rule out little, and a trial costs little


def grow_basis(problem: Problem) -> Solution:
    """Solve a problem, and again in larger bases for as long as that helps."""
    with serial_blas(not problem.is_exact):
        solution = problem.solve()
        sizes = _larger_sizes(solution)
    while sizes:
        with serial_blas(max(sizes.values()) < _WORTH_THREADS):
            larger = solution.problem.resized(sizes).solve(near=_start(solution, sizes))
            is_needed = any(not solution.basis_uses[i].is_chosen for i in sizes)
            least = _ROUNDING if problem.model.family.n_predictors == 1 else _LOOSE
            if not (is_needed or _gain(solution, larger) > least):
                break
            solution, sizes = larger, _larger_sizes(larger)
    return solution


def outgrown(solution: Solution) -> list[str]:
    """The names of the terms that call for more functions than an automatic basis may have."""
    uses = solution.basis_uses.values()
    return [
        use.name
        for use in uses
        if (size := _wanted(solution, use, np.inf)) and (_is_largest(use) or size > 2 * MAX_SIZE)
    ]


def _larger_sizes(solution: Solution) -> dict[int, int]:
    uses = {i: use for i, use in solution.basis_uses.items() if not _is_largest(use)}
    wanted = {i: _wanted(solution, use, MAX_SIZE) for i, use in uses.items()}
    return {i: min(size, MAX_SIZE) for i, size in wanted.items() if size}


def _is_largest(use: BasisUse) -> bool:
    return use.is_largest or use.size >= MAX_SIZE


def _wanted(solution: Solution, use: BasisUse, most_cells: float) -> int | None:
    """The size that one basis should try next, if any."""
    if not use.is_chosen:
        room = _FULL if solution.problem.model.is_additive else _IN_USE
        return 2 * use.size if use.df > room * use.size + 1e-6 else None
    if solution.is_final:
        return None
    if cells := _cells_worth_resolving(solution, use, most_cells):
        return max(2 * use.size, int(_FUNCTIONS_PER_CELL * cells))
    finer = [pattern for pattern in use.patterns if pattern.cells >= 2 * use.size]
    is_hinted = use.df > _IN_USE * use.size and bool(finer) and min(finer).z > _FAINT
    is_full = use.df > (_FULL if use.is_curve else _IN_USE) * use.size or not use.patterns
    # A few wild residuals blind the fine grids, and then the coarse ones show a pattern.
    is_clean = all(pattern.z < _CLEAR for pattern in use.patterns)
    can_rule_out = bool(finer) and is_clean and solution.n * use.size**2 > _CHEAP
    return 2 * use.size if is_hinted or (is_full and not can_rule_out) else None


def _cells_worth_resolving(solution: Solution, use: BasisUse, most_cells: float) -> int | None:
    """The coarsest grid beyond the basis that holds most of what finer detail has to gain.

    What coarse cells explain is left out: the criterion has seen that, and declined it.
    """
    coarse = [pattern for pattern in use.patterns if pattern.cells <= use.size / 2]
    seen = max(coarse, default=Pattern(1, 0.0, 0.0))
    cost = _COST_OF_A_CELL * solution.problem.model.smoothing.criterion.df_cost
    gains = {}
    for pattern in use.patterns:
        least = _SUGGESTIVE if pattern.levels * pattern.cells <= _SMALL_GRID else _CLEAR
        if use.size < pattern.cells <= most_cells and pattern.z > least:
            unexplained = max(1 - pattern.share, 1e-12) / max(1 - seen.share, 1e-12)
            added = pattern.levels * (pattern.cells - seen.cells)
            gains[pattern.cells] = -solution.n * np.log(unexplained) - cost * added
    best = max(gains.values(), default=0.0)
    return min(cells for cells, gain in gains.items() if gain >= best / 2) if best > 0 else None


def _start(solution: Solution, sizes: dict[int, int]) -> Solution | None:
    """Start from a fit that was pressing on its bases, but not from one that missed a pattern."""
    uses = (solution.basis_uses[i] for i in sizes)
    return solution if all(use.df > _IN_USE * use.size for use in uses) else None


def _gain(smaller: Solution, larger: Solution) -> float:
    """The fall in GCV or UBR, on a deviance's scale.

    GML would not do: it rewards a basis for being too small to spread its prior.
    """
    n, criterion = larger.n, larger.problem.model.smoothing.criterion
    dispersion = larger.dispersion or criterion.variance
    old, new = smaller.deviance_under(larger), larger.residuals.deviance
    if dispersion:
        return (old - new) / dispersion - 2 * criterion.df_cost * (larger.df - smaller.df)
    room = [max(n - criterion.df_cost * each.df, 1e-9) for each in (larger, smaller)]
    return n * np.log((old + 1e-300) / (new + 1e-300) * (room[0] / room[1]) ** 2)
