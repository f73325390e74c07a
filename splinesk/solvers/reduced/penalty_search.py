"""Choosing the penalties of a quadratic loss: a scan for one, Newton's method for several."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from splinesk._arrays import Array
from splinesk.selection import newton, search
from splinesk.selection.criteria import Criterion, Sums
from splinesk.selection.jet import Jet
from splinesk.solvers.reduced.demmler_reinsch import DemmlerReinsch, Press
from splinesk.solvers.reduced.normal_equations import NormalEquations
from splinesk.solvers.reduced.ridge import Ridge, solve_ridge

_TOLERANCE = 1e-5  # of a slope, on a deviance's scale
_ROUGH_TOLERANCE = 1e-2  # for a stage that only provides a start
_WORTH_A_JUMP = 0.5
_SWEEPS = 4
_PLATEAU = 14.0
# As separated classes are fitted ever more closely, every criterion keeps falling. The search stops
# where the working weights have shrunk to this share.
COLLAPSE = 0.005


@dataclass(frozen=True)
class Rule:
    """How the penalties are to be set: which are given, and what chooses the others."""

    criterion: Criterion
    fixed: Array  # each log penalty; NaN where it is to be chosen
    df: float | None = None
    max_iter: int = 100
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
class Selection:
    """The penalties that a rule chose, with the solution there and the record of the search."""

    ridge: Ridge
    score: float = np.nan
    path: list[tuple[Array, float, float]] = field(default_factory=list)  # rhos, df, score
    limit: search.Limit = None
    converged: bool = True
    held: Array | bool = False  # marks the penalties that the guard stopped
    separated: bool = False


def select_penalties(
    normal: NormalEquations, rule: Rule, start: Array | None = None, press: Press | None = None
) -> Selection:
    """Meet the rule. Without a start, the whole range of each penalty is searched."""
    chosen = chosen_penalties(normal, rule)
    criterion = rule.criterion.differentiable()
    given = np.where(np.isnan(rule.fixed), np.inf, rule.fixed)
    rhos = np.where(chosen, normal.scales[1] if start is None else start, given)
    solve = partial(solve_ridge, normal)
    if not chosen.any():
        return Selection(solve(rhos))
    if chosen.sum() == 1:
        selection = scale_together(
            normal, np.where(chosen, normal.scales[1], rhos), chosen, rule, press
        )
        if not rule.is_wary:
            return selection
    smoothest = solve(np.where(chosen, normal.scales[2] + 18, rhos))
    if not _is_allowed(smoothest.sums, criterion, margin=1e-3):
        return Selection(smoothest, criterion.score(smoothest.sums))
    lowest = None
    if start is None or rule.is_wary:
        # GML has the fewest false minima, so every criterion starts from its minimum.
        likeliest = _explore(solve, rhos, chosen, rule)
        rhos, lowest = likeliest.rhos, rule.lowest(likeliest.rhos)
    if chosen.sum() == 1 and lowest is not None and (selection.ridge.rhos >= lowest).all():
        return selection
    selection = descend(solve, rhos, chosen, criterion, rule.max_iter, lowest=lowest)
    is_at_bound = selection.ridge.sums.df > criterion.max_df(normal.n, normal.null_dim) - 0.05
    if is_at_bound or rule.df is not None or criterion != rule.criterion:
        return scale_together(normal, selection.ridge.rhos, chosen, rule, press)
    return selection


def chosen_penalties(normal: NormalEquations, rule: Rule) -> Array:
    """Mark the penalties that are not given, and have columns that the data see."""
    return np.isnan(rule.fixed) & (normal.membership @ np.diag(normal.gram) > 0)


def descend(
    solve: Callable[[Array], Ridge],
    rhos: Array,
    chosen: Array,
    criterion: Criterion,
    max_iter: int,
    jets: Callable[[Ridge], Sums] = Ridge.jets,
    tolerance: float = _TOLERANCE,
    lowest: Array | None = None,
) -> Selection:
    """Newton's method over the chosen penalties, within the bound on df."""

    def is_allowed(ridge: Ridge) -> bool:
        return _is_allowed(ridge.sums, criterion) and ridge.normal.weight_share > COLLAPSE

    ridge = solve(rhos)
    floor = ridge.normal.scales[0] - 12
    highest = ridge.normal.scales[2] + 18
    lowest = floor if lowest is None else np.maximum(floor, lowest)
    while not is_allowed(ridge) and (ridge.rhos < highest)[chosen].any():
        ridge = solve(ridge.rhos + 2.0 * chosen)
    best, path = (np.inf, ridge), []

    def objective(point: Array) -> Jet:
        nonlocal best
        rhos = ridge.rhos.copy()
        rhos[chosen] = point
        trial = ridge if np.array_equal(rhos, ridge.rhos) else solve(rhos)
        if not is_allowed(trial):
            return Jet(np.inf, np.zeros_like(point), np.eye(len(point)))
        jet = criterion.deviance(jets(trial))
        if jet.value < best[0]:
            best = jet.value, trial
            path.append((trial.rhos, trial.sums.df, criterion.score(trial.sums)))
        return Jet(jet.value, jet.gradient[chosen], jet.hessian[np.ix_(chosen, chosen)])

    bounds = lowest[chosen], highest[chosen]
    minimum = newton.minimize(objective, ridge.rhos[chosen], bounds, tolerance, max_iter)
    # At the top of its range a penalty has no effect, so holding it there is no news.
    held = chosen & (best[1].rhos <= lowest) & (floor < lowest) & (lowest < highest - _PLATEAU)
    return Selection(best[1], criterion.score(best[1].sums), path, None, minimum.converged, held)


