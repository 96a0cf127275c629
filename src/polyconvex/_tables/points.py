"""Points from a file of any kind, in checked blocks."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import chain, islice
from typing import IO, TYPE_CHECKING

import numpy as np

from polyconvex._algebra.floats import Array
from polyconvex._algebra.polynomials import Shape
from polyconvex._errors import InputError
from polyconvex._io.paths import FilePath
from polyconvex._language.shapes import checked_shape
from polyconvex._tables.arrays import ArrayFile
from polyconvex._tables.cells import Numbers, Row, bad_cell, number, texts, trimmed
from polyconvex._tables.decoding import opened
from polyconvex._tables.delimited import Delimited
from polyconvex._tables.layout import Layout, find_layout, is_blank, is_comment

if TYPE_CHECKING:
    from polyconvex._tables.workbooks import Workbook

BLOCK = 1024
_TOTALS = {
    "total",
    "totals",
    "grand total",
    "subtotal",
    "sum",
    "summe",
    "gesamt",
    "somme",
    "totale",
    "σ",
    "∑",
}
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted workbook; save it as xlsx",
    b"\x1f\x8b": "compressed; unpack it",
}


@dataclass(frozen=True, eq=False, repr=False)
class Points:
    """Matrices `F` of shape (count, m, n), the `rows` in which they stood, and the other `columns` as text.

    `notes` tells of rows among the points that were left out.
    """

    F: Array
    rows: Array
    columns: Mapping[str, Sequence[str]] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.F)

    def __repr__(self) -> str:
        notes = f", notes={self.notes}" if self.notes else ""
        return f"Points(count={len(self)}, shape={self.F.shape[1:]}, columns={list(self.columns)}{notes})"


def read_points(
    path: FilePath,
    shape: Shape | None = None,
    *,
    by_columns: bool = False,
    decimal_comma: bool = False,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Points:
    """The points in delimited text, an xlsx workbook or a .npy array; "-" is standard input.

    Columns are matched by name (F11, f_12). Without a header each line is a matrix row by row, or with
    `by_columns` column by column, and is square unless `shape` says otherwise. The other options settle what
    a file leaves ambiguous, and an InputError asks for them.
    """
    with open_points(path, shape, by_columns, decimal_comma, encoding, sheet) as (_, blocks):
        return joined(list(blocks))


@contextmanager
def open_points(
    path: FilePath,
    shape: Shape | None = None,
    by_columns: bool = False,
    decimal_comma: bool = False,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Iterator[tuple[Shape, Iterator[Points]]]:
    """The shape, which the start of the file tells, and the points in blocks."""
    shape = None if shape is None else checked_shape(shape)
    with opened(path) as file:
        with _naming(path):
            start = file.read(6)
            file.seek(0)
            if start == b"\x93NUMPY":
                array = ArrayFile(file, shape, by_columns)
                shape, blocks = array.shape, _array_blocks(array)
            else:
                table = _table(file, start, encoding, sheet)
                layout = find_layout(table.head, shape, by_columns)
                if by_columns and layout.header:
                    raise InputError("its header names the entries, so column order does not apply")
                numbers = Numbers(decimal_comma, mixed=not isinstance(table, Delimited))
                shape, blocks = layout.shape, _Body(layout, numbers).blocks(table.body(layout.above))

        def named() -> Iterator[Points]:
            with _naming(path):
                yield from blocks

        yield shape, named()


def joined(blocks: Sequence[Points]) -> Points:
    return Points(
        np.concatenate([block.F for block in blocks]),
        np.concatenate([block.rows for block in blocks]),
        {name: list(chain.from_iterable(b.columns[name] for b in blocks)) for name in blocks[0].columns},
        tuple(note for block in blocks for note in block.notes),
    )


def sliced(points: Points, start: int, stop: int) -> Points:
    columns = {name: cells[start:stop] for name, cells in points.columns.items()}
    return Points(points.F[start:stop], points.rows[start:stop], columns)


@contextmanager
def _naming(path: FilePath) -> Iterator[None]:
    try:
        yield
    except (InputError, OSError) as error:
        cause = error.strerror if isinstance(error, OSError) else error
        raise InputError(f"{'standard input' if path == '-' else path}: {cause}") from None


def _table(file: IO[bytes], start: bytes, encoding: str | None, sheet: str | None) -> "Delimited | Workbook":
    if start.startswith(b"PK\3\4"):
        from polyconvex._tables.workbooks import Workbook

        return Workbook(file, sheet)
    for magic, kind in _OTHER_FORMATS.items():
        if start.startswith(magic):
            raise InputError(f"it is {kind}")
    return Delimited(file, encoding)


def _array_blocks(array: ArrayFile) -> Iterator[Points]:
    for start in range(0, array.count, BLOCK):
        F = array.read(start, min(start + BLOCK, array.count))
        yield Points(F, start + 1 + np.arange(len(F)))


class _Body:
    """Turns the rows below the header into points. A row is a point, or plainly none, or an error."""

    def __init__(self, layout: Layout, numbers: Numbers) -> None:
        self._layout, self._numbers = layout, numbers
        self._unnamed = sorted(set(range(layout.width)) - {*layout.entries, *layout.labels.values()})
        self._comments, self._first_comment = 0, 0

    def blocks(self, body: Iterable[Row]) -> Iterator[Points]:
        """The last row is held back, since it may be a total."""
        rows, count, sums = self._sifted(body), 0, np.zeros(self._layout.shape)
        batch = list(islice(rows, BLOCK + 1))
        if not batch:
            raise InputError("it has a header but no points")
        while len(batch) > 1:
            block = self._points(batch[:-1])
            with np.errstate(over="ignore", invalid="ignore"):
                count, sums = count + len(block), sums + block.F.sum(axis=0)
            yield block
            batch = [batch[-1], *islice(rows, BLOCK)]
        last, notes = self._points(batch), []
        self._numbers.finish()
        if self._comments:
            notes.append(f"left out {self._comments} comment line(s), the first in row {self._first_comment}")
        labels = {cells[0].lower().rstrip(":") for cells in last.columns.values()}
        if count > 1 and labels & _TOTALS:
            if np.allclose(last.F[0], sums, rtol=1e-3, atol=1e-2):
                notes.append(f"left out row {last.rows[0]}, which holds the totals")
                last = sliced(last, 0, 0)
            else:
                notes.append(
                    f"read row {last.rows[0]} as a point: it is labelled as a total, but is not the sum"
                )
        yield Points(last.F, last.rows, last.columns, tuple(notes))

    def _sifted(self, body: Iterable[Row]) -> Iterator[Row]:
        layout = self._layout
        width, probe = layout.width, layout.entries[0]
        suspect = {"", *layout.header[probe : probe + 1]}
        for row in body:
            cells = row[1]
            plain = (
                len(cells) == width and cells[probe].strip() not in suspect and cells[0][:1] not in ("#", "%")
            )
            if plain or self._is_point(*row):
                yield row

    def _is_point(self, row: int, cells: list[str]) -> bool:
        layout = self._layout
        if is_blank(cells) or list(map(trimmed, cells)) == list(map(trimmed, layout.header)):
            return False
        fits = len(cells) >= layout.width and is_blank(cells[layout.width :])
        # "#12" may be an element's label.
        if is_comment(cells) and not (
            fits and not cells[0][1:2].isspace() and all(number(cells[k]) is not None for k in layout.entries)
        ):
            self._comments += not cells[0].startswith("```")
            self._first_comment = self._first_comment or row
            return False
        if not fits:
            count = (
                len(cells)
                if len(cells) < layout.width
                else max(k + 1 for k, c in enumerate(cells) if trimmed(c))
            )
            place = min(count, layout.width) + 1
            advice = "; cells that hold the separator need quotes" if count > layout.width else ""
            raise bad_cell(
                row, str(place), f"the row has {count} cell(s), and the table {layout.width}{advice}"
            )
        del cells[layout.width :]
        return True

    def _points(self, batch: Sequence[Row]) -> Points:
        layout = self._layout
        rows = [row for row, _ in batch]
        columns = list(zip(*(cells for _, cells in batch), strict=True))
        for k in self._unnamed:
            if not is_blank(columns[k]):
                row = next(row for row, cell in zip(rows, columns[k], strict=True) if trimmed(cell))
                raise bad_cell(row, str(k + 1), "this column has no name; give it one in the header")
        values = self._numbers.convert(rows, layout.names, [columns[k] for k in layout.entries])
        labels = {name: texts(rows, name, columns[k]) for name, k in layout.labels.items()}
        return Points(values.reshape(-1, *layout.shape), np.array(rows), labels)
