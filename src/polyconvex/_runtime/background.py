"""Waiting no longer than the time limit for foreign code that cannot be stopped."""

import math
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextvars import copy_context
from typing import Any, TypeVar

from polyconvex._runtime.deadlines import check_time, time_left

Result = TypeVar("Result")
_NAME = "polyconvex background"


def abandonable(job: Callable[..., Result], *arguments: Any) -> Result:
    """Past the limit the job runs on, so it must end by itself and leave the caller's data alone."""
    if time_left() == math.inf or threading.current_thread().name == _NAME:
        return job(*arguments)
    outcome: Future[Result] = Future()

    def run() -> None:
        try:
            outcome.set_result(job(*arguments))
        except BaseException as error:
            outcome.set_exception(error)

    check_time()
    # No daemon: native code would crash if the interpreter were torn down around it.
    thread = threading.Thread(target=copy_context().run, args=(run,), name=_NAME, daemon=False)
    thread.start()
    while thread.is_alive():
        thread.join(min(time_left(), 1))  # on Windows, Ctrl-C does not end a wait
        check_time()
    check_time()  # or else a limit of the job's own may have shaped its result
    return outcome.result()


def has_abandoned_jobs() -> bool:
    return any(thread.name == _NAME for thread in threading.enumerate())
