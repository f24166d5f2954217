"""Other processes that design: on the other cores, or beside a node that must not wait."""

import atexit
import contextlib
import multiprocessing
import os
import signal
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from functools import cache
from multiprocessing import resource_tracker
from threading import Thread
from typing import Any, cast

# Starting a worker takes about as long as this many designs.
_WORTH_WORKERS = 4
_IDLE_SECONDS = 300


@contextlib.contextmanager
def on_other_cores(tasks: Sequence[Callable[[], object]]) -> Iterator[None]:
    """Offer tasks to the other cores, from the last on, while the caller does them from the first.

    Their results must meet in the cache. So nothing waits for a worker to start, or rests on one
    that fails.
    """
    is_worker = multiprocessing.current_process().name != "MainProcess"
    if len(tasks) < _WORTH_WORKERS or is_worker or (pool := _pool()) is None:
        yield
        return
    try:
        with contextlib.suppress(OSError, BrokenExecutor):
            for task in reversed(tasks):
                pool.submit(task)
        yield
    except BaseException:
        _pool.cache_clear()
        pool.shutdown(kill_workers=True)
        raise


@cache
def _pool() -> Any:
    """Unlike those of `multiprocessing`, these workers do not run the user's script again."""
    from joblib.externals import loky  # slow to import

    if not (others := loky.cpu_count() - 1):
        return None
    return loky.ProcessPoolExecutor(others, timeout=_IDLE_SECONDS, initializer=_as_worker)


def _as_worker() -> None:
    """Ctrl-C is for the caller, which then ends us. Nor should its exit wait for our clean-up."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    atexit.register(os._exit, 0)


def start_worker(task: Callable[..., object], *args: object) -> Thread:
    """Run a task in another process, at a low priority. The thread lives as long as that does.

    On a busy machine a process can take several samples to start, so the caller does not wait.
    """
    thread = Thread(target=_see_through, args=(task, args), name="design", daemon=True)
    thread.start()
    return thread


def _see_through(task: Callable[..., object], args: tuple[object, ...]) -> None:
    """Ctrl-C reaches the whole process group. The worker inherits a mask, and ends with us."""
    worker = multiprocessing.get_context("spawn").Process(target=task, args=args, daemon=True)
    resource_tracker.ensure_running()  # starting it later would lift the mask
    signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    worker.start()
    with contextlib.suppress(OSError):  # from here, so that its imports are at that priority too
        os.setpriority(os.PRIO_PROCESS, cast(int, worker.pid), os.nice(0) + 10)
    worker.join()
