"""Running jobs on threads. Kernels and NumPy's loops release the GIL."""

import numbers
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from typing import Any

from polyconvex._errors import InputError
from polyconvex._runtime.deadlines import check_time


def checked_workers(workers: Any) -> int:
    """None means one for each core."""
    if workers is None:
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if isinstance(workers, bool) or not isinstance(workers, numbers.Integral) or int(workers) < 1:
        raise InputError(f"workers must be None or a positive whole number, not {workers!r}")
    return int(workers)


def in_threads(job: Callable[[Any], None], items: Sequence[Any], workers: int) -> None:
    """The main thread only waits, so Ctrl-C reaches it and cancels the jobs that have not begun.

    The jobs share the caller's time limit, and none begins after it.
    """

    def run(item: Any) -> None:
        check_time()
        job(item)

    if len(items) == 1:  # a thread would cost more than a small job
        return run(items[0])
    pool, context = ThreadPoolExecutor(workers), copy_context()
    try:
        list(pool.map(lambda item: context.copy().run(run, item), items))
    finally:
        pool.shutdown(cancel_futures=True)
    return None


def runs(count: int, length: int = 8192) -> list[slice]:
    return [slice(start, start + length) for start in range(0, count, length)]
