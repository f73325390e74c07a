"""A family as a user would write it: the beta distribution, for proportions without trials."""

from dataclasses import dataclass

from scipy import special, stats

from splinesk.families import Family, ProbabilityLink


@dataclass(frozen=True)
class Beta(Family):
    link: ProbabilityLink = ProbabilityLink("logit")  # noqa: RUF009

    def variance(self, mean):
        return mean * (1 - mean)

    def deviance(self, y, mean):
        return 2 * (special.rel_entr(y, mean) + special.rel_entr(1 - y, 1 - mean))

    def unsupported(self, low, high):
        return None if low > 0 and high < 1 else "strictly between 0 and 1"

    def draw(self, rng, mean, dispersion):
        size = 1 / dispersion - 1
        return stats.beta.rvs(mean * size, (1 - mean) * size, random_state=rng)
