"""The Hessians of an isotropic envelope, from those in the signed singular values ν.

With σ the gradient in ν, the shears of a plane (i, j) have the stiffnesses (σᵢ − σⱼ)/(νᵢ − νⱼ) and
(σᵢ + σⱼ)/(νᵢ + νⱼ).
"""

from collections.abc import Callable
from functools import cache, partial
from itertools import combinations
from math import isqrt

import numpy as np

from polyconvex._algebra.floats import Array, row_maxima
from polyconvex._algebra.polynomials import degree
from polyconvex._envelope.charts import Chart, isotropic_chart
from polyconvex._envelope.derivatives.contacts import HORIZON, Contacts
from polyconvex._envelope.derivatives.stiffness import Shortcut, derivatives
from polyconvex._kernels.tangents.axes import drop_limits, turn, turn_back
from polyconvex._language.problem import Problem

_REPEATED = 1e-4  # singular values this close have a quotient that loses more digits than its limit
_OUTLYING, _REPEATED_AT_LIMIT = 100.0, 3e-3  # an atom that stands for a limit leaves the stress less exact
_VANISHING = 1e-7  # of the scale: a multiplier that is 0, but for the slack of a minorant
_ASKEW = 1e-9  # of an atom: more off the diagonal than the rounding of a rotation


def in_singular_values(
    diagonal: Problem, contacts: Contacts, shortcut: Shortcut | None
) -> tuple[Array, Array]:
    """The Hessians, and a mask of the measures that no rotations make diagonal."""
    side, matrices, compiled = diagonal.variables, contacts.places, shortcut is not None
    count, sizes = len(matrices), np.sqrt(np.einsum("cke,cke->ck", matrices, matrices)).clip(1)
    # F alone leaves the rotations open where its singular values repeat.
    shares = np.sin(np.arange(1, matrices.shape[1]) ** 2) * (contacts.weights > 0) / sizes[:, :-1]
    mixed = np.einsum("ck,cke->ce", shares, matrices[:, :-1]) + matrices[:, -1] / sizes[:, -1:]
    axes = _axes(mixed, side, compiled)

    def turned(entries: Array) -> tuple[Array, Array]:
        diagonals, beside = np.empty((*entries.shape[:2], side)), np.empty(entries.shape[:2])
        _loop(turn, side, compiled)(*axes, entries.reshape(count, -1, side, side), diagonals, beside)
        return diagonals, beside

    places, beside = turned(matrices)
    values, multipliers = places[:, -1], _on_diagonal(contacts.multipliers, side, turned)
    degrees = _degrees(contacts.problem).searchsorted(_degrees(diagonal))
    fields = values, contacts.weights, places[:, :-1], multipliers, contacts.pinned[:, degrees]
    stress, inner = derivatives(Contacts(contacts.frame, diagonal, *fields, contacts.taped), shortcut)

    repeated = np.where(row_maxima(sizes) > _OUTLYING, _REPEATED_AT_LIMIT, _REPEATED)
    moduli, hessians = np.zeros((count, 3, side, side)), np.empty((count, side**2, side**2))
    moduli[:, 0] = inner
    for i, j in combinations(range(side), 2):
        symmetric, skew = (_shear(values, stress, inner, i, j, sign, repeated) for sign in (1, -1))
        for k, modulus in enumerate((symmetric + skew, symmetric - skew), 1):
            moduli[:, k, i, j] = moduli[:, k, j, i] = modulus / 2
    _loop(turn_back, side, compiled)(*axes, moduli, np.empty((2, side**2, side**2)), hessians)
    return hessians, row_maxima(beside > (_ASKEW * sizes) ** 2)


def without_limits(
    problem: Problem,
    weights: Array,
    atoms: Array,
    minorants: Array,
    length: float,
    scale: float,
    compiled: bool,
) -> tuple[Array, Array, Array]:
    """The measures without atoms that only carry minors which outgrow W; and a mask of those minors.

    By isotropy, all minors of a degree are then free. The atoms lie along the axes of space, and not of F.
    Weights and atoms are overwritten.
    """
    if max(atoms.max(), -atoms.min()) < HORIZON * length:
        return weights, atoms, np.zeros(minorants.shape, dtype=bool)
    degrees, side = _degrees(problem), isqrt(problem.variables)
    flat = np.abs(minorants) * length**degrees < _VANISHING * scale
    flat = np.logical_and.reduceat(flat, np.unique(degrees, return_index=True)[1], axis=1)
    free, matrices = np.zeros_like(flat), atoms.reshape(len(atoms), -1, side, side)
    _loop(drop_limits, side, compiled)(weights, matrices, length, HORIZON * length, flat, free)
    width = np.count_nonzero(weights.any(axis=0))
    return weights[:, :width], atoms[:, :width], free[:, degrees]


@cache
def _loop(function: Callable[..., None], side: int, compiled: bool) -> Callable[..., None]:
    if compiled:
        from polyconvex._kernels.jit import kernel

        function = kernel(function)
    return partial(function, (0,) * side)


def _degrees(problem: Problem) -> Array:
    return np.array([0, *map(degree, problem.minors)])


def _shear(values: Array, stress: Array, inner: Array, i: int, j: int, sign: int, repeated: Array) -> Array:
    apart = values[:, i] - sign * values[:, j]
    limit = (inner[:, i, i] + inner[:, j, j]) / 2 - sign * inner[:, i, j]
    return np.divide(stress[:, i] - sign * stress[:, j], apart, out=limit, where=np.abs(apart) > repeated)


def _axes(points: Array, side: int, compiled: bool) -> tuple[Array, Array]:
    """The rotations of the signed singular value decompositions."""
    if not compiled:
        chart = isotropic_chart(Chart(np.arange(len(points)), points), side)
        return chart.left, chart.right
    from polyconvex._kernels.svd import signed_svd

    left, right = np.empty((2, len(points), side, side))
    signed_svd(points.reshape(left.shape), left, np.empty((len(points), side)), right)
    return left, right


def _on_diagonal(multipliers: Array, side: int, turned: Callable[[Array], tuple[Array, Array]]) -> Array:
    """The inverse of `IsotropicChart.lift_minorants`."""
    entries, terms = side**2, multipliers.shape[1]
    parts = [multipliers[:, :1], turned(multipliers[:, None, 1 : 1 + entries].copy())[0][:, 0]]
    if terms > 2 + entries:
        cofactors = multipliers[:, None, -2:entries:-1] * (-1.0) ** np.arange(entries)
        parts.append(turned(cofactors)[0][:, 0, ::-1])
    if terms > 1 + entries:
        parts.append(multipliers[:, -1:])
    return np.hstack(parts)
