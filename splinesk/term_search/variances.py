"""Estimating the variances of many terms at once, by the fixed point of Fellner and Schall.

Each step takes one factorization however many variances there are, where Newton's method on the
criterion would need their whole Hessian (Wood and Fasiolo 2017).
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from splinesk._arrays import Array
from splinesk.term_search.candidates import Candidate
from splinesk.term_search.response import Response
from splinesk.term_search.working_fit import WorkingFit, gram, inverse_root, row_noise

_UNSEEN = 1e-2  # the df of a direction that is not worth a column
_LARGEST_CHANGE = 20.0  # of a variance in one step
_LARGEST_VARIANCE = 30.0  # times the response's spread; separation would make it infinite
_CHANCE_EXCESS = 1.3  # of the noise in some rows; chance gives this much in a small table
_HALVINGS = 20


@dataclass(frozen=True)
class Trial:
    """Some candidates, fitted together at their present variances. The intercept is the first."""

    candidates: list[Candidate]
    response: Response
    eta: Array
    roots: list[Array | float]  # of each candidate's prior
    coef: Array  # (directions, predictors), of unit prior variance
    root: Array  # of their posterior covariance
    weight: Array  # of the working problem, over the dispersion
    residual: Array

    @cached_property
    def slices(self) -> list[slice]:
        """Each candidate's directions."""
        return _slices([_width(each, root) for each, root in zip(self.candidates, self.roots)])

    @cached_property
    def df(self) -> Array:
        """Each candidate's degrees of freedom, for one predictor."""
        return np.array([(1 - self.doubt[own]).sum() for own in self.slices])

    @cached_property
    def doubt(self) -> Array:
        """Each direction's posterior variance."""
        return np.einsum("ij,ij->i", self.root, self.root).reshape(self.coef.shape).mean(axis=1)

    @cached_property
    def strength(self) -> Array:
        """Each candidate's weighted sum of squares."""
        fit = self.working_fit
        values = (self.coef[own].T @ fit.functions[own] for own in self.slices)
        return np.array([(value**2).sum(axis=0) @ fit.mean_weight for value in values])

    @cached_property
    def working_fit(self) -> WorkingFit:
        pairs = zip(self.candidates, self.roots)
        functions = np.vstack([_turned(root, each.matrix) for each, root in pairs])
        return WorkingFit(functions, self.root, self.weight, self.residual)

    def idle(self, least_gains: Array) -> list[int]:
        """The candidates that add less than some deviance to the marginal likelihood.

        They go one at a time, so that of two that could stand in for each other one stays.
        """
        covariance, coef, count = self.root @ self.root.T, self.coef.ravel(), len(self.weight)
        spans = [slice(own.start * count, own.stop * count) for own in self.slices]

        def gain(j: int) -> float:
            own = covariance[spans[j], spans[j]]
            return coef[spans[j]] @ np.linalg.solve(own, coef[spans[j]]) + np.linalg.slogdet(own)[1]

        idle = []
        margins = {j: gain(j) - least_gains[j] for j in range(1, len(spans))}
        for j in sorted(margins, key=margins.__getitem__):
            if margins[j] < 0 and gain(j) < least_gains[j]:
                idle.append(j)
                if self.df[j] > _UNSEEN:  # otherwise the others do not notice
                    rows = covariance[spans[j]]
                    regression = np.linalg.solve(rows[:, spans[j]], rows).T
                    coef, covariance = (
                        coef - regression @ coef[spans[j]],
                        covariance - regression @ rows,
                    )
        return idle


def fit_variances(candidates: list[Candidate], response: Response, eta: Array, steps: int) -> Trial:
    """Alternate between the posterior mode and the variances, from the predictors `eta`."""
    matrix = np.vstack([each.matrix for each in candidates])
    spans, count = _slices([len(each.matrix) for each in candidates]), len(eta)
    squares = np.square(matrix, dtype=np.float32)
    for step in range(steps + 1):
        # Under a likelihood each working problem serves two steps: forming it costs the most.
        if step == 0 or not (response.is_linear or step % 2):
            weight, gradient = response.working(eta)
            products = gram(weight, matrix).reshape(len(matrix), count, len(matrix), count)
            target = np.einsum("kln,ln->kn", weight, eta - response.start) + gradient
            sums, information = matrix @ target.T, np.einsum("kkn->", weight) / count
        dispersion = response.dispersion
        roots = [each.root(_UNSEEN * dispersion / information) for each in candidates]
        turned = _turn_all(roots, spans, products)  # directions by functions
        inner = _turn_all(roots, spans, turned.transpose(2, 3, 0, 1))
        root = inverse_root(inner.reshape(len(inner) * count, -1) / dispersion)
        right = _turn_all(roots, spans, sums).ravel() / dispersion
        coef = (root @ (root.T @ right)).reshape(-1, count)
        own = _slices([_width(each, root) for each, root in zip(candidates, roots)])
        raw = np.vstack([_turned(np.transpose(r), coef[rows]) for r, rows in zip(roots, own)])
        shift = raw.T @ matrix
        residual = (target - np.einsum("kln,ln->kn", weight, shift)) / dispersion
        if response.is_linear or step % 2 or step == steps:
            eta = _damped(response, eta, response.start + shift - eta, weight, gradient)
        trial = Trial(candidates, response, eta, roots, coef, root, weight / dispersion, residual)
        if step < steps:
            scores = matrix @ residual.T / np.sqrt(_excess_noise(trial, spans, squares))[:, None]
            candidates = _fixed_point(trial, spans, products, turned, scores)
            response = response.updated(eta, trial.df.sum())
    return trial


