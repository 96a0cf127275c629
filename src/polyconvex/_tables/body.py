"""The rows of a table below its header, as checked blocks of points."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice

import numpy as np

from polyconvex._errors import InputError
from polyconvex._tables.cells import Numbers, Row, bad_cell, number, texts, trimmed
from polyconvex._tables.layout import Layout, is_blank, is_comment
from polyconvex._tables.reading import BLOCK, Points, sliced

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


class Body:
    """Turns the rows below the header into points. A row is a point, or plainly none, or an error."""

    def __init__(self, layout: Layout, numbers: Numbers) -> None:
        self._layout, self._numbers = layout, numbers
        self._unnamed = sorted(set(range(layout.width)) - {*layout.entries.columns, *layout.labels.values()})
        self._comments, self._first_comment = 0, 0

    def blocks(self, body: Iterable[Row]) -> Iterator[Points]:
        """The last row is held back, since it may be a total."""
        rows, count, sums = self._sifted(body), 0, np.zeros(self._layout.entries.shape)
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
        width, probe = layout.width, layout.entries.columns[0]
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
            fits
            and not cells[0][1:2].isspace()
            and all(number(cells[k]) is not None for k in layout.entries.columns)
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
        shape, named, places = layout.entries
        F = np.zeros((len(rows), shape[0] * shape[1]))
        F[:, places] = self._numbers.convert(rows, layout.names, [columns[k] for k in named])
        labels = {name: texts(rows, name, columns[k]) for name, k in layout.labels.items()}
        return Points(F.reshape(-1, *shape), np.array(rows), labels)
