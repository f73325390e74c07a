"""Choosing the penalties of a quadratic loss: a scan for one, Newton's method for several."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from splinesk._arrays import Array
from splinesk.selection import newton, search
from splinesk.selection.criteria import Criterion, Sums
from splinesk.selection.jet import Jet
from splinesk.selection.search import DECISIVE
from splinesk.solvers.reduced.demmler_reinsch import DemmlerReinsch, Press, profile_of
from splinesk.solvers.reduced.long_term import RotatedEquations
from splinesk.solvers.reduced.normal_equations import NormalEquations
from splinesk.solvers.reduced.ridge import Ridge, solve_ridge

_ABOVE, _BELOW = 18.0, 12.0  # log penalties this far outside a group's scales act as inf and 0
_TOLERANCE = 1e-5  # of a slope, on a deviance's scale
_ROUGH_TOLERANCE = 1e-2  # for a stage that only provides a start
_WORTH_A_JUMP = 0.5  # the fall in GML, on a deviance's scale, that marks another valley
_SAME = 1e-2  # a difference on a deviance's scale
_SWEEPS = 4  # each finds a lower valley, and a second is already rare
_SIGHT = 25.0  # a log penalty this far above a column's scale leaves it 5 digits of the data
_SMALL_GROUP = 50  # so few columns stay in sight from wherever Newton's method stops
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
    guard: bool = False  # whether GCV or UBR may smooth only more than GML would, and never less
    is_variance: Array | bool = False  # marks random effects, whose penalties the guard holds
    holds_all: bool = False  # whether it holds the others too, short of a decisive valley
    is_rough: bool = False  # whether the equations only approximate the problem

    @property
    def is_guarded(self) -> bool:
        """Whether the guard is asked for, and has a criterion to act on."""
        return self.guard and self.criterion.takes_guard and self.df is None


@dataclass(frozen=True)
class Selection:
    """The penalties that a rule chose, with the solution there and the record of the search."""

    ridge: Ridge
    score: float = np.nan
    path: list[tuple[Array, float, float]] = field(default_factory=list)  # rhos, df, score
    limit: search.Limit = None
    converged: bool = True
    separated: bool = False
    is_working: bool = False  # whether Laplace's approximation failed, so the working problem chose


def select_penalties(
    normal: NormalEquations,
    rule: Rule,
    start: Array | None = None,
    press: Press | None = None,
    scans: bool = True,
) -> Selection:
    """Meet the rule. Unless told not to, scan each penalty's whole range for a better valley."""
    # Only Newton's method makes many trials. The other rules scan one profile, which is as cheap.
    is_newton = rule.df is None and not rule.criterion.definition.needs_press
    has_many_trials = scans and is_newton and chosen_penalties(normal, rule).sum() > 1
    if has_many_trials and (rotated := RotatedEquations.of(normal)):
        selection = _select(rotated, rule, start, rotated.rotated_press(press), scans)
        ridge = solve_ridge(normal, selection.ridge.rhos)
        if _agree(ridge.sums, selection.ridge.sums):  # else the rotation lost too many digits
            return replace(selection, ridge=ridge)
    return _select(normal, rule, start, press, scans)


def _agree(first: Sums, second: Sums) -> bool:
    """Whether two solutions differ by far less than could sway a criterion."""
    misfit = first.n * abs(first.rss - second.rss)
    return misfit < _SAME * first.rss and abs(first.df - second.df) < _SAME


