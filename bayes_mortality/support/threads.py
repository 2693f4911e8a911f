"""Work in batches, to bound its memory, and in threads, since NumPy lets go of the interpreter."""

from collections.abc import Callable, Collection, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar

from bayes_mortality.support.progress import tracked

# A process that only fills idle time takes one, since two spend a third more in queueing for the interpreter.
THREADS = ContextVar("threads", default=2)


def batches(count: int, size: int) -> list[slice]:
    """Slices that cover `count` items in order, `size` at a time and at least one."""
    size = max(size, 1)
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


@contextmanager
def two_threads() -> Iterator[ThreadPoolExecutor]:
    """Work that has not begun is dropped on the way out, so that an interrupt need not wait for it."""
    pool = ThreadPoolExecutor(THREADS.get())
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)


def in_threads[Item, Result](
    function: Callable[[Item], Result], items: Collection[Item], label: str = ""
) -> list[Result]:
    """Each item's result, in order. With a label, their progress is shown."""
    with two_threads() as pool:
        results = pool.map(function, items)
        return list(tracked(results, label, len(items)) if label else results)
