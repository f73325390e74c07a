"""An exact smoother with linear columns beside it: the partial spline (Wahba 1990, chapter 6).

The smoother treats the columns Z as further responses. Their coefficients are then eliminated
from its small Gram matrices, in the same way for every smoother.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from splinesk._arrays import Array
from splinesk._saving import saved
from splinesk.bases.functionals import Functionals, constant
from splinesk.selection.criteria import Sums
from splinesk.solvers.interface import Smoother, SmootherPosterior
from splinesk.solvers.linalg import independent_columns
from splinesk.solvers.sites import Pooling, Sites


@saved("partial_posterior")
@dataclass(frozen=True)
class PartialPosterior:
    """The posterior of f(x) + z'coef, at unit noise. `linear` holds z for each functional."""

    smooth: SmootherPosterior  # of y - level - Z pilot, then of each column of Z
    level: float
    pilot: Array
    coef: Array
    coef_covariance: Array

    def mean(self, functionals: Functionals, linear: Array) -> Array:
        smoothed = self.smooth.mean(functionals)
        mean = smoothed[0] + self.level * functionals.of(constant)
        if len(self.coef):
            mean += linear @ self.coef - (self.coef - self.pilot) @ smoothed[1:]
        return mean

    def variance(self, functionals: Functionals, linear: Array) -> Array:
        rough = self._rough(functionals, linear)
        return self.smooth.variance(functionals) + ((rough @ self.coef_covariance) * rough).sum(
            axis=1
        )

    def covariance(self, functionals: Functionals, linear: Array) -> Array:
        covariance = self.smooth.covariance(functionals)
        if len(self.coef):
            rough = self._rough(functionals, linear)
            covariance += rough @ self.coef_covariance @ rough.T
        return covariance

    def _rough(self, functionals: Functionals, linear: Array) -> Array:
        """The part of z that the smooth cannot imitate."""
        return linear - self.smooth.mean(functionals)[1:].T if len(self.coef) else linear


@dataclass(frozen=True)
class PartialSolution:
    posterior: PartialPosterior
    df: float
    rss: float
    residuals: Array  # in the order of the sites
    is_sound: bool


