"""How y is distributed about the linear predictor: families and their links."""
