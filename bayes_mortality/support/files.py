"""Where bundled files live, and how results reach the disk."""

import os
import tempfile
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from bayes_mortality.errors import InputError

type FilePath = str | os.PathLike[str]


def bundled_folder(name: str) -> Path:
    """Find data/ or models/: inside the package in a wheel, beside it in a checkout."""
    package = Path(__file__).parents[1]
    installed = package / f"_{name}"
    return installed if installed.is_dir() else package.parent / name


def check_writable(path: FilePath | None, inputs: Iterable[FilePath] = ()) -> None:
    """Refuse an output before the work that would fill it."""
    if path is None:
        return
    target = Path(path)
    if target.is_dir():
        raise InputError(f"{target}: is a folder; give the name of a file to write")
    if any(target.resolve() == Path(source).resolve() for source in inputs):
        raise InputError(f"{target}: is also an input, and would be overwritten")
    folder = next(parent for parent in target.absolute().parents if parent.exists())
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise InputError(f"{target}: cannot be written, because {folder} is not a writable folder")


@contextmanager
def atomic(path: FilePath) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` only once it is wholly written."""
    check_writable(path)
    target = Path(path)
    target.parent.mkdir(parents=True, exist_ok=True)
    scratch = target.with_name(f".{target.name}.{uuid.uuid4().hex[:8]}.part")
    try:
        yield scratch
        with scratch.open("r+b") as written:
            os.fsync(written.fileno())
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)


@contextmanager
def staged(folder: FilePath) -> Iterator[Path]:
    """Yield a scratch folder whose files move into `folder` only once all are written."""
    target = Path(folder)
    check_writable(target / "fit.nc")
    target.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".", suffix=".part", dir=target) as scratch:
        yield Path(scratch)
        for path in list(Path(scratch).iterdir()):
            path.replace(target / path.name)