@dataclass(frozen=True)
class PartialProblem:
    """Rows pooled for a smoother, with linear columns beside it; a `Profile` for the search."""

    pooling: Pooling
    weight: Array  # of the rows, in the order of the sites
    columns: Array  # y less its level and the pilot fit, and then the identified linear columns
    level: float
    smoother: Smoother
    identified: Array  # marks the linear columns that were kept
    pilot: Array  # their least-squares coefficients
    linear_logdet: float = 0.0
    _stand_ins: dict[int, "PartialProblem"] = field(default_factory=dict, init=False)

    @classmethod
    def of(
        cls,
        pooling: Pooling,
        y: Array,
        linear: Array,
        weight: Array,
        make_smoother: Callable[[Sites], Smoother],
    ) -> "PartialProblem":
        is_constant = weight.strides == (0,)  # which spares a slow gather
        weight = np.array(weight) if is_constant else weight.take(pooling.order)
        columns = y.take(pooling.order)[None]
        if linear.shape[1]:
            columns = np.vstack([columns, linear.take(pooling.order, axis=0).T])
        level = float(np.einsum("i,i", weight, columns[0]) / weight.sum())
        columns[0] -= level
        smoother = make_smoother(pooling.pool(columns, weight))
        kept = np.ones(linear.shape[1], bool)
        problem = cls(pooling, weight, columns, level, smoother, kept, np.zeros(0))
        return problem._with_pilot() if linear.shape[1] else problem

    @property
    def n(self) -> int:
        return len(self.weight)

    @property
    def null_dim(self) -> int:
        return self.smoother.null_dim + len(self.pilot)

    @property
    def rank(self) -> int:
        """The degrees of freedom without any penalty."""
        sites = self.smoother.sites
        length = np.einsum("kn,kn,n->k", self.columns[1:], self.columns[1:], self.weight)
        within = sites.scatter[1:, 1:] / np.sqrt(np.outer(length, length))
        return len(sites) + int((np.linalg.eigvalsh(within) > 1e-11).sum())

    def grid(self) -> Array:
        return self.smoother.grid()

    def limits(self) -> tuple[float, float]:
        return self.smoother.limits()

    def stand_in(self, rho: float) -> "PartialProblem":
        smoother = self.smoother.stand_in(rho)
        if smoother is self.smoother:
            return self
        if id(smoother) not in self._stand_ins:
            self._stand_ins[id(smoother)] = replace(self, smoother=smoother)
        return self._stand_ins[id(smoother)]

    def sums(self, rhos: Array, press: bool = False) -> Sums:
        grams = self.smoother.grams(rhos)
        quad = grams.quad[:, 0, 0]
        rss = grams.rss[:, 0, 0]
        df = grams.df
        logdet = grams.logdet
        if len(self.pilot):
            inverse = _inverse(grams.quad[:, 1:, 1:])
            contrast = np.c_[np.ones(len(rhos)), -(inverse @ grams.quad[:, 1:, :1])[..., 0]]
            quad, rss = np.einsum("ri,grij,rj->gr", contrast, [grams.quad, grams.rss], contrast)
            df = df + np.einsum("rij,rij->r", inverse, grams.rss[:, 1:, 1:])
            logdet = logdet + np.linalg.slogdet(grams.quad[:, 1:, 1:])[1] - self.linear_logdet
        loo = np.array([self._press(rho) for rho in rhos]) if press else None
        return Sums(self.n, self.null_dim, np.maximum(rss, 0), df, np.maximum(quad, 0), logdet, loo)

    def solve(self, rho: float, speckman: bool = False) -> PartialSolution:
        smoothed = self.smoother.smooth(rho)
        rough = self.columns - self.pooling.spread(smoothed.fitted)
        change = np.zeros(0)
        covariance = np.zeros((0, 0))
        df = smoothed.df
        residuals = rough[0]
        if len(self.pilot):
            change, covariance, extra = (
                self._speckman(rho, rough) if speckman else self._eliminate(rho)
            )
            df += extra
            residuals = rough[0] - change @ rough[1:]
        coef = self.pilot + change
        posterior = PartialPosterior(smoothed.posterior, self.level, self.pilot, coef, covariance)
        rss = float(np.einsum("i,i,i", self.weight, residuals, residuals))
        # Every smoother keeps its null space, so fewer df than that can only be rounding.
        is_sound = smoothed.is_sound and df > self.null_dim - 0.01
        return PartialSolution(posterior, min(df, float(self.n)), rss, residuals, is_sound)

    def _eliminate(self, rho: float) -> tuple[Array, Array, float]:
        """The change from the pilot coefficients, their covariance, and the df that they add."""
        grams = self.smoother.grams(np.array([rho]))
        covariance = _inverse(grams.quad[0, 1:, 1:])
        df = np.sum(covariance * grams.rss[0, 1:, 1:])
        return covariance @ grams.quad[0, 1:, 0], covariance, df

    def _speckman(self, rho: float, rough: Array) -> tuple[Array, Array, float]:
        """The same for the regression of rough y on rough Z (Wahba 1990, section 6.2)."""
        gram = (rough * self.weight) @ rough.T
        inverse = _inverse(gram[1:, 1:])
        again = self.smoother.with_sites(self.pooling.pool(rough[1:], self.weight))
        grams = again.grams(np.array([rho]))
        df = np.sum(inverse * grams.quad[0])
        return inverse @ gram[1:, 0], inverse @ grams.rss[0] @ inverse, df

    def _press(self, rho: float) -> float:
        """By the leaving-out-one lemma, row by row, so a tied row leaves its twins in."""
        with np.errstate(all="ignore"):
            fitted, variance = map(self.pooling.spread, self.smoother.at_sites(rho))
            rough = self.columns - fitted
            residuals = rough[0]
            if len(self.pilot):
                change, covariance, _ = self._eliminate(rho)
                residuals = rough[0] - change @ rough[1:]
                variance = variance + ((covariance @ rough[1:]) * rough[1:]).sum(axis=0)
            return float(self.weight @ (residuals / (1 - self.weight * variance)) ** 2)

    def _with_pilot(self) -> "PartialProblem":
        """Drop aliased columns, and take a pilot fit out of y so that its sums do not cancel."""
        null = self.pooling.spread(self.smoother.null_basis())
        design, m = np.vstack([null, self.columns[1:]]), len(null)
        gram = (design * self.weight) @ design.T
        keep = independent_columns(gram)
        identified = keep[m:]
        gram, m = gram[np.ix_(keep, keep)], int(keep[:m].sum())
        columns = self.columns[np.r_[True, identified]]
        pilot = (_inverse(gram) @ (design[keep] @ (self.weight * columns[0])))[m:]
        columns[0] -= pilot @ columns[1:]
        return replace(
            self,
            columns=columns,
            smoother=self.smoother.with_sites(self.pooling.pool(columns, self.weight)),
            identified=identified,
            pilot=pilot,
            linear_logdet=np.linalg.slogdet(gram)[1] - np.linalg.slogdet(gram[:m, :m])[1],
        )


def _inverse(gram: Array) -> Array:
    """Of positive matrices whose columns differ widely in size; NaN where one is not finite."""
    scale = np.sqrt(np.abs(np.einsum("...ii->...i", gram))) + 1e-150
    scale = scale[..., None] * scale[..., None, :]
    finite = np.isfinite(gram).all(axis=(-2, -1), keepdims=True)
    inverse = np.linalg.pinv(np.where(finite, gram / scale, 0.0), 1e-15, hermitian=True)
    return np.where(finite, inverse / scale, np.nan)
