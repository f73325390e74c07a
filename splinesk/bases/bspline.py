"""B-splines of degree 2m - 1, continued beyond their knots as the natural spline is."""

from dataclasses import dataclass
from functools import cache, cached_property
from math import comb, factorial, perm

import numpy as np
from numpy.polynomial import Polynomial
from scipy.interpolate import BSpline, PPoly
from scipy.linalg import lapack

from splinesk._arrays import Array
from splinesk._saving import saved
from splinesk.bases.interface import evaluate
from splinesk.bases.locate import Locator

_gauss = cache(np.polynomial.legendre.leggauss)


@saved("bspline_basis")
@dataclass(frozen=True)
class BSplineBasis:
    breaks: Array  # the distinct knots; if periodic, the last is the first plus the period
    order: int  # m, the derivative that is penalized
    periodic: bool = False

    @property
    def size(self) -> int:
        return len(self.breaks) - 1 + (0 if self.periodic else self.degree)

    @property
    def degree(self) -> int:
        return 2 * self.order - 1

    @property
    def span(self) -> float:
        return self.breaks[-1] - self.breaks[0]

    def fill(self, out: Array, points: Array, derivative: int = 0, axis: int = 0) -> None:
        piece, offset = self.locate(points[:, 0])
        pieces = self._differentiated(derivative) if derivative else self.pieces
        n, rows = len(piece), self.first.take(piece) + np.arange(len(pieces))[:, None]
        values = pieces[:, -1].take(piece, axis=1)
        for power in range(pieces.shape[1] - 2, -1, -1):
            values *= offset
            values += pieces[:, power].take(piece, axis=1)
        out.reshape(-1)[(rows % self.size if self.periodic else rows) * n + np.arange(n)] = values
        if derivative < 0:
            areas = self._areas()
            out += areas[:, piece]
            if self.periodic:
                out += areas[:, -1:] * ((points[:, 0] - self.breaks[0]) // self.span)

    def locate(self, x: Array) -> tuple[Array, Array]:
        """Each x's piece, and its place there as a share of the piece's width.

        Piece 0 lies left of the breaks and the last piece right of them.
        """
        if self.periodic:
            x = self.breaks[0] + (x - self.breaks[0]) % self.span
        piece = self._locator(x)
        if self.periodic:
            piece = np.minimum(piece, len(self.breaks) - 1)
        offset = x - self._origins.take(piece)
        offset /= self._widths.take(piece)
        return piece, offset

    @cached_property
    def first(self) -> Array:
        """The first of the 2m functions that are not zero on each piece."""
        return np.minimum(np.maximum(np.arange(-1, len(self.breaks)), 0), len(self.breaks) - 2)

    @cached_property
    def pieces(self) -> Array:
        """Shape (function, power, piece): each piece's polynomials in the share of its width."""
        width, knots = self.degree + 1, self._knots()
        # Functions that are 2m apart never overlap, so one spline can carry each such family.
        families = np.eye(width)[np.arange(len(knots) - width) % width]
        spline = BSpline.construct_fast(knots, families, self.degree)
        family = (self.first + np.arange(width)[:, None]) % width
        origins = self._origins - self.breaks[0]
        piece = np.arange(len(self._origins))
        taylor = [spline(origins, p)[piece, family] * self._widths**p for p in range(width)]
        pieces = np.stack(taylor, axis=1) / [[factorial(p)] for p in range(width)]
        pieces[:, self.order :, [0, -1]] = 0.0
        return pieces

    @cached_property
    def all_pieces(self) -> Array:
        """As `pieces`, with the first axis over every function of the basis."""
        pieces = np.zeros((self.size, *self.pieces.shape[1:]))
        for j, table in enumerate(self.pieces):
            pieces[(self.first + j) % self.size, :, np.arange(len(self.first))] = table.T
        return pieces

    def to_scipy(self, coef: Array) -> PPoly:
        powers = np.arange(self.degree + 1)[:, None]
        own = coef[(self.first + np.arange(self.degree + 1)[:, None]) % self.size]
        pieces = (np.einsum("ji,jpi->pi", own, self.pieces) / self._widths**powers)[::-1]
        if self.periodic:
            return PPoly.construct_fast(pieces[:, 1:-1].copy(), self.breaks, "periodic")
        # One more piece at each end carries the continuation.
        before = Polynomial(pieces[::-1, 0])(Polynomial([-self.span, 1.0])).coef
        pieces[:, 0] = np.pad(before, (0, len(pieces) - len(before)))[::-1]
        ends = self.breaks[0] - self.span, self.breaks[-1] + self.span
        return PPoly.construct_fast(pieces.copy(), np.r_[ends[0], self.breaks, ends[1]])

    def penalty_root(self, operator: Array | None = None) -> Array:
        """E with |E c|^2 the integral of (Lf)^2, over a domain of length 1.

        `operator` holds the coefficients of 1, D, D^2 and so on. The default is D^m.
        """
        nodes, weights = _gauss(self.order if operator is None else 2 * self.order)
        widths = self._widths[1:-1, None]
        x = (self.breaks[:-1, None] + widths * (nodes + 1) / 2).reshape(-1, 1)
        terms = [(self.order, 1.0)] if operator is None else enumerate(operator)
        values = sum(evaluate(self, x, j) * (factor * self.span**j) for j, factor in terms)
        return (values * np.sqrt(widths / self.span * weights / 2).ravel()).T

    def unit_penalty(self, is_natural: bool) -> Array:
        """Columns of coefficients in which the penalty of `penalty_root` is the identity.

        With the polynomials they span the splines, or the natural ones. Not for a periodic basis.
        The m-th derivative is itself a spline, so they are its orthonormal basis, integrated.
        """
        m, knots = self.order, self._knots() / self.span
        nodes, weights = _gauss(m)
        widths = self._widths[1:-1, None] / self.span
        x = knots[self.degree : self.size, None] + widths * (nodes + 1) / 2
        values = BSpline.design_matrix(x.ravel(), knots[m:-m], m - 1, extrapolate=True)
        gram = (values.T @ values.multiply((widths * weights / 2).reshape(-1, 1))).toarray()
        held = (m - 1) * is_natural  # of the derivative's coefficients are zero at each end
        free = slice(held, len(gram) - held)
        inverse = lapack.dtrtri(np.linalg.cholesky(gram[free, free]), lower=1)[0]
        coef = np.pad(inverse.T, ((held, held), (0, 0)))
        for j in range(m, 0, -1):
            steps = (knots[self.degree + 1 : -j] - knots[j : self.size]) / (self.degree + 1 - j)
            coef = np.pad(coef * steps[:, None], ((1, 0), (0, 0))).cumsum(axis=0)
        return coef

    def monomials(self, centre: float, scale: float) -> Array:
        """The coefficients of ((x - centre) / scale)**j for j < m, by Marsden's identity."""
        if self.periodic:
            return np.ones((self.size, 1))
        knots = (self._knots() + (self.breaks[0] - centre)) / scale
        symmetric = np.zeros((self.order, self.size))
        symmetric[0] = 1.0
        for i in range(1, self.degree + 1):
            symmetric[1:] += symmetric[:-1] * knots[i : i + self.size]
        return symmetric.T / [comb(self.degree, j) for j in range(self.order)]

    def cardinal(self) -> tuple[Array, Array]:
        """The matrices from coefficients to values at the breaks, and back to a natural spline."""
        ends = np.zeros((2, self.order - 1, self.size))
        for i, p in enumerate(range(self.order, self.degree)):  # these derivatives vanish there
            ends[0, i, : self.degree + 1] = self.pieces[:, p, 1]
            factors = [comb(q, p) for q in range(self.degree + 1)]
            ends[1, i, -self.degree - 1 :] = self.pieces[:, :, -2] @ factors
        read = evaluate(self, self.breaks[:, None]).T
        return read, np.linalg.solve(np.concatenate([read, *ends]), np.eye(self.size, len(read)))

    @cached_property
    def _locator(self) -> Locator:
        return Locator(self.breaks)

    @cached_property
    def _origins(self) -> Array:
        return np.concatenate([self.breaks[:1], self.breaks])

    @cached_property
    def _widths(self) -> Array:
        widths = self.breaks[1:] - self.breaks[:-1]
        return np.concatenate([widths[:1], widths, widths[-1:]])

    def _knots(self) -> Array:
        """Measured from the first break."""
        breaks, p = self.breaks - self.breaks[0], self.degree
        if self.periodic:
            return np.r_[breaks[-p - 1 : -1] - self.span, breaks, breaks[1 : p + 1] + self.span]
        return np.concatenate([[0.0] * p, breaks, [self.span] * p])

    def _differentiated(self, derivative: int) -> Array:
        powers = np.arange(self.degree + 1)
        if derivative < 0:
            integral = self.pieces / (powers[:, None] + 1) * self._widths
            return np.pad(integral, ((0, 0), (1, 0), (0, 0)))
        factors = np.array([[perm(p, derivative)] for p in powers]) / self._widths**derivative
        return (self.pieces * factors)[:, min(derivative, self.degree) :]

    def _areas(self) -> Array:
        """Each function's integral from the first break to the origin of each piece."""
        inner = np.arange(1, len(self.breaks))
        areas = np.zeros((self.size, len(self.breaks) + 1))
        for j, whole in enumerate(self._differentiated(-1).sum(axis=1)):
            areas[(self.first[inner] + j) % self.size, inner + 1] = whole[inner]
        return areas.cumsum(axis=1)
