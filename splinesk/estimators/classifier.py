"""The penalized GLM as a classifier."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_softmax, logit, logsumexp
from sklearn.base import ClassifierMixin
from sklearn.utils import assert_all_finite
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted

from splinesk._arrays import Array
from splinesk._checks import check_choice
from splinesk._saving import public
from splinesk.bases.functionals import Functionals
from splinesk.data.columns import Column, from_days
from splinesk.data.partitioned import Partitioned
from splinesk.data.schema import Schema
from splinesk.data.training import Data, read_labels, read_score_weights
from splinesk.estimators.parts import assessed
from splinesk.estimators.parts.base import Model
from splinesk.estimators.parts.class_weights import WeightedClasses, check_class_weight
from splinesk.estimators.parts.docs import shared_docs
from splinesk.estimators.parts.importances import feature_importances
from splinesk.estimators.parts.lazy import in_memory, row_by_row
from splinesk.estimators.parts.multinomial import fit_multinomial
from splinesk.estimators.parts.random_effects import random_effects, random_std
from splinesk.estimators.penalized_glm import PenalizedGLM
from splinesk.results.class_posterior import ClassOdds
from splinesk.results.fit import Fit
from splinesk.results.summary import Summary
from splinesk.terms.formula import Formula

_INPUT = ("_schema", "n_features_in_", "feature_names_in_")
_PER_CLASS = ("intercept_", "term_df_", "term_share_", "term_roughness_")
_PER_FIT = ("lam_", "df_", "n_iter_")
_JOINT_TESTS = "A term has one p-value, for the hypothesis that it is zero in every class's score."


@public("splinesk")
@shared_docs
class PenalizedGLMClassifier(ClassifierMixin, Model):
    """An additive logistic model for any labels (Wahba 1990, sections 9.2 and 9.3).

    Two classes take one binomial `PenalizedGLM`, for the second of `classes_`. More classes take
    one each or one multinomial model, as `multi_class` says. A row's weight is the number of cases
    that it stands for, so classes are weighted by `class_weight` instead.

    Parameters
    ----------
    {terms}
    link : {"auto", "logit", "probit", "cloglog"}, default="auto"
        "auto" is "logit".
    criterion : {"auto", "gml", "ubr", "gcv", "gcv_pearson"}, default="auto"
        "auto" is "gml", and "reml" is another name for that.
    multi_class : {"ovr", "multinomial"}, default="ovr"
        For more than two classes. "ovr" fits each against the rest, and scales the probabilities
        to sum to 1. "multinomial" takes the softmax of scores f[k] that sum to zero, and minimizes
        ``deviance / sum(w) + sum(lam[j] * J[j](f[k]))`` over the penalties j and the classes k.
        It needs the logit link, and takes no constraint or offset.
    class_weight : dict or "balanced", optional
        A positive factor on each class's share of the loss, as in scikit-learn. It moves the
        probabilities, but adds no information: the smoothing and the errors are those of the rows
        that are really there.
    {additive}
    {search}

    Attributes
    ----------
    classes_ : ndarray
    class_prior_ : ndarray
        Each class's share of the weight.
    estimators_ : list of PenalizedGLM
        The binomial models. With more than two classes, the attributes below that are figures
        have a first axis over these, except `gcv_` and `feature_importances_`, which pool them.
        A multinomial fit has one `lam_`, `df_`, `n_iter_` and `criterion_path_` for all classes,
        and so for `deviance_explained_`, `log_likelihood_`, `aic_` and `term_pvalues_`.
        Each of its models predicts one class's probability, and has the terms of its score.
    {term_attributes}
    {kernels_}
    {importances}
    {fitted}

    Examples
    --------
    >>> import numpy as np
    >>> from splinesk import PenalizedGLMClassifier
    >>> rng = np.random.default_rng(0)
    >>> X = np.r_[rng.normal(0, 1, (300, 1)), rng.normal(0, 3, (300, 1))]
    >>> y = ["narrow"] * 300 + ["wide"] * 300
    >>> PenalizedGLMClassifier().fit(X, y).predict([[-4], [0], [4]]).tolist()
    ['wide', 'narrow', 'wide']
    """

    df_: Any

    feature_importances_ = property(feature_importances)
    random_std_ = property(random_std)
    random_effects = random_effects

    def __init__(
        self,
        terms: Any = None,
        link: str = "auto",
        criterion: str = "auto",
        *,
        multi_class: str = "ovr",
        class_weight: Any = None,
        interactions: Any = None,
        select: bool = False,
        lam: Any = None,
        df: float | None = None,
        df_cost: float = 1.0,
        noise_variance: float | None = None,
        max_df_fraction: float = 0.8,
        n_basis: int | str = "auto",
        guard: bool | str = "auto",
        max_iter: int = 100,
        independent_rows: bool = False,
        verbose: bool = False,
    ) -> None:
        self.terms = terms
        self.link = link
        self.multi_class = multi_class
        self.class_weight = class_weight
        self.interactions = interactions
        self.select = select
        self.lam = lam
        self.df = df
        self.criterion = criterion
        self.df_cost = df_cost
        self.noise_variance = noise_variance
        self.max_df_fraction = max_df_fraction
        self.n_basis = n_basis
        self.guard = guard
        self.max_iter = max_iter
        self.independent_rows = independent_rows
        self.verbose = verbose

    @in_memory
    def score(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """The share of the rows whose class is predicted correctly."""
        labels = read_labels(y, warns=False)
        return super().score(X, labels, read_score_weights(sample_weight))

    @row_by_row
    def decision_function(self, X: ArrayLike) -> Array:
        """The linear predictors: of shape (n_samples,) for two classes, else one for each class."""
        functionals = Functionals(self._encode(X))
        for model in self.estimators_:
            model._fitted.check_support(functionals.points)
        if self._is_joint:
            return self.estimators_[0]._result.function.scores.values(functionals).T
        scores = [model._fitted.estimates(functionals).mean() for model in self.estimators_]
        return scores[0] if len(scores) == 1 else np.column_stack(scores)

    @row_by_row
    def predict_log_proba(self, X: ArrayLike) -> Array:
        """The logs of `predict_proba`, finite however far X lies from the data."""
        if self._is_joint:
            return log_softmax(self.decision_function(X), axis=1)
        success, failure = self._log_probabilities(X)
        if success.ndim == 1:
            return np.column_stack([failure, success])
        return log_softmax(success, axis=1)

    @row_by_row
    def predict_proba(self, X: ArrayLike) -> Array:
        """Probabilities of shape (n_samples, n_classes), in the order of `classes_`."""
        return np.exp(self.predict_log_proba(X))

    @row_by_row
    def predict(self, X: ArrayLike) -> Array:
        """The most probable class."""
        best = self.predict_log_proba(X).argmax(axis=1)
        return self.classes_[best]

    @row_by_row
    def log_likelihood_ratio(self, X: ArrayLike) -> Array:
        """The log of the density of X in the second class over that in the first (section 9.3).

        It is the log odds less the log ratio of the class sizes. With more than two classes
        there is a column for each, against the rest.
        """
        success, failure = self._log_probabilities(X)
        prior = self.class_prior_[-1] if success.ndim == 1 else self.class_prior_
        return success - failure - logit(prior)

    @row_by_row
    def predict_terms(self, X: ArrayLike, return_std: bool = False) -> Any:
        """As `PenalizedGLM.predict_terms`; with more than two classes, a last axis holds them."""
        return self._gather(lambda model: np.array(model.predict_terms(X, return_std)), return_std)

    @row_by_row
    def predict_terms_interval(
        self, X: ArrayLike, level: float = 0.95, kind: str = "confidence"
    ) -> Array:
        """As `PenalizedGLM.predict_terms_interval`, with that same last axis."""
        return self._gather(lambda model: model.predict_terms_interval(X, level, kind), False)

    @row_by_row
    def term_derivative(
        self, X: ArrayLike, term: int | str, order: int = 1, return_std: bool = False
    ) -> Any:
        """As `PenalizedGLM.term_derivative`, with that same last axis."""
        return self._gather(
            lambda model: np.array(model.term_derivative(X, term, order, return_std)), return_std
        )

    @row_by_row
    def term_derivative_interval(
        self,
        X: ArrayLike,
        term: int | str,
        order: int = 1,
        level: float = 0.95,
        kind: str = "confidence",
    ) -> Array:
        """As `PenalizedGLM.term_derivative_interval`, with that same last axis."""
        return self._gather(
            lambda model: model.term_derivative_interval(X, term, order, level, kind), False
        )

    @row_by_row
    def predict_interval(
        self, X: ArrayLike, level: float = 0.95, kind: str = "confidence"
    ) -> Array:
        """Limits for the probability of the second class, of shape (n_samples, 2).

        With more than two classes a last axis holds each one's limits. Under "ovr" they are those
        before the probabilities are scaled to sum to 1. Under "multinomial" they come from the
        joint posterior, by the delta method on the class's log odds against the rest.
        """
        return self._gather(lambda model: model.predict_interval(X, level, kind), False)

    def summary(self) -> Summary:
        """The fit in figures and words, as text or in a notebook."""
        check_is_fitted(self)
        parts = [model.summary() for model in self.estimators_]
        facts: dict[str, Any] = {"classes": self.classes_.tolist()}
        if len(parts) == 1:
            return replace(parts[0], title=type(self).__name__, facts=facts | parts[0].facts)
        pairs = list(zip(self.classes_, parts))
        if self._is_joint:
            return self._joint_summary(facts, pairs)
        tables = {
            f"{name}: {c} against the rest": t for c, p in pairs for name, t in p.tables.items()
        }
        texts = dict.fromkeys(note for part in parts for note in part.notes)
        notes = tuple(
            f"{', '.join(str(c) for c, part in pairs if text in part.notes)}: {text}"
            for text in texts
        )
        facts |= {"rows": parts[0].facts["rows"], "df": self.df_.tolist(), "GCV": self.gcv_}
        facts |= self.estimators_[0]._fitted.baselines() | assessed.facts(self)
        return Summary(type(self).__name__, facts, tables, notes, parts[0].footnotes)

    def _joint_summary(self, facts: dict[str, Any], pairs: list[tuple[Any, Summary]]) -> Summary:
        first = pairs[0][1]
        facts |= first.facts | {"family": "multinomial", "intercept": self.intercept_.tolist()}
        tables = {
            f"{name}: score of {label}": table
            for label, part in pairs
            for name, table in part.tables.items()
            if name != "Penalties"
        }
        tables |= {name: table for name, table in first.tables.items() if name == "Penalties"}
        footnotes = first.footnotes + (_JOINT_TESTS,) * hasattr(self, "term_pvalues_")
        return Summary(type(self).__name__, facts, tables, first.notes, footnotes)

    @property
    def _is_joint(self) -> bool:
        """Whether the fit is one multinomial model."""
        check_is_fitted(self)
        return isinstance(self.estimators_[0]._result.function, ClassOdds)

    def _fits(self) -> list[Fit]:
        return [model._result for model in self.estimators_[: 1 if self._is_joint else None]]

    def _binomial(self) -> PenalizedGLM:
        shared = set(PenalizedGLM().get_params(deep=False)) & set(self.get_params(deep=False))
        return PenalizedGLM(family="binomial", **{name: getattr(self, name) for name in shared})

    def _check_parameters(self) -> None:
        self._binomial()._check_parameters()
        check_class_weight(self.class_weight)
        check_choice("multi_class", self.multi_class, ["ovr", "multinomial"])

    def _learn_schema(self, columns: list[Column]) -> Schema:
        return self._binomial()._learn_schema(columns)

    def _needs_all_rows(self) -> str | None:
        return self._binomial()._needs_all_rows()

    def _read_parts(self, X: Any, y: Any, sample_weight: Any) -> Partitioned:
        data = super()._read_parts(X, y, sample_weight)
        labels = data.reader.response.levels
        dtype = getattr(y, "dtype", None)
        dtype = dtype if isinstance(dtype, np.dtype) else None
        is_time = dtype is not None and dtype.kind in "Mm"
        self.classes_ = from_days(labels, dtype) if is_time else np.array(labels, dtype)
        check_classification_targets(self.classes_[:20])
        return data

    def _read_response(self, y: Any) -> Array:
        labels = read_labels(y)
        assert_all_finite(labels, input_name="y")
        check_classification_targets(labels)
        self.classes_, codes = np.unique(labels, return_inverse=True)
        return codes.astype(float)

    def _fit_data(self, data: Data) -> None:
        classes = WeightedClasses.of(data, self.classes_, self.class_weight, self.independent_rows)
        shares = classes.weighted.shares(-1)
        present = np.flatnonzero(shares)
        self.classes_ = self.classes_[present]
        self.class_prior_ = shares[present]
        if len(present) < 2:
            raise ValueError(
                f"{type(self).__name__} needs at least 2 classes with positive weight, but y has "
                f"only one class: {self.classes_.tolist()}."
            )
        self._fit_classes(classes, present)

    def _fit_classes(self, classes: WeightedClasses, present: Array) -> None:
        """Fit the classes of these codes, which are those that have some weight."""
        is_joint = len(present) > 2 and self.multi_class == "multinomial"
        codes = present[1:] if len(present) == 2 else present
        self.estimators_ = [self._binomial() for _ in codes]
        if is_joint and (link := self.estimators_[0].link) not in ("auto", "logit"):
            raise ValueError(
                f"multi_class='multinomial' has only the logit link; got link={link!r}. Drop link, "
                "or use multi_class='ovr'."
            )
        terms = Formula.of(self.estimators_[0].terms, None).terms
        if len(present) > 2 and any(getattr(term, "constraint", None) for term in terms):
            raise ValueError(
                "A constraint needs two classes: with more, it would bind every class against the "
                "rest in the same direction. Fit a classifier for each class that it suits."
            )
        for model in self.estimators_:
            model.__dict__.update({name: vars(self)[name] for name in _INPUT if name in vars(self)})
        if is_joint:
            fit_multinomial(self.estimators_, classes, codes)
        else:
            for model, code in zip(self.estimators_, codes):
                model._fit_data(*classes.one_against_the_rest(code, model._specification))
        self._collect()

    def _collect(self) -> None:
        first = self.estimators_[0]
        fits = [first] if self._is_joint else self.estimators_
        for names, models in ((_PER_CLASS, self.estimators_), (_PER_FIT, fits)):
            for name in names:
                each = [getattr(model, name) for model in models]
                setattr(self, name, each[0] if len(each) == 1 else np.array(each))
        paths = [model.criterion_path_ for model in fits]
        self.criterion_path_ = paths[0] if len(paths) == 1 else paths
        if hasattr(first, "kernels_"):
            self.kernels_ = first.kernels_ if len(fits) == 1 else [fit.kernels_ for fit in fits]
        self.term_names_ = first.term_names_
        self.penalty_names_ = first.penalty_names_
        self.noise_variance_ = first.noise_variance_
        self.gcv_ = sum(model.gcv_ for model in fits)

    def _gather(self, method: Callable[[PenalizedGLM], Array], is_pair: bool) -> Any:
        check_is_fitted(self)
        results = [method(model) for model in self.estimators_]
        result = results[0] if len(results) == 1 else np.stack(results, axis=-1)
        return tuple(result) if is_pair else result

    def _log_probabilities(self, X: ArrayLike) -> tuple[Array, Array]:
        """Of each model's class, and of the rest."""
        eta = self.decision_function(X)
        if self._is_joint:
            others = (np.delete(eta, k, axis=1) for k in range(eta.shape[1]))
            eta = eta - np.column_stack([logsumexp(each, axis=1) for each in others])
        return self.estimators_[0]._result.family.link.log_probabilities(eta)
