"""Every public option, and how to draw it. A test fails when one is missing from here.

An option is entered under its name, for all the classes that take it, or as "Class.name" where
one class differs. Options are drawn in the order of their entries, so `when` sees those above.
"""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from sklearn.gaussian_process.kernels import RBF, Matern

from splinesk import noise, observations, terms

from .simulated import Layout, pick
from .table import Table


@dataclass
class Scene:
    """What an option may look at: the data, and the options of its owner so far."""

    rng: np.random.Generator
    table: Table
    owner: type
    columns: tuple[str, ...] = ()  # of a term
    chosen: dict = field(default_factory=dict)
    used: list = field(default_factory=list)  # each (key, Option) of the whole draw

    def pick(self, *values):
        return pick(self.rng, values)

    def has(self, *names):
        return any(name in self.chosen for name in names)

    def takes(self, name):
        return name in parameters(self.owner)

    def values(self, j=0):
        """The training values of one of the owner's numeric columns."""
        return self.table.training[0][(self.columns or self.table.numbers)[j]].dropna().to_numpy()

    def build(self, owner, *arguments, columns=(), **given):
        """A term or a noise model, with drawn options beside the given ones."""
        scene = Scene(self.rng, self.table, owner, tuple(columns), given, self.used)
        return owner(*arguments, **scene.draw())

    def draw(self):
        for key, option in entries(self.owner).items():
            name = key.rpartition(".")[2]
            if isinstance(option, str) or name in self.chosen or not option.when(self):
                continue
            if self.rng.random() < option.chance:
                self.chosen[name] = option.draw(self)
                self.used.append((f"{self.owner.__name__}.{name}", option))
        return self.chosen


@dataclass(frozen=True)
class Option:
    draw: Callable[[Scene], object]
    chance: float = 0.1
    when: Callable[[Scene], object] = lambda scene: True  # whether it is legal here
    generalizes: bool = False  # so the model without it must not be clearly better
    overrules: bool = False  # it takes a choice from the data, so a poor fit is the user's own
    has_units: bool = False  # its value is in the units of X or y


def parameters(owner):
    return list(inspect.signature(owner).parameters)


def entries(owner):
    """The entries for a class's parameters, in the order in which they are drawn."""
    table = TERM_OPTIONS if owner.__name__ in terms.__all__ else OPTIONS
    table = NOISE_OPTIONS if owner.__name__ in noise.__all__ else table
    own = (f"{owner.__name__}.{name}" for name in parameters(owner))
    keys = {key if key in table else key.partition(".")[2] for key in own}
    return {key: option for key, option in table.items() if key in keys}


def one_of(*values):
    return lambda scene: scene.pick(*values)


# Named values. Each family lists the responses that it suits, and its links.
POWER_LINKS = ("log", "identity", "sqrt", "inverse", "inverse_squared")
FAMILIES = {
    "gaussian": (("real", "positive", "amounts", "counts"), ("identity", "log", "inverse")),
    "binomial": (("shares",), ("logit", "probit", "cloglog")),
    "poisson": (("counts",), POWER_LINKS),
    "quasi_poisson": (("counts", "amounts"), POWER_LINKS),
    "negative_binomial": (("counts",), POWER_LINKS),
    "gamma": (("positive",), POWER_LINKS),
    "inverse_gaussian": (("positive",), POWER_LINKS),
    "tweedie": (("amounts", "positive"), POWER_LINKS),
}
LOSSES = ("squared_error", "student_t", "quantile")
CRITERIA = {
    "gcv": lambda s: True,
    "gml": lambda s: True,
    "reml": lambda s: True,
    "gcv_pearson": lambda s: s.takes("link"),
    "loo": lambda s: s.owner.__name__ in ONE_SMOOTH and is_plain(s),
    "gcv_constrained": lambda s: s.has("constraint") and is_plain(s),
    "loo_constrained": lambda s: s.has("constraint") and is_plain(s) and s.table.n <= 100,
    "ubr": lambda s: s.has("noise_variance") or family(s) in ("poisson", "binomial"),
    "discrepancy": lambda s: s.has("noise_variance") and s.owner.__name__ in ONE_SMOOTH,
    "match_variance": lambda s: s.has("noise_variance") and s.owner.__name__ in ONE_SMOOTH,
}
SHAPES = ("increasing", "decreasing", "convex", "concave", ["increasing", "concave"])