def _select(
    normal: NormalEquations, rule: Rule, start: Array | None, press: Press | None, scans: bool
) -> Selection:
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
        if not rule.is_guarded:
            return selection
    if scans or criterion.resolution or criterion.max_df(normal.n, normal.null_dim) < np.inf:
        smoothest = solve(np.where(chosen, normal.scales[2] + _ABOVE, rhos))
        if not _is_allowed(smoothest.sums, criterion, margin=1e-3):
            return Selection(smoothest, criterion.score(smoothest.sums))
    lowest, held = None, chosen & rule.is_variance & rule.is_guarded
    if scans:
        # GML has the fewest false minima, so every criterion starts from its minimum.
        likeliest, valleys = _explore(solve, rhos, chosen, rule, press)
        rhos, is_overruled = likeliest.rhos, np.isfinite(valleys) & ~held
        if is_overruled.any():  # GML took a cycle for noise, and smoothed the other terms for that
            rhos = np.where(is_overruled, valleys, rhos)
            if (others := chosen & ~is_overruled).any():
                rhos = _explore(solve, rhos, others, rule, None)[0].rhos
        lowest = np.where(is_overruled, -np.inf, rhos) if rule.is_guarded else None
        held |= chosen & ~is_overruled & (rule.holds_all and rule.is_guarded)
    is_single = chosen.sum() == 1 and lowest is not None and not held.any()
    if is_single and (selection.ridge.rhos >= lowest).all():
        return selection
    tolerance = _ROUGH_TOLERANCE if rule.is_rough else _TOLERANCE
    selection = descend(
        solve, rhos, chosen, criterion, rule.max_iter, None, tolerance, lowest, held
    )
    is_at_bound = selection.ridge.sums.df > criterion.max_df(normal.n, normal.null_dim) - 0.05
    if is_at_bound or rule.df is not None or criterion != rule.criterion:
        return scale_together(normal, selection.ridge.rhos, chosen, rule, press)
    return selection


def chosen_penalties(normal: NormalEquations, rule: Rule) -> Array:
    """Mark the penalties that are not given, and have columns that the data see."""
    return np.isnan(rule.fixed) & (normal.membership @ normal.gram.diagonal() > 0)


def descend(
    solve: Callable[[Array], Ridge],
    rhos: Array,
    chosen: Array,
    criterion: Criterion,
    max_iter: int,
    jets: Callable[[Ridge], Sums] | None = None,
    tolerance: float = _TOLERANCE,
    lowest: Array | None = None,
    held: Array | bool = False,
) -> Selection:
    """Newton's method over the chosen penalties, within the bound on df.

    The `held` ones stay at their `lowest`, if that is given.
    """

    def is_allowed(ridge: Ridge) -> bool:
        return _is_allowed(ridge.sums, criterion) and ridge.normal.weight_share > COLLAPSE

    is_exact = jets in (None, Ridge.jets)
    jets = jets or (Ridge.gml_jets if criterion.name == "gml" else Ridge.jets)
    ridge, pairs = solve(rhos), (slice(None) if chosen.all() else np.ix_(chosen, chosen))
    floor = ridge.normal.scales[0] - _BELOW
    highest = ridge.normal.scales[2] + _ABOVE
    while not is_allowed(ridge) and (ridge.rhos < highest)[chosen].any():
        ridge, held = solve(ridge.rhos + 2.0 * chosen), False
    if lowest is not None:
        highest = np.where(held, np.maximum(floor, lowest), highest)
    lowest = floor if lowest is None else np.maximum(floor, lowest)
    best, path = (np.inf, ridge), []

    def objective(point: Array) -> Jet:
        nonlocal best
        rhos = ridge.rhos.copy()
        rhos[chosen] = point
        trial = ridge if (rhos == ridge.rhos).all() else solve(rhos)
        if not is_allowed(trial):
            return Jet(np.inf, np.zeros_like(point), np.eye(len(point)))
        jet = criterion.deviance(jets(trial))
        if jet.value < best[0]:
            best = jet.value, trial
            path.append((trial.rhos, trial.sums.df, criterion.score(trial.sums)))
        return Jet(jet.value, jet.gradient[chosen], jet.hessian[pairs])

    bounds = lowest[chosen], highest[chosen]
    minimum = newton.minimize(objective, ridge.rhos[chosen], bounds, tolerance, max_iter, is_exact)
    return Selection(best[1], criterion.score(best[1].sums), path, None, minimum.converged)


def _is_allowed(sums: Sums, criterion: Criterion, margin: float = 0.0) -> bool:
    """Within the bound on df; with a margin, also leaving something to choose."""
    fits_exactly = margin > 0 and sums.rss <= criterion.resolution
    return sums.df + margin <= criterion.max_df(sums.n, sums.null_dim) and not fits_exactly


