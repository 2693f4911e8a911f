"""Where bundled files live, and how results reach the disk."""

import os
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from bayes_mortality.errors import InputError

type FilePath = str | os.PathLike[str]

FORMAT_VERSION = 3  # of every result that is stored
_SCRATCH_PREFIX = ".bayes-mortality-"
_SCRATCH_SUFFIX = ".part"
# What this process has put in place, so that the command can say so if it is interrupted.
replaced: list[Path] = []


def bundled_folder(name: str) -> Path:
    """Find data/ or models/: inside the package in a wheel, beside it in a checkout."""
    package = Path(__file__).parents[1]
    installed = package / f"_{name}"
    return installed if installed.is_dir() else package.parent / name


def _is_same(first: FilePath, second: FilePath) -> bool:
    with suppress(OSError, ValueError):
        return Path(first).resolve() == Path(second).resolve() or Path(first).samefile(second)
    return False


def check_writable(outputs: Iterable[FilePath], inputs: Iterable[FilePath] = ()) -> None:
    """Refuse outputs before the work that would fill them."""
    targets = [Path(path) for path in outputs]
    sources = list(inputs)
    for index, target in enumerate(targets):
        if target.is_dir():
            raise InputError(f"{target}: is a folder; give the name of a file to write")
        if any(_is_same(target, source) for source in sources):
            raise InputError(f"{target}: is also an input, and would be overwritten")
        if any(_is_same(target, other) for other in targets[:index]):
            raise InputError(f"{target}: is named for two results, and one would be overwritten")
        folder = next(parent for parent in target.absolute().parents if parent.exists())
        if not folder.is_dir() or not os.access(folder, os.W_OK):
            raise InputError(f"{target}: cannot be written, because {folder} is not a writable folder")


@contextmanager
def together() -> Iterator[Callable[[FilePath], Path]]:
    """Yield a function that gives a scratch path for a result. All move into place once all are written."""
    moves: dict[Path, Path] = {}
    with ExitStack() as folders:

        def scratch_for(path: FilePath) -> Path:
            check_writable([target := Path(path)])
            moves[target] = folders.enter_context(_scratch_folder(target.parent)) / target.name
            return moves[target]

        yield scratch_for
        for scratch in moves.values():
            with scratch.open("r+b") as written:
                os.fsync(written.fileno())
        for target, scratch in moves.items():
            if not target.parent.name.startswith(_SCRATCH_PREFIX):
                replaced.append(target)
            scratch.replace(target)


@contextmanager
def atomic(path: FilePath) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` only once it is wholly written."""
    with together() as scratch_for:
        yield scratch_for(path)


@contextmanager
def _scratch_folder(parent: Path) -> Iterator[Path]:
    """A lock marks it as in use. It dies with its process, so what a killed one left can be cleared."""
    from filelock import FileLock

    parent.mkdir(parents=True, exist_ok=True)
    for lock in parent.glob(f"{_SCRATCH_PREFIX}*{_SCRATCH_SUFFIX}/.lock"):
        with suppress(OSError, NotImplementedError):  # a live lock times out, which is an OSError
            with FileLock(lock, timeout=0):
                pass
            shutil.rmtree(lock.parent)
    with (
        tempfile.TemporaryDirectory(_SCRATCH_SUFFIX, _SCRATCH_PREFIX, parent) as folder,
        FileLock(Path(folder) / ".lock"),
    ):
        yield Path(folder)