# Each estimator's share of the draws, and the tables that it takes.
ANY_RESPONSE = ("real", "counts", "counts", "positive", "positive", "amounts", "shares")
MIXED = {"numbers": (0, 1, 1, 2, 2, 3), "labels": (0, 1, 1, 2)}
ESTIMATORS = {
    "SplineRegressor": (20, Layout(**MIXED, responses=("real",) * 9 + ANY_RESPONSE, gaps=True)),
    "SplineClassifier": (8, Layout(**MIXED, responses=("classes",), gaps=True)),
    "AdditiveSpline": (20, Layout(**MIXED)),
    "PenalizedGLM": (12, Layout(**MIXED, responses=ANY_RESPONSE)),
    "PenalizedGLMClassifier": (7, Layout(**MIXED, responses=("classes",))),
    "DistributionalSpline": (5, Layout(**MIXED)),
    "SmoothingSpline": (14, Layout(curves=(1, 1, 1, 1, 1, 3))),
    "PartialSpline": (7, Layout((1, 2, 3), (0, 1))),
    "ThinPlateSpline": (4, Layout((2,))),
    "SphericalSpline": (2, Layout((2,), geometry="globe")),
    "VectorSphericalSpline": (1, Layout((2,), curves=(2,), geometry="globe", rows=(40, 100))),
    "CurveSmoother": (1, Layout(curves=(3,), geometry="grid")),
    "GeneralSpline": (3, Layout(geometry="unit")),
    "SystemSpline": (1, Layout((2,), geometry="unit")),
    "NonlinearPartialSpline": (1, Layout(geometry="unit")),
}
ONE_SMOOTH = ("SmoothingSpline", "ThinPlateSpline", "SphericalSpline", "PartialSpline")


def family(scene):
    return scene.chosen.get("family", "binomial" if scene.takes("class_weight") else "gaussian")


def is_gaussian(scene):
    return family(scene) == "gaussian" and scene.chosen.get("link", "identity") == "identity"


def is_plain(scene):
    """Whether the model is one of least squares with independent errors of one variance."""
    is_squared = scene.chosen.get("loss", "squared_error") == "squared_error"
    return is_gaussian(scene) and is_squared and not scene.has("noise")


def is_one_curve(scene):
    return scene.table.y.ndim == 1


def has_two_classes(scene):
    return scene.table.response != "classes" or len(set(scene.table.y)) == 2


def a_family(scene):
    return scene.pick(*(name for name in FAMILIES if scene.table.response in FAMILIES[name][0]))


def a_link(scene):
    if family(scene) == "gaussian" and scene.table.response != "positive":
        return "identity"
    return scene.pick(*FAMILIES[family(scene)][1])


def a_noise(scene):
    kinds = ["varying", "varying", noise.Varying]
    if scene.owner.__name__ in ("AdditiveSpline", "PartialSpline") and not scene.has("loss"):
        kinds += ["ar1", noise.AR1, *[noise.Sources] * 2 * bool(scene.table.labels)]
        kinds += [["varying", "ar1"]]
    kind = scene.pick(*kinds)
    return scene.build(kind) if isinstance(kind, type) else kind


def terms_by_parameter(scene):
    """The same for both parameters, or a scale that depends on one column or on none."""
    location, name = some_terms(scene), scene.pick(*scene.table.X)
    if any(getattr(term, "constraint", None) for term in location) or scene.rng.random() < 0.6:
        is_label = name in scene.table.labels
        scale = terms.Factor(name, random=True) if is_label else terms.Spline(name)
        return {"location": location, "scale": scene.pick([], [scale], [scale])}
    return location


def a_period(scene):
    return round(float(np.ptp(scene.values())) * scene.pick(1.05, 1.5), 3)


def a_pair(scene):
    return [tuple(map(str, scene.rng.choice(scene.table.X.columns, 2, replace=False)))]


