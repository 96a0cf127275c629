"""Checking the shapes that users pass in."""

import numbers
from typing import Any

from polyconvex._algebra.polynomials import Shape
from polyconvex._errors import InputError
from polyconvex._language.limits import MAX_ENTRIES, MAX_SIDE


def is_whole(value: Any) -> bool:
    return isinstance(value, numbers.Integral) and not isinstance(value, bool)


def checked_shape(shape: Any) -> Shape:
    if not (isinstance(shape, tuple | list) and len(shape) == 2 and all(map(is_whole, shape))):
        raise InputError(f"shape must be a pair of whole numbers such as (3, 3), not {shape!r}")
    rows, columns = map(int, shape)
    if not (1 <= rows <= MAX_SIDE and 1 <= columns <= MAX_SIDE and rows * columns <= MAX_ENTRIES):
        raise InputError(
            f"shape {rows}×{columns} is outside the limit: "
            f"sides from 1 to {MAX_SIDE}, and at most {MAX_ENTRIES} entries"
        )
    return rows, columns
