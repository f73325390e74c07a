"""A likelihood with a linear predictor for each of its parameters, from its log density alone."""

from dataclasses import dataclass
from itertools import combinations
from typing import Any, ClassVar

import numpy as np
from scipy.optimize import minimize

from splinesk._arrays import Array
from splinesk._saving import public, saved
from splinesk.likelihoods.likelihood import Likelihood, Quadratic, Working
from splinesk.likelihoods.links import LINKS, Link

# A step of this share of a row's own standard error leaves truncation and rounding both near 1e-8.
_STEP = 3e-4
_SHRINKINGS = 8
_START_ROWS = 1000
_LEAST_CURVATURE = 0.25  # of a squared gradient; for a normal it adds 2% to the information
_MOST_CORRELATION = 0.99
_PRIOR_STD = 10.0  # of a logarithm: it moves a well-fixed estimate by a hundredth of its error


@public("splinesk.families")
@dataclass(frozen=True)
class DistributionalFamily(Likelihood):
    """How y is distributed, given several parameters. Subclass it, as a frozen dataclass.

    A subclass gives `links` and `log_density`, whose derivatives are taken numerically. It may give
    `mean`, `unsupported` and `draw` too. Pass an instance as the `family` of
    `DistributionalSpline`.

    Attributes
    ----------
    links : dict, default={"location": "identity", "scale": "log"}
        A class attribute: each parameter's link, as a name, a `PowerLink` or a `ProbabilityLink`.
        The first parameter is the location.
    """

    links: ClassVar[dict[str, Any]] = {"location": "identity", "scale": "log"}

    has_dispersion = False
    precision = 1e-6

    def log_density(self, y: Array, *parameters: Array) -> Array:
        """Of each y, at the parameters in the order of `links`. For a count, its log mass."""
        raise NotImplementedError(f"{type(self).__name__} must define log_density(y, ...).")

    def mean(self, *parameters: Array) -> Array:
        """The mean of y. The default is the first parameter."""
        return parameters[0]

    def unsupported(self, low: float, high: float) -> str | None:
        """What y must be, if responses from `low` to `high` are impossible."""
        return None

    def draw(self, rng: np.random.Generator, *parameters: Array) -> Array:
        """Simulate new observations, for prediction intervals."""
        raise NotImplementedError(
            f"{type(self).__name__} must define draw(rng, ...) to simulate from."
        )

    @property
    def link(self) -> Link:  # type: ignore[override]
        """Of the first parameter."""
        return self.each_link[0]

    @property
    def each_link(self) -> list[Link]:
        """The links, as objects."""
        return [LINKS[link] if isinstance(link, str) else link for link in self.links.values()]

    def parameters_at(self, eta: Array) -> list[Array]:
        """From the linear predictors, along the first axis."""
        return [link.inverse(own)[0] for link, own in zip(self.each_link, eta)]

    @property
    def n_predictors(self) -> int:
        return len(self.links)

    @property
    def may_be_indefinite(self) -> bool:
        return True

    @property
    def steering(self) -> Likelihood:
        return _Definite(self) if self.may_be_indefinite else self

    @property
    def curvature_patterns(self) -> Array:
        """The diagonal entries, and then each pair of the others."""
        count = self.n_predictors
        first, second = np.array([*zip(*[range(count)] * 2), *combinations(range(count), 2)]).T
        patterns, each = np.zeros((len(first), count, count)), np.arange(len(first))
        patterns[each, first, second] = patterns[each, second, first] = 1.0
        return patterns

    @property
    def prior_precisions(self) -> Array:
        """A shape may have no finite estimate, as Student's df has none on normal noise."""
        is_held = [k > 0 and link != LINKS["identity"] for k, link in enumerate(self.each_link)]
        return np.array(is_held) / _PRIOR_STD**2

    def total_deviance(self, y: Array, eta: Array, weight: Array) -> float:
        return -2 * weight @ self._logs(y, eta)

    def constant_predictors(self, y: Array, weight: Array) -> Array:
        """The likeliest, on an even spread of the values of y."""
        rows = np.argsort(y)[np.linspace(0, len(y) - 1, min(len(y), _START_ROWS)).astype(int)]
        y, weight = y[rows], weight[rows]
        spread, guesses = np.std(y) or np.abs(y).max() or 1.0, []
        with np.errstate(all="ignore"):
            for first in np.mean(y), np.median(y), 0.5:
                for other in spread, 1.0, 0.5:
                    values = np.r_[first, [other] * (self.n_predictors - 1)]
                    guesses.append(np.array([f(v) for f, v in zip(self.each_link, values)]))

        def deviance(eta: Array) -> float:
            found = self.total_deviance(y, np.repeat(eta[:, None], len(y), axis=1), weight)
            found += self.prior_precisions @ eta**2
            return found if np.isfinite(found) else 1e300

        if deviance(start := min(guesses, key=deviance)) == 1e300:
            raise ValueError(
                f"The log density of {type(self).__name__} is not finite at some y, for any of the "
                "parameters that were tried. Check that y lies in its support, and its links."
            )
        is_plain = [link == LINKS["identity"] for link in self.each_link]
        units = np.where(is_plain, np.r_[spread, np.abs(start[1:])], 1.0)
        options = {"initial_simplex": np.eye(len(start) + 1, len(start), -1) / 2, "xatol": 1e-3}
        found = minimize(
            lambda move: deviance(start + units * move) / len(y),
            0 * start,
            method="Nelder-Mead",
            options=options | {"maxfev": 100 * len(start)},
        )
        return start + units * found.x

    def quadratic_at(self, y: Array, eta: Array, weight: Array) -> Quadratic:
        """With the observed curvature, by central differences."""
        logs, count = self._logs(y, eta), len(eta)
        steps, up, down = map(np.array, zip(*(self._beside(y, eta, logs, k) for k in range(count))))
        with np.errstate(all="ignore"):
            gradient, bends = (up - down) / (2 * steps), up + down
            curvatures = [*(-bends / steps**2)]
            for pair in map(list, combinations(range(count), 2)):
                move = steps * np.isin(range(count), pair)[:, None]
                both = self._logs(y, eta + move) + self._logs(y, eta - move) - 2 * logs
                curvatures.append((bends[pair].sum(axis=0) - both) / (2 * steps[pair].prod(axis=0)))
        # The squared gradients, over the least curvature that `_Definite` gives them.
        pearson = count * weight.sum() / (_LEAST_CURVATURE * (1 - _MOST_CORRELATION))
        return Quadratic(
            gradient * weight, np.array(curvatures) * weight, pearson, -2 * weight @ logs
        )

    def working_by_score(self, y: Array, eta: Array, weight: Array) -> Working:
        near = self.quadratic_at(y, eta, weight)
        own = near.weight[: len(eta)] + 1e-300
        if self.may_be_indefinite:  # a weight that followed its own y would pass for a pattern
            own = np.outer((near.gradient**2 / weight).sum(axis=1) / weight.sum() + 1e-300, weight)
        return Working(np.array(self.parameters_at(eta)), own, near.gradient / own)

    def information_slopes(self, y: Array, eta: Array, weight: Array) -> Array:
        logs, slopes, units = self._logs(y, eta), np.zeros(eta.shape), np.eye(len(eta))[:, :, None]
        first = 10 * self._beside(y, eta, logs, 0)[0]

        def information(at: Array) -> Array:
            ends = self._logs(y, at + first * units[0]) + self._logs(y, at - first * units[0])
            return (2 * self._logs(y, at) - ends) / first**2

        for k in range(1, len(eta)):
            step = 10 * self._beside(y, eta, logs, k)[0]
            change = information(eta + step * units[k]) - information(eta - step * units[k])
            slopes[k] = change / (2 * step)
        return np.nan_to_num(slopes * weight)

    def _logs(self, y: Array, eta: Array) -> Array:
        with np.errstate(all="ignore"):
            return self.log_density(y, *self.parameters_at(eta))

    def _beside(self, y: Array, eta: Array, logs: Array, k: int) -> tuple[Array, Array, Array]:
        """A step in one predictor that suits each row, and how its log density moves each way."""
        step, moved = _STEP * (1 + np.abs(eta[k]) / 10), eta.copy()
        if k == 0 and self.link == LINKS["identity"]:  # which has the units of y
            step = _STEP * (np.abs(y - eta[0]) + (np.ptp(y) / 10 or np.abs(y) + 1e-100))
        for attempt in range(_SHRINKINGS):
            step = np.maximum((eta[k] + step) - eta[k], np.spacing(np.abs(eta[k])))  # held exactly
            moved[k] = eta[k] + step
            up = self._logs(y, moved)
            moved[k] = eta[k] - step
            with np.errstate(all="ignore"):
                up, down = up - logs, self._logs(y, moved) - logs
                size = np.nan_to_num(np.sqrt(np.abs(up + down)), nan=1.0, posinf=1.0) / _STEP
            if attempt + 1 == _SHRINKINGS or not (size[np.isfinite(logs)] > 5).any():
                break
            step = step / np.clip(size, 1, 1e4)
        return step, up, down


