"""Families as a user would write them: a log density and links, and nothing else."""

from dataclasses import dataclass
from typing import ClassVar

from scipy import stats

from splinesk.families import DistributionalFamily


@dataclass(frozen=True)
class Gaussian(DistributionalFamily):
    def log_density(self, y, location, scale):
        return stats.norm.logpdf(y, location, scale)


@dataclass(frozen=True)
class Gamma(DistributionalFamily):
    links: ClassVar = {"mean": "log", "shape": "log"}

    def log_density(self, y, mean, shape):
        return stats.gamma.logpdf(y, shape, scale=mean / shape)


@dataclass(frozen=True)
class Student(DistributionalFamily):
    links: ClassVar = {"location": "identity", "scale": "log", "df": "log"}

    def log_density(self, y, location, scale, df):
        return stats.t.logpdf(y, df, location, scale)
