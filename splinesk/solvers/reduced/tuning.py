"""Choosing the penalties of a quadratic loss: a ray for one, Newton's method for several."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from splinesk._arrays import Array
from splinesk.selection import newton, search
from splinesk.selection.criteria import Criterion, Sums
from splinesk.selection.jet import Jet
from splinesk.solvers.reduced.ray import Press, Ray
from splinesk.solvers.reduced.ridge import NormalEquations, Ridge

_TOLERANCE = 1e-5  # of a slope, on a deviance's scale
_ROUGH_TOLERANCE = 1e-2  # for a stage that only provides a start
_WORTH_A_JUMP = 0.5
_SWEEPS = 4
_PLATEAU = 14.0
# As separated classes are fitted ever more closely, every criterion keeps falling. The search stops
# where the working weights have shrunk to this share.
COLLAPSE = 0.005


@dataclass(frozen=True)
class Goal:
    criterion: Criterion
    fixed: Array  # each log penalty; NaN where it is to be chosen
    df: float | None = None
    max_iter: int = 100
    estimates_shape: bool = False
    is_pilot: bool = False  # a rough answer will do
    guarded: Array | bool = False  # marks the penalties that may not fall below GML's choice

    def lowest(self, likeliest: Array) -> Array:
        """The guard's bounds, given the penalties that GML chose."""
        return np.where(self.guarded & np.bool_(self.is_wary), likeliest, -np.inf)

    @property
    def is_wary(self) -> bool:
        """Whether the guard is in force."""
        criterion = self.criterion
        is_plain = criterion.name != "gml" and criterion.differentiable() == criterion
        is_lifted = criterion.max_df_fraction == 1 or self.df
        return bool(np.any(self.guarded)) and is_plain and not is_lifted


@dataclass(frozen=True)
class Tuned:
    ridge: Ridge
    score: float = np.nan
    path: list[tuple[Array, float, float]] = field(default_factory=list)  # rhos, df, score
    limit: search.Limit = None
    converged: bool = True
    held: Array | bool = False  # marks the penalties that the guard stopped
    separated: bool = False


def tune(
    normal: NormalEquations, goal: Goal, start: Array | None = None, press: Press | None = None
) -> Tuned:
    """Meet the goal. Without a start, the whole range of each penalty is searched."""
    free = free_penalties(normal, goal)
    criterion = goal.criterion.differentiable()
    given = np.where(np.isnan(goal.fixed), np.inf, goal.fixed)
    rhos = np.where(free, normal.scales[1] if start is None else start, given)
    solve = partial(Ridge, normal)
    if not free.any():
        return Tuned(solve(rhos))
    if free.sum() == 1:
        tuned = along_ray(normal, np.where(free, normal.scales[1], rhos), free, goal, press)
        if not goal.is_wary:
            return tuned
    smoothest = solve(np.where(free, normal.scales[2] + 18, rhos))
    if not _is_allowed(smoothest.sums, criterion, margin=1e-3):
        return Tuned(smoothest, criterion.score(smoothest.sums))
    lowest = None
    if start is None or goal.is_wary:
        # GML has the fewest false minima, so every criterion starts from its minimum.
        likeliest = _explore(solve, rhos, free, goal)
        rhos, lowest = likeliest.rhos, goal.lowest(likeliest.rhos)
    if free.sum() == 1 and lowest is not None and (tuned.ridge.rhos >= lowest).all():
        return tuned
    tuned = descend(solve, rhos, free, criterion, goal.max_iter, lowest=lowest)
    is_at_bound = tuned.ridge.sums.df > criterion.max_df(normal.n, normal.null_dim) - 0.05
    if is_at_bound or goal.df is not None or criterion != goal.criterion:
        return along_ray(normal, tuned.ridge.rhos, free, goal, press)
    return tuned


def free_penalties(normal: NormalEquations, goal: Goal) -> Array:
    return np.isnan(goal.fixed) & (normal.membership @ np.diag(normal.gram) > 0)