def a_direction(scene):
    return {scene.pick(*(scene.columns or scene.table.numbers)): scene.pick(*SHAPES[:2])}


def a_constraint(scene):
    """One that a constant satisfies, so that the fit must still be no worse than that."""
    y = scene.table.training[1]
    is_on_y = scene.table.response == "real"
    return scene.pick(*SHAPES, *[(float(y.min()), float(y.max()))] if is_on_y else [])


def a_variance(scene):
    """A rough guess at the noise, as a user might make."""
    return float(np.var(scene.table.training[1]) * scene.pick(0.1, 0.5))


def a_term(scene, name, others=()):
    """A term for one column, or one that joins it with the first of some other numeric ones."""
    if name in scene.table.labels:
        return scene.build(terms.Factor, name, columns=[name])
    kinds = [terms.Spline] * 5 + [terms.Linear, terms.Effect, terms.Effect]
    kinds += [terms.ThinPlate, terms.ThinPlate, terms.Kernel, terms.Sphere] * bool(others)
    kind = scene.pick(*kinds)
    if "column" in parameters(kind):
        return scene.build(kind, name, columns=[name])
    return scene.build(kind, [name, others[0]], columns=[name, others[0]])


def an_interaction(scene):
    def margin(name, curve):
        if name in scene.table.labels:
            return terms.Factor(name, random=scene.pick(True, False))
        return curve(name)

    (pair,) = a_pair(scene)
    kind = scene.pick(terms.Tensor, terms.Tensor, terms.Product)
    curves = [terms.Effect] if kind is terms.Product else [terms.Spline, terms.Spline, terms.Linear]
    numbers = [name for name in pair if name in scene.table.numbers]
    return scene.build(kind, *(margin(n, scene.pick(*curves)) for n in pair), columns=numbers)


def some_terms(scene):
    left, found = list(scene.table.X), []
    while left:
        name = left.pop(0)
        if found and scene.rng.random() < 0.1:
            found.append(terms.Rest())
            break
        found.append(a_term(scene, name, [n for n in left if n in scene.table.numbers]))
        left = [name for name in left if name not in getattr(found[-1], "columns", ())]
    if scene.table.X.shape[1] > 1 and scene.rng.random() < 0.3:
        found.append(an_interaction(scene))
    if len(numbers := scene.table.numbers) > 1 and scene.rng.random() < 0.1:
        found.append(scene.build(terms.Front, numbers[:2], columns=numbers[:2]))
    return found


def blur(t, s):
    return np.exp(-50 * (t - s) ** 2)


def bent(f, X):
    return f(X[:, 0]) + 0.1 * np.tanh(f(X[:, 0]))


def tilted(X, level, gain):
    return level(X[:, 0]) + gain * X[:, 1]


def line(X, params):
    return params[0] + params[1] * X[:, 0]


def an_observation(scene):
    return scene.pick(
        observations.Derivative(0),
        observations.Derivative(1),
        observations.IntegralTransform(blur),
        observations.Nonlinear(bent),
    )


def chooses_lam(scene):
    return not scene.has("lam", "df")


def is_basis_free(scene):
    return not scene.has("constraint", "adaptive") and scene.table.n <= 200


