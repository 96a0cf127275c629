"""A lock file that the operating system releases when its process ends, however that happens."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO


class Taken(Exception):
    """Another holder has the lock."""


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Hold the lock, and remove its file afterwards. Never waits."""
    with path.open("ab") as file:
        _take(file, path)
        try:
            yield
        finally:
            with suppress(OSError):
                _release(file, path)


def _take(file: IO[bytes], path: Path) -> None:
    if sys.platform == "win32":
        import msvcrt

        file.seek(0)
        try:
            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        except PermissionError:
            raise Taken from None
    else:
        import fcntl

        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            # The last holder may have removed the file since we opened it; then its lock keeps nobody out.
            if not os.path.samestat(os.fstat(file.fileno()), path.stat()):
                raise Taken
        except (BlockingIOError, FileNotFoundError):
            raise Taken from None
        except OSError:
            pass  # some cluster file systems have no locks


def _release(file: IO[bytes], path: Path) -> None:
    if sys.platform == "win32":
        import msvcrt

        # Windows removes no open file, so neither one that the next holder has opened meanwhile.
        msvcrt.locking(file.fileno(), msvcrt.LK_UNLCK, 1)
        file.close()
    path.unlink()
