"""Kernels, null spaces and bases: pure functions of arrays."""
