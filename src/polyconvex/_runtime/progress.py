"""One line on standard error, if that is a terminal, that shows how far the work is and what it is doing."""

import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field

from polyconvex._runtime.activities import Activity, doing, watched_activities

_REFRESH = 0.2  # seconds
_BAR_WIDTH = 10
_PATIENCE = 2.0  # seconds; loading compiled code from the cache takes less
_UNASKED = threading.Lock()
_LINE: ContextVar["_Line | None"] = ContextVar("line", default=None)


@contextmanager
def shown(wanted: bool = True, after: float = 0.0) -> Iterator[None]:
    """The line appears `after` so many seconds, and is erased at the end. An inner block shares it."""
    if _LINE.get() or not (wanted and is_terminal()):
        yield
        return
    with ExitStack() as stack:
        line = _Line(stack.enter_context(watched_activities()), after)
        stack.callback(_LINE.reset, _LINE.set(line))
        stack.callback(line.close)
        yield


@contextmanager
def awaited(name: str) -> Iterator[None]:
    """An activity that may take so long that it shows unasked, lest a call seem to hang.

    Of several threads that wait at once, the first has the line.
    """
    with ExitStack() as stack:
        if _UNASKED.acquire(blocking=False):
            stack.callback(_UNASKED.release)
            stack.enter_context(shown(after=_PATIENCE))
        with doing(name):
            yield


@contextmanager
def hidden() -> Iterator[None]:
    """Keeps the line away while something else is written."""
    if (line := _LINE.get()) is None:
        yield
        return
    with line.lock:
        line.write("")
        yield


@contextmanager
def bar(
    wanted: bool, label: str, total: int | None = None, done: int = 0
) -> Iterator[Callable[[float], None]]:
    """Gives a function that advances the bar by a number of points. Without a total it only counts."""
    with shown(wanted):
        if (line := _LINE.get()) is None:
            yield lambda _: None
            return
        line.bar = count = _Bar(label, total, done)
        try:
            yield count.advance
            line.draw()
        finally:
            line.bar = None


def is_terminal() -> bool:
    return bool(sys.stderr and sys.stderr.isatty())


@dataclass
class _Bar:
    label: str
    total: int | None
    resumed: int
    added: float = 0
    start: float = field(default_factory=time.monotonic)
    end: float | None = None  # as predicted

    def advance(self, points: float) -> None:
        self.added += points
        if self.total and self.added:
            self.end = self.start + (time.monotonic() - self.start) * (self.total - self.resumed) / self.added

    def __str__(self) -> str:
        done = self.resumed + self.added
        if not self.total:
            return f"{self.label} {done:,.0f} points"
        filled = "#" * int(_BAR_WIDTH * done / self.total)
        left = f", {_clock(self.end - time.monotonic())} left" if self.end else ""
        return f"{self.label} [{filled:{_BAR_WIDTH}}] {done:,.0f} of {self.total:,} points{left}"


class _Line:
    """It uses no escape codes, so it works on any terminal, and a kill leaves no hidden cursor."""

    def __init__(self, activities: list[Activity], after: float) -> None:
        self.lock = threading.RLock()
        self.bar: _Bar | None = None
        self._activities, self._after, self._start = activities, after, time.monotonic()
        self._length, self._closed = 0, threading.Event()
        self._thread = threading.Thread(target=self._keep_drawing, daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closed.set()
        self._thread.join()
        self.write("")

    def draw(self) -> None:
        if (elapsed := time.monotonic() - self._start) < self._after:
            return
        # Threads may all be doing the same.
        steps = list(dict.fromkeys(str(step) for step in (self.bar, *self._activities) if step)) or [
            "working"
        ]
        width = _columns() - 1
        while len(text := f"{_clock(elapsed)} {' > '.join(steps)}") > width and len(steps) > 2:
            del steps[1]
        self.write(text[:width])

    def write(self, text: str) -> None:
        with self.lock, suppress(OSError, ValueError):  # a terminal that has gone is no reason to stop
            if text or self._length:
                sys.stderr.write(f"\r{text:{min(self._length, _columns() - 1)}}\r")
                sys.stderr.flush()
            self._length = len(text)

    def _keep_drawing(self) -> None:
        while not self._closed.wait(_REFRESH):
            self.draw()


def _columns() -> int:
    with suppress(OSError, ValueError):
        return os.get_terminal_size(sys.stderr.fileno()).columns or 80
    return 80


def _clock(seconds: float) -> str:
    minutes, rest = divmod(max(round(seconds), 0), 60)
    return f"{minutes}:{rest:02}" if minutes < 60 else f"{minutes // 60}:{minutes % 60:02}:{rest:02}"
