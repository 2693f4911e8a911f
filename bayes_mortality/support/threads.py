"""Threads for NumPy's work, which lets go of the interpreter."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager


@contextmanager
def two_threads() -> Iterator[ThreadPoolExecutor]:
    """Work that has not begun is dropped on the way out, so that an interrupt need not wait for it."""
    pool = ThreadPoolExecutor(2)
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)
