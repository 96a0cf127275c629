"""The envelope's second derivative for a batch: that of W itself, or else the stiffness of the measure."""

from itertools import combinations, product

import numpy as np

from polyconvex._algebra.floats import Array
from polyconvex._energy.model import EnergyModel
from polyconvex._energy.problem_values import minor_values
from polyconvex._envelope.charts import Chart, isotropic_chart
from polyconvex._envelope.derivatives.contacts import Contacts
from polyconvex._envelope.derivatives.stiffness import derivatives
from polyconvex._envelope.plan import Plan
from polyconvex._language.problem import Problem

_REPEATED = 1e-4  # singular values this close have a quotient that loses more digits than its limit
_ASKEW = 1e-9  # an entry off the diagonal that is more than the rounding of a rotation
_RUN = 2048


def tangents(
    plan: Plan, points: Array, weights: Array, atoms: Array, minorants: Array, workers: int
) -> Array:
    """(count, entries, entries). NaN where there is no finite minorant or no stationary measure."""
    counts = np.count_nonzero(weights, axis=1) * np.isfinite(minorants[:, 0])
    if len(points) and (counts == 1).all():
        return _hessians(plan.energy, workers, points)
    result = np.full((*points.shape, points.shape[1]), np.nan)
    for run in _runs(counts == 1):
        result[run] = _hessians(plan.energy, workers, points[run])
    zooms = plan.frame().zooms(points, plan.energy.scale)
    for zoom in np.unique(zooms[counts > 1]).tolist():
        frame = plan.frame(zoom)
        for count in np.unique(counts[(counts > 1) & (zooms == zoom)]):
            for run in _runs((zooms == zoom) & (counts == count)):
                multipliers = np.linalg.solve(frame.minorant_map.T, minorants[run].T).T
                inside = frame.inward(points[run]), frame.inward(atoms[run, :count])
                contacts = Contacts(
                    frame, frame.problem, inside[0], weights[run, :count], inside[1], multipliers
                )
                left = np.ones(len(run), dtype=bool)
                if plan.isotropic:
                    result[run], left = _in_singular_values(plan.problem(zoom), contacts)
                if left.any():
                    result[run[left]] = derivatives(contacts[left])[1]
                result[run] *= float(frame.unit / frame.length**2)
    return result


def _hessians(W: EnergyModel, workers: int, points: Array) -> Array:
    """Without workers, nothing is compiled."""
    if not workers:
        return W.derivatives(points)[1]
    from polyconvex._energy.evaluation.batches import batch_hessians

    return batch_hessians(W, points, workers)


def _runs(chosen: Array) -> list[Array]:
    indices = np.flatnonzero(chosen)
    return [indices[start : start + _RUN] for start in range(0, len(indices), _RUN)]


def _in_singular_values(diagonal: Problem, contacts: Contacts) -> tuple[Array, Array]:
    """The Hessians of an isotropic envelope, and a mask of the measures that no rotations make diagonal.

    With σ the gradient in the signed singular values ν, the shears of a plane (i, j) have the stiffnesses
    (σᵢ − σⱼ)/(νᵢ − νⱼ) and (σᵢ + σⱼ)/(νᵢ + νⱼ).
    """
    side, (count, width) = diagonal.variables, contacts.weights.shape
    # F alone leaves the rotations open where its singular values repeat.
    blend = contacts.points + np.sin(np.arange(1, width + 1) ** 2) @ contacts.atoms
    chart = isotropic_chart(Chart(np.arange(count), blend), side)
    rotation = np.einsum("cia,cbj->cijab", chart.left, chart.right).reshape(count, side**2, side**2)
    on = np.arange(side) * (side + 1)
    turned = np.concatenate([contacts.points[:, None], contacts.atoms], axis=1) @ rotation
    values, askew = turned[:, 0, on], np.abs(np.delete(turned, on, axis=2)).max(axis=(1, 2)) > _ASKEW

    corners = np.array(list(product((1.0, -1.0), repeat=side)))
    heights = (
        minor_values(contacts.problem)(corners @ rotation[:, :, on].mT) @ contacts.multipliers[..., None]
    )
    multipliers = heights[..., 0] @ np.linalg.pinv(minor_values(diagonal)(corners)).T
    stress, inner = derivatives(
        Contacts(contacts.frame, diagonal, values, contacts.weights, turned[:, 1:, on], multipliers)
    )

    principal = np.zeros_like(rotation)
    principal[:, on[:, None], on] = inner
    for (i, j), sign in product(combinations(range(side), 2), (1, -1)):
        apart = values[:, i] - sign * values[:, j]
        stiffness = (inner[:, i, i] + inner[:, j, j]) / 2 - sign * inner[:, i, j]
        np.divide(stress[:, i] - sign * stress[:, j], apart, out=stiffness, where=np.abs(apart) > _REPEATED)
        pair = np.array([i * side + j, j * side + i])
        principal[:, pair[:, None], pair] += stiffness[:, None, None] * [[0.5, sign / 2], [sign / 2, 0.5]]
    return rotation @ principal @ rotation.mT, askew
