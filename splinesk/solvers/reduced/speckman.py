"""The Denby-Speckman estimate in a finite basis (Wahba 1990, section 6.2)."""

from dataclasses import replace

import numpy as np

from splinesk._arrays import Array
from splinesk.solvers.reduced.ridge import Ridge, solve_ridge


def speckman(ridge: Ridge, is_linear: Array) -> tuple[Array, Array, float]:
    """The coefficients, a root of their covariance, and df, with rough y regressed on rough Z."""
    normal, smooth = ridge.normal, ~is_linear
    gram = normal.gram
    alone = replace(
        normal,
        gram=gram[np.ix_(smooth, smooth)],
        score=(normal.score + gram[:, is_linear] @ normal.origin[is_linear])[smooth],
        origin=normal.origin[smooth],
        groups=normal.groups[smooth],
        lengths=None,
    )
    smoother = solve_ridge(alone, ridge.rhos)
    root = np.zeros((len(gram), smooth.sum()))
    root[smooth] = smoother.root
    # Columns of coefficients stand for (I - A)Z and (I - A)^2 Z.
    roughen = np.eye(len(gram)) - root @ (root.T @ gram)
    once = roughen[:, is_linear]
    twice = roughen @ once
    coef = np.zeros(len(gram))
    coef[smooth] = smoother.coef
    inverse = np.linalg.inv(once.T @ gram @ once)
    linear = inverse @ once.T @ (normal.score - gram @ (coef - normal.origin))
    spread = np.linalg.cholesky(inverse @ (twice.T @ gram @ twice) @ inverse)
    df = smoother.column_df.sum() + np.sum(inverse * (once.T @ gram @ twice))
    return coef + once @ linear, np.hstack([root, once @ spread]), df
