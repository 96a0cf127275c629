"""The envelope's derivatives where there is microstructure, from the linearised optimality conditions.

The envelope is ψ(minors(F)) with ψ convex and ∇ψ = u. So its Hessian is DᵀKD + ⟨u, ∇²minors(F)⟩, where
D = ∇minors(F) and K = ∇²ψ is the stiffness of the optimal measure against changes of its minors.
"""

from dataclasses import replace

import numpy as np

from polyconvex._algebra.floats import Array
from polyconvex._energy.problem_values import minor_values
from polyconvex._envelope.derivatives.contacts import Contacts, Jets, held, with_more_atoms

_SOFT = 1e-8  # a curvature below this is a direction in which atoms slide freely
_STATIONARY = 1e-4  # the largest slope of W − minorant at an atom for which the conditions count as met
_SEARCHED_POINTS = 32  # the budget, in each call, for atoms that a measure leaves out
_COINCIDENT = 1e-9  # entries this close in size, or to 0, are so by design
_RIDGE = 1e-10  # holds the multipliers that the atoms leave open
_SPANNED = 1e-12  # of the largest eigenvalue; below it, no free change reaches a direction of the minors
_FAR = 100.0  # in the frame: a light atom beyond this stands for a limit, and counts by its direction
_REACHED = 1e-6  # the same for the singular values of the changes that cost energy


def derivatives(contacts: Contacts) -> tuple[Array, Array]:
    """The envelope's gradient and Hessian in the variables of the contacts."""
    jets = contacts.jets(contacts.atoms)
    contacts = _stationary(contacts, jets)
    hessians = _stiffness(contacts, jets)
    # Two atoms can span a diagonal of a flat face and hide its other corners. That takes a coincidence in F.
    special = np.diff(np.sort(np.abs(contacts.points), axis=1), prepend=0).min(axis=1) < _COINCIDENT
    if len(chosen := np.flatnonzero(special & (np.abs(hessians).max(axis=(1, 2)) > _SOFT))):
        rounded = contacts.points[chosen].round(11) + 0.0
        _, first, same = np.unique(rounded, axis=0, return_index=True, return_inverse=True)
        searched, same = with_more_atoms(contacts[chosen[first[:_SEARCHED_POINTS]]]), same.ravel()
        copies, same = chosen[same < _SEARCHED_POINTS], same[same < _SEARCHED_POINTS]
        hessians[copies] = _stiffness(searched, searched.jets(searched.atoms))[same]
        contacts.multipliers[copies] = searched.multipliers[same]
    _, slopes, curvatures = contacts.minorants(contacts.points[:, None])
    return slopes[:, 0], hessians + curvatures[:, 0]


def _stationary(contacts: Contacts, jets: Jets) -> Contacts:
    """With the nearest multipliers at which each atom has height and slope 0; a minorant is less exact."""
    minors, atoms = minor_values(contacts.problem), contacts.atoms
    slopes, gradients = jets.slopes, minors.gradients(atoms)
    if not contacts.is_smooth:
        jets, along = held(contacts, jets)
        slopes, gradients = (along @ jets.slopes[..., None])[..., 0], gradients @ along
    # An atom on the edge of the domain may be rounded out of it, and then has no height to match.
    inside = np.isfinite(jets.values)
    rows = [minors(atoms) * inside[..., None], gradients.mT.reshape(len(atoms), -1, len(minors))]
    wanted = np.concatenate([np.where(inside, jets.values, 0), slopes.reshape(len(atoms), -1)], axis=1)
    system = np.concatenate(rows, axis=1)
    residual = wanted[..., None] - system @ contacts.multipliers[..., None]
    near = np.abs(atoms).max(axis=2) < _FAR
    counted = np.hstack([near, near.repeat(atoms.shape[2], axis=1)])[..., None]
    system, residual = system * counted, np.where(counted, residual, 0)
    change = np.linalg.solve(system.mT @ system + _RIDGE * np.eye(len(minors)), system.mT @ residual)
    # A light atom that is not quite stationary must not spoil multipliers that suit the heavy ones.
    roots = np.sqrt(np.pad(contacts.weights.repeat(atoms.shape[2], axis=1), ((0, 0), (atoms.shape[1], 0))))
    before, after = (np.abs(r[..., 0] * roots).max(axis=1) for r in (residual, residual - system @ change))
    change[after > np.maximum(before, _STATIONARY / 10)] = 0
    return replace(contacts, multipliers=contacts.multipliers + change[..., 0])


def _stiffness(contacts: Contacts, jets: Jets) -> Array:
    """DᵀKD. A change δp of the minors costs ½·min Σ wᵢ·δzᵢᵀHᵢδzᵢ over the moves and weights that make it."""
    minors, atoms = minor_values(contacts.problem), contacts.atoms
    gradients, below = minors.gradients(atoms), contacts.minorants(atoms)
    if contacts.is_smooth:
        slopes, curvatures = jets.slopes - below.slopes, jets.curvatures - below.curvatures
    else:
        jets, along = held(contacts, jets)
        slopes, gradients = (along @ (jets.slopes - below.slopes)[..., None])[..., 0], gradients @ along
        curvatures = along @ (jets.curvatures - below.curvatures) @ along

    stiffness, axes = np.linalg.eigh(curvatures)
    moves, soft, shape = (gradients @ axes).swapaxes(1, 2), stiffness < _SOFT, (len(atoms), len(minors), -1)
    far = np.abs(atoms).max(axis=2, keepdims=True) >= _FAR
    rays = minors(atoms) / np.where(far, np.abs(minors(atoms)).max(axis=2, keepdims=True), 1)
    free = np.concatenate([rays.mT, (moves * (soft & ~far)[:, None]).reshape(shape)], axis=2)
    compliance = (~soft & ~far) * contacts.weights[..., None] / stiffness.clip(_SOFT)
    costly = (moves * np.sqrt(compliance)[:, None]).reshape(shape)
    spread, basis = np.linalg.eigh(free @ free.mT)
    unpaid = basis.mT * (spread < _SPANNED * spread[:, -1:])[..., None]
    left, reach, _ = np.linalg.svd(unpaid @ costly, full_matrices=False)
    inverse_reach = np.where(reach > _REACHED, 1 / reach.clip(_REACHED), 0)
    effort = inverse_reach[..., None] * (left.mT @ unpaid @ minors.gradients(contacts.points))
    effort[np.abs(slopes * ~far * np.sqrt(contacts.weights)[..., None]).max(axis=(1, 2)) > _STATIONARY] = (
        np.nan
    )
    return effort.mT @ effort
