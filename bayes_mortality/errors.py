"""What the package says beside an answer, or in its place: a note, a warning or a refusal."""

import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

CANNOT_DESCRIBE = "the model cannot describe these data: check the rates, their scale and the priors"
UNRELIABLE = "Do not rely on this fit yet."

_LISTENERS: ContextVar[tuple[Callable[[str], None], ...]] = ContextVar("listeners", default=())


class InputError(ValueError):
    """A file, table, option or specification cannot be used. The message says where and why."""


class MortalityWarning(UserWarning):
    """A result is the best that can be had, and has a limit that its interval does not show."""


class Limit(str):
    """A note of such a limit, which is also given as a warning."""


class FailedCheck(Limit):
    """A limit of a projection, which everything that is made from it repeats."""


def note(words: str) -> None:
    """Put words on the result that is being made. A `Limit` is also warned of, at the user's own line."""
    for listener in _LISTENERS.get():
        listener(words)
    if isinstance(words, Limit):
        warnings.warn(str(words), MortalityWarning, skip_file_prefixes=(os.path.dirname(__file__) + os.sep,))


def warn(words: str) -> None:
    note(Limit(words))


def placed(place: object, words: str) -> str:
    """The same kind of note, as a sentence about that place."""
    return type(words)(f"{place}: {words.removesuffix('.')}.")


@contextmanager
def listening(listener: Callable[[str], None]) -> Iterator[None]:
    token = _LISTENERS.set((*_LISTENERS.get(), listener))
    try:
        yield
    finally:
        _LISTENERS.reset(token)


@contextmanager
def held_back() -> Iterator[list[str]]:
    """Notes and warnings go to this list, and no further."""
    held: list[str] = []
    token = _LISTENERS.set((held.append,))
    try:
        with warnings.catch_warnings(action="ignore", category=MortalityWarning):
            yield held
    finally:
        _LISTENERS.reset(token)
