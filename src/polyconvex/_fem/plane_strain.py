"""Plane strain: the 2×2 matrix F stands for the 3×3 matrix diag(F, 1)."""

from typing import Any

import numpy as np

from polyconvex._algebra.floats import Array
from polyconvex._algebra.polynomials import Shape
from polyconvex._energy.matrices import checked_matrices
from polyconvex._errors import InputError


def for_energy(F: Array, shape: Shape) -> Array:
    """F as an energy of this shape takes it."""
    if (F.shape[-2:], shape) == ((2, 2), (3, 3)):
        return resized(F, shape) + np.diag([0.0, 0.0, 1.0])
    if (F.shape[-2:], shape) == ((3, 3), (2, 2)):
        if np.abs(F - for_energy(F[..., :2, :2], (3, 3))).max(initial=0) > 1e-12:
            raise InputError(
                "a 2×2 energy takes a 3×3 F only in plane strain, with F33 = 1 and F13 = F23 = F31 = F32 = 0"
            )
        return F[..., :2, :2]
    return checked_matrices(F, shape)


def resized(tensors: Array, shape: tuple[int, ...]) -> Array:
    """A copy with its last axes cut to this shape, or padded with zeros."""
    result = np.zeros((*tensors.shape[: -len(shape)], *shape))
    shared: Any = (
        ...,
        *(slice(min(sizes)) for sizes in zip(tensors.shape[-len(shape) :], shape, strict=True)),
    )
    result[shared] = tensors[shared]
    return result
