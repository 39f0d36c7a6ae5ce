"""The first release, unpacked from the history for child processes to import."""

import io
import os
import subprocess
import tarfile
import tempfile

from contextlib import contextmanager
from pathlib import Path

ROOT = Path(__file__).parents[1]
COMMIT = "484fa0d"


@contextmanager
def environment():
    """Give the environment in which `python -P` imports the release, or None without git."""
    try:
        archive = subprocess.check_output(["git", "archive", COMMIT, "pymc_degradation"], cwd=ROOT)
    except (OSError, subprocess.CalledProcessError):
        yield None
        return
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        yield os.environ | {"PYTHONPATH": os.pathsep.join([folder, str(ROOT)])}
