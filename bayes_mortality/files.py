"""Where bundled files live, and how results reach the disk."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bayes_mortality.errors import InputError

type FilePath = str | os.PathLike[str]


def bundled_folder(name: str) -> Path:
    """Find data/ or models/: inside the package in a wheel, beside it in a checkout."""
    package = Path(__file__).parent
    installed = package / f"_{name}"
    return installed if installed.is_dir() else package.parent / name


@contextmanager
def atomic(path: FilePath) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` only once it is wholly written."""
    target = Path(path)
    if target.is_dir():
        raise InputError(f"{target}: is a folder; give the name of a file to write")
    target.parent.mkdir(parents=True, exist_ok=True)
    scratch = target.with_name(f".{target.stem}.{uuid.uuid4().hex[:8]}.part{target.suffix}")
    try:
        yield scratch
        with scratch.open("r+b") as written:
            os.fsync(written.fileno())
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)
