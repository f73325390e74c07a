"""A fitted model in forms that need no Python: rating tables, and an ONNX graph.

`to_onnx` needs the extra `onnx`.
"""

from splinesk.export.onnx_model import to_onnx
from splinesk.export.tables import term_tables

__all__ = ["term_tables", "to_onnx"]
