"""The deviance of the rows, Newton's method on it, and the search for the penalties around that."""