def _explore(
    solve: Callable[[Array], Ridge], rhos: Array, chosen: Array, rule: Rule, press: Press | None
) -> tuple[Ridge, Array]:
    """Minimize GML: descend, scan each penalty's range for a lower valley, and repeat if any.

    Also returns each log penalty at which the rule's criterion overrules GML; NaN where none does.
    """
    gml, valleys = replace(rule.criterion, name="gml"), np.full(len(rhos), np.nan)
    for _ in range(_SWEEPS):
        ridge = descend(solve, rhos, chosen, gml, rule.max_iter, tolerance=_ROUGH_TOLERANCE).ridge
        rhos = ridge.rhos.copy()
        for j in (j for j in np.flatnonzero(chosen).tolist() if not ridge.is_well_placed(j)):
            base = _in_sight(solve, ridge, int(j))
            profile = profile_of(base, np.arange(len(chosen)) == j, press)
            grid = np.append(rhos[j] - base.rhos[j], profile.grid())
            sums = profile.sums(grid)
            valleys[j] = base.rhos[j] + _rougher_valley(profile, grid, sums, rule.criterion)
            values = gml.deviance(sums)
            is_forbidden = sums.df > gml.max_df(profile.n, profile.null_dim)
            values[~np.isfinite(values) | is_forbidden] = np.inf
            if values.min() < values[0] - _WORTH_A_JUMP:
                rhos[j] = base.rhos[j] + grid[values.argmin()]
        if np.array_equal(rhos, ridge.rhos):
            break
    return ridge, valleys


def _rougher_valley(profile: DemmlerReinsch, grid: Array, sums: Sums, rule: Criterion) -> float:
    """Where the criterion is decisively lower than at `grid[0]`, beyond a rise; else NaN.

    A fast cycle makes such a valley. GML can miss it, because its prior expects the slower waves to
    be larger still. Leaving out one row at a time confirms that the gain is not a few outliers'.
    """
    criterion = rule.differentiable()
    if profile.press is None or criterion.name == "gml":
        return np.nan
    values = criterion.deviance(sums)
    is_allowed = np.isfinite(values) & (sums.df <= criterion.max_df(profile.n, profile.null_dim))
    at = int(np.where(is_allowed & (grid <= grid[0]), values, np.inf).argmin())
    between = values[(grid[at] < grid) & (grid < grid[0])]
    is_apart = (between > np.minimum.accumulate(between[::-1])[::-1] + _WORTH_A_JUMP).any()
    if not (is_apart and values[at] < values[0] - DECISIVE):
        return np.nan
    smooth, rough = profile.sums(grid[[0, at]], press=True).press
    return grid[at] if rough < smooth * np.exp(-DECISIVE / (profile.n - sums.df[at])) else np.nan


def _in_sight(solve: Callable[[Array], Ridge], ridge: Ridge, j: int) -> Ridge:
    """A solution from which one penalty can be scanned.

    Under a heavy penalty rounding hides a large basis's rough directions, and any fast cycle too.
    """
    normal, rho = ridge.normal, ridge.rhos[j]
    roughest, typical, _ = normal.scales[:, j]
    if normal.membership[j].sum() <= _SMALL_GROUP or rho < max(roughest + _SIGHT, typical):
        return ridge
    return solve(np.where(np.arange(len(ridge.rhos)) == j, typical, ridge.rhos))


def scale_together(
    normal: NormalEquations, rhos: Array, chosen: Array, rule: Rule, press: Press | None = None
) -> Selection:
    """Search all multiples of the chosen penalties. The scan is repeated if it went far."""
    ridge = solve_ridge(normal, rhos)
    for _ in range(4):
        profile = profile_of(ridge, chosen, press)
        choice = search.choose(profile, rule.criterion, rule.df)
        tried = zip(*(choice.path[key] for key in ("rho", "df", "score")))
        path = [(ridge.rhos + rho * chosen, df, score) for rho, df, score in tried]
        before = ridge.sums
        ridge = solve_ridge(normal, ridge.rhos + choice.rho * chosen)
        is_on_plateau = choice.rho >= profile.grid()[-1]
        if is_on_plateau or (abs(choice.rho) < 12 and ridge.sums.rss > 1e-5 * before.quad):
            break
    return Selection(ridge, choice.score, path, choice.limit)
