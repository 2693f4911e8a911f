"""Where bundled files live, and how results reach the disk."""

import os
import shutil
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from bayes_mortality.errors import InputError

type FilePath = str | os.PathLike[str]

FORMAT_VERSION = 5  # of every result that is stored
_SCRATCH_PREFIX = ".bayes-mortality-"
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
            # A move is only whole within one disk, and a folder is only made once there is a result for it.
            nearest = next(parent for parent in target.resolve().parents if parent.exists())
            folder = folders.enter_context(TemporaryDirectory(".part", _SCRATCH_PREFIX, nearest))
            moves[target] = Path(folder) / target.name
            return moves[target]

        try:
            yield scratch_for
            for scratch in moves.values():
                with scratch.open("r+b") as written:
                    os.fsync(written.fileno())
        except OSError as error:
            raise _of_result(error, moves) from None
        for target, scratch in moves.items():
            _replace(target.resolve(), scratch)
            if not target.parent.name.startswith(_SCRATCH_PREFIX):
                replaced.append(target)


@contextmanager
def atomic(path: FilePath) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` only once it is wholly written."""
    with together() as scratch_for:
        yield scratch_for(path)


def _replace(target: Path, scratch: Path) -> None:
    """An earlier file's permissions and links carry over."""
    if target.exists() and target.stat().st_nlink > 1:  # a move would leave its other names as they were
        shutil.copyfile(scratch, target)
        return
    with suppress(OSError):  # there may be no earlier file, or no permissions on this disk
        shutil.copymode(target, scratch)
    target.parent.mkdir(parents=True, exist_ok=True)
    os.replace(scratch, target)


def _of_result(error: OSError, moves: dict[Path, Path]) -> OSError:
    """Name the result that could not be written, in place of its scratch file or of none."""
    named = [
        target for target, scratch in moves.items() if error.filename and Path(error.filename) == scratch
    ]
    if error.filename is None and len(moves) == 1:
        named = list(moves)
    return OSError(error.errno, error.strerror, str(named[0])) if named and error.errno else error
