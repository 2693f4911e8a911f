"""Where bundled files live, and how results reach the disk."""

import os
import shutil
import tempfile
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from bayes_mortality.errors import InputError, MortalityWarning
from bayes_mortality.support import signals

type FilePath = str | os.PathLike[str]

FORMAT_VERSION = 4  # of every result that is stored
_SCRATCH_PREFIX = ".bayes-mortality-"
_SCRATCH_SUFFIX = ".part"
_WAS_LOCKED = ".was-locked"
_ABANDONED_SECONDS = 600
_MIXED = "UNFINISHED.txt"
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
def together(outdated: Iterable[Path] = ()) -> Iterator[Callable[[FilePath], Path]]:
    """Yield a function that gives a scratch path for a result. All move into place once all are written.

    `outdated` files are removed then.
    """
    moves: dict[Path, Path] = {}
    with ExitStack() as folders, signals.watched() as raise_any_interrupt:

        def scratch_for(path: FilePath) -> Path:
            check_writable([target := Path(path)])
            folder = target.resolve().parent if target.is_symlink() else target.parent
            with signals.held():
                moves[target] = folders.enter_context(_scratch_folder(folder)) / target.name
            return moves[target]

        try:
            yield scratch_for
            for scratch in moves.values():
                with scratch.open("r+b") as written:
                    os.fsync(written.fileno())
        except OSError as error:
            raise _of_result(error, moves) from None
        raise_any_interrupt()
        with signals.held():
            _put_in_place(moves, outdated)
            folders.close()


def _put_in_place(moves: dict[Path, Path], outdated: Iterable[Path]) -> None:
    """Move each finished file over its target, and remove those that the new ones outdate."""
    with _marked_as_mixed(list(moves)):
        for path in outdated:
            path.unlink(missing_ok=True)
        for target, scratch in moves.items():
            if not target.parent.name.startswith(_SCRATCH_PREFIX):
                replaced.append(target)
            _replace(target.resolve() if target.is_symlink() else target, scratch)


def _replace(target: Path, scratch: Path) -> None:
    """An earlier file's permissions, owner and links carry over."""
    if not target.exists():
        scratch.replace(target)
        return
    earlier = target.stat()
    if earlier.st_nlink > 1:  # a move would leave its other names with the old content
        shutil.copyfile(scratch, target)
        return
    with suppress(OSError, AttributeError):  # only some users and systems may give a file away
        os.chown(scratch, earlier.st_uid, earlier.st_gid)
    with suppress(OSError):
        shutil.copymode(target, scratch)
    scratch.replace(target)


def _of_result(error: OSError, moves: dict[Path, Path]) -> OSError:
    """Name the result that could not be written, in place of its scratch file or of none."""
    named = [
        target for target, scratch in moves.items() if error.filename and Path(error.filename) == scratch
    ]
    if error.filename is None and len(moves) == 1:
        named = list(moves)
    return OSError(error.errno, error.strerror, str(named[0])) if named and error.errno else error


@contextmanager
def _marked_as_mixed(targets: list[Path]) -> Iterator[None]:
    """Only a kill, or a failure, leaves the mark. It lists the files, until all have been written again."""
    if len(targets) < 2:
        yield
        return
    mark = targets[0].parent / _MIXED
    names = {target.name for target in targets if target.parent == mark.parent}
    others = set(_mixed_in(mark.parent)) - names
    mark.write_text("\n".join(sorted(names | others)), "utf-8")
    yield
    if others:
        mark.write_text("\n".join(sorted(others)), "utf-8")
    else:
        mark.unlink()


def _mixed_in(folder: Path) -> list[str]:
    with suppress(OSError, UnicodeError):
        return (folder / _MIXED).read_text("utf-8").splitlines()
    return []


def warn_if_mixed(path: FilePath) -> None:
    names = _mixed_in(Path(path).parent)
    if Path(path).name in names:
        warnings.warn(
            f"{Path(path).parent}: a run was killed as it put {', '.join(names)} in place, so they may come "
            "from different runs. Each is whole, and a finished run replaces them all.",
            MortalityWarning,
            stacklevel=3,
        )


@contextmanager
def atomic(path: FilePath) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` only once it is wholly written."""
    with together() as scratch_for:
        yield scratch_for(path)


@contextmanager
def _scratch_folder(parent: Path) -> Iterator[Path]:
    """A lock marks it as in use. It dies with its process, so what a killed one left can be cleared."""
    from filelock import FileLock

    made = [folder for folder in (parent, *parent.parents) if not folder.exists()]
    parent.mkdir(parents=True, exist_ok=True)
    for folder in parent.glob(f"{_SCRATCH_PREFIX}*{_SCRATCH_SUFFIX}"):
        with suppress(OSError, NotImplementedError):  # a live lock times out, which is an OSError
            # A new folder has a moment with no lock, so it is left alone until it says that it has had one.
            if (folder / _WAS_LOCKED).exists() or time.time() - folder.stat().st_mtime > _ABANDONED_SECONDS:
                with FileLock(folder / ".lock", timeout=0):
                    pass
                shutil.rmtree(folder)
    try:
        with (
            tempfile.TemporaryDirectory(_SCRATCH_SUFFIX, _SCRATCH_PREFIX, parent) as name,
            FileLock(Path(name) / ".lock"),
        ):
            (Path(name) / _WAS_LOCKED).touch()
            yield Path(name)
    except BaseException:
        with suppress(OSError):  # it holds something else by now
            for folder in made:
                folder.rmdir()
        raise
