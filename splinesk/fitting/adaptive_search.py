"""The search for an intensity that varies along x, by the marginal likelihood.

Its logarithm is linear between nodes, and takes a random walk from each to the next. The nodes are
evenly spaced in degrees of freedom, so they crowd where the curve has detail. The variance of the
walk's steps is chosen by Laplace's approximation. Deviances are -2 log likelihood.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import eigh

from splinesk._arrays import Array
from splinesk.selection.criteria import Criterion
from splinesk.solvers.state_space import Intensity, StateSpace
from splinesk.solvers.state_space.intensity import middles
from splinesk.solvers.state_space.smoother import Balance

_STAND_IN_MARGIN = 6.0  # in rho: coarse data must stay faithful while the intensity rises
_NODES = 12, 150  # the fewest and the most; their algebra should cost less than a smoothing pass
_NODES_PER_DF = 1.0  # the data say next to nothing about faster variation
_ROUNDS = 8  # of placing the nodes; beyond these only a jump still gains, by sharpening
_STEPS = 4  # of scoring in a round, after which the nodes no longer suit the fit
_HALVINGS = 4  # a step that still fails is lost in rounding
_SETTLED = 0.05  # a fall in the deviance that is not worth a pass
_ROUND_SETTLED = 0.5  # moving the nodes alone changes the deviance by about this
_LAST_STEPS = 12  # at the final nodes; a jump needs about this many to settle
_NEAR_TOP = 1.0  # a gain in deviance that does not call for a new search
_LONGEST_STEP = 1.0  # in the log of the bandwidth, which is -1 / 2m times that of the intensity
_WIDEST_RANGE = 9.0  # in the same; it bounds the search on noise-free data
_STEP_SDS = np.geomspace(0.01, 1.0, 60)  # in the same, from node to node


@dataclass(frozen=True)
class Likelihood:
    """The marginal likelihood of some data at a fixed penalty, as a function of the intensity."""

    smoother: StateSpace
    rho: float
    n: int
    criterion: Criterion

    def at(self, intensity: Intensity) -> "IntensityFit":
        return IntensityFit(
            self, intensity, self.smoother.with_intensity(intensity).balance(self.rho)
        )

    def coarse(self, intensity: Intensity) -> "Likelihood":
        """On the fewest points that are faithful near this intensity."""
        smoother = self.smoother.with_intensity(intensity).coarsest(self.rho - _STAND_IN_MARGIN)
        return replace(self, smoother=smoother)


@dataclass(frozen=True)
class IntensityFit:
    """The likelihood at one intensity, and its derivatives in the logs at the nodes."""

    likelihood: Likelihood
    intensity: Intensity
    balance: Balance

    @property
    def order(self) -> int:
        return self.likelihood.smoother.null_dim

    @property
    def x(self) -> Array:
        return self.likelihood.smoother.sites.points[:, 0]

    @property
    def variance(self) -> float:
        """Of the noise: as given, or the likeliest."""
        criterion, n = self.likelihood.criterion, self.likelihood.n
        return criterion.variance or (self.balance.quad + criterion.resolution) / (n - self.order)

    @property
    def deviance(self) -> float:
        if self.likelihood.criterion.variance is not None:
            return self.balance.quad / self.variance + self.balance.logdet
        return (self.likelihood.n - self.order) * np.log(self.variance) + self.balance.logdet

    @property
    def is_sound(self) -> bool:
        return bool(np.isfinite(self.deviance) and self.balance.df.sum() > 0)

    def penalized(self, step_variance: float) -> float:
        return self.deviance + np.sum(np.diff(self.intensity.logs) ** 2) / step_variance

    @cached_property
    def score(self) -> Array:
        """The gradient of the log likelihood."""
        slopes = (self.balance.roughness / self.variance - self.balance.df) / 2
        return self._gather(slopes * (1 - self._hats[1]), slopes * self._hats[1])

    @cached_property
    def information(self) -> Array:
        """Fisher's, for a slowly varying intensity: half the trace of the squared smoother."""
        return self._mass(self.balance.df * (1 - 1 / (2 * self.order)) / 2)

    @cached_property
    def curvature(self) -> Array:
        """The information, raised where the curve is rougher than its prior, to keep steps safe."""
        excess = np.maximum(self.balance.roughness / self.variance - self.balance.df, 0)
        return self.information + self._mass(excess / 4)

    def step(self, step_variance: float) -> tuple[Array, float]:
        """Fisher's scoring step, and the fall in the penalized deviance that it promises."""
        prior = self._walk / step_variance
        gradient = self.score - prior @ self.intensity.logs
        step = np.linalg.solve(self.curvature + prior, gradient)
        return step, float(step @ gradient)

    def likeliest_step_variance(self) -> float:
        """The best for the Gaussian likelihood that matches this one here."""
        roughness, vectors = self._spectrum
        pull = vectors.T @ (self.score + self.information @ self.intensity.logs)
        variances = (2 * self.order * _STEP_SDS) ** 2
        precision = 1 + roughness / variances[:, None]
        deviances = np.log1p(variances[:, None] / roughness) - pull**2 / precision
        return float(variances[deviances.sum(axis=1).argmin()])

    def marginal_deviance(self, step_variance: float) -> float:
        """With the shape integrated out. For steps of no variance it is the deviance itself."""
        return self.penalized(step_variance) + np.log1p(step_variance / self._spectrum[0]).sum()

    def root(self, step_variance: float) -> Array:
        """Of the posterior covariance of the logs."""
        values, vectors = np.linalg.eigh(self.information + self._walk / step_variance)
        return (vectors / np.sqrt(values)) @ vectors.T

    def spaced(self, count: int) -> Array:
        """Points evenly spaced in degrees of freedom, from the first site to the last."""
        total = np.r_[0.0, np.cumsum(self.balance.df)]
        inner = np.interp(np.linspace(0, total[-1], count)[1:-1], total, self.x)
        return np.unique(np.r_[self.x[0], inner, self.x[-1]])

    @cached_property
    def _walk(self) -> Array:
        """The precision of a random walk with steps of unit variance."""
        differences = np.diff(np.eye(len(self.intensity.nodes)), axis=0)
        return differences.T @ differences

    @cached_property
    def _spectrum(self) -> tuple[Array, Array]:
        """The walk's precision relative to the information, without the free level."""
        # Against their sum, because a node inside a gap may have no information at all.
        shares, vectors = eigh(self._walk, self._walk + self.information)
        rest = np.maximum(1 - shares[1:], 1e-12)
        return shares[1:] / rest, vectors[:, 1:] / np.sqrt(rest)

    @cached_property
    def _hats(self) -> tuple[Array, Array]:
        """The node before each gap's middle, and the share of the way from it to the next."""
        count = len(self.intensity.nodes)
        place = np.interp(middles(self.x), self.intensity.nodes, np.arange(count))
        before = np.minimum(place.astype(int), count - 2)
        return before, place - before

    def _gather(self, to_before: Array, to_after: Array) -> Array:
        before, count = self._hats[0], len(self.intensity.nodes)
        return np.bincount(before, to_before, count) + np.bincount(before + 1, to_after, count)

    def _mass(self, weight: Array) -> Array:
        """The weighted cross-products of the nodes' hat functions."""
        before, share = self._hats
        beside = np.bincount(before, weight * share * (1 - share), len(self.intensity.nodes) - 1)
        diagonal = self._gather(weight * (1 - share) ** 2, weight * share**2)
        return np.diag(diagonal) + np.diag(beside, 1) + np.diag(beside, -1)


