"""A model prepared on its rows, for each kind of solver: exact, reduced and indirect."""
