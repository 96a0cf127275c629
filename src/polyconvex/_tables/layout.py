"""Finding the table among a file's first rows: its header, and which column is which entry."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from math import isqrt

from polyconvex._algebra.polynomials import Shape, entry_names
from polyconvex._errors import InputError
from polyconvex._language.shapes import checked_shape
from polyconvex._tables.cells import Row, number, texts, trimmed

HEAD = 200  # rows in which the table must start
_ENTRY = re.compile(
    r"f[_ .]?[(\[{]?([0-9xyz])(?:[,_ ]|, |\]\[)?([0-9xyz])[)\]}]?(?:\s*(?:\[(.*)\]|\((.*)\)))?"
)
_NO_UNIT = re.compile(r"[-–—:]*|1|\.|(\w+)/\1|none|unitless|dimensionless", re.IGNORECASE)
_NAME_THEM = "name the columns F11, F12, … in a header"


@dataclass(frozen=True)
class Layout:
    shape: Shape
    entries: tuple[int, ...]  # the column of F11, of F12, …
    labels: dict[str, int]  # the columns that are carried through
    header: list[str]  # empty if there is none
    width: int
    above: int  # the number of the last row that is not part of the body

    @property
    def names(self) -> list[str]:
        """What messages call the entries' columns."""
        if self.header:
            return [trimmed(self.header[column]) for column in self.entries]
        return [
            f"{column + 1} ({name})"
            for column, name in zip(self.entries, entry_names(self.shape), strict=True)
        ]


def is_comment(cells: Sequence[str]) -> bool:
    return trimmed(cells[0]).startswith(("#", "%", "```")) and not re.match(
        r"#[A-Z/0]+[!?]|#N/A|##+$", cells[0]
    )


def is_blank(cells: Sequence[str]) -> bool:
    return not any(map(trimmed, cells))


def likeness(head: Sequence[Row]) -> tuple[int, int]:
    """How much these rows look like a table of points, to choose among separators and sheets."""
    head = [row for row in head if not is_blank(row[1])]
    if (place := _header_place(head)) is not None:
        cells = _uncommented(head[place][1])
        body = [row for _, row in head[place + 1 : place + 4]]
        return len(_entries(cells)), sum(len(row) == len(cells) for row in body)
    cells = [cell for _, row in head if not is_comment(row) for cell in row]
    numbers = sum(number(cell) is not None for cell in cells)
    return 0, (numbers and max(1, 4 * numbers - len(cells)))


def find_layout(head: Sequence[Row], shape: Shape | None, by_columns: bool) -> Layout:
    head = [row for row in head if not is_blank(row[1])]
    if not head:
        raise InputError("it is empty")
    if (place := _header_place(head)) is None:
        return _without_header(head, shape, by_columns)
    layout = _with_header(head[place], head[place + 1 :])
    if shape not in (None, layout.shape):
        raise InputError(f"its columns are those of a {_size(layout.shape)} matrix, and F is {_size(shape)}")
    return layout


def shape_for(count: int, shape: Shape | None) -> Shape:
    """The shape of unnamed points with `count` entries."""
    if shape is None and isqrt(count) ** 2 == count:
        return checked_shape((isqrt(count), isqrt(count)))
    if shape is None or shape[0] * shape[1] != count:
        wanted = f"F is {_size(shape)}" if shape else "that is no square matrix"
        raise InputError(f"a point has {count} numbers, and {wanted}. Give the shape, or {_NAME_THEM}")
    return shape


def _size(shape: Shape | None) -> str:
    return "×".join(map(str, shape or ()))


def _entries(cells: Sequence[str]) -> list[tuple[int, int, int]]:
    """The column and the two indices of each cell that names an entry."""
    found = []
    for column, cell in enumerate(cells):
        if match := _ENTRY.fullmatch(unicodedata.normalize("NFKC", trimmed(cell)).lower()):
            i, j = (int(index) if index.isdigit() else "xyz".index(index) + 1 for index in match.group(1, 2))
            found.append((column, i, j))
    return found


def _uncommented(cells: list[str]) -> list[str]:
    """NumPy and gnuplot put a # before the header."""
    first = trimmed(cells[0])
    return [first[1:].lstrip(), *cells[1:]] if first[:1] in ("#", "%") and first[1:] else cells


def _is_data(cells: Sequence[str]) -> bool:
    filled = [cell for cell in cells if trimmed(cell)]
    return not is_comment(cells) and 2 * sum(number(cell) is not None for cell in filled) > len(filled)


