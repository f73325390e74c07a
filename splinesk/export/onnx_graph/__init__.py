"""The arithmetic of `predict`, as ONNX operators.

Each module mirrors a part of `bases`, `results` or `likelihoods`. Types are matched exactly, so a
kind of basis or posterior that has no rule here is refused, and never taken for its parent.
"""
