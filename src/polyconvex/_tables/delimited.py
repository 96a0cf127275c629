"""Rows of cells from text with commas, semicolons, tabs, bars or spaces between them."""

import csv
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain, islice
from typing import IO

from polyconvex._errors import InputError
from polyconvex._tables.cells import Row
from polyconvex._tables.decoding import encoding_of, text_lines
from polyconvex._tables.layout import HEAD, likeness
from polyconvex._tables.legends import febio_names, febio_rows, with_legend

_SEPARATORS = "\t;,| "  # a tie goes to the earlier one


class Delimited:
    def __init__(self, file: IO[bytes], encoding: str | None) -> None:
        start = file.read(4096)
        file.seek(0)
        encoding = encoding_of(start, encoding)
        if start.count(0) > 0.1 * len(start) and not encoding.lower().replace("-", "").startswith(
            ("utf16", "utf32")
        ):
            raise InputError("it is neither text, nor an xlsx workbook, nor a .npy or .mat array")
        self._rest = text_lines(file, encoding)
        self._first = list(islice(self._rest, HEAD))
        self._febio = febio_names(self._first)
        heads = {separator: self._head(separator) for separator in _SEPARATORS}
        self._separator = max(heads, key=lambda separator: likeness(heads[separator]))
        self.head = heads[self._separator]

    def body(self, above: int) -> Iterator[Row]:
        if self._febio is None:
            return _rows(chain(self._first[above:], self._rest), self._separator, above, strict=True)
        rows = _rows(chain(self._first, self._rest), self._separator, 0, strict=True)
        return (row for row in febio_rows(rows, self._separator, self._febio) if row[0] > above)

    def _head(self, separator: str) -> list[Row]:
        head: list[Row] = []
        rows = _rows(self._first, separator, 0, strict=False)
        with suppress(InputError):
            head.extend(febio_rows(rows, separator, self._febio) if self._febio else rows)
        return with_legend(head, self._first)


def _rows(lines: Iterable[str], separator: str, above: int, strict: bool) -> Iterator[Row]:
    """Rows are numbered by the line on which they end. If `strict`, a stray quote cannot swallow rows."""
    lines, row, spaced = iter(lines), above, separator == " "
    for line in lines:
        row += 1
        if spaced:
            line = _spaced(line)
        if '"' not in line or line[:2] in ("# ", "#\xa0"):  # several times quicker than the csv module
            yield row, [*filter(None, line.split(" "))] if spaced else line.rstrip("\n").split(separator)
            continue
        reader = csv.reader(chain([line], lines), delimiter=separator, skipinitialspace=True, strict=strict)
        try:
            cells = next(reader)
        except csv.Error:
            raise InputError(f"row {row}: a quoted cell is not closed, or text follows its quote") from None
        row += reader.line_num - 1
        yield row, cells


def _spaced(line: str) -> str:
    """The # before a header is no cell of its own: a no-break space binds it to the next one."""
    line = line.replace("\t", " ").replace("\xa0", " ").strip()
    return f"{line[0]}\xa0{line[1:].lstrip()}" if line.startswith(("# ", "% ")) else line
