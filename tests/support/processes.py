"""Programs that need an interpreter of their own."""

import os
import subprocess
import sys


def run_python(program, **environment):
    """What the program prints."""
    command, environment = [sys.executable, "-c", program], os.environ | environment
    return subprocess.run(
        command, capture_output=True, text=True, check=True, env=environment
    ).stdout
