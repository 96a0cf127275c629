"""Checking the numerical matrices that users pass in."""

import numpy as np
from numpy.typing import ArrayLike

from polyconvex._algebra.floats import Array
from polyconvex._algebra.minors import minors_of
from polyconvex._algebra.polynomials import Shape
from polyconvex._errors import InputError
from polyconvex._language.shapes import checked_shape


def checked_matrices(F: ArrayLike, shape: Shape | None = None) -> Array:
    """F as finite floats of shape (..., m, n)."""
    try:
        given = np.asarray(F)
        if given.dtype.kind not in "iufO":
            raise TypeError
        matrices = given.astype(float, copy=False)
    except (TypeError, ValueError, OverflowError):
        raise InputError("F must be an array of real numbers, with rows of equal length") from None
    if matrices.ndim < 2 or (shape is not None and matrices.shape[-2:] != shape):
        rows, columns = shape or ("m", "n")
        raise InputError(
            f"F has shape {matrices.shape}, but must have shape ({rows}, {columns}), "
            f"or (..., {rows}, {columns}) for a batch"
        )
    if not np.isfinite(matrices).all():
        place = tuple(map(int, np.argwhere(~np.isfinite(matrices))[0]))
        problem = "NaN" if np.isnan(matrices[place]) else "infinite"
        point = f" of the point at index {', '.join(map(str, place[:-2]))}" if place[:-2] else ""
        raise InputError(f"entry F{place[-2] + 1}{place[-1] + 1}{point} is {problem}")
    return matrices


def minors(F: ArrayLike) -> Array:
    """All minors of F, with shape (..., N): the entries row by row, then the larger minors.

    Minors of one size are ordered by their rows, then by their columns. There is no constant.

    >>> minors([[1, 2], [3, 4]]).tolist()
    [1.0, 2.0, 3.0, 4.0, -2.0]
    """
    matrices = checked_matrices(F)
    rows, columns = checked_shape(matrices.shape[-2:])
    return np.stack(minors_of([[matrices[..., i, j] for j in range(columns)] for i in range(rows)]), axis=-1)
