"""Changing a setting of the whole process for as long as any thread needs it."""

import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager


class SharedSetting:
    """Counts its holders. If each restored what it found, the last to leave could restore our own value.

    `change` runs for each holder. It puts the setting in force, and adds to the stack how to undo that.
    """

    def __init__(self, change: Callable[[ExitStack], None]) -> None:
        self._change = change
        self._lock = threading.RLock()
        self._undo = ExitStack()
        self._holders = 0

    @contextmanager
    def held(self) -> Iterator[None]:
        with self._lock:
            self._holders += 1
        try:
            with self._lock:
                self._change(self._undo)
            yield
        finally:
            with self._lock:
                self._holders -= 1
                if not self._holders:
                    self._undo.close()
