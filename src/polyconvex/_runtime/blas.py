"""Keeping BLAS and OpenMP on one thread, and leaving them as they were found."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import lru_cache

from threadpoolctl import ThreadpoolController

from polyconvex._runtime.settings import SharedSetting


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """May be nested, and may overlap in several threads."""
    # What is still parallel after the first step counts threads for each caller, as MKL and OpenMP do.
    with _WHOLE_PROCESS.held(), _parallel_libraries().limit(limits=1):
        yield


def _parallel_libraries() -> ThreadpoolController:
    loaded = _libraries(len(sys.modules))
    return loaded.select(filepath=[info["filepath"] for info in loaded.info() if info["num_threads"] != 1])


@lru_cache(maxsize=1)
def _libraries(modules: int) -> ThreadpoolController:
    """Finding them takes milliseconds, and new ones come with new modules."""
    return ThreadpoolController()


def _limit_whole_process(undo: ExitStack) -> None:
    def limit() -> None:
        undo.callback(_on_new_thread, libraries.limit(limits=1).restore_original_limits)

    libraries = _parallel_libraries()
    if libraries.lib_controllers:
        _on_new_thread(limit)


def _on_new_thread(job: Callable[[], None]) -> None:
    """Only limits of the whole process outlast the thread. Nor can it keep them to itself: a recent
    threadpoolctl ignores all other threads while the one that limited OpenBLAS lives."""
    thread = threading.Thread(target=job)
    thread.start()
    thread.join()


_WHOLE_PROCESS = SharedSetting(_limit_whole_process)
