"""Result tables as CSV and as .npz, written a chunk at a time."""

import re
import zipfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import IO, TypeAlias

import numpy as np
import orjson

from polyconvex._algebra.floats import Array
from polyconvex._algebra.polynomials import Shape, entry_names
from polyconvex._tables.spool import Spool
from polyconvex._tables.store import Store

NPZ_VERSION = 1
Column: TypeAlias = Array | Sequence[str]
_SLICE = 2048  # rows that are formatted at once
_SPECIAL = re.compile(r'[",;\t\n\r]')
_FORMULA = re.compile(r"[-+=@\t\r](?![0-9]*[.,]?[0-9]+\.?([eEdD][-+]?[0-9]+)?\Z)|[=@\t\r]")


@dataclass(frozen=True)
class ResultTable:
    """The carried columns, the entries of F, then the results."""

    shape: Shape
    spool: Spool
    store: Store
    spans: Sequence[tuple[int, int]]

    @cached_property
    def results(self) -> dict[str, np.dtype]:
        return {name: column.dtype for name, column in self.store.load(0).items()}

    @cached_property
    def carried(self) -> dict[str, str]:
        """The name of each carried column in the table, with its name in the input."""
        names, given = {}, list(self.spool.read(0, 1).columns)
        taken = {name.lower() for name in (*entry_names(self.shape), *self.results, "version")}
        for original in given:
            name = original
            while name.lower() in taken or (name != original and name in given) or name in names:
                name = f"input_{name}"
            names[name] = original
        return names

    @property
    def names(self) -> list[str]:
        return [*self.carried, *entry_names(self.shape), *self.results]

    def chunks(self, names: Sequence[str]) -> Iterator[list[Column]]:
        entries, stored = (
            entry_names(self.shape),
            [name for name in self.results if name in names],
        )
        for index, span in enumerate(self.spans):
            columns: dict[str, Column] = {}
            if len(stored) < len(names):
                points = self.spool.read(*span, text=any(name in self.carried for name in names))
                columns |= {name: points.columns.get(original, ()) for name, original in self.carried.items()}
                columns |= zip(entries, points.F.reshape(len(points), -1).T, strict=True)
            for name, column in self.store.load(index, stored).items():
                columns[name] = column.tolist() if column.dtype == object else column
            yield [columns[name] for name in names]


def write_csv(file: IO[bytes], table: ResultTable, advance: Callable[[float], None]) -> None:
    file.write(b",".join(_text_cells(table.names)) + b"\n")
    for chunk in table.chunks(table.names):
        for start in range(0, len(chunk[0]), _SLICE):
            parts: list[list[bytes]] = []
            for kind, group in groupby((column[start : start + _SLICE] for column in chunk), key=_kind):
                if kind == "f":
                    parts.append(_float_cells(np.stack(list(group), axis=1)))
                else:
                    parts += map(_text_cells if kind == "U" else _whole_cells, group)
            file.write(b"\n".join(map(b",".join, zip(*parts, strict=True))) + b"\n")
        advance(len(chunk[0]))


def write_npz(file: IO[bytes], table: ResultTable, advance: Callable[[float], None]) -> None:
    """An array for each column. NumPy's own writer would need each in memory."""
    with zipfile.ZipFile(file, "w") as archive:
        with archive.open(zipfile.ZipInfo("version.npy"), "w") as member:
            np.save(member, NPZ_VERSION)
        for name in table.names:
            info, first = zipfile.ZipInfo(f"{name}.npy"), next(table.chunks([name]))[0]
            if isinstance(first, np.ndarray):
                dtype = first.dtype
            else:  # padded to the longest, which compression makes up for
                dtype = np.dtype(f"<U{max(1, *(max(map(len, cells)) for (cells,) in table.chunks([name])))}")
                info.compress_type = zipfile.ZIP_DEFLATED
            with archive.open(info, "w", force_zip64=True) as member:
                header = {"descr": dtype.str, "fortran_order": False, "shape": (table.spool.count,)}
                np.lib.format.write_array_header_1_0(member, header)
                for (column,) in table.chunks([name]):
                    for start in range(0, len(column), _SLICE):
                        member.write(np.asarray(column[start : start + _SLICE], dtype).tobytes())
                    advance(len(column) / len(table.names))


def _kind(column: Column) -> str:
    return column.dtype.kind if isinstance(column, np.ndarray) else "U"


def _float_cells(values: Array) -> list[bytes]:
    """Each row's shortest exact digits. orjson finds them many times faster than `repr`."""
    text = orjson.dumps(values, option=orjson.OPT_SERIALIZE_NUMPY)
    if special := values[~np.isfinite(values)].tolist():
        text = text.replace(b"null", b"%a") % tuple(special)
    return text[2:-2].split(b"],[")


def _whole_cells(column: Column) -> list[bytes]:
    return orjson.dumps(np.ascontiguousarray(column), option=orjson.OPT_SERIALIZE_NUMPY)[1:-1].split(b",")


def _text_cells(cells: Column) -> list[bytes]:
    joined = "\n".join(cells)
    if joined.count("\n") < len(cells) and not any(character in joined for character in '",;\r\t-+=@'):
        return joined.encode().split(b"\n")
    written = {cell: _text_cell(cell) for cell in set(cells)}
    return [written[cell] for cell in cells]


def _text_cell(cell: str) -> bytes:
    """An apostrophe keeps a spreadsheet from running text as a formula."""
    if _FORMULA.match(cell):
        cell = "'" + cell
    return ('"' + cell.replace('"', '""') + '"' if _SPECIAL.search(cell) else cell).encode()
