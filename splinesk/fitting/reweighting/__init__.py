"""Robust and quantile losses, and noise that varies, as a sequence of least-squares problems.

Any `Problem` can solve those, so one piece of code serves every model. Start at `reweight`.
"""
