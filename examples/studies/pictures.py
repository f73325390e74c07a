"""Runs the pages in docs/studies, and puts the pictures that they save in docs/images.

Name some pages, such as `climate`, to run only those.
"""

import contextlib
import re
import sys
import tempfile
from pathlib import Path

from PIL import Image

DOCS = Path(__file__).resolve().parents[2] / "docs"

for name in sys.argv[1:] or [page.stem for page in DOCS.glob("studies/*.md")]:
    text = (DOCS / "studies" / f"{name}.md").read_text(encoding="utf-8")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        exec("\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL)), {})
        for picture in Path().glob("*.png"):
            with Image.open(picture) as image:  # a palette makes the file a third of the size
                small = image.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
            small.save(DOCS / "images" / picture.name, optimize=True)
