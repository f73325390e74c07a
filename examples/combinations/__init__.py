"""Draw estimators, options and awkward data together, and check what must always hold.

`registry` lists the options, `draws` combines them with a table from `simulated` or `real`, and
`rules` judges the fit by the held-out losses in `losses`. `nulls` draws the tests of true nulls.
"""