FROM_THE_TABLE = "The draw gives it from the table's columns."
OPTIONS = {
    "family": Option(a_family, 1, lambda s: s.table.response != "real"),
    "DistributionalSpline.family": "Only the normal has a name; the tests fit others.",
    "link": Option(a_link, 0.25),
    "power": Option(one_of("auto", 1.2, 1.8), 0.6, lambda s: family(s) == "tweedie"),
    "shape": Option(one_of(1.5, 10), 0.3, lambda s: family(s) == "negative_binomial"),
    "multi_class": Option(one_of("multinomial"), 0.5, lambda s: not s.has("link")),
    "class_weight": Option(one_of("balanced"), 0.2, generalizes=True),
    "loss": Option(
        one_of(*LOSSES[1:]), 0.3, lambda s: is_gaussian(s) and is_one_curve(s), generalizes=True
    ),
    "quantile": Option(one_of(0.1, 0.25, 0.9), 0.7, lambda s: s.chosen.get("loss") == "quantile"),
    "noise": Option(a_noise, 0.3, lambda s: is_gaussian(s) and is_one_curve(s), generalizes=True),
    "terms": Option(some_terms, 0.7),
    "DistributionalSpline.terms": Option(terms_by_parameter, 0.7),
    "interactions": Option(
        a_pair, 0.4, lambda s: s.table.X.shape[1] > 1 and not s.has("terms"), generalizes=True
    ),
    "SplineRegressor.interactions": Option(one_of(0, 1), 0.15),
    "SplineClassifier.interactions": Option(a_pair, 0.15, lambda s: s.table.X.shape[1] > 1),
    "monotonic_cst": Option(
        lambda s: {s.pick(*s.table.numbers): s.pick(1, -1)},
        0.12,
        lambda s: s.table.numbers and has_two_classes(s),
    ),
    "select": Option(one_of(True), 0.15, generalizes=True),
    "smooth_features": Option(lambda s: s.table.numbers[:2], 0.2),
    "breaks": Option(
        lambda s: [(float(s.values().mean()), s.pick(0, 1))],
        0.25,
        lambda s: not s.has("smooth_features"),
        generalizes=True,
        has_units=True,
    ),
    "method": Option(one_of("speckman"), 0.2, is_plain),
    "grid": FROM_THE_TABLE,
    "derivative": "A derivative has no held-out values to be judged by.",
    "space": Option(one_of((0, 1), terms.Spline(0, order=3, domain=(0, 1))), 1, has_units=True),
    "domain": Option(one_of((0, 1)), 0.2, lambda s: s.chosen["space"] != (0, 1), has_units=True),
    "observation": Option(an_observation, 1, has_units=True),
    "target": Option(one_of("solution", "derivative"), 0.2),
    "forward": Option(one_of(tilted), 1, has_units=True),
    "functions": Option(one_of({"level": (0, 1)}), 1),
    "func": Option(one_of(line), 1, has_units=True),
    "p0": Option(one_of([0.0, 1.0]), 1),
    "SystemSpline.p0": Option(one_of({"gain": 1.0}), 1),
    "initial": Option(one_of(1.0), 0.5, lambda s: hasattr(s.chosen["observation"], "forward")),
    "SystemSpline.initial": Option(one_of({"level": 1.0}), 0.3),
    "constraint": Option(a_constraint, 0.2, is_one_curve, has_units=True),
    "GeneralSpline.constraint": Option(one_of(*SHAPES), 0.2, overrules=True),
    "ThinPlateSpline.constraint": Option(a_direction, 0.1),
    "period": Option(a_period, 0.12, lambda s: not s.has("constraint"), has_units=True),
    "adaptive": Option(
        one_of(True), 0.2, lambda s: is_one_curve(s) and not s.has("period"), generalizes=True
    ),
    "share_lam": Option(one_of(True), 0.5, lambda s: not is_one_curve(s)),
    "order": Option(one_of(3, "auto"), 0.2),
    "SmoothingSpline.order": Option(one_of(1, 3, 4, "auto"), 0.25),
    "NonlinearPartialSpline.order": Option(one_of(1, 3), 0.2),
    "VectorSphericalSpline.order": Option(one_of(2, 4), 0.2),
    "lam": Option(one_of(1e-6, 1e-3, 1.0), 0.05, overrules=True, has_units=True),
    "df": Option(one_of(8, 15), 0.05, chooses_lam, overrules=True),
    "noise_variance": Option(a_variance, 0.07, is_plain, overrules=True, has_units=True),
    "criterion": Option(
        lambda s: s.pick("auto", *(name for name, when in CRITERIA.items() if when(s))),
        0.4,
        chooses_lam,
    ),
    "df_cost": Option(one_of(1.4), 0.1, lambda s: s.chosen.get("criterion") == "gcv"),
    "max_df_fraction": Option(one_of(0.5, 1.0), 0.05, chooses_lam, overrules=True),
    "n_basis": Option(one_of(12, 25, "all"), 0.15, is_basis_free),
    "guard": Option(one_of(True, False), 0.05, chooses_lam, overrules=True),
    "independent_rows": Option(one_of(True), 0.1, generalizes=True),  # as all these rows are
    "max_iter": Option(one_of(2), 0.02, overrules=True),
    "verbose": "It only prints.",
}