def _is_allowed(sums: Sums, criterion: Criterion, margin: float = 0.0) -> bool:
    """Within the bound on df; with a margin, also leaving something to choose."""
    fits_exactly = margin > 0 and sums.rss <= criterion.resolution
    return sums.df + margin <= criterion.max_df(sums.n, sums.null_dim) and not fits_exactly


def _explore(solve: Callable[[Array], Ridge], rhos: Array, chosen: Array, rule: Rule) -> Ridge:
    """Minimize GML: descend, scan each penalty's range for a lower valley, and repeat if any."""
    gml = replace(rule.criterion, name="gml")
    for _ in range(_SWEEPS):
        ridge = descend(solve, rhos, chosen, gml, rule.max_iter, tolerance=_ROUGH_TOLERANCE).ridge
        rhos = ridge.rhos.copy()
        for j in np.flatnonzero(chosen):
            profile = DemmlerReinsch(ridge, np.arange(len(chosen)) == j)
            grid = np.r_[0.0, profile.grid()]
            sums = profile.sums(grid)
            values = gml.deviance(sums)
            values[~np.isfinite(values) | (sums.df > gml.max_df(profile.n, profile.null_dim))] = (
                np.inf
            )
            if values.min() < values[0] - _WORTH_A_JUMP:
                rhos[j] += grid[values.argmin()]
        if np.array_equal(rhos, ridge.rhos):
            break
    return ridge


def scale_together(
    normal: NormalEquations, rhos: Array, chosen: Array, rule: Rule, press: Press | None = None
) -> Selection:
    """Search all multiples of the chosen penalties. The scan is repeated if it went far."""
    ridge = solve_ridge(normal, rhos)
    for _ in range(4):
        profile = DemmlerReinsch(ridge, chosen, press)
        choice = search.choose(profile, rule.criterion, rule.df)
        tried = zip(*(choice.path[key] for key in ("rho", "df", "score")))
        path = [(ridge.rhos + rho * chosen, df, score) for rho, df, score in tried]
        before = ridge.sums
        ridge = solve_ridge(normal, ridge.rhos + choice.rho * chosen)
        is_on_plateau = choice.rho >= profile.grid()[-1]
        if is_on_plateau or (abs(choice.rho) < 12 and ridge.sums.rss > 1e-5 * before.quad):
            break
    return Selection(ridge, choice.score, path, choice.limit)
