"""Solvers: the sums for a given penalty, and the posterior for the chosen one."""