def _header_place(head: Sequence[Row]) -> int | None:
    """The row that names most entries. One name alone may be a word in a title."""
    counts = [len(_entries(_uncommented(cells))) for _, cells in head]
    if max(counts, default=0) > 1:
        place = counts.index(max(counts))
        # A title may list the entries as well.
        while place + 1 < len(head) and counts[place + 1] == counts[place]:
            place += 1
        return place
    for place, (_, cells) in enumerate(head):
        below = head[place + 1][1] if place + 1 < len(head) else cells
        if counts[place] and len(below) == len(cells) and _entries(_uncommented(cells))[0][1:] == (1, 1):
            return place
    return None


def _with_header(header: Row, body: Sequence[Row]) -> Layout:
    above, cells = header[0], _uncommented(header[1])
    found = _entries(cells)
    first = int(not any((i, j) == (0, 0) for _, i, j in found))  # F00 shows that they count from 0
    columns: dict[tuple[int, int], int] = {}
    for column, i, j in found:
        if min(i, j) < first:
            continue
        if columns.setdefault((i, j), column) != column:
            raise InputError(f"row {above}: columns {columns[i, j] + 1} and {column + 1} are both F{i}{j}")
    last = [max((place[axis] for place in columns), default=first) for axis in (0, 1)]
    places = [(i, j) for i in range(first, last[0] + 1) for j in range(first, last[1] + 1)]
    if missing := [f"F{i}{j}" for i, j in places if (i, j) not in columns]:
        raise InputError(f"row {above}: the header has no column {', '.join(missing[:9])}")
    entries = tuple(columns[place] for place in places)
    for column in entries:
        match = _ENTRY.fullmatch(unicodedata.normalize("NFKC", trimmed(cells[column])).lower())
        if match and not _NO_UNIT.fullmatch(match[3] or match[4] or ""):
            raise InputError(
                f"row {above}, column {cells[column]}: F has no unit; convert it and drop the unit"
            )
    labels = _labels(header[0], cells, entries, body)
    if body and _is_units(body[0][1], entries):
        above = body[0][0]
    shape = checked_shape((last[0] + 1 - first, last[1] + 1 - first))
    return Layout(shape, entries, labels, cells, max([*entries, *labels.values()]) + 1, above)


def _labels(row: int, cells: list[str], entries: Sequence[int], body: Sequence[Row]) -> dict[str, int]:
    labels: dict[str, int] = {}
    for column, cell in enumerate(cells):
        name = texts([row], str(column + 1), [cell])[0]
        if column not in entries and (
            name or any(not is_blank(below[column : column + 1]) for _, below in body)
        ):
            name = name or f"column_{column + 1}"
            while name in labels:
                name += f"_{column + 1}"
            labels[name] = column
    return labels


def _is_units(cells: Sequence[str], entries: Sequence[int]) -> bool:
    """A row such as `-, -, -, -` or `[1], [1], [1], [1]`, with no number in any column."""
    if len(cells) <= max(entries) or any(
        number(trimmed(cell).strip("()")) is not None for cell in cells if cell != "(1)"
    ):
        return False
    return all(_NO_UNIT.fullmatch(trimmed(cells[column]).strip("[]()")) for column in entries)


def _without_header(head: Sequence[Row], shape: Shape | None, by_columns: bool) -> Layout:
    rows = [row for row in head if not is_comment(row[1])]
    place = next((k for k, (_, cells) in enumerate(rows) if _is_data(cells)), None)
    if place is None:
        raise InputError(f"no table of numbers starts in its first {HEAD} rows; {_NAME_THEM}")
    filled = [column for column, cell in enumerate(rows[place][1]) if trimmed(cell)]
    count = filled[-1] + 1 - filled[0]
    for row, cells in rows[:place]:
        # Other names may mean another order or other quantities, and a damaged first point is no title.
        words = [cell for cell in cells if trimmed(cell)]
        if len(words) == count or (
            len(words) > 2 and 2 * sum(number(w) is not None for w in words) >= len(words)
        ):
            raise InputError(
                f"row {row} ({', '.join(words)[:60]!r}) is neither a point nor a header that names entries. "
                f"If it is a title, start it with #; otherwise {_NAME_THEM}"
            )
    if count < max(len([cell for cell in cells if trimmed(cell)]) for _, cells in rows[place : place + 2]):
        raise InputError(f"row {rows[place][0]} has fewer cells than the next; fill it, or start it with #")
    m, n = shape = shape_for(count, shape)
    entries = tuple(filled[0] + (j * m + i if by_columns else i * n + j) for i in range(m) for j in range(n))
    return Layout(shape, entries, {}, [], filled[-1] + 1, rows[place][0] - 1)
