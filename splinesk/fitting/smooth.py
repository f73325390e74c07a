"""Solving a problem with whatever freedom its model asks for."""

from splinesk.fitting.problem import Problem, Solution
from splinesk.fitting.tail_knots import grow_with_or_without_tails


def smooth(problem: Problem) -> Solution:
    """Choose the penalties and the size of each basis."""
    return grow_with_or_without_tails(problem)
