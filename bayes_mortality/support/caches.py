"""Let the compilers work where the home folder cannot be written, as in a read-only container."""

import atexit
import os
import shutil
import tempfile
from pathlib import Path


def make_room_for_pytensor() -> None:
    """PyTensor refuses to load without a folder of its own, so it is lent one for this process."""
    flags = os.environ.get("PYTENSOR_FLAGS", "")
    if "compiledir" in flags or os.name != "posix":
        return
    try:
        (usual := Path.home() / ".pytensor").mkdir(exist_ok=True)
        tempfile.TemporaryFile(dir=usual).close()
    except (OSError, RuntimeError):
        atexit.register(shutil.rmtree, lent := tempfile.mkdtemp(), ignore_errors=True)
        os.environ["PYTENSOR_FLAGS"] = ",".join(filter(None, [flags, f"base_compiledir={lent}"]))
