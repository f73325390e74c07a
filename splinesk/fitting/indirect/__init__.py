"""Models that see their coefficients through a map: integral equations, nonlinear parts, winds.

`problem` says what such a model is, `solve` fits any of them, and each other module describes one.
"""
