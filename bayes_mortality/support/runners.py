"""Run tasks in local processes or on Dask, and yield each result as it comes, or why there is none."""

import gc
import os
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import contextmanager, nullcontext
from typing import TYPE_CHECKING, Any, Protocol

from loky import BrokenProcessPool, ProcessPoolExecutor, cpu_count

from bayes_mortality.errors import InputError
from bayes_mortality.support.threads import THREADS

if TYPE_CHECKING:
    from distributed import Client

_GIVING_WAY = 8


class Runnable(Protocol):
    def run(self) -> object: ...


def _new_worker() -> ProcessPoolExecutor:
    return ProcessPoolExecutor(1, initializer=_die_with, initargs=(os.getpid(),))


def _die_with(parent: int) -> None:
    """A study that is killed cannot stop its workers, so each watches for that itself."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


def in_processes[Task: Runnable](tasks: list[Task], workers: int | None) -> Iterator[tuple[Task, Any]]:
    """Each worker is a pool of its own, so one that dies takes only its own fit with it."""
    queue = tasks[::-1]
    running = dict[Future, tuple[Task, ProcessPoolExecutor]]()
    idle = [_new_worker() for _ in range(min(workers or cpu_count(), len(tasks)))]
    try:
        while queue or running:
            while queue and idle:
                task = queue.pop()
                pool = idle.pop()
                running[pool.submit(task.run)] = task, pool
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                task, pool = running.pop(future)
                died = isinstance(future.exception(), BrokenProcessPool)
                idle.append(_new_worker() if died else pool)
                yield task, "its process died, perhaps for lack of memory" if died else future.result()
    finally:
        for pool in [*idle, *(pool for _, pool in running.values())]:
            pool.shutdown(kill_workers=True)


@contextmanager
def in_background(function: Callable[..., object], *arguments: object) -> Iterator[Future]:
    """Call a function in another process, which gives way to this one, and ends with the block."""
    pool = _new_worker()
    try:
        yield pool.submit(_giving_way, function, *arguments)
    finally:
        pool.shutdown(kill_workers=True)


def _giving_way(function: Callable[..., object], *arguments: object) -> object:
    if os.name == "posix":
        os.nice(_GIVING_WAY)
    THREADS.set(1)
    gc.freeze()
    return function(*arguments)


def on_dask[Task: Runnable](tasks: list[Task], client: "Client | str") -> Iterator[tuple[Task, Any]]:
    """The scheduler gives a lost worker's fits to the others."""
    try:
        import distributed
    except ImportError:
        raise InputError(
            "running on Dask needs the dask extra: pip install '.[dask]' in the checkout"
        ) from None
    try:
        connection = (
            distributed.Client(client, set_as_default=False)
            if isinstance(client, str)
            else nullcontext(client)
        )
    except (OSError, ValueError) as error:
        raise InputError(f"{client}: cannot reach a Dask scheduler there ({error})") from None
    with connection as connected:
        futures = {connected.submit(task.run, pure=False): task for task in tasks}
        try:
            for future in distributed.as_completed(futures, loop=connected.loop):
                try:
                    result = future.result()
                except Exception as error:  # the scheduler gave up on it
                    result = f"{type(error).__name__}: {error}"
                yield futures.pop(future), result
                future.release()
        finally:
            connected.cancel(list(futures))