TERM_OPTIONS = {
    "column": FROM_THE_TABLE,
    "columns": FROM_THE_TABLE,
    "terms": "`an_interaction` draws the margins.",
    "average": Option(one_of("data"), 0.3),
    "Front.name": "It only labels the summary.",
    "Front.curve": Option(
        lambda s: [(x, float(s.values(1).mean())) for x in (0.0, 1.0)], 1, has_units=True
    ),
    "Front.order": Option(one_of(1), 0.3),
    "kernel": Option(
        lambda s: s.pick(RBF, Matern)(round(float(s.values().std()), 3)), 1, has_units=True
    ),
    "optimize": Option(one_of(True), 0.3, lambda s: s.table.n <= 200),
    "isotropic": Option(one_of(True), 0.3, has_units=True),
    "random": Option(one_of(True), 0.5),
    "Factor.missing": Option(one_of(True)),
    "levels": Option(lambda s: sorted(set(s.values()))[:-1], 0.1, has_units=True),
    "period": Option(a_period, 0.1, has_units=True),
    "domain": Option(
        lambda s: (float(s.values().min() - 1), float(s.values().max() + 1)),
        0.05,
        lambda s: not s.has("period"),
        has_units=True,
    ),
    "operator": Option(
        lambda s: [round(float(s.values().std() ** -2), 3), 0, 1],
        0.05,
        lambda s: not s.has("period"),
        has_units=True,
    ),
    "order": Option(one_of(3), 0.1),
    "Spline.order": Option(one_of(1, 1, 3), 0.15, lambda s: not s.has("operator")),
    "Sphere.order": Option(one_of(2, 3), 1, has_units=True),
    "by": Option(
        lambda s: s.table.labels[0],
        0.2,
        lambda s: s.table.labels and s.table.X[s.table.labels[0]].nunique() <= s.table.n / 60,
    ),
    "constraint": Option(a_direction, 0.06, lambda s: s.columns and has_two_classes(s)),
    "Spline.constraint": Option(
        lambda s: s.pick(*SHAPES[: 2 if s.chosen.get("order") == 1 else None]),
        0.12,
        lambda s: has_two_classes(s) and not s.has("period", "operator"),
    ),
    "Effect.constraint": Option(one_of(*SHAPES[:2]), 0.12, has_two_classes),
    "Factor.constraint": Option(one_of(*SHAPES[:2]), 0.06, has_two_classes, has_units=True),
    "knots": Option(one_of(5, 40), 0.2),
    "axis": Option(one_of("value"), 0.2),
    "line": Option(one_of(0, 10)),
    "smooth": Option(one_of(0, 10)),
    "rough": Option(one_of(0.01, 3)),
    "scatter": Option(one_of(0.1)),
    "Effect.missing": Option(one_of(0.1)),
    "jumps": Option(lambda s: [(float(s.values().mean()), 1.0)], 0.1, has_units=True),
    "n_basis": Option(one_of(8, 20), 0.15),
    "lam": Option(one_of(1e-4, 1e-1), 0.04, overrules=True),
    "Factor.lam": Option(one_of(1e-2), 0.08, lambda s: s.has("random"), overrules=True),
}
TERMS_NOT_DRAWN = {
    "Offset": "It needs a known part of the truth; the campaign against mgcv draws it.",
    "Through": "A pin needs a known point of the truth, which these tables do not give.",
}

NOISE_OPTIONS = {
    "AR1.rho": Option(one_of(0.0, 0.3), 0.5),
    "Sources.column": Option(lambda s: s.table.labels[-1], 1),
    "Sources.correlations": Option(
        lambda s: {s.table.X[s.chosen["column"]].iloc[0]: noise.AR1(0.2)}, 0.5, has_units=True
    ),
    "Varying.terms": Option(
        lambda s: [
            (terms.Factor if name in s.table.labels else terms.Effect)(name)
            for name in s.table.X.columns[-1:]
        ],
        0.6,
    ),
}
