"""What a search is doing just now, for whoever waits for it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from polyconvex._runtime.deadlines import OutOfTime, check_time


@dataclass(frozen=True, eq=False)
class Activity:
    name: str
    state: Callable[[], str] | None

    def __str__(self) -> str:
        return f"{self.name}, {self.state()}" if self.state else self.name


_UNDER_WAY: ContextVar[list[Activity] | None] = ContextVar("activities", default=None)


@contextmanager
def watched_activities() -> Iterator[list[Activity]]:
    """A list that any thread may read, of the activities under way inside the block, outermost first."""
    activities: list[Activity] = []
    token = _UNDER_WAY.set(activities)
    try:
        yield activities
    finally:
        _UNDER_WAY.reset(token)


@contextmanager
def doing(name: str, state: Callable[[], str] | None = None) -> Iterator[None]:
    """Names a block or a function, as in "compiling kernels", and checks the time before it starts.

    `state` says how far it is, and is called from another thread. The block must not yield, or the activity
    would outlast it.
    """
    if (activities := _UNDER_WAY.get()) is None:
        activities = []
    token = _UNDER_WAY.set(activities)
    activities.append(activity := Activity(name, state))
    try:
        check_time()
        yield
    except OutOfTime as stop:
        stop.activity = stop.activity or activities[-1].name  # which may be that of an abandoned job
        raise
    finally:
        activities.remove(activity)
        _UNDER_WAY.reset(token)
