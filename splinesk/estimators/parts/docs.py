"""Docstring passages that several estimators share."""

import textwrap
from typing import TypeVar

T = TypeVar("T", bound=type)

_INDEPENDENT_ROWS = """\
independent_rows : bool, default=False
    True says that every row is evidence of its own, at the weight given. Otherwise `fit` looks for
    rows that resampling or a join has copied, and for weights that follow the class. It warns if
    it finds either, and does not count them as more information."""
_PASSAGES = {
    "independent_rows": _INDEPENDENT_ROWS,
    "lam": """\
lam : float, optional
    The smoothing parameter, in the units of X. None chooses it in `fit`, 0 interpolates, and
    ``inf`` gives the unpenalized part.
df : float, optional
    Choose `lam` so that the fit has this many degrees of freedom. A straight line has 2.""",
    "criterion": """\
criterion : str, default="gcv"
    The rule that chooses `lam`: "gcv" (generalized cross-validation), "loo" (leave-one-out) or
    "gml" (also called "reml"). With `noise_variance` there are also "ubr" (unbiased risk),
    "discrepancy" and "match_variance". Under a constraint, the last two, "gcv_constrained" and
    "loo_constrained" judge the constrained fit, and the others judge the fit without it.
    "auto" is "gcv".""",
    "search": f"""\
df_cost : float, default=1.0
    What GCV and UBR charge for each degree of freedom. 1.4 is usual for a smoother fit.
noise_variance : float, optional
    The variance of a row of weight 1, if it is known.
max_df_fraction : float, default=0.8
    Keeps the search from interpolating when the noise variance is unknown. df stays at or below
    ``M + max_df_fraction * (n - M)``, where M is the number of unpenalized functions, with a
    warning if it ends there. 1.0 is the textbook rule.
n_basis : int, "auto" or "all", default="auto"
    The number of basis functions. "auto" fits exactly while that is cheap, and otherwise adds
    functions until they no longer limit the fit. "all" always fits exactly.
{_INDEPENDENT_ROWS}
verbose : bool, default=False
    Print progress.""",
    "constraint": """\
constraint : str, pair or list, optional
    "increasing", "decreasing", "convex", "concave", "nonnegative", a pair of bounds such as
    ``(0, 1)`` or ``(None, 5)``, ``terms.Through(x, y)``, or a list of these. They hold between the
    data points too.""",
    "noise": """\
noise : "varying", "ar1", Varying, AR1, Sources or list, optional
    A model from `splinesk.noise` for errors that are correlated, or of uneven variance.
    ``["varying", "ar1"]`` gives both.""",
    "varying": """\
noise : "varying" or Varying, optional
    Lets the variance of the noise depend smoothly on X. Every interval then uses it.""",
    "loss": """\
loss : {"squared_error", "student_t", "quantile"}, default="squared_error"
    "student_t" discounts outliers, and estimates the scale and the df of the noise. "quantile"
    fits a quantile of y in place of its mean; there a weight multiplies its row's loss.
quantile : float, default=0.5
    The level for ``loss="quantile"``, between 0 and 1.""",
    "tail_df_": """\
tail_df_ : float
    Under ``loss="student_t"``: the degrees of freedom of the noise, from 1 to 1,000.
    `noise_variance_` is then the square of its scale.""",
    "noise_attributes": """\
rho_ : float
    With AR(1) noise: the correlation of neighbouring errors.
source_variances_ : dict
    With `Sources`: the variance of a row of weight 1 from each source.""",
    "terms": """\
terms : sequence of terms from `splinesk.terms`, optional
    The default is a spline for each numeric column, a line for one with two values, and a factor
    for a categorical one. `Rest()` in the list gives those to the columns that have no term.""",
    "additive": """\
interactions : sequence of tuples of columns, optional
    Adds the ANOVA interaction of each tuple, as in ``[("a", "b")]``.
select : bool, default=False
    Also penalize each term's unpenalized part, so that a whole term can vanish.
lam : float or sequence, optional
    Fixes the smoothing parameters that the terms leave free: one number for all, or one for each
    entry of `penalty_names_`, with None for those to be chosen. Each column is first mapped to
    [0, 1].
df : float, optional
    Scale all the chosen smoothing parameters together, so that the model has this many df.
guard : bool or "auto", default="auto"
    Guards against undersmoothing: GCV and UBR may smooth a term more than GML would, but not less,
    and counts are smoothed for the dispersion that they show. "auto" is True, unless
    ``max_df_fraction=1.0`` or ``n_basis="all"`` asks for the textbook.
max_iter : int, default=100
    The most iterations of each loop: Newton's method, and reweighted least squares.""",
    "guard": """\
guard : bool or "auto", default="auto"
    GCV and UBR may smooth more than GML would, but not less: in an inverse problem a little too
    small a `lam` gives a huge error. "auto" is True, unless ``max_df_fraction=1.0``.""",
    "automatic": """\
interactions : "auto", int or list of tuples, default="auto"
    "auto" searches for pairs and triples of columns. An integer is the most to keep, so 0 is
    purely additive. A list, such as ``[("a", "b")]``, is taken as given.
monotonic_cst : dict or array-like of 1, 0 and -1, optional
    Columns in which the prediction must rise (1) or fall (-1). That holds with their
    interactions too.""",
    "terms_": """\
terms_ : list of terms from `splinesk.terms`
    The chosen model, with every knot and penalty. Any additive estimator takes it.""",
    "term_attributes": """\
intercept_ : float
term_names_ : ndarray of str
term_df_ : ndarray
    Each term's degrees of freedom. With 1 for the intercept, they add up to `df_`.
term_share_ : ndarray
    Each term's sum of squares over the training rows, as a share of the total of these.
term_pvalues_ : ndarray
    For each term, the p-value of the hypothesis that it is zero (Wood 2013). NaN for an offset.
term_roughness_ : ndarray
    Each term's penalty J(f), without `lam`.
lam_ : ndarray
    One smoothing parameter for each penalized subspace.
penalty_names_ : ndarray of str
    What each entry of `lam_` penalizes.
random_std_ : dict
    The standard deviation between the levels of each random intercept or slope, by its name, on
    the link scale. A slope's is per unit of its column.
n_iter_ : int""",
    "kernels_": """\
kernels_ : dict
    With ``Kernel(optimize=True)``: each fitted kernel, by the name of its term.""",
    "importances": """\
feature_importances_ : ndarray of shape (n_features,)
    Each column's share of the variance of the terms over the training rows, on the link scale.
    The shares sum to 1. A term in several columns is divided by how much each moves it.""",
    "lam_": """\
lam_ : float
    The smoothing parameter used.""",
    "fitted": """\
df_ : float
    The degrees of freedom of the fit: the trace of its influence matrix.
gcv_ : float
    The GCV score, whichever criterion chose `lam`: the weighted mean squared residual, or mean
    deviance, divided by ``(1 - df / n)**2``.
deviance_explained_ : float
    One minus the deviance over that of a model with only an intercept and the offsets.
log_likelihood_, aic_ : float
    The AIC's df are corrected for the choice of `lam`. Both are NaN without a likelihood.
noise_variance_ : float
    The variance of a row of weight 1: as given, or estimated on n - df degrees of freedom.
criterion_path_ : dict of ndarray
    "lam", "df" and "score" for each value tried. "exact" is False where a coarser copy of the
    data was used to steer the search.
n_features_in_ : int
feature_names_in_ : ndarray of str
    Only after a fit to a data frame.""",
}


def shared_docs(cls: T) -> T:
    """Fill each line of the form `{name}` in a class's docstring."""
    lines = []
    for line in (cls.__doc__ or "").splitlines():
        name = line.strip()[1:-1]
        indent = line[: len(line) - len(line.lstrip())]
        is_slot = line.strip() == f"{{{name}}}" and name in _PASSAGES
        lines.append(textwrap.indent(_PASSAGES[name], indent) if is_slot else line)
    cls.__doc__ = "\n".join(lines)
    return cls
