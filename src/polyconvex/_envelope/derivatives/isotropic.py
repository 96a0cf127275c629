"""The Hessians of an isotropic envelope, from those in the signed singular values ν.

With σ the gradient in ν, the shears of a plane (i, j) have the stiffnesses (σᵢ − σⱼ)/(νᵢ − νⱼ) and
(σᵢ + σⱼ)/(νᵢ + νⱼ).
"""

from itertools import combinations, product

import numpy as np

from polyconvex._algebra.floats import Array
from polyconvex._algebra.polynomials import degree
from polyconvex._energy.problem_values import minor_values
from polyconvex._envelope.charts import Chart, isotropic_chart
from polyconvex._envelope.derivatives.contacts import HORIZON, Contacts
from polyconvex._envelope.derivatives.stiffness import Shortcut, derivatives
from polyconvex._language.problem import Problem

_REPEATED = 1e-4  # singular values this close have a quotient that loses more digits than its limit
_OUTLYING, _REPEATED_AT_LIMIT = 100.0, 3e-3  # an atom that stands for a limit leaves the stress less exact
_VANISHING = 1e-7  # of the scale: a multiplier that is 0, but for the slack of a minorant
_ASKEW = 1e-9  # of an atom: more off the diagonal than the rounding of a rotation


def in_singular_values(
    diagonal: Problem, contacts: Contacts, shortcut: Shortcut | None
) -> tuple[Array, Array]:
    """The Hessians, and a mask of the measures that no rotations make diagonal."""
    side, matrices = diagonal.variables, contacts.places
    sizes = np.sqrt(np.einsum("cke,cke->ck", matrices, matrices)).clip(1)
    # F alone leaves the rotations open where its singular values repeat.
    shares = np.append(np.sin(np.arange(1, matrices.shape[1]) ** 2), 1) / sizes
    rotation = _rotations(np.einsum("ck,cke->ce", shares, matrices), side, compiled=shortcut is not None)
    on = slice(None, None, side + 1)
    turned = matrices @ rotation
    values = turned[:, -1, on].copy()
    multipliers = _on_diagonal(contacts.multipliers, rotation[:, :, on])
    atoms = turned[:, :-1, on].copy()
    turned[:, :, on] = 0
    askew = (np.einsum("cke,cke->ck", turned, turned) > (_ASKEW * sizes) ** 2).any(axis=1)
    degrees = _degrees(contacts.problem).searchsorted(_degrees(diagonal))
    fields = values, contacts.weights, atoms, multipliers, contacts.pinned[:, degrees]
    stress, inner = derivatives(Contacts(contacts.frame, diagonal, *fields, contacts.taped), shortcut)

    repeated = np.where((sizes > _OUTLYING).any(axis=1), _REPEATED_AT_LIMIT, _REPEATED)
    principal = np.zeros_like(rotation)
    principal[:, on, on] = inner
    for i, j in combinations(range(side), 2):
        symmetric, skew = (_shear(values, stress, inner, i, j, sign, repeated) for sign in (1, -1))
        for p, q in product((i * side + j, j * side + i), repeat=2):
            principal[:, p, q] = (symmetric + skew if p == q else symmetric - skew) / 2
    return rotation @ principal @ np.ascontiguousarray(rotation.mT), askew


def without_limits(
    problem: Problem, weights: Array, atoms: Array, minorants: Array, length: float, scale: float
) -> tuple[Array, Array, Array]:
    """The measures without atoms that only carry minors which outgrow W; and a mask of those minors.

    By isotropy, all minors of a degree are then free. The atoms lie along the axes of space, and not of F.
    """
    pinned, degrees = np.zeros(minorants.shape, dtype=bool), _degrees(problem)
    if max(atoms.max(initial=0), -atoms.min(initial=0)) < HORIZON * length:
        return weights, atoms, pinned
    owners, places = np.nonzero((np.vecdot(atoms, atoms) >= (HORIZON * length) ** 2) & (weights > 0))
    carried = degrees[np.abs(minor_values(problem)(atoms[owners, places] / length)).argmax(axis=1)]
    flat, weights = np.abs(minorants) * length**degrees < _VANISHING * scale, weights.copy()
    for level in np.unique(carried):
        free = (carried == level) & np.all(flat[:, degrees == level], axis=1).take(owners)
        pinned |= np.outer(np.bincount(owners[free], minlength=len(weights)) > 0, degrees == level)
        weights[owners[free], places[free]] = 0
    order = np.argsort(weights == 0, axis=1, kind="stable")[:, : np.count_nonzero(weights, axis=1).max()]
    rows = np.arange(len(order))[:, None]
    return weights[rows, order], atoms[rows, order], pinned


def _degrees(problem: Problem) -> Array:
    return np.array([0, *map(degree, problem.minors)])


def _shear(values: Array, stress: Array, inner: Array, i: int, j: int, sign: int, repeated: Array) -> Array:
    apart = values[:, i] - sign * values[:, j]
    limit = (inner[:, i, i] + inner[:, j, j]) / 2 - sign * inner[:, i, j]
    return np.divide(stress[:, i] - sign * stress[:, j], apart, out=limit, where=np.abs(apart) > repeated)


def _rotations(points: Array, side: int, compiled: bool) -> Array:
    """For each point, the orthogonal matrix that takes rows of entries into its singular axes."""
    if compiled:
        from polyconvex._kernels.svd import signed_svd

        left, right = np.empty((2, len(points), side, side))
        signed_svd(points.reshape(left.shape), left, np.empty((len(points), side)), right)
    else:
        chart = isotropic_chart(Chart(np.arange(len(points)), points), side)
        left, right = chart.left, chart.right
    i, j, a, b = np.indices((side,) * 4).reshape(4, -1)
    left, right = left.reshape(len(points), -1), right.reshape(len(points), -1)
    return (left.take(i * side + a, axis=1) * right.take(b * side + j, axis=1)).reshape(-1, side**2, side**2)


def _on_diagonal(multipliers: Array, dyads: Array) -> Array:
    """The inverse of `IsotropicChart.lift_minorants`. `dyads` are (points, entries, side)."""
    entries, terms = dyads.shape[1], multipliers.shape[1]
    parts = [multipliers[:, :1], np.einsum("ce,cea->ca", multipliers[:, 1 : 1 + entries], dyads)]
    if terms > 2 + entries:
        cofactors = multipliers[:, -2:entries:-1] * (-1.0) ** np.arange(entries)
        parts.append(np.einsum("ce,cea->ca", cofactors, dyads)[:, ::-1])
    if terms > 1 + entries:
        parts.append(multipliers[:, -1:])
    return np.hstack(parts)
