"""Hands a model to the solver that suits it, and records the result."""
