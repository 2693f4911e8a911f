"""Threads for NumPy's work, which lets go of the interpreter."""

import math
import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path

_QUOTA = Path("/sys/fs/cgroup/cpu.max")


@contextmanager
def two_threads() -> Iterator[ThreadPoolExecutor]:
    """Work that has not begun is dropped on the way out, so that an interrupt need not wait for it."""
    pool = ThreadPoolExecutor(2)
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)


def usable_processors() -> int:
    """Those that this process may run on, within any quota of its container."""
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with suppress(OSError, ValueError):  # with no quota, the file says "max"
        quota, period = map(int, _QUOTA.read_text().split())
        count = min(count, math.ceil(quota / period))
    return count
