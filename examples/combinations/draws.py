"""From a seed to an estimator and a table, and back to code."""

import inspect
import re
from dataclasses import dataclass

import numpy as np

import splinesk

from .real import real_table
from .registry import ESTIMATORS, Option, Scene
from .simulated import simulate
from .table import Table


@dataclass(frozen=True)
class Draw:
    model: object
    table: Table
    options: tuple[tuple[str, Option], ...]  # those that were drawn, in the terms too

    def any_option(self, quality):
        return any(getattr(option, quality) for _, option in self.options)


def draw(seed, is_real=False):
    rng = np.random.default_rng([seed, is_real])
    if is_real:
        table = real_table(rng)
        name = "SplineClassifier" if table.response == "classes" else "SplineRegressor"
    else:
        shares = np.array([share for share, _ in ESTIMATORS.values()])
        name = str(rng.choice(list(ESTIMATORS), p=shares / shares.sum()))
        table = simulate(rng, ESTIMATORS[name][1])
    scene = Scene(rng, table, getattr(splinesk, name))
    is_default = is_real and rng.random() < 0.4  # as most users leave it
    return Draw(scene.owner(**({} if is_default else scene.draw())), table, tuple(scene.used))


def is_automatic(model):
    return isinstance(model, splinesk.SplineRegressor | splinesk.SplineClassifier)


def settings(model):
    """The parameters that differ from their defaults."""
    defaults = inspect.signature(type(model)).parameters
    given = model.get_params(deep=False)
    return {k: v for k, v in given.items() if repr(v) != repr(defaults[k].default)}


def spelled(model):
    """An estimator as a call, which scikit-learn's own repr would cut short."""
    given = ", ".join(f"{name}={value!r}" for name, value in settings(model).items())
    given = re.sub(r"<function (\w+) at \w+>", r"\1", given)
    return f"{type(model).__name__}({given})"


def as_code(seed, is_real=False):
    """A program that fits the model of one seed."""
    found = draw(seed, is_real)
    return f"""\
from sklearn.gaussian_process.kernels import RBF, Matern

from examples.combinations.attempts import attempt
from examples.combinations.draws import draw
from examples.combinations.registry import bent, blur, line, tilted
from splinesk import *
from splinesk.noise import *
from splinesk.observations import *
from splinesk.terms import *

table = draw({seed}, {is_real=}).table  # {found.table.n} rows; {", ".join(found.table.traits)}
X, y, weight = table.training
X_new, y_new, weight_new = table.held_out
model = {spelled(found.model)}
fitted = attempt(model, table).model
"""