@dataclass(frozen=True)
class _Definite(Likelihood):
    """A family whose observed curvature is made positive in each row, and changed no more."""

    family: DistributionalFamily

    @property
    def n_predictors(self) -> int:
        return self.family.n_predictors

    @property
    def curvature_patterns(self) -> Array:
        return self.family.curvature_patterns

    def total_deviance(self, y: Array, eta: Array, weight: Array) -> float:
        return self.family.total_deviance(y, eta, weight)

    def quadratic_at(self, y: Array, eta: Array, weight: Array) -> Quadratic:
        near, count = self.family.quadratic_at(y, eta, weight), self.n_predictors
        if not np.abs(near.weight).max(initial=0) + np.abs(near.gradient).max(initial=0) < 1e100:
            return near._replace(deviance=np.nan)
        own = np.maximum(near.weight[:count], _LEAST_CURVATURE * near.gradient**2 / weight + 1e-100)
        first, second = np.triu_indices(count, 1)
        correlations = near.weight[count:] / (np.sqrt(own[first]) * np.sqrt(own[second]))
        if count <= 2:
            reach = np.abs(correlations).sum(axis=0)
        else:
            off_diagonal = np.tensordot(correlations, self.curvature_patterns[count:], (0, 0))
            reach = -np.linalg.eigvalsh(off_diagonal)[:, 0]
        # The further they lie beyond what is possible, the more of them is noise.
        others = near.weight[count:] / np.maximum(reach / _MOST_CORRELATION, 1) ** 2
        return near._replace(weight=np.vstack([own, others]))


