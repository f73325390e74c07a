"""Solving a problem with whatever freedom its model asks for."""

from splinesk.fitting.adaptive import adapted
from splinesk.fitting.tail_knots import grow_with_or_without_tails
from splinesk.problems.problem import Problem, Solution


def smooth(problem: Problem) -> Solution:
    """Choose the penalties, with the size of each basis or the shape of an adaptive penalty."""
    return adapted(problem) if problem.model.adaptive else grow_with_or_without_tails(problem)
