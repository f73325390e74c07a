"""The models that each released format saved."""

import gzip
import pickle
from pathlib import Path

from support import gallery  # noqa: F401  (the files name its functions)


def stored_bytes(version):
    path = Path(__file__).parents[1] / "saved" / f"format_{version}.pickle.gz"
    return gzip.decompress(path.read_bytes())


def stored_models(version):
    """Each exhibit's name, with its model and the outputs that it gave."""
    return pickle.loads(stored_bytes(version))
