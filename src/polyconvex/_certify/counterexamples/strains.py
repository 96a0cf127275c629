"""How far a matrix is from the undeformed state, and matrices at all such distances."""

from functools import cache

import numpy as np

from polyconvex._algebra.floats import Array
from polyconvex._algebra.polynomials import Shape

_LEAST_STRETCH = 1e-30  # gives a singular matrix a finite strain
_VOLUME_WEIGHT = 4  # solids change their shape more readily than their volume
_SIZES = np.geomspace(0.02, 16, 20)  # of a logarithmic strain
_VOLUMES = (0, 0.2, -0.2, 0.7, -0.7)  # the logarithm of a uniform stretch, as a share of that size
_SHARES = np.array([1, 0.9, 0.75, 0.6, 0.45, 0.3, 0.15, 0.05])
_SHRINKS_FROM = 1e-3  # a smaller stretch counts as this one


def strains(points: Array, shape: Shape) -> Array:
    """For rows of entries: the size of the logarithmic strain, in which a change of volume counts more."""
    logs = np.log(np.linalg.svd(points.reshape(-1, *shape), compute_uv=False) + _LEAST_STRETCH)
    return np.abs(logs).sum(axis=1) + _VOLUME_WEIGHT * np.abs(logs.sum(axis=1))


@cache
def graded_matrices(side: int, isotropic: bool) -> Array:
    """Rows of entries: stretches of each kind, from 2% up to about 10^±7, for a side of 2 or 3."""
    angles = np.arange(9) * np.pi / 24 if isotropic else np.arange(12) * np.pi / 6
    shapes = np.cos(angles[:, None] - np.arange(3) * 2 * np.pi / 3)
    if side == 2:
        shapes = np.array([[1, -1], [-1, 1]])
    kinds = np.vstack([*(shapes + volume for volume in _VOLUMES), np.ones(side), -np.ones(side)])
    stretches = np.exp(np.multiply.outer(_SIZES, kinds / np.abs(kinds).max(axis=1, keepdims=True)))
    return (stretches.reshape(-1, side, 1) * np.eye(side)).reshape(-1, side * side)


def shrunk(points: Array, shape: Shape) -> Array:
    """Matrices with the same axes as the points, and with shares of their changes of shape and of volume."""
    left, values, right = np.linalg.svd(points.reshape(-1, *shape), full_matrices=False)
    logs = np.log(values.clip(_SHRINKS_FROM))
    volumes = logs.mean(axis=1, keepdims=True)
    shape_shares, volume_shares = (x.reshape(-1, 1, 1) for x in np.meshgrid(_SHARES, [*_SHARES[::2], 0]))
    stretches = np.exp(shape_shares * (logs - volumes) + volume_shares * volumes)
    return (left * stretches[..., None, :] @ right).reshape(-1, points.shape[1])
