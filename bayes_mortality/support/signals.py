"""Ctrl-C and SIGTERM around the writing of results."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType

_STOPPING = signal.SIGINT, signal.SIGTERM


@contextmanager
def _handled(wrap: Callable[[object], Callable[[int, FrameType | None], None] | None]) -> Iterator[None]:
    """Only the main thread gets signals, and only it can handle them."""
    is_main = threading.current_thread() is threading.main_thread()
    earlier = {number: signal.getsignal(number) for number in _STOPPING if is_main}
    replaced = {number: new for number, old in earlier.items() if old is not None and (new := wrap(old))}
    try:
        for number, handler in replaced.items():
            signal.signal(number, handler)
        yield
    finally:
        for number in replaced:
            signal.signal(number, earlier[number])


@contextmanager
def held() -> Iterator[None]:
    """They take effect once the block has ended."""
    waiting: list[int] = []
    try:
        with _handled(lambda _: lambda number, frame: waiting.append(number)):
            yield
    finally:
        for number in waiting[:1]:
            signal.raise_signal(number)


@contextmanager
def watched() -> Iterator[Callable[[], None]]:
    """Python drops an interrupt that lands in a finaliser. This gives a function to raise it again."""
    raised: list[BaseException] = []

    def wrap(earlier: object) -> Callable[[int, FrameType | None], None] | None:
        def handler(number: int, frame: FrameType | None) -> None:
            assert callable(earlier)
            try:
                earlier(number, frame)
            except BaseException as error:
                raised.append(error)
                raise

        return handler if callable(earlier) else None

    def raise_again() -> None:
        if raised:
            raise raised[0]

    with _handled(wrap):
        yield raise_again
