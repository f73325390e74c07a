"""One file for each estimator, on one small base."""