def _excess_noise(trial: Trial, spans: list[slice], squares: Array) -> Array:
    """For each function: how much noisier than the model says the rows are that fix its term."""
    weight, noise = row_noise(trial.weight, trial.residual)
    expected, found = np.float32([weight, noise] / weight.mean()) @ squares.T
    excess = np.ones(len(squares))
    for span, own, root in zip(spans, trial.slices, trial.roots):
        doubt = np.dot(np.square(root), trial.doubt[own])
        ratio = doubt @ found[span] / (doubt @ expected[span] + 1e-300)
        excess[span] = max(ratio / _CHANCE_EXCESS, 1.0)
    return excess


def _fixed_point(
    trial: Trial, spans: list[slice], products: Array, turned: Array, scores: Array
) -> list[Candidate]:
    """Multiply each variance by its squared score over what the model expects that to be."""
    count, dispersion = len(trial.weight), trial.response.dispersion
    flat = turned.reshape(len(trial.root), -1, count)
    updated = trial.candidates[:1]
    for j, each in list(enumerate(trial.candidates))[1:]:
        span, score = spans[j], scores[spans[j]]
        if each.parts is None:
            found, expected = each.variances * (score**2).sum(), trial.df[j] * count
        else:
            explained = trial.root.T @ flat[:, span].reshape(len(flat), -1) / dispersion
            explained = (
                explained.reshape(len(flat), -1, count).swapaxes(1, 2).reshape(-1, len(score))
            )
            information = np.einsum("ikjk->ij", products[span, :, span]) / dispersion
            information -= explained.T @ explained
            found = each.variances * np.tensordot(each.parts, score @ score.T, 2)
            expected = each.variances * np.tensordot(each.parts, information, 2)
        ratio = np.clip(found / np.maximum(expected, 1e-300), 1 / _LARGEST_CHANGE, _LARGEST_CHANGE)
        variances = np.minimum(each.variances * ratio, _LARGEST_VARIANCE * trial.response.spread)
        updated.append(replace(each, variances=variances))
    return updated


def _damped(response: Response, eta: Array, step: Array, weight: Array, gradient: Array) -> Array:
    """Take as much of a step as leaves the deviance close to the working problem's forecast.

    The step minimizes that forecast plus the penalty, so their sum then falls, though the
    penalty of `eta` under the present prior is not known.
    """
    if response.is_linear:
        return eta + step
    slope, curvature = np.vdot(gradient, step), np.einsum("kn,kln,ln->", step, weight, step)
    before, size = response.deviance(eta), 1.0
    for _ in range(_HALVINGS):
        excess = (
            response.deviance(eta + size * step) - before + size * (2 * slope - size * curvature)
        )
        if excess <= size * (2 - size) * curvature / 2 + response.dispersion:
            return eta + size * step
        size /= 2
    return eta


def _turn_all(roots: list[Array | float], spans: list[slice], array: Array) -> Array:
    """Take the first axis from the candidates' functions to their priors' directions."""
    return np.concatenate([_turned(root, array[span]) for root, span in zip(roots, spans)])


def _turned(root: Array | float, array: Array) -> Array:
    return root * array if np.ndim(root) == 0 else np.tensordot(root, array, (0, 0))


def _width(candidate: Candidate, root: Array | float) -> int:
    return np.shape(root)[1] if np.ndim(root) else len(candidate.matrix)


def _slices(sizes: list[int]) -> list[slice]:
    ends = np.cumsum([0, *sizes]).tolist()
    return [slice(start, stop) for start, stop in zip(ends, ends[1:])]
