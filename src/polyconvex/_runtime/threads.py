"""Running jobs on threads. Kernels and NumPy's loops release the GIL."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from typing import Any

from polyconvex._runtime.deadlines import check_time


def in_threads(job: Callable[[Any], None], items: Sequence[Any], workers: int) -> None:
    """The main thread only waits, so Ctrl-C reaches it and cancels the jobs that have not begun.

    The jobs share the caller's time limit, and none begins after it.
    """

    def run(item: Any) -> None:
        check_time()
        job(item)

    pool, context = ThreadPoolExecutor(workers), copy_context()
    try:
        list(pool.map(lambda item: context.copy().run(run, item), items))
    finally:
        pool.shutdown(cancel_futures=True)


def runs(count: int, length: int = 8192) -> list[slice]:
    return [slice(start, start + length) for start in range(0, count, length)]