def search(likelihood: Likelihood, trial: IntensityFit) -> tuple[IntensityFit, float]:
    """Place the nodes, choose the steps' variance and climb, in rounds. It is returned too."""
    previous = np.inf
    for _ in range(_ROUNDS):
        nodes = trial.spaced(int(np.clip(_NODES_PER_DF * trial.balance.df.sum(), *_NODES)))
        intensity = Intensity(nodes, trial.intensity.log_at(nodes))
        trial = likelihood.coarse(intensity).at(intensity)
        if not trial.is_sound:
            raise np.linalg.LinAlgError("Rounding has spoiled the likelihood.")
        for _ in range(_STEPS):
            variance = trial.likeliest_step_variance()
            if (better := _climb(trial, variance)) is None:
                break
            trial = better
        deviance = trial.marginal_deviance(variance)
        if abs(previous - deviance) < _ROUND_SETTLED:
            break
        previous = deviance
    for _ in range(_LAST_STEPS):
        if (better := _climb(trial, variance)) is None:
            break
        trial = better
    return trial, variance


def is_near_top(trial: IntensityFit, step_variance: float) -> bool:
    better = _climb(trial, step_variance) or trial
    return bool(trial.penalized(step_variance) - better.penalized(step_variance) < _NEAR_TOP)


def _climb(trial: IntensityFit, step_variance: float) -> IntensityFit | None:
    """One damped step uphill, or None at the top."""
    step, promise = trial.step(step_variance)
    if promise < _SETTLED:
        return None
    unit = 2 * trial.order
    step = np.clip(step, -unit * _LONGEST_STEP, unit * _LONGEST_STEP)
    for halvings in range(_HALVINGS):
        logs = trial.intensity.logs + step / 2**halvings
        logs = np.maximum(logs, logs.max() - unit * _WIDEST_RANGE)
        other = trial.likelihood.at(replace(trial.intensity, logs=logs))
        if other.is_sound and other.penalized(step_variance) < trial.penalized(step_variance):
            return other
    return None
