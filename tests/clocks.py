"""Clocks that run out at a chosen place in a search, however fast the machine is."""

from contextlib import contextmanager
from itertools import count
from unittest.mock import patch

from polyconvex._runtime import deadlines
from polyconvex._runtime.activities import watched_activities

LIMIT = 1000


@contextmanager
def running_out(during="", after=0):
    """LIMIT passes once the clock has been read `after` times in activities whose names contain `during`."""
    readings, now = count(), 0

    def clock():
        nonlocal now
        if now:
            now += 1
        elif any(during in activity.name for activity in activities[:]) and next(readings) == after:
            now = 2 * LIMIT
        return now

    with watched_activities() as activities, patch.object(deadlines, "_now", clock):
        yield
