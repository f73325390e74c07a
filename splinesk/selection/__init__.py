"""Criteria as pure functions of a few sums, and the searches over the penalty."""
