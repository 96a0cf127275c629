"""Which calls use compiled kernels: batches do, and so do loops over points, once they show themselves."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from polyconvex._algebra.floats import Array

COMPILED_FROM = 32  # points
_PLAIN_CALLS = 3
_IGNORED = ContextVar("history is ignored", default=False)


class CallHistory:
    """The first few small calls never wait for Numba. They are kept, so a repeat gets the same digits."""

    def __init__(self) -> None:
        self._first_calls: set[bytes] = set()
        self._has_had_batch = False

    def uses_kernels(self, points: Array) -> bool:
        is_batch = len(points) >= COMPILED_FROM
        if _IGNORED.get() or not len(points):
            return is_batch
        self._has_had_batch |= is_batch
        if len(self._first_calls) < _PLAIN_CALLS and not self._has_had_batch:
            self._first_calls.add(points.tobytes())
        return is_batch or points.tobytes() not in self._first_calls


@contextmanager
def without_history() -> Iterator[None]:
    """For parts of a job that must give the same digits in any order, and on any worker."""
    token = _IGNORED.set(True)
    try:
        yield
    finally:
        _IGNORED.reset(token)
