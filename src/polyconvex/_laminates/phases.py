"""Volume fractions of phases, from the atoms of measures."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from polyconvex._algebra.floats import Array
from polyconvex._energy.energy import Energy
from polyconvex._energy.matrices import checked_matrices
from polyconvex._errors import InputError

_SAME_ENERGY = 1e-9  # relative; a rotation changes a frame-indifferent energy by rounding alone


def phase_fractions(W: Energy, weights: Array, atoms: Array, wells: ArrayLike | None) -> Array:
    """(..., phases). If W is frame-indifferent, a well stands for all its rotations."""
    if wells is None:
        return -np.sort(-weights, axis=-1)
    try:
        wells = checked_matrices(wells, W.shape)
    except InputError:
        wells = np.empty(0)
    if wells.ndim != 3 or not len(wells):
        raise InputError(f"wells must be a list of finite matrices of shape {W.shape}")
    if _is_frame_indifferent(W, wells):
        atoms, wells = atoms.mT @ atoms, wells.mT @ wells
    distances = np.stack([np.sum((atoms - well) ** 2, axis=(-2, -1)) for well in wells], axis=-1)
    return np.einsum("...k,...kp->...p", weights, np.eye(len(wells))[distances.argmin(axis=-1)])


def _is_frame_indifferent(W: Energy, wells: Array) -> bool:
    """Judged from samples, which is enough to label phases."""
    rng, rows = np.random.default_rng(0), W.shape[0]
    samples = np.concatenate([wells, wells * (1 + 0.1 * rng.standard_normal(wells.shape))])
    spin = rng.standard_normal((rows, rows))
    turned = linalg.expm(spin - spin.T) @ samples
    return np.allclose(W(turned), W(samples), rtol=_SAME_ENERGY, atol=_SAME_ENERGY * W.scale)
