"""A model, described: its terms, its data, and how its smoothing is to be set."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from splinesk._arrays import Array
from splinesk.fitting.smoothing import Smoothing
from splinesk.likelihoods.families import Family, Tweedie
from splinesk.model.penalized_design import Penalty
from splinesk.solvers.reduced.tuning import Goal
from splinesk.terms.base import Term
from splinesk.terms.context import TermContext


@dataclass(frozen=True)
class Plan:
    """Each term is the sum of one or more pieces, which are sized apart."""

    terms: list[list[Term]]
    context: TermContext
    smoothing: Smoothing
    family: Family = field(default_factory=Family)
    estimates_shape: bool = False
    select: bool = False
    speckman: bool = False
    max_iter: int = 100
    rho: float | None = None  # the correlation of the errors of neighbouring rows
    silenced: int | None = None  # a term that is built, but held at zero
    silences_penalties: bool = False  # holds every penalized part at zero

    @cached_property
    def pieces(self) -> list[tuple[int, Term]]:
        return [(j, piece) for j, term in enumerate(self.terms) for piece in term]

    @cached_property
    def names(self) -> list[str]:
        """Repeated names are told apart by a period, or else numbered."""
        plain = [term[-1]._name(self.context) for term in self.terms]
        periods = [getattr(term[-1], "_period", None) for term in self.terms]
        names = [
            f"{name} (period {period:g})" if period and plain.count(name) > 1 else name
            for name, period in zip(plain, periods)
        ]
        counts = (names[:j].count(name) for j, name in enumerate(names))
        return [f"{name} ({count + 1})" if count else name for name, count in zip(names, counts)]

    def n_basis(self, piece: Term) -> int | str:
        return self.smoothing.n_basis if piece._n_basis() == "auto" else piece._n_basis()

    def given(self, penalties: list[Penalty]) -> Array:
        """Each lam that is fixed, by its term or else by the estimator; NaN for the others."""
        lam = self.smoothing.lam
        if np.ndim(lam) and len(lam) != len(penalties):
            raise ValueError(
                f"lam has {len(lam)} entries, but the model has {len(penalties)} penalties: "
                f"{[penalty.name for penalty in penalties]}. Give one for each, or one number."
            )
        shared = np.broadcast_to(np.array(lam, float), len(penalties))
        given = np.array([s if p.lam is None else p.lam for p, s in zip(penalties, shared)], float)
        is_silent = [p.term == self.silenced or self.silences_penalties for p in penalties]
        return np.where(is_silent, np.inf, given)

    def goal(self, penalties: list[Penalty]) -> Goal:
        smoothing, given = self.smoothing, self.given(penalties)
        if smoothing.df is not None and not np.isnan(given).any():
            raise ValueError("df cannot be met: this model has no lam left to choose. Drop df.")
        with np.errstate(divide="ignore"):
            fixed = np.log(given * self.context.data.n)
        is_exposed = [self._is_exposed(term) for term in self.terms]
        guarded = np.array([is_exposed[penalty.term] for penalty in penalties], bool)
        return Goal(
            smoothing.criterion,
            fixed,
            smoothing.df,
            self.max_iter,
            self.estimates_shape,
            guarded=guarded,
        )

    def _is_exposed(self, term: list[Term]) -> bool:
        """Whether GCV is liable to undersmooth an automatic additive term badly.

        It gives every row the average leverage, so it undercharges for curvature spent on a few
        outlying rows. And where y has many zeros, the deviance understates the dispersion.
        """
        context = self.context
        if not context.unit_range or any(self.n_basis(piece) != "auto" for piece in term):
            return False
        has_zeros = type(self.family) is Tweedie and context.data.bounds[0, -1] == 0
        return has_zeros or any(map(context.is_uneven, term[-1]._keys()))
