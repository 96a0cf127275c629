"""Opening users' files, and telling their encoding."""

import codecs
import io
import os
import re
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import IO, Any

from polyconvex._errors import InputError
from polyconvex._io.paths import FilePath

# Text is decoded with this handler, so that a title or a comment in another code page does no harm.
LENIENT = "surrogateescape"
UNDECODED = re.compile("[\udc80-\udcff]")
MAX_LINE = 2**20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def is_path(value: Any) -> bool:
    return isinstance(value, str | os.PathLike) and "\0" not in str(value)


@contextmanager
def opened(path: FilePath) -> Iterator[IO[bytes]]:
    """A file that can be read more than once. "-" is standard input; a pipe is copied to disk."""
    if not is_path(path):
        raise InputError(f"expected the path of a file, not {path!r:.60}")
    with ExitStack() as stack:
        try:
            file: IO[bytes] = sys.stdin.buffer if path == "-" else stack.enter_context(open(path, "rb"))
            if path == "-" or not file.seekable():
                pipe, file = file, stack.enter_context(tempfile.TemporaryFile())
                shutil.copyfileobj(pipe, file)
                file.seek(0)
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from None
        yield file


@contextmanager
def naming(path: FilePath) -> Iterator[None]:
    """Puts the file's name before what goes wrong in reading it."""
    try:
        yield
    except (InputError, OSError) as error:
        cause = error.strerror if isinstance(error, OSError) else error
        raise InputError(f"{'standard input' if path == '-' else path}: {cause}") from None


def text_lines(file: IO[bytes], encoding: str) -> Iterator[str]:
    text = io.TextIOWrapper(file, encoding, LENIENT)
    try:
        while line := text.readline(MAX_LINE):
            if len(line) == MAX_LINE:
                raise InputError(f"a line passes the limit of {MAX_LINE:,} characters")
            yield line
    except UnicodeError:
        raise InputError(f"it is cut short or damaged: it is not valid {text.encoding}") from None
    finally:
        with suppress(ValueError):
            text.detach()  # the file is its opener's to close


def printable(text: str, most: int = 100) -> str:
    return "".join(filter(str.isprintable, text[:most]))


def encoding_of(start: bytes, declared: str | None = None) -> str:
    """What the first bytes mark, or else what the user declares, or else UTF-8. No code page is guessed."""
    if declared is not None:
        try:
            "".encode(declared)
            b"a".decode(declared, "ignore")
        except (LookupError, TypeError, ValueError):
            raise InputError(f"unknown encoding {declared!r}; try a name such as cp1252") from None
    for mark, name in _MARKS:
        if start.startswith(mark):
            return name
    if declared is None:
        for zeros, others, name in (
            (start[1::2], start[::2], "utf-16-le"),
            (start[::2], start[1::2], "utf-16-be"),
        ):
            if zeros.count(0) > 0.8 * len(zeros) and others.count(0) < 0.1 * len(others):
                return name
    return declared or "utf-8"
