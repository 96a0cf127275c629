"""Rows of cells from an xlsx workbook."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, time
from itertools import islice
from typing import IO, Any

import openpyxl

from polyconvex._errors import InputError
from polyconvex._tables.cells import Row
from polyconvex._tables.layout import HEAD, likeness


class Workbook:
    def __init__(self, file: IO[bytes], sheet: str | None) -> None:
        self._file = file
        with _reading():
            self._book = openpyxl.load_workbook(file, read_only=True)
            names = [found.title for found in self._book.worksheets]
        if sheet is not None and sheet not in names:
            raise InputError(f"it has no sheet {sheet!r}, only {', '.join(map(repr, names))}")
        heads = {name: list(islice(self._rows(name), HEAD)) for name in ([sheet] if sheet else names)}
        scores = {name: likeness(head) for name, head in heads.items()}
        ranked = ([name for name in heads if scores[name][rank]] for rank in range(3))
        tables: list[str] = next(filter(None, ranked), [])
        if len(tables) > 1:
            raise InputError(
                f"the sheets {', '.join(map(repr, tables))} hold tables; choose one with --sheet"
            )
        self._sheet = (tables or [*heads, ""])[0]
        self._width = max((len(cells) for _, cells in heads.get(self._sheet, [])), default=0)
        self.head = list(map(self._padded, heads.get(self._sheet, [])))

    def body(self, above: int) -> Iterator[Row]:
        return map(self._padded, islice(self._rows(self._sheet), above, None))

    def _padded(self, row: Row) -> Row:
        return row[0], row[1] + [""] * (self._width - len(row[1]))

    def _rows(self, name: str) -> Iterator[Row]:
        """A formula gives its saved value. One without stays as text, or its row could pass for empty."""
        rows, saved = _numbered(self._book[name]), None
        while True:
            with _reading():
                batch = []
                for row, cells in islice(rows, HEAD):
                    if any(cell.data_type == "f" for cell in cells):
                        saved = saved or _numbered(
                            openpyxl.load_workbook(self._file, True, data_only=True)[name]
                        )
                        values = next(found for number, found in saved if number == row)
                        pairs = zip(cells, values, strict=True)
                        cells = [c if v.value is None and v.data_type == "n" else v for c, v in pairs]
                    batch.append((row, [_text(cell.value) for cell in cells]))
            if not batch:
                return
            yield from batch


def _numbered(sheet: Any) -> Iterator[tuple[int, Any]]:
    sheet.reset_dimensions()  # some programs declare too few rows
    return enumerate(sheet.iter_rows(), start=1)


def _text(value: Any) -> str:
    if isinstance(value, datetime) and value.time() == time():
        value = value.date()
    return "" if value is None else str(getattr(value, "text", value))


@contextmanager
def _reading() -> Iterator[None]:
    """openpyxl warns of styles that it drops, and fails on a damaged file with errors of any type."""
    with warnings.catch_warnings(action="ignore"):
        try:
            yield
        except Exception as error:
            raise InputError(f"it is not an xlsx workbook, or it is damaged ({error})") from None
