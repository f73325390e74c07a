"""The reproductions of the papers and the simulations run, and give sane figures from one draw."""

import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest

EXAMPLES = Path(__file__).parent.parent / "examples"


@pytest.fixture
def run(monkeypatch, capsys):
    def run(script):
        monkeypatch.setattr(sys, "argv", [script, "--draws", "1"])
        runpy.run_path(str(EXAMPLES / script), run_name="__main__")
        output = capsys.readouterr().out
        assert not re.search(r"\b(nan|inf)\b", output)
        return output

    return run


def numbers(pattern, output):
    return np.array(re.findall(pattern, output, re.MULTILINE), float)


def test_craven_wahba_1979_finds_gcv_nearly_efficient(run):
    output = run("papers/craven_wahba_1979.py")
    inefficiencies = numbers(r"/ ([\d.]+) \(", output)
    assert len(inefficiencies) == 21
    assert 1 <= inefficiencies.min() <= np.median(inefficiencies) < 1.5
    assert numbers(r"([\d.]+)%$", output)[-1] < 2  # the derivative's error, with the least noise


def test_wahba_1983_finds_coverage_near_its_level(run):
    output = run("papers/wahba_1983.py")
    coverage = numbers(r"([\d.]+) \(\d\d\.\d\)", output)
    assert len(coverage) == 45
    assert 90 < coverage.mean() < 99
    assert numbers(r"Franke.* ours ([\d.]+)", output).item() > 85


def test_stein_1993_gives_figures_of_the_papers_size(run):
    output = run("papers/stein_1993.py")
    ratios = numbers(r"ours +([\d.]+)", output) / numbers(r"paper +([\d.]+)", output)
    assert len(ratios) == 9
    assert 0.4 < np.median(ratios) < 2.5


def test_wahba_1990_gives_the_books_figures(run):
    output = run("papers/wahba_1990.py")
    assert numbers(r"is zero.* ours ([\d.]+)%", output) == pytest.approx([58.1, 62.8], abs=6)
    assert output.count("power,") == 9
    assert numbers(r"squared error.* ours ([\d.]+)", output).item() < 0.6


def test_simulated_intervals_cover_the_truth(run):
    coverage = numbers(r"confidence +([\d.]+)", run("simulations/interval_coverage.py"))
    assert len(coverage) == 12
    assert coverage.mean() > 88


def test_simulated_tests_seldom_reject_a_true_null(run):
    rejected = numbers(r"rejects +([\d.]+)%", run("simulations/test_sizes.py")) > 0
    assert len(rejected) == 23
    assert rejected.sum() <= 6


def test_glm_criteria_gain_accuracy_with_more_rows(run):
    errors = numbers(r"^\w+ +\d+ +([\d.]+) +([\d.]+)", run("simulations/glm_criteria.py"))
    errors = errors.reshape(2, 3, 2)  # families, sizes, criteria
    assert (errors[:, 2] < errors[:, 0] / 3).all()


def test_notes_are_rare_on_sound_data_and_appear_where_due(run):
    alarms, powers = run("simulations/false_alarms.py").split("\n\n")
    assert numbers(r"^\| (?!bound on df)[^|]+ \| ([\d.]+) \|", alarms).max() < 5
    assert numbers(r"` \| (\d+) \|$", powers).mean() > 75


def test_term_pvalues_seldom_reject_a_true_null(run):
    rejected = numbers(r" (\d+)\.0 ", run("simulations/term_pvalues.py")) > 0
    assert len(rejected) == 36
    assert rejected.sum() <= 6