@saved("normal")
@dataclass(frozen=True)
class Normal(DistributionalFamily):
    """The location is the mean, and the scale the standard deviation."""

    @property
    def may_be_indefinite(self) -> bool:
        return False

    @property
    def curvature_patterns(self) -> Array:
        return super().curvature_patterns[:2]

    @property
    def prior_precisions(self) -> Array:
        return np.zeros(2)

    def log_density(self, y: Array, *parameters: Array) -> Array:
        location, scale = parameters
        return -(((y - location) / scale) ** 2 + np.log(2 * np.pi)) / 2 - np.log(scale)

    def draw(self, rng: np.random.Generator, *parameters: Array) -> Array:
        return rng.normal(parameters[0], parameters[1])

    def quadratic_at(self, y: Array, eta: Array, weight: Array) -> Quadratic:
        """With the expected curvature."""
        location, scale = self.parameters_at(eta)
        with np.errstate(all="ignore"):
            z = (y - location) / scale
            return Quadratic(
                gradient=np.array([z / scale, z**2 - 1]) * weight,
                weight=np.array([weight / scale**2, 2 * weight]),
                pearson=weight @ (z**2 + (z**2 - 1) ** 2 / 2 + 1),
                deviance=self.total_deviance(y, eta, weight),
            )

    def information_slopes(self, y: Array, eta: Array, weight: Array) -> Array:
        return np.outer([0, -2], weight / self.parameters_at(eta)[1] ** 2)


DISTRIBUTIONS: dict[str, DistributionalFamily] = {"normal": Normal()}
