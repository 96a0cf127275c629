"""Running jobs on threads. Kernels and NumPy's loops release the GIL."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any


def in_threads(job: Callable[[Any], None], items: Sequence[Any], workers: int) -> None:
    """The main thread only waits, so Ctrl-C reaches it and cancels the jobs that have not begun."""
    pool = ThreadPoolExecutor(workers)
    try:
        list(pool.map(job, items))
    finally:
        pool.shutdown(cancel_futures=True)


def runs(count: int, length: int = 8192) -> list[slice]:
    return [slice(start, start + length) for start in range(0, count, length)]
