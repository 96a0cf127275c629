"""Finding the table among a file's first rows: its header, and which column is which entry."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from math import isqrt

from polyconvex._algebra.polynomials import Shape, entry_names
from polyconvex._errors import InputError
from polyconvex._language.shapes import checked_shape
from polyconvex._tables.cells import Row, number, texts, trimmed
from polyconvex._tables.fields import NO_UNIT, Entries, Field, choose, fields_in, in_order, is_called_f
from polyconvex._tables.reading import Reading, size_text

HEAD = 200  # rows in which the table must start
ROW_BY_ROW = "row by row, as F11 F12 …; if they run F11 F21 …, add --by-columns"
_NAME_THEM = "name the columns F11, F12, … in a header"
_BY_COLUMNS = re.compile(r"col(umn)?[-_ ]?(major|wise|by[- ]col)|by columns|fortran[-_ ]order|\bF\(:\)", re.I)
_VOIGT = re.compile(r"\b(voigt|mandel)[-_ ](order|notation|form)", re.I)


@dataclass(frozen=True)
class Layout:
    entries: Entries
    labels: dict[str, int]  # the columns that are carried through
    header: list[str]  # empty if there is none
    width: int
    above: int  # the number of the last row that is not part of the body
    notes: tuple[str, ...] = ()

    @property
    def names(self) -> list[str]:
        """What messages call the entries' columns."""
        shape, columns, _ = self.entries
        if self.header:
            return [trimmed(self.header[column]) for column in columns]
        return [f"{column + 1} ({name})" for column, name in zip(columns, entry_names(shape), strict=True)]


def is_comment(cells: Sequence[str]) -> bool:
    return trimmed(cells[0]).startswith(("#", "%", "```")) and not re.match(
        r"#[A-Z/0]+[!?]|#N/A|##+$", cells[0]
    )


def is_blank(cells: Sequence[str]) -> bool:
    return not any(map(trimmed, cells))


def is_data(cells: Sequence[str]) -> bool:
    filled = [cell for cell in cells if trimmed(cell)]
    numbers = sum(number(cell) is not None for cell in filled)
    return 2 * numbers > len(filled) and not is_comment(cells)


def uncommented(cells: list[str]) -> list[str]:
    """NumPy and gnuplot put a # before the header."""
    first = trimmed(cells[0])
    return [first[1:].lstrip(), *cells[1:]] if first[:1] in ("#", "%") and first[1:] else cells


def likeness(head: Sequence[Row]) -> tuple[int, int, int]:
    """How much these rows look like a table of points, to choose among separators and sheets."""
    head = [row for row in head if not is_blank(row[1])]
    if (place := _header_place(head)) is not None:
        cells = head[place][1]
        return *_named(cells), sum(len(row) == len(cells) for _, row in head[place + 1 : place + 4])
    cells = [cell for _, row in head if not is_comment(row) for cell in row]
    numbers = sum(number(cell) is not None for cell in cells)
    return 0, 0, (numbers and max(1, 4 * numbers - len(cells)))


def find_layout(head: Sequence[Row], shape: Shape | None, reading: Reading) -> Layout:
    head = [row for row in head if not is_blank(row[1])]
    if not head:
        raise InputError("it is empty")
    if (place := _header_place(head)) is None:
        reading.refuse("no header names the entries of a matrix", "field")
        return _without_header(head, shape, reading.by_columns)
    (above, cells), body = head[place], head[place + 1 :]
    try:
        entries, notes = _named_entries(cells, reading)
    except InputError as error:
        raise InputError(f"row {above}: {error}") from None
    labels = _labels(above, cells := uncommented(cells), entries.columns, body)
    if body and _is_units(body[0][1], entries.columns):
        above = body[0][0]
    return Layout(entries, labels, cells, max([*entries.columns, *labels.values()]) + 1, above, notes)


def shape_for(count: int, shape: Shape | None) -> Shape:
    """The shape of unnamed points with `count` entries."""
    if shape is None and (side := isqrt(count)) ** 2 == count:
        if checked_shape((side, side)) > (3, 3):
            raise InputError(
                f"a point has {count} numbers: a {side}×{side} matrix, or a smaller one among others. "
                f"Give --shape {side}x{side}, or {_NAME_THEM}"
            )
        return side, side
    if shape is None or shape[0] * shape[1] != count:
        wanted = f"F is {size_text(shape)}" if shape else "that is no square matrix"
        advice = "For plane strain add --plane-strain" if (count, shape) == (4, (3, 3)) else "Give the shape"
        raise InputError(f"a point has {count} numbers, and {wanted}. {advice}, or {_NAME_THEM}")
    return shape


def _fields(cells: list[str]) -> list[Field]:
    return fields_in(uncommented(cells), bare_digits=is_comment(cells))


def _is_f(found: Field) -> bool:
    """Another name than F11 needs company: a title may end in "… of F11"."""
    return found.plain or (is_called_f(found.name) and len(found.indices) > 3)


def _named(cells: list[str]) -> tuple[int, int]:
    """How many cells name an entry of F, and how many one of another whole matrix."""
    fields = _fields(cells)
    others = sum(len(found.indices) for found in fields if not _is_f(found) and found.whole)
    return sum(len(found.indices) for found in fields if _is_f(found)), others


