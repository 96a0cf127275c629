"""Points from a .npy file, a block at a time."""

from math import prod
from tokenize import TokenError
from typing import IO

import numpy as np

from polyconvex._algebra.floats import Array
from polyconvex._algebra.polynomials import Shape, entry_names
from polyconvex._errors import InputError
from polyconvex._language.shapes import checked_shape
from polyconvex._tables.cells import bad_cell
from polyconvex._tables.layout import shape_for


class ArrayFile:
    """An array of matrices (..., m, n), or a table (count, m·n) with a point in each row."""

    def __init__(self, file: IO[bytes], shape: Shape | None, by_columns: bool) -> None:
        self._file, self._by_columns = file, by_columns
        try:
            old = np.lib.format.read_magic(file) == (1, 0)
            read = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
            self._sides, self._fortran, self._type = read(file)
        except (ValueError, TokenError, SyntaxError):
            raise InputError("it is not a .npy array, or it is damaged") from None
        sides, self._offset = self._sides, file.tell()
        if self._type.kind not in "iuf" or not sides or min(sides) < 1:
            raise InputError(f"it must hold real numbers, and it holds {self._type} with shape {sides}")
        if file.seek(0, 2) < self._offset + prod(sides) * self._type.itemsize:
            raise InputError("it is cut short")
        if shape is None and sides == (4, 4):
            raise InputError("it could be one 4×4 point or four 2×2 points; give the shape")
        if len(sides) > 2 or sides == shape or (shape is None and sides in ((2, 2), (3, 3), (5, 5))):
            if shape not in (None, sides[-2:]):
                raise InputError(f"it has shape {sides}, and the last two axes must be those of F, {shape}")
            if by_columns:
                raise InputError("it holds whole matrices, so column order does not apply")
            self.shape, self._batch = checked_shape(sides[-2:]), sides[:-2]
        elif len(sides) == 1 and shape == (1, 1):
            self.shape, self._batch = shape, sides
        else:
            self.shape, self._batch = shape_for(sides[-1], shape), sides[:-1]
        self.count = prod(self._batch)

    def read(self, start: int, stop: int) -> Array:
        # A mapping that lives for one block only: pages that stay mapped count as memory in use.
        whole = np.memmap(
            self._file, self._type, "r", self._offset, self._sides, "F" if self._fortran else "C"
        )
        places = np.unravel_index(np.arange(start, stop), self._batch) if self._batch else ()
        values = np.array(whole[places], dtype=float)
        F = values.reshape(-1, *self.shape[::-1]).mT if self._by_columns else values.reshape(-1, *self.shape)
        for point, entry in np.argwhere(~np.isfinite(F.reshape(len(F), -1)))[:1]:
            problem = f"{F[point].flat[entry]} is not a finite number"
            raise bad_cell(start + point + 1, entry_names(self.shape)[entry], problem)
        return F
