"""The envelope's second derivative, from the linearised optimality conditions.

The envelope is ψ(minors(F)) with ψ convex and ∇ψ = u. So its Hessian is DᵀKD + ⟨u, ∇²minors(F)⟩, where
D = ∇minors(F) and K = ∇²ψ is the stiffness of the optimal measure against changes of its minors.
"""

import numpy as np

from polyconvex._algebra.floats import Array, FloatPolys
from polyconvex._energy.frame import Frame
from polyconvex._envelope.plan import Plan

_SOFT = 1e-8  # a curvature below this is a direction in which atoms slide freely
_RUN = 1024


def tangents(
    plan: Plan, scale: float, points: Array, weights: Array, atoms: Array, minorants: Array
) -> Array:
    """(count, entries, entries). NaN where there is no finite minorant or no measure."""
    result = np.full((*points.shape, points.shape[1]), np.nan)
    counts = np.count_nonzero(weights, axis=1) * np.isfinite(minorants[:, 0])
    zooms = plan.frame().zooms(points, scale)
    for zoom, count in np.unique(np.stack([zooms, counts], axis=1)[counts > 0], axis=0).tolist():
        frame, chosen = plan.frame(zoom), np.flatnonzero((zooms == zoom) & (counts == count))
        problem = frame.problem
        table = FloatPolys([problem.energy, *problem.minor_values.polys, *problem.constraints], problem.ring)
        for run in np.array_split(chosen, -(-len(chosen) // _RUN)):
            multipliers = np.linalg.solve(frame.minorant_map.T, minorants[run].T).T
            measure = weights[run, :count], frame.inward(atoms[run, :count])
            hessians = _hessians(frame, table, frame.inward(points[run]), *measure, multipliers)
            result[run] = hessians * float(frame.unit / frame.length**2)
    return result


def _hessians(
    frame: Frame, table: FloatPolys, points: Array, weights: Array, atoms: Array, multipliers: Array
) -> Array:
    size, minors = multipliers.shape[1], frame.problem.minor_values
    values, gradients, hessians = table(atoms), table.gradients(atoms), table.hessians(atoms)
    if weights.shape[1] == 1:
        return hessians[:, 0, 0]
    if not frame.problem.constraints:
        multipliers = _stationary(multipliers, np.concatenate([values[..., None], gradients], axis=3))
    factors = np.concatenate([np.ones((len(points), 1)), -multipliers], axis=1)
    curvature = np.einsum("cr,ckrij->ckij", factors, hessians[:, :, : 1 + size])
    if frame.problem.constraints:
        normals = gradients[:, :, 1 + size :] * (np.abs(values[:, :, 1 + size :, None]) < 1e-9)
        slope = np.einsum("cr,ckri->cki", factors, gradients[:, :, : 1 + size])
        inverse = np.linalg.pinv(normals, rcond=1e-8)
        curvature -= np.einsum("cki,ckir,ckrab->ckab", slope, inverse, hessians[:, :, 1 + size :])
        along = np.eye(points.shape[1]) - inverse @ normals
        curvature, gradients = along @ curvature @ along, gradients @ along

    # A change δp of the minors costs ½·min Σ wᵢ·δzᵢᵀHᵢδzᵢ over all moves δz and weight changes that make it.
    stiffness, axes = np.linalg.eigh(curvature)
    moves = np.einsum("ck,ckai,ckij->cakj", np.sqrt(weights), gradients[:, :, 1 : 1 + size], axes)
    soft = (stiffness < _SOFT)[:, None]
    free = np.concatenate(
        [values[:, :, 1 : 1 + size].mT, (moves * soft).reshape(len(points), size, -1)], axis=2
    )
    costly = (moves * ~soft / np.sqrt(stiffness.clip(_SOFT))[:, None]).reshape(len(points), size, -1)
    basis, spread, _ = np.linalg.svd(free, full_matrices=False)
    basis = basis * (spread > 1e-6 * spread[:, :1])[:, None]
    unpaid = np.eye(size) - basis @ basis.mT
    left, reach, _ = np.linalg.svd(unpaid @ costly, full_matrices=False)
    inverse_reach = np.where(reach > 1e-6, 1 / reach.clip(1e-6), 0)
    effort = inverse_reach[..., None] * (left.mT @ unpaid @ minors.gradients(points))
    return effort.mT @ effort + np.einsum("ca,caij->cij", multipliers, minors.hessians(points))


def _stationary(multipliers: Array, jets: Array) -> Array:
    """The nearest multipliers at which each atom has height and slope 0; a minorant is less exact."""
    rows = jets.mT.reshape(len(jets), -1, jets.shape[2])
    energy, minors = rows[..., :1], rows[..., 1:]
    products = minors.mT @ minors + 1e-10 * np.eye(multipliers.shape[1])
    return (
        multipliers
        + np.linalg.solve(products, minors.mT @ (energy - minors @ multipliers[..., None]))[..., 0]
    )
