"""Points from a file of any kind, in checked blocks."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import IO, TYPE_CHECKING

import numpy as np

from polyconvex._algebra.polynomials import Shape
from polyconvex._errors import InputError
from polyconvex._io.paths import FilePath
from polyconvex._language.shapes import checked_shape
from polyconvex._tables.arrays import npy_source
from polyconvex._tables.body import Body
from polyconvex._tables.cells import Numbers
from polyconvex._tables.decoding import naming, opened
from polyconvex._tables.delimited import Delimited
from polyconvex._tables.layout import find_layout
from polyconvex._tables.matlab import mat_source
from polyconvex._tables.reading import Points, Reading, Source, joined, size_text

if TYPE_CHECKING:
    from polyconvex._tables.workbooks import Workbook

_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted workbook; save it as xlsx",
    b"\x1f\x8b": "compressed; unpack it",
    b"\x89HDF": "an HDF5 file; give the .xdmf file that describes it",
    b"# vtk DataFile": "a legacy VTK file; save it as .vtu",
}


def read_points(
    path: FilePath,
    shape: Shape | None = None,
    *,
    by_columns: bool = False,
    decimal_comma: bool = False,
    encoding: str | None = None,
    sheet: str | None = None,
    field: str | None = None,
    plane_strain: bool = False,
    step: int | None = None,
    deformed: bool = False,
) -> Points:
    """The points in delimited text, xlsx, .npy, .mat, or a VTU or XDMF result; "-" is standard input.

    Columns are matched by name (F11, f_12). Without a header each line is a matrix row by row, or with
    `by_columns` column by column, and is square unless `shape` says otherwise. `field` names the columns or
    the array that give F, which on a mesh may be a displacement. `plane_strain` turns a 2×2 F into
    diag(F, 1). `step` counts the times of an XDMF series from 0; the default is the last. `deformed` says
    that a mesh's points have already moved by the displacement. The other options settle what a file leaves
    ambiguous, and an InputError asks for them.
    """
    reading = Reading(by_columns, decimal_comma, encoding, sheet, field, plane_strain, step, deformed)
    with open_points(path, shape, reading) as source:
        return joined(list(source.blocks), source.notes)


@contextmanager
def open_points(path: FilePath, shape: Shape | None, reading: Reading) -> Iterator[Source]:
    shape = None if shape is None else checked_shape(shape)
    if reading.plane_strain and shape not in (None, (3, 3)):
        raise InputError(f"plane strain gives 3×3 matrices, and F is {size_text(shape or ())}")
    with opened(path) as file:
        with naming(path):
            source = _source(file, path, (2, 2) if reading.plane_strain else shape, reading)
            if reading.plane_strain:
                shape = (3, 3)
                source = _in_plane_strain(source) if source.shape == (2, 2) else source
            if shape and shape != source.shape:
                plane = (source.shape, shape) == ((2, 2), (3, 3))
                raise InputError(
                    f"each of its points is a {size_text(source.shape)} matrix, and F is {size_text(shape)}"
                    + ". For plane strain, with F33 = 1, add --plane-strain (plane_strain=True)" * plane
                )

        def named() -> Iterator[Points]:
            with naming(path):
                yield from source.blocks

        yield replace(source, blocks=named())


def _source(file: IO[bytes], path: FilePath, shape: Shape | None, reading: Reading) -> Source:
    """`shape` serves files that do not tell their own."""
    start = file.read(4096)
    file.seek(0)
    for magic, kind in _OTHER_FORMATS.items():
        if start.startswith(magic):
            raise InputError(f"it is {kind}")
    if re.match(rb"(\xef\xbb\xbf)?\s*<(\?xml|!--|!DOCTYPE|VTKFile|Xdmf)", start):
        from polyconvex._tables.meshes import mesh_source

        return mesh_source(file, path, reading)
    reading.refuse("it holds no mesh", "step", "deformed")
    if start.startswith(b"\x93NUMPY"):
        return npy_source(file, shape, reading)
    if start.startswith(b"MATLAB") and b"MAT-file" in start[:20]:
        return mat_source(file, shape, reading)
    table: Delimited | Workbook
    if start.startswith(b"PK\3\4"):
        from polyconvex._tables import workbooks

        table = workbooks.Workbook(file, reading.sheet)
    else:
        table = Delimited(file, reading.encoding)
    layout = find_layout(table.head, shape, reading)
    numbers = Numbers(reading.decimal_comma, mixed=not isinstance(table, Delimited))
    return Source(layout.entries.shape, Body(layout, numbers).blocks(table.body(layout.above)), layout.notes)


def _in_plane_strain(source: Source) -> Source:
    border, corner = ((0, 0), (0, 1), (0, 1)), np.diag([0.0, 0.0, 1.0])
    blocks = (replace(block, F=np.pad(block.F, border) + corner) for block in source.blocks)
    notes = (*source.notes, "read the 2×2 points as plane strain, with F33 = 1")
    return replace(source, shape=(3, 3), blocks=blocks, notes=notes)
