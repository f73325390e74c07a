"""What the tests share: data, lists of models, and independent solutions."""
