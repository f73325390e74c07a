"""Programs that need an interpreter of their own."""

import subprocess
import sys


def run_python(program):
    """What the program prints."""
    return subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, check=True
    ).stdout
