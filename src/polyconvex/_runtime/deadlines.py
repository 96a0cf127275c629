"""Time limits. A search calls `check_time` wherever it may stop, at least a few times a second."""

import math
import numbers
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from polyconvex._errors import InputError

_END: ContextVar[float] = ContextVar("end", default=math.inf)
_INSTANT = 1e-9  # stands for no time at all, since solvers take a limit of 0 for none
_FOREVER = 1e9  # seconds


class OutOfTime(BaseException):
    """No Exception, so that nothing takes it for the failure of one attempt, or caches it as such."""

    activity = ""  # the innermost one that it ended


class Deadline:
    """A `time_limit` in seconds, counted from now. None is no limit."""

    def __init__(self, seconds: Any) -> None:
        is_number = isinstance(seconds, numbers.Real) and not isinstance(seconds, bool)
        if seconds is not None and not (is_number and seconds > 0):
            raise InputError(f"time_limit must be None or a positive number of seconds, not {seconds!r}")
        self._end = math.inf if seconds is None or seconds > _FOREVER else _now() + float(seconds)
        self.reason = ""  # why a block was cut short, if one was

    def left(self) -> float | None:
        """The `time_limit` for a call that is to return what it has by then."""
        return max(self._end - _now(), _INSTANT) if self._end < math.inf else None

    def has_passed(self) -> bool:
        return self._end < math.inf and _now() >= self._end

    @contextmanager
    def enforced(self) -> Iterator[None]:
        """Ends the block quietly when the time is up. The limit of an enclosing block passes through."""
        token = _END.set(min(self._end, outer := _END.get()))
        try:
            yield
        except OutOfTime as stop:
            if outer < self._end:
                raise
            during = f" while {stop.activity}" if stop.activity else ""
            self.reason = self.reason or f"the time limit was reached{during}"
        finally:
            _END.reset(token)


@contextmanager
def uninterrupted() -> Iterator[None]:
    """For a short block or function that would leave data inconsistent if it stopped half way."""
    token = _END.set(math.inf)
    try:
        yield
    finally:
        _END.reset(token)


def check_time() -> None:
    if (end := _END.get()) < math.inf and _now() >= end:
        raise OutOfTime


def time_left() -> float:
    """Seconds, for code with a limit of its own. Call `check_time` after it, before using what it found."""
    end = _END.get()
    return max(end - _now(), _INSTANT) if end < math.inf else end


def _now() -> float:
    return time.monotonic()
