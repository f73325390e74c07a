"""Models that see their coefficients through a map: integral equations, nonlinear parts, winds.

`design` says what such a model is, and each other module describes one.
"""
