"""From what users pass as X, y and weights to checked arrays of floats."""