def descend(
    solve: Callable[[Array], Ridge],
    rhos: Array,
    free: Array,
    criterion: Criterion,
    max_iter: int,
    jets: Callable[[Ridge], Sums] = Ridge.jets,
    tolerance: float = _TOLERANCE,
    lowest: Array | None = None,
) -> Tuned:
    """Newton's method over the free penalties, within the bound on df."""

    def is_allowed(ridge: Ridge) -> bool:
        return _is_allowed(ridge.sums, criterion) and ridge.normal.weight_share > COLLAPSE

    ridge = solve(rhos)
    floor = ridge.normal.scales[0] - 12
    highest = ridge.normal.scales[2] + 18
    lowest = floor if lowest is None else np.maximum(floor, lowest)
    while not is_allowed(ridge) and (ridge.rhos < highest)[free].any():
        ridge = solve(ridge.rhos + 2.0 * free)
    best, path = (np.inf, ridge), []

    def objective(point: Array) -> Jet:
        nonlocal best
        rhos = ridge.rhos.copy()
        rhos[free] = point
        trial = ridge if np.array_equal(rhos, ridge.rhos) else solve(rhos)
        if not is_allowed(trial):
            return Jet(np.inf, np.zeros_like(point), np.eye(len(point)))
        jet = criterion.deviance(jets(trial))
        if jet.value < best[0]:
            best = jet.value, trial
            path.append((trial.rhos, trial.sums.df, criterion.score(trial.sums)))
        return Jet(jet.value, jet.gradient[free], jet.hessian[np.ix_(free, free)])

    bounds = lowest[free], highest[free]
    minimum = newton.minimize(objective, ridge.rhos[free], bounds, tolerance, max_iter)
    # At the top of its range a penalty has no effect, so holding it there is no news.
    held = free & (best[1].rhos <= lowest) & (floor < lowest) & (lowest < highest - _PLATEAU)
    return Tuned(best[1], criterion.score(best[1].sums), path, None, minimum.converged, held)


def _is_allowed(sums: Sums, criterion: Criterion, margin: float = 0.0) -> bool:
    """Within the bound on df; with a margin, also leaving something to choose."""
    fits_exactly = margin > 0 and sums.rss <= criterion.resolution
    return sums.df + margin <= criterion.max_df(sums.n, sums.null_dim) and not fits_exactly


def _explore(solve: Callable[[Array], Ridge], rhos: Array, free: Array, goal: Goal) -> Ridge:
    """Minimize GML: descend, scan each penalty's range for a lower valley, and repeat if any."""
    gml = replace(goal.criterion, name="gml")
    for _ in range(_SWEEPS):
        ridge = descend(solve, rhos, free, gml, goal.max_iter, tolerance=_ROUGH_TOLERANCE).ridge
        rhos = ridge.rhos.copy()
        for j in np.flatnonzero(free):
            ray = Ray(ridge, np.arange(len(free)) == j)
            grid = np.r_[0.0, ray.grid()]
            sums = ray.sums(grid)
            values = gml.deviance(sums)
            values[~np.isfinite(values) | (sums.df > gml.max_df(ray.n, ray.null_dim))] = np.inf
            if values.min() < values[0] - _WORTH_A_JUMP:
                rhos[j] += grid[values.argmin()]
        if np.array_equal(rhos, ridge.rhos):
            break
    return ridge


def along_ray(
    normal: NormalEquations, rhos: Array, free: Array, goal: Goal, press: Press | None = None
) -> Tuned:
    """Search all multiples of the free penalties. A ray loses digits far from where it starts."""
    ridge = Ridge(normal, rhos)
    for _ in range(4):
        ray = Ray(ridge, free, press)
        choice = search.choose(ray, goal.criterion, goal.df)
        tried = zip(*(choice.path[key] for key in ("rho", "df", "score")))
        path = [(ridge.rhos + rho * free, df, score) for rho, df, score in tried]
        before = ridge.sums
        ridge = Ridge(normal, ridge.rhos + choice.rho * free)
        is_on_plateau = choice.rho >= ray.grid()[-1]
        if is_on_plateau or (abs(choice.rho) < 12 and ridge.sums.rss > 1e-5 * before.quad):
            break
    return Tuned(ridge, choice.score, path, choice.limit)
