"""Points from an array, a block at a time, whichever of its axes are those of F."""

from collections.abc import Callable, Iterator
from math import prod
from tokenize import TokenError
from typing import IO, Literal

import numpy as np

from polyconvex._algebra.floats import Array
from polyconvex._algebra.polynomials import Shape, entry_names
from polyconvex._errors import InputError
from polyconvex._language.shapes import checked_shape
from polyconvex._tables.cells import bad_cell
from polyconvex._tables.layout import ROW_BY_ROW, shape_for
from polyconvex._tables.reading import BLOCK, Points, Reading, Source, size_text

_USUAL = ((2, 2), (3, 3))


def npy_source(file: IO[bytes], shape: Shape | None, reading: Reading) -> Source:
    reading.refuse("it holds one array without a name", "field")
    try:
        old = np.lib.format.read_magic(file) == (1, 0)
        read = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
        sides, fortran, dtype = read(file)
    except (ValueError, TokenError, SyntaxError):
        raise InputError("it is not a .npy array, or it is damaged") from None
    offset = file.tell()
    if dtype.kind not in "iuf" or not sides or min(sides) < 1:
        raise InputError(f"it must hold real numbers, and it holds {dtype} with shape {sides}")
    if file.seek(0, 2) < offset + prod(sides) * dtype.itemsize:
        raise InputError("it is cut short")
    # A mapping that lives for one block only: pages that stay mapped count as memory in use.
    return array_source(
        lambda: np.memmap(file, dtype, "r", offset, sides, "F" if fortran else "C"), shape, reading, "C"
    )


def array_source(
    array: Callable[[], Array], shape: Shape | None, reading: Reading, order: Literal["C", "F"]
) -> Source:
    """Matrices (..., m, n) or (m, n, ...), or a table (count, m·n).

    `order` is "F" for MATLAB, where the first index runs fastest and matrices are stacked along the last.
    """
    sides, in_front, notes = array().shape, False, list[str]()
    if shape is None and sides == (4, 4):
        raise InputError("it could be one 4×4 point or four 2×2 points; give the shape")
    if len(sides) > 2 or sides == shape or (shape is None and sides in (*_USUAL, (5, 5))):
        reading.refuse("it holds whole matrices", "by_columns")
        in_front, notes = _axes(sides, shape, order)
        shape = checked_shape(sides[:2] if in_front else sides[-2:])
        batch = sides[2:] if in_front else sides[:-2]
    elif len(sides) == 1 and shape == (1, 1):
        batch = sides
    else:
        shape, batch = shape_for(sides[-1], shape), sides[:-1]
        if order == "F" and not reading.by_columns:
            notes.append(f"read the {sides[-1]} numbers of each point {ROW_BY_ROW}")

    def blocks(shape: Shape) -> Iterator[Points]:
        for start in range(0, prod(batch), BLOCK):
            rows = np.arange(start, min(start + BLOCK, prod(batch)))
            whole = np.moveaxis(array(), (0, 1), (-2, -1)) if in_front else array()
            with np.errstate(invalid="ignore", over="ignore"):
                values = np.array(whole[np.unravel_index(rows, batch, order) if batch else ()], dtype=float)
            F = values.reshape(-1, *shape[::-1]).mT if reading.by_columns else values.reshape(-1, *shape)
            for point, entry in np.argwhere(~np.isfinite(F.reshape(len(F), -1)))[:1]:
                problem = f"{F[point].flat[entry]} is not a finite number"
                raise bad_cell(start + point + 1, entry_names(shape)[entry], problem)
            yield Points(F, rows + 1)

    return Source(shape, blocks(shape), tuple(notes))


def _axes(sides: tuple[int, ...], shape: Shape | None, order: str) -> tuple[bool, list[str]]:
    """Whether the axes of F come first, as FElupe and MATLAB have them, and a note if that is open."""
    if len(sides) == 2:
        return False, []
    ends = {True: sides[:2], False: sides[-2:]}
    text = {
        front: f"{prod(sides) // prod(end):,} matrices {size_text(end)} in its {side} two axes"
        for (front, end), side in zip(ends.items(), ("first", "last"), strict=True)
    }
    fitting = [front for front, end in ends.items() if end in ([shape] if shape else _USUAL)]
    if shape and not fitting:
        plane = shape == (3, 3) and (2, 2) in ends.values()
        raise InputError(
            f"it has shape {sides}, and its first or last two axes must be those of F, {shape}"
            + ". For plane strain, add --plane-strain" * plane
        )
    in_front = fitting[0] if len(fitting) == 1 else order == "F"
    if len(fitting) == 1 and (shape or in_front == (order == "F")):
        return in_front, []
    if len(fitting) == 1 and max(ends[not in_front]) <= 3:
        raise InputError(f"it could hold {text[True]}, or {text[False]}; give the shape")
    remedy = "move the axes" if ends[True] == ends[False] else "give the shape"
    other = f"; for {text[not in_front]}, {remedy}" if fitting else ""
    return in_front, [f"read the array of shape {sides} as {text[in_front]}{other}"]
