"""Progress of long steps, on the standard error. Nothing is shown unless a caller has asked for it."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from rich.console import Console
from rich.progress import track

_IS_SHOWN = ContextVar("progress_is_shown", default=False)
_SAID = ContextVar[set[str]]("steps_that_were_said")


@contextmanager
def showing(is_wanted: bool) -> Iterator[None]:
    """A caller that does not ask leaves an outer caller's wish as it is."""
    token = _IS_SHOWN.set(is_wanted or _IS_SHOWN.get())
    said = _SAID.set(_SAID.get(set()))
    try:
        yield
    finally:
        _SAID.reset(said)
        _IS_SHOWN.reset(token)


def tracked[Item](items: Iterable[Item], label: str, total: int) -> Iterator[Item]:
    """The items, with a bar, or outside a terminal with one line for each label. Steps within it get none."""
    if not _IS_SHOWN.get():
        yield from items
        return
    _IS_SHOWN.set(False)
    try:
        if sys.stderr.isatty():
            yield from track(items, label, total, console=Console(stderr=True))
        else:
            if label not in _SAID.get():
                print(label, file=sys.stderr, flush=True)
            _SAID.get().add(label)
            yield from items
    finally:
        _IS_SHOWN.set(True)


@contextmanager
def step(label: str) -> Iterator[None]:
    """A step that cannot be counted."""
    for _ in tracked([None], label, 1):
        yield
