"""Choosing a model's terms and their penalties from a table, by marginal likelihood.

The search works on a sample, with dense matrices. Its result is a list of public terms with every
`lam` given, which `fit_model` then fits to all the rows. Start reading at `search.py`.
"""
