"""Numbers and text as solvers and spreadsheets write them in cells."""

import math
import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from typing import TypeAlias

import numpy as np
import orjson

from polyconvex._algebra.floats import Array
from polyconvex._errors import InputError
from polyconvex._language.tokens import MINUS_SIGNS
from polyconvex._tables.decoding import UNDECODED

Row: TypeAlias = tuple[int, list[str]]  # its number in the file, and its cells
MAX_TEXT = 10_000  # characters in a carried cell
_NUMBER = re.compile(r"[-+]?(?:[0-9]+(?:\.[0-9]*|,[0-9]+)?|[.,][0-9]+)(?:e[-+]?[0-9]+)?")
_PLAIN = {ord(c): "-" for c in MINUS_SIGNS} | {c: chr(c - 0xFEE0) for c in range(0xFF01, 0xFF5F)}
_FORTRAN = str.maketrans("dDqQ,", "eeee.")
_THOUSANDS = re.compile(r"[^0-9]*[1-9][0-9]{0,2},[0-9]{3}[^0-9]*")
_BLANK = " \t\r\n\0\xa0\u202f\u3000\ufeff\u200b\x1a"


def trimmed(cell: str) -> str:
    return cell.strip(_BLANK)


def number(cell: str) -> float | None:
    """The value with either decimal mark, or None if the cell holds no number."""
    text = trimmed(cell).translate(_PLAIN).lower().replace("d", "e").replace("q", "e")
    if negated := re.fullmatch(r"\(([^-+].*)\)|([^-+].*)-", text):
        text = "-" + (negated[1] or negated[2])
    # Fortran drops the letter from an exponent of three digits.
    text = re.sub(r"(\.[0-9]+)([-+][0-9]{3})$", r"\1e\2", text)
    return float(text.replace(",", ".")) if _NUMBER.fullmatch(text) else None


def bad_cell(row: int, column: str, problem: str) -> InputError:
    return InputError(f"row {row}, column {column}: {problem}")


class Numbers:
    """Converts the entries of one file, and holds it to one decimal mark."""

    def __init__(self, decimal_comma: bool, mixed: bool) -> None:
        self._mixed = mixed  # a workbook's true numbers reach us with a point, whatever its text cells use
        self._settled = decimal_comma
        self._first: dict[str, tuple[int, str, str]] = {}

    def convert(self, rows: Sequence[int], names: Sequence[str], columns: Sequence[Sequence[str]]) -> Array:
        values = np.empty((len(rows), len(columns)))
        for k, (name, column) in enumerate(zip(names, columns, strict=True)):
            joined = "\0".join(column)
            values[:, k] = _quickly(column, joined)
            self._note_marks(rows, name, column, joined)
        for i, k in np.argwhere(~np.isfinite(values)).tolist():
            value = number(columns[k][i])
            if value is None or not math.isfinite(value):
                raise bad_cell(rows[i], names[k], _problem(trimmed(columns[k][i])))
            values[i, k] = value
        if len(self._first) == 2 and not self._mixed:
            (row, name, cell), later = sorted(self._first.values())
            problem = f"{later[2]!r} has another decimal mark than {cell!r} in row {row}, column {name}"
            raise bad_cell(*later[:2], f"{problem}; use one mark, and no thousands separators")
        return values

    def finish(self) -> None:
        if "," in self._first and not self._settled:
            row, name, cell = self._first[","]
            advice = "If it is a decimal mark, add --decimal-comma (decimal_comma=True)"
            raise bad_cell(row, name, f"the comma in {cell!r} could separate thousands. {advice}")

    def _note_marks(self, rows: Sequence[int], name: str, column: Sequence[str], joined: str) -> None:
        if not joined.isascii():
            column, joined = [cell.translate(_PLAIN) for cell in column], joined.translate(_PLAIN)
        for mark in ".,":
            if mark not in self._first and mark in joined:
                self._first[mark] = next((r, name, c) for r, c in zip(rows, column, strict=True) if mark in c)
        if not self._settled and "," in joined:
            self._settled = any("," in cell and not _THOUSANDS.fullmatch(cell) for cell in column)


def texts(rows: Sequence[int], name: str, column: Sequence[str]) -> list[str]:
    """Carried cells, trimmed, with accents in one form."""
    cells = [cell.strip(_BLANK) for cell in column]
    if not (joined := "".join(cells)).isascii() or (
        len(joined) > MAX_TEXT and max(map(len, cells)) > MAX_TEXT
    ):
        for row, cell in zip(rows, cells, strict=True):
            if UNDECODED.search(cell) or len(cell) > MAX_TEXT:
                raise bad_cell(row, name, _problem(cell))
        return [unicodedata.normalize("NFC", cell) for cell in cells]
    return cells


def _quickly(column: Sequence[str], joined: str) -> Array | float:
    """The usual spellings, a column at a time. NaN leaves the cells to `number`."""
    if "_" in joined or not joined.isascii():  # float reads 1_0 as 10
        return np.nan
    if any(character in joined for character in "dDqQ,"):
        joined = joined.translate(_FORTRAN)
    if not joined.encode().translate(None, b"0123456789.eE+- \0"):
        with suppress(ValueError):  # most numbers are valid JSON, which orjson reads three times faster
            if len(values := orjson.loads(f"[{joined.replace(chr(0), ',')}]")) == len(column):
                return np.array(values, dtype=float)
    with suppress(ValueError):
        if len(cells := joined.split("\0")) == len(column):
            return np.fromiter(map(float, cells), float, len(column))
    return np.nan


def _problem(cell: str) -> str:
    if UNDECODED.search(cell):
        shown = UNDECODED.sub("?", cell[:40])
        return f"{shown!r} is in another encoding. Save as UTF-8, or name it: --encoding cp1252"
    if len(cell) > MAX_TEXT:
        return f"the cell passes the limit of {MAX_TEXT:,} characters"
    if cell.startswith("="):
        return f"the formula {cell[:40]!r} has no saved value; open the file in a spreadsheet and save it"
    return f"{cell[:40]!r} is not a finite number" if cell else "the cell is empty"
