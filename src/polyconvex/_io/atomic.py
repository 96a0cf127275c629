"""Files that appear whole or not at all."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from polyconvex._errors import InputError
from polyconvex._io.paths import FilePath, as_path


@contextmanager
def replacing(target: Path, draft: Path) -> Iterator[IO[bytes]]:
    try:
        with draft.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        with suppress(FileNotFoundError):
            draft.chmod(target.stat().st_mode)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def check_writable(path: FilePath) -> None:
    """Lets a command refuse a bad path before a long search."""
    target = as_path(path)
    if os.path.isdir(target):
        raise InputError(f"cannot write {path}: it is a directory")
    if not os.path.isdir(target.parent):
        raise InputError(f"cannot write {path}: its directory does not exist")


def write_bytes(path: FilePath, data: bytes) -> None:
    check_writable(path)
    target = Path(os.path.realpath(path))
    try:
        if target.exists() and not target.is_file():  # a device or a pipe must not be replaced
            target.write_bytes(data)
            return
        with replacing(target, target.with_name(f".{secrets.token_hex(8)}.tmp")) as file:
            file.write(data)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def write_text(path: FilePath, text: str) -> None:
    write_bytes(path, text.replace("\n", os.linesep).encode())
