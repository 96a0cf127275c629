"""What a search is doing just now, for whoever waits for it."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from polyconvex._runtime.deadlines import OutOfTime, check_time

_UNDER_WAY: ContextVar[list[str] | None] = ContextVar("activities", default=None)


@contextmanager
def watched_activities() -> Iterator[list[str]]:
    """A list that any thread may read, of the activities under way inside the block, outermost first."""
    activities: list[str] = []
    token = _UNDER_WAY.set(activities)
    try:
        yield activities
    finally:
        _UNDER_WAY.reset(token)


@contextmanager
def doing(activity: str) -> Iterator[None]:
    """Names a block or a function, as in "compiling kernels", and checks the time before it starts.

    The block must not yield, or the activity would outlast it.
    """
    check_time()
    if (activities := _UNDER_WAY.get()) is None:
        activities = []
    activities.append(activity)
    try:
        yield
    except OutOfTime as stop:
        stop.activity = stop.activity or activity
        raise
    finally:
        activities.remove(activity)
