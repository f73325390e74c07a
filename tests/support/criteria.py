"""The settings of each criterion, and its score from the dense equations."""

from support.dense import dense_curve

MINIMIZED = [
    ("gcv", {}),
    ("gcv", {"df_cost": 1.4}),
    ("loo", {}),
    ("gml", {}),
    ("gml", {"noise_variance": 0.07}),
    ("ubr", {"noise_variance": 0.07}),
    ("ubr", {"noise_variance": 0.07, "df_cost": 1.4}),
]
EQUATIONS = [(name, {"noise_variance": 0.09}) for name in ("discrepancy", "match_variance")]


def dense_score(data, lam, order, name, settings):
    x, y, w = data
    dense = dense_curve(x, y, lam, order, w)
    return dense.score(name, settings.get("noise_variance"), settings.get("df_cost", 1.0))