def _header_place(head: Sequence[Row]) -> int | None:
    """The row that names most entries. One name alone may be a word in a title."""
    named = [_named(cells) for _, cells in head]
    counts = [count for count, _ in named]
    if max(counts, default=0) > 1:
        place = counts.index(max(counts))
        # A title may list the entries as well.
        while place + 1 < len(head) and counts[place + 1] == counts[place]:
            place += 1
        return place
    for place, (_, cells) in enumerate(head):
        if any(named[place]):
            below = next((row for _, row in head[place + 1 :] if not is_comment(row)), cells)
            alone = any(found.plain and (1, 1) in found.indices.values() for found in _fields(cells))
            if len(below) == len(cells) and (alone or named[place][1]):
                return place
    return None


def _named_entries(cells: list[str], reading: Reading) -> tuple[Entries, tuple[str, ...]]:
    fields = _fields(cells)
    whole = {found.name: found for found in reversed(fields) if found.whole}
    likely = [found for found in fields if found.plain]
    likely = likely or [found for found in fields if _is_f(found) and found.whole]
    if not likely:  # the likes of xx, yy, …, or an F that lacks a column
        likely = [found for found in fields if _is_f(found) or (not found.name and list(whole) == [""])]
    named = whole | {found.name: found for found in likely}
    found = named[choose(sorted(named), [f.name for f in likely], reading.field, "group of columns")]
    entries, cells = found.entries(reading.by_columns), uncommented(cells)
    for column in entries.columns:
        if not NO_UNIT.fullmatch(found.units.get(column, "")):
            raise InputError(f"column {cells[column]}: F has no unit; convert it and drop the unit")
    notes = []
    if not found.numbered:
        reading.refuse("its header names the entries", "by_columns")
    elif not reading.by_columns:
        notes.append(f"read the {len(entries.columns)} numbered columns of {found.name} {ROW_BY_ROW}")
    kin = [name for name in whole if name != found.name and (is_called_f(name) or name[:1] in ("f", "F"))]
    if kin and reading.field is None:
        notes.append(f"took the columns {found.name} as F, and not {', '.join(kin)}; --field chooses")
    return entries, tuple(notes)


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
    return all(NO_UNIT.fullmatch(trimmed(cells[column]).strip("[]()")) for column in entries)


def _without_header(head: Sequence[Row], shape: Shape | None, by_columns: bool) -> Layout:
    rows = [row for row in head if not is_comment(row[1])]
    place = next((k for k, (_, cells) in enumerate(rows) if is_data(cells)), None)
    if place is None:
        raise InputError(f"no table of numbers starts in its first {HEAD} rows; {_NAME_THEM}")
    row, first = rows[place]
    filled = [column for column, cell in enumerate(first) if trimmed(cell)]
    columns, below = range(filled[0], filled[-1] + 1), rows[place + 1][1] if rows[place + 1 :] else []
    notes = [
        note for title in head if title[0] < row for note in _check_title(title, len(columns), by_columns)
    ]
    numbered = len(columns) > 3 and _counts(first[filled[0] : filled[-1] + 1], 0) and below
    if numbered and not _counts(below[filled[0] : filled[-1] + 1], len(columns)):
        labels = {} if is_blank(below[: filled[0]]) else {"index": filled[0] - 1}
        notes.append(f"read row {row} as pandas' header 0, 1, 2, …; if it is a point, {_NAME_THEM}")
        entries = in_order(columns, shape_for(len(columns), shape), by_columns)
        return Layout(entries, labels, first, columns.stop, row, tuple(notes))
    if len(columns) < len([cell for cell in below if trimmed(cell)]):
        raise InputError(f"row {row} has fewer cells than the next; fill it, or delete it")
    entries = in_order(columns, shape_for(len(columns), shape), by_columns)
    if entries.shape == (3, 3) and [number(first[k]) for k in columns] == [1] * 3 + [0] * 6:
        notes.append(
            f"row {row} would be the identity if the diagonal came first, as in Voigt's order, but was read "
            f"as a singular matrix. If the diagonal does come first, {_NAME_THEM}"
        )
    return Layout(entries, {}, [], columns.stop, row - 1, tuple(notes))


def _counts(cells: Sequence[str], start: int) -> bool:
    """Spreadsheets may add decimals to a header, but 0.0, 1.0, 2.0, 3.0 is a likely point."""
    if len(cells) == 4 and not all(trimmed(cell).isdigit() for cell in cells):
        return False
    return list(map(number, cells)) == list(range(start, start + len(cells)))


def _check_title(title: Row, count: int, by_columns: bool) -> list[str]:
    """Other names may mean another order or other quantities, and a damaged first point is no title."""
    row, cells = title
    words = [cell for cell in uncommented(cells) if trimmed(cell)]
    place, text = f"row {row} ({', '.join(words)[:60]!r})", " ".join(words)
    if said := _VOIGT.search(text) or (not by_columns and _BY_COLUMNS.search(text)):
        advice = _NAME_THEM if said.re is _VOIGT else "add --by-columns"
        raise InputError(
            f"row {row} says {said[0]!r}, and a line without a header is read row by row. "
            f"If the row is right, {advice}; otherwise delete it"
        )
    if is_comment(cells):
        names = count > 1 and len(words) == count and not by_columns and not is_data(words)
        return [f"{place} names no entries of F, so the numbers were read {ROW_BY_ROW}"] * names
    if len(words) == count or (
        len(words) > 2 and 2 * sum(number(w) is not None for w in words) >= len(words)
    ):
        raise InputError(
            f"{place} is neither a point nor a header that names entries. "
            f"If it is a title, delete it; otherwise {_NAME_THEM}"
        )
    return []
