"""Stores the gallery in the current format. Run it once for each new format, from `tests`:

    python -m saved.make

Never write a format's file again: it stands for the models that users have saved.
"""

import gzip
import pickle
from pathlib import Path

from support.gallery import STORED, outputs

from splinesk._saving import FORMAT

models = {name: exhibit.model().fit(*exhibit.data()) for name, exhibit in STORED.items()}
stored = {
    name: (model, outputs(model, STORED[name].data(6, seed=1)[0])) for name, model in models.items()
}
with Path(__file__).with_name(f"format_{FORMAT}.pickle.gz").open("xb") as file:
    file.write(gzip.compress(pickle.dumps(stored, protocol=4), mtime=0))
