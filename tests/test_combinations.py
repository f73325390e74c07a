"""The campaign in examples/combinations: its registry, its judges, and a slice of its draws."""

import inspect
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from sklearn.base import BaseEstimator
from sklearn.metrics import mean_pinball_loss, mean_tweedie_deviance

import splinesk
from splinesk import noise, terms
from splinesk.likelihoods import losses as fitted_losses
from splinesk.likelihoods.families import FAMILIES
from splinesk.selection.criteria import DEFINITIONS

sys.path.append(str(Path(__file__).parent.parent))

from examples.combinations import __main__ as command
from examples.combinations import draws, losses, nulls, records, registry, report, rules
from examples.combinations.attempts import attempt
from examples.combinations.simulated import Layout, simulate

PUBLIC = [getattr(splinesk, name) for name in splinesk.__all__]
ESTIMATORS = [each for each in PUBLIC if inspect.isclass(each) and issubclass(each, BaseEstimator)]
PARTS = [
    getattr(module, name)
    for module in (terms, noise)
    for name in module.__all__
    if name not in registry.TERMS_NOT_DRAWN
]


@pytest.mark.parametrize("owner", ESTIMATORS + PARTS, ids=lambda owner: owner.__name__)
def test_every_public_option_is_in_the_registry(owner):
    entered = {key.rpartition(".")[2] for key in registry.entries(owner)}
    assert set(registry.parameters(owner)) - entered == set()


def test_every_named_value_is_in_the_registry():
    assert set(registry.ESTIMATORS) == {each.__name__ for each in ESTIMATORS}
    assert set(registry.FAMILIES) == set(FAMILIES)
    assert set(registry.CRITERIA) == {*DEFINITIONS, "reml"}
    classes = [each for each in vars(fitted_losses).values() if inspect.isclass(each)]
    names = {each.name for each in classes if issubclass(each, fitted_losses.Loss)}
    assert set(registry.LOSSES) == names
    for name, (kind, _) in FAMILIES.items():
        assert set(registry.FAMILIES[name][1]) == set(kind.links)


def test_every_entry_and_every_term_is_drawn():
    found = [draws.draw(seed) for seed in range(1500)]
    used = {id(option) for each in found for _, option in each.options}
    tables = registry.OPTIONS, registry.TERM_OPTIONS, registry.NOISE_OPTIONS
    entries = [entry for table in tables for entry in table.items()]
    assert [
        key for key, entry in entries if not (isinstance(entry, str) or id(entry) in used)
    ] == []
    code = " ".join(draws.spelled(each.model) for each in found)
    assert [part for part in PARTS if f"{part.__name__}(" not in code] == []


@pytest.mark.parametrize(("source", "seeds"), [("simulated", range(40)), ("real", range(4))])
def test_a_slice_has_no_fault(source, seeds):
    found = report.findings([records.record(source, seed) for seed in seeds])
    assert found.ratio.notna().sum() > len(seeds)
    assert report.faults(found)[["seed", "about", "ratio", "text"]].to_numpy().tolist() == []


def test_true_nulls_are_seldom_rejected():
    small = [seed for seed, (groups, _, _) in enumerate(nulls.CELLS) if groups <= 20]
    found = report.findings([records.record("null", seed) for seed in small])
    assert found.pvalue.notna().all()
    assert not report.sizes(found, ["rule"]).off.any()


@pytest.fixture
def table():
    return simulate(np.random.default_rng(3), Layout(responses=("positive",), rows=(200,)))


def test_the_losses_are_those_of_scikit_learn(table):
    table = replace(table, weight=None)
    y, predicted = table.held_out[1], table.held_out[1][::-1]
    for power in 1, 1.4, 2, 3:
        model = splinesk.PenalizedGLM(family="tweedie")
        model.power_ = power
        ours = losses.own_loss(model, table).rows(table, predicted).mean()
        assert 2 * ours == pytest.approx(mean_tweedie_deviance(y, predicted, power=power))
    ours = losses.pinball(0.9).rows(table, predicted).mean()
    assert ours == pytest.approx(mean_pinball_loss(y, predicted, alpha=0.9))


class OneWildRow(splinesk.SmoothingSpline):
    def predict(self, X):
        return super().predict(X) + 1e4 * (np.arange(len(X)) == 0)


class Crashes(splinesk.SmoothingSpline):
    def predict(self, X):
        return np.ones(2) + np.ones(3)


def test_one_wild_prediction_is_a_silent_breach(table):
    found = rules.judge(
        draws.Draw(OneWildRow(order=1, period=100.0, n_basis=8), table, ()),
        np.random.default_rng(0),
    )
    assert (found[0]["rule"], found[0]["warning"]) == ("constant", None)
    assert found[0]["ratio"] > report.LIMIT


def test_an_internal_error_is_told_from_a_refusal(table):
    assert "broadcast" in attempt(Crashes(), table).error
    refused = attempt(splinesk.SmoothingSpline(order=9), table)
    assert refused.error is None
    assert "order" in refused.refusal


def test_a_run_resumes_from_its_file(tmp_path, capsys):
    out = tmp_path / "found.jsonl"
    command.main(["--seeds", "0:2", "--nulls", "0", "--out", str(out)])
    with out.open("a") as file:
        file.write('\n{"source": "simul')  # as a killed run leaves it
    command.main(["--seeds", "0:3", "--nulls", "0", "--out", str(out)])
    assert [each["seed"] for each in records.read(out)] == [0, 1, 2]
    assert "spellings" in capsys.readouterr().out


@pytest.mark.parametrize("name", ["1", "null:3"])
def test_a_replay_prints_a_program_that_runs(name, capsys):
    command.main(["--replay", name])
    program = {}
    exec(capsys.readouterr().out, program)
    assert program["fitted"].df_ > 0
