"""The state-space solver behind the `Smoother` interface."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from splinesk._arrays import Array, blocks
from splinesk._compiled import compiled, plain
from splinesk.bases import wiener
from splinesk.solvers.interface import Grams, Smoothed
from splinesk.solvers.sites import Sites
from splinesk.solvers.state_space import algebra
from splinesk.solvers.state_space.coarsen import LOOPS, coarsen
from splinesk.solvers.state_space.intensity import Intensity
from splinesk.solvers.state_space.lanes import (
    Filtered,
    Lanes,
    Marginals,
    filter_points,
    lane_steps,
    smooth_lanes,
)
from splinesk.solvers.state_space.posterior import MarkovPosterior

_SAVING = 1e-3, 1e-7  # seconds, by the compiled loops: for each pass, and each point and penalty
_SMOOTHING = 4  # what a smoothing pass saves, in filters
_CANCELLATION = 1e-7  # a sum this far below the terms that formed it is computed again, directly
_COARSEN_ABOVE = 3000
_BATCH = 2**23  # points times penalties times squared width, filtered at once
_WORTH_COARSENING = 500, 0.8  # below this many sites, or above this share kept, it saves no time


class Balance(NamedTuple):
    """The sums of the first column at one penalty, and the part that each gap has in them."""

    quad: float
    logdet: float
    roughness: Array  # the penalty that each gap pays: minus the slope of quad in its log intensity
    df: Array  # beyond the null space: the slope of logdet in the same


class StateSpace:
    """The natural spline of order m with a knot at every site."""

    def __init__(
        self,
        sites: Sites,
        order: int,
        span: float | None = None,
        intensity: Intensity | None = None,
    ) -> None:
        x = sites.points[:, 0]
        self.sites, self.null_dim = sites, order
        self.span = span or float(x[-1] - x[0])
        self.log_unit = (2 * order - 1) * np.log(self.span)
        self._gaps = (x[1:] - x[:-1]) / self.span
        self.intensity = intensity
        self._intensities = None if intensity is None else intensity.of_gaps(x)

    def with_sites(self, sites: Sites) -> "StateSpace":
        return StateSpace(sites, self.null_dim, intensity=self.intensity)

    def with_intensity(self, intensity: Intensity | None) -> "StateSpace":
        return StateSpace(self.sites, self.null_dim, self.span, intensity)

    def null_basis(self) -> Array:
        x, weight = self.sites.points[:, 0], self.sites.weight
        centre = np.einsum("i,i", weight, x) / weight.sum()
        return wiener.taylor_terms((x - centre) / self.span, self.null_dim)

    def grid(self) -> Array:
        """Steps of 2, and wider ones where a step moves thousands of degrees of freedom."""
        m, stride = self.null_dim, max(len(self._gaps) // 1024, 1)
        gaps = self._gaps[::stride]
        x = self.sites.points[:, 0]
        apart = gaps > 1e-10 * (x[len(x) * 3 // 4] - x[len(x) // 4]) / self.span  # not near-ties
        gaps = gaps[apart] if apart.any() else gaps
        weight, gap = (np.sort(v)[len(v) // 2] for v in (self.sites.weight[::stride], gaps))
        lowest = np.log(weight * gap ** (2 * m - 1) / np.pi ** (2 * m)) - 1
        largest = np.log(self.sites.weight.sum() / (np.pi * (m + 1) / 2) ** (2 * m))  # eigenvalue
        # The trace of the prior, and with it that eigenvalue, grows with the mean intensity.
        lift = 0.0 if self._intensities is None else np.log(self._intensities @ self._gaps)
        rhos = [float(largest + lift + 18), float(largest + lift + 4)]
        rough = largest - 2 * m * np.log(4000) if len(self.sites) > 4000 else -np.inf
        while rhos[-1] > lowest or len(rhos) < 4:
            rhos.append(rhos[-1] - (2.2 * m if rhos[-1] < rough else 2.0))
        return np.array(rhos[::-1])

    def limits(self) -> tuple[float, float]:
        return self._limits

    @cached_property
    def _limits(self) -> tuple[float, float]:
        least = np.log(self.sites.weight.min()) + (2 * self.null_dim - 1) * np.log(self._gaps.min())
        most = np.log(self.sites.weight.sum())
        if self.intensity is not None:
            least, most = least + self.intensity.logs.min(), most + self.intensity.logs.max()
        return max(least - 50, -300.0), most + 70

    def stand_in(self, rho: float) -> "StateSpace":
        if len(self.sites) <= _COARSEN_ABOVE or rho < self._coarser[0]:
            return self
        return (self._coarser[1] or self).stand_in(rho)

    def coarsest(self, rho: float) -> "StateSpace":
        """A stand-in for penalties from `rho` upwards that is coarse wherever it can be."""
        fewest, share = _WORTH_COARSENING
        if len(self.sites) <= fewest:
            return self
        with np.errstate(all="ignore"):
            sites = coarsen(self.sites, self.null_dim, self.span, self._intensities, rho)[1]
        is_sound = np.isfinite(sites.scatter).all() and np.isfinite(sites.values).all()
        if len(sites) > share * len(self.sites) or not is_sound:
            return self
        return StateSpace(sites, self.null_dim, self.span, self.intensity).coarsest(rho)

    def grams(self, rhos: Array) -> Grams:
        with np.errstate(all="ignore"):  # what went wrong is computed again, or left out
            quad, rss, df, logdet, terms = self._filtered(rhos)
            sizes = (rss + self.sites.scatter).diagonal(0, 1, 2)
            is_sound = (sizes >= _CANCELLATION * terms).all(axis=1) & np.isfinite(logdet + df)
            for i in () if is_sound.all() else np.flatnonzero(~is_sound):
                quad[i], rss[i], df[i], logdet[i] = self._direct(rhos[i])
        logdet += self.null_dim * rhos - self._null_logdet
        return Grams(quad + self.sites.scatter, rss + self.sites.scatter, df, logdet)

    def smooth(self, rho: float) -> Smoothed:
        marginals = self._marginals(rho)
        posterior = MarkovPosterior(
            knots=self.sites.points[:, 0],
            penalty=float(np.exp(rho)),
            taylor=marginals.taylor,
            state_covariance=marginals.covariance,
            information=marginals.information,
            intensity=self._intensities,
        )
        leverage = self.sites.weight * marginals.covariance[0] / np.exp(rho)
        is_sound = bool(leverage.min() > -1e-6 and leverage.max() < 1 + 1e-6)
        return Smoothed(posterior, marginals.taylor[0], leverage.sum(), is_sound)

    def at_sites(self, rho: float) -> tuple[Array, Array]:
        marginals = self._marginals(rho)
        return marginals.taylor[0], marginals.covariance[0] / np.exp(rho)

    def balance(self, rho: float) -> Balance:
        """Fisher's identity gives both slopes from the posterior of each gap's disturbance."""
        m, marginals = self.null_dim, self._marginals(rho)
        with np.errstate(all="ignore"):
            high, weighted = self._roughness_factors(marginals)
            roughness = np.exp(rho) * np.einsum("in,in->n", high[:, 0], weighted[:, 0])
            rss = self.sites.weight @ (self.sites.values[0] - marginals.taylor[0, 0]) ** 2
            information = algebra.unfold(marginals.information[:, 1:], m)
            covariance = algebra.unfold(marginals.covariance[:, 1:], m)
            precision = information - algebra.sandwich(information, covariance)
            noise = algebra.prior_step(self._gaps, m, self._intensities).noise
            df = np.clip(np.einsum("ijn,ijn->n", noise, precision), 0, m)
        quad = rss + roughness.sum() + self.sites.scatter[0, 0]
        return Balance(quad, marginals.logdet + m * rho - self._null_logdet, roughness, df)

    @cached_property
    def _coarser(self) -> tuple[float, "StateSpace | None"]:
        rho, sites = coarsen(self.sites, self.null_dim, self.span, self._intensities)
        if len(sites) > len(self.sites) / 2 or not np.isfinite(sites.scatter).all():
            return np.inf, None
        return rho, StateSpace(sites, self.null_dim, self.span, self.intensity)

    @cached_property
    def _lanes(self) -> Lanes:
        sites, steps = self.sites, lane_steps(len(self.sites), 2)
        return Lanes.of(self._gaps, sites.weight, sites.values, steps, self._intensities)

    @cached_property
    def _short_lanes(self) -> Lanes:
        """For smoothing, whose steps cost more than filtering's."""
        sites, steps = self.sites, lane_steps(len(self.sites), 8)
        if steps == lane_steps(len(sites), 2):
            return self._lanes
        return Lanes.of(self._gaps, sites.weight, sites.values, steps, self._intensities)

    @cached_property
    def _null_logdet(self) -> float:
        if self.null_dim == 2:  # the cubic spline, whose small fits feel every call
            x, weight, total = self.sites.points[:, 0], self.sites.weight, self.sites.weight.sum()
            centred = x - np.einsum("i,i", weight, x) / total
            centred /= self.span
            return np.log(total * np.einsum("i,i,i", weight, centred, centred))
        basis = self.null_basis()
        return np.linalg.slogdet(np.einsum("in,jn->ij", basis * self.sites.weight, basis))[1]

    def _loops(self, n_filters: float) -> Any:
        saving = _SAVING[0] + _SAVING[1] * n_filters * len(self.sites)
        return compiled(LOOPS, self.null_dim, len(self.sites.values) == 1, saving=saving)

    def _marginals(self, rho: float) -> Marginals:
        if loops := self._loops(_SMOOTHING):
            return loops.smooth_points(*self._arrays, self.null_dim, float(np.exp(rho)))
        with np.errstate(all="ignore"):  # `smooth` checks the result
            return smooth_lanes(self._short_lanes, self.null_dim, np.exp(rho))

    def _df(self, marginals: Marginals, rho: float) -> float:
        return np.einsum("i,i", self.sites.weight, marginals.covariance[0]) / np.exp(rho)

    def _filtered(self, rhos: Array) -> Filtered:
        m, k, penalties = self.null_dim, len(self.sites.values), np.exp(rhos)
        if (loops := self._loops(len(rhos))) and k <= loops.MOST_COLUMNS:
            return loops.filter_points(*self._arrays, m, penalties)
        batches = blocks(len(rhos), _BATCH // (len(self.sites) * (m + k) ** 2))
        parts = [filter_points(self._lanes, m, penalties[batch]) for batch in batches]
        return parts[0] if len(parts) == 1 else Filtered(*map(np.concatenate, zip(*parts)))

    @cached_property
    def _arrays(self) -> tuple[Array, Array, Array, Array | None]:
        """In the one layout that the compiled loops are built for."""
        return self._gaps, plain(self.sites.weight), plain(self.sites.values), self._intensities

    def _direct(self, rho: float) -> tuple[Array, Array, float, float]:
        """The sums from the residuals themselves: slower, and free of cancellation."""
        marginals = self._marginals(rho)
        residuals = self.sites.values - marginals.taylor[0]
        rss = (residuals * self.sites.weight) @ residuals.T
        roughness = np.einsum("ikn,iln->kl", *self._roughness_factors(marginals))
        return rss + np.exp(rho) * roughness, rss, self._df(marginals, rho), marginals.logdet

    def _roughness_factors(self, marginals: Marginals) -> tuple[Array, Array]:
        """Their product, summed over the first axis, is each gap's share of the penalty."""
        high = marginals.taylor[self.null_dim :, :, :-1][::-1]
        weighted = algebra.times(wiener.disturbance(self._gaps, self.null_dim), high)
        return high, weighted if self._intensities is None else weighted / self._intensities
