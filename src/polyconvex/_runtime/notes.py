"""What went wrong on the way to a result, such as a solver that crashed, for the result to report."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_NOTES: ContextVar[list[str] | None] = ContextVar("notes", default=None)


@contextmanager
def collected_notes() -> Iterator[list[str]]:
    """The notes that this thread makes inside the block, each once."""
    notes: list[str] = []
    token = _NOTES.set(notes)
    try:
        yield notes
    finally:
        _NOTES.reset(token)


def note(*texts: str) -> None:
    if (notes := _NOTES.get()) is not None:
        notes.extend(text for text in texts if text not in notes)
