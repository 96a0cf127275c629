"""Linear algebra on arrays of the cells' Taylor models. The last axis has the coefficients and the radius."""

import numpy as np

from polyconvex._algebra.floats import Array
from polyconvex._kernels.cells.data import RADIUS, SQUARES
from polyconvex._kernels.cells.intervals import ROUNDING, TINY

# The factors of each coefficient, among 1, d₀, d₁ and d₂.
_TERMS = [(0, 0), (0, 1), (0, 2), (0, 3), (1, 1), (2, 2), (3, 3), (1, 2), (1, 3), (2, 3)]


def combined(subscripts: str, weights: Array, models: Array) -> Array:
    """As `einsum`, with `...` for the models' last axis. The weights may be rounded."""
    sums = np.einsum(subscripts, weights, models[..., :RADIUS])
    errors = models[..., RADIUS:] + ROUNDING * np.abs(models).sum(axis=-1, keepdims=True)
    return np.concatenate([sums, np.einsum(subscripts, np.abs(weights), errors) + TINY], axis=-1)


def bounds(models: Array) -> tuple[Array, Array]:
    """NaN where a model says nothing, so that every comparison fails."""
    reach = np.abs(models[..., 1:]).sum(axis=-1)
    reach = np.where(reach < np.inf, reach + ROUNDING * (reach + np.abs(models[..., 0])), np.nan)
    return models[..., 0] - reach, models[..., 0] + reach


def flat(low: Array, high: Array) -> Array:
    """The models of quantities that are only known to lie in these intervals."""
    models = np.zeros((*np.shape(low), RADIUS + 1))
    models[..., 0] = (low + high) / 2
    models[..., RADIUS] = (high - low) / 2 + ROUNDING * (np.abs(low) + np.abs(high))
    return models


def are_definite(matrices: Array) -> Array:
    """For (boxes, k, k, model). In axes that make the centre the identity, the diagonal has to dominate."""
    centres = np.where(np.isfinite(matrices).all(axis=(1, 2, 3), keepdims=True), matrices, 0)[..., 0]
    scales = np.abs(np.einsum("kii->ki", centres)).clip(TINY) ** -0.5
    values, axes = np.linalg.eigh((centres * scales[:, None] * scales[..., None]).clip(-2, 2))
    axes = scales[..., None] * axes / np.sqrt(values.clip(ROUNDING))[:, None]
    low, high = bounds(combined("kjb,kaj...->kab...", axes, combined("kia,kij...->kaj...", axes, matrices)))
    beside = np.maximum(-low, high) * (1 - np.eye(low.shape[1]))
    return np.all(np.einsum("kii->ki", low) > beside.sum(axis=2) * (1 + ROUNDING), axis=1)


def substituted(models: Array, slope: float, offset: float, width: float) -> Array:
    """With slope·d₀ + offset + width·d₁ in the place of d₁. They hold where the old ones did."""
    change = np.eye(4)
    change[2] = offset, slope, width, 0
    weights = np.zeros((RADIUS, RADIUS))
    for column, (i, j) in enumerate(_TERMS):
        form = np.outer(change[i], change[j])
        weights[:, column] = [form[a, b] + form[b, a] * (a != b) for a, b in _TERMS]
    rounding = ROUNDING * np.abs(change[2]).sum().clip(1) ** 2 * np.abs(models).sum(axis=-1, keepdims=True)
    return np.concatenate([models[..., :RADIUS] @ weights.T, models[..., RADIUS:] + rounding], axis=-1)


def times_first(models: Array) -> Array:
    """The products with d₀."""
    found = np.zeros_like(models)
    found[..., [_TERMS.index(term) for term in ((0, 1), (1, 1), (1, 2), (1, 3))]] = models[..., :SQUARES]
    found[..., RADIUS] = np.abs(models[..., SQUARES:]).sum(axis=-1) * (1 + ROUNDING)
    return found
