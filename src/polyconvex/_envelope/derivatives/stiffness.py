"""The envelope's derivatives where there is microstructure, from the linearised optimality conditions.

The envelope is ψ(minors(F)) with ψ convex and ∇ψ = u. So its Hessian is DᵀKD + ⟨u, ∇²minors(F)⟩, where
D = ∇minors(F) and K = ∇²ψ is the stiffness of the optimal measure against changes of its minors.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np

from polyconvex._algebra.floats import EPS, Array
from polyconvex._energy.problem_values import minor_values
from polyconvex._envelope.derivatives.contacts import (
    FAR,
    HORIZON,
    Contacts,
    Jets,
    descended,
    finite_directions,
    held,
    with_more_atoms,
)

SOFT = 1e-8  # a curvature below this is a direction in which atoms slide freely
STATIONARY = 1e-4  # the largest slope of W − minorant at an atom for which the conditions count as met
HARMLESS = STATIONARY / 10  # a slope, or a change of the multipliers, that needs no second look
_SEARCHED_POINTS = 32  # the budget, in each call, for atoms that a measure leaves out
_COINCIDENT = 1e-9  # entries this close in size, or to 0, are so by design
RIDGE = 1e-10  # holds the multipliers that the atoms leave open
SPANNED = 1e-12  # of the largest eigenvalue; below it, no free change reaches a direction of the minors
REACHED = 1e-6  # the same for the singular values of the changes that cost energy
NOISE, MOST_NOISE = 300.0, 2e-3  # the error of an atom's minors for each unit of slope there, and its limit
_HELD_BACK = 1e-2  # a far atom that needs other multipliers by this much is on its way out, not in a well
_IN_VALLEY = 1e-3  # a slope across it, in units that make the curvatures 1
_ONE_LIMIT = 5e-3  # the angle between the minors of far atoms that stand for the same limit


class Derivatives(NamedTuple):
    """Stationary multipliers, the two derivatives of their minorant at the point, and DᵀKD."""

    multipliers: Array
    slopes: Array
    curvatures: Array
    stiffness: Array

    def put(self, chosen: Array, others: Iterable[Array]) -> None:
        for field, other in zip(self, others, strict=True):
            field[chosen] = other


Shortcut: TypeAlias = Callable[[Contacts], Derivatives]


def derivatives(contacts: Contacts, shortcut: Shortcut | None) -> tuple[Array, Array]:
    """The envelope's gradient and Hessian in the variables of the contacts."""
    found = (shortcut or careful)(contacts)
    # Two atoms can span a diagonal of a flat face and hide its other corners. That takes a coincidence in F.
    gaps = np.diff(np.sort(np.abs(contacts.points), axis=1), prepend=0)
    special = np.flatnonzero((gaps < _COINCIDENT).any(axis=1))
    if len(chosen := special[np.abs(found.stiffness[special]).max(axis=(1, 2)) > SOFT]):
        rounded = contacts.points[chosen].round(11) + 0.0
        _, first, same = np.unique(rounded, axis=0, return_index=True, return_inverse=True)
        stationary, same = replace(contacts, multipliers=found.multipliers), same.ravel()
        searched = with_more_atoms(stationary[chosen[first[:_SEARCHED_POINTS]]])
        copies, same = chosen[same < _SEARCHED_POINTS], same[same < _SEARCHED_POINTS]
        found.put(copies, (field[same] for field in _as_given(searched, searched.jets(searched.atoms))))
    return found.slopes, found.stiffness + found.curvatures


def careful(contacts: Contacts) -> Derivatives:
    jets = contacts.atom_jets()
    return _as_given(_stationary(contacts, jets), jets)


def _as_given(contacts: Contacts, jets: Jets) -> Derivatives:
    _, slopes, curvatures = contacts.minorants(contacts.points[:, None])
    return Derivatives(contacts.multipliers, slopes[:, 0], curvatures[:, 0], _stiffness(contacts, jets))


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
    near = contacts.sizes < FAR
    counted = np.hstack([near, near.repeat(atoms.shape[2], axis=1)])[..., None]
    system, residual = system * counted * ~contacts.pinned[:, None], np.where(counted, residual, 0)
    normal, right, identity = system.mT @ system, system.mT @ residual, np.eye(len(minors))
    change = np.linalg.solve(normal + RIDGE * identity, right)
    # What no multipliers mend shows the atoms' errors, which must not fix multipliers that are open.
    noise = _noise(residual - system @ change)[..., None]
    change = np.linalg.solve(normal + np.fmax(RIDGE, noise**2) * identity, right)
    # A light atom that is not quite stationary must not spoil multipliers that suit the heavy ones.
    roots = np.sqrt(np.pad(contacts.weights.repeat(atoms.shape[2], axis=1), ((0, 0), (atoms.shape[1], 0))))
    before, after = (np.abs(r[..., 0] * roots).max(axis=1) for r in (residual, residual - system @ change))
    change[after > np.maximum(before, HARMLESS)] = 0
    return replace(contacts, multipliers=contacts.multipliers + change[..., 0])


def _stiffness(contacts: Contacts, jets: Jets) -> Array:
    """DᵀKD. A change δp of the minors costs ½·min Σ wᵢ·δzᵢᵀHᵢδzᵢ over the moves and weights that make it."""
    minors, atoms, weights = minor_values(contacts.problem), contacts.atoms, contacts.weights[..., None]
    (_, slopes, curvatures), gradients = _landscape(contacts, jets)
    stiffness, axes = np.linalg.eigh(curvatures)
    rays, near = minors(atoms), contacts.sizes[..., None] < FAR
    moves, soft = (gradients @ axes).mT, stiffness < SOFT
    costly = moves * np.sqrt((~soft & near) * weights / stiffness.clip(SOFT))[..., None]
    if not near.all():
        limits, far_moves = far_changes(contacts, jets, ~near[..., 0])
        rays, costly = np.where(near, rays, limits), costly + far_moves
    free = np.concatenate([rays, (moves * (soft & near)[..., None]).reshape(len(atoms), -1, len(minors))], 1)
    spread, basis = np.linalg.eigh(free.mT @ free + contacts.pinned[:, None] * np.eye(len(minors)))
    # Symmetry can make the atoms' minors dependent, and their errors must not pass for a new direction.
    noise = _noise(slopes * near)
    unpaid = basis.mT * (spread < np.fmax(SPANNED * spread[:, -1:], noise**2))[..., None]
    costly = costly.reshape(len(atoms), -1, len(minors)).mT
    left, reach, _ = np.linalg.svd(unpaid @ costly, full_matrices=False)
    inverse_reach = np.where(reach > np.fmax(REACHED, noise / 10), 1 / reach.clip(REACHED), 0)
    changes = minors.gradients(contacts.points) @ finite_directions(contacts)
    effort = inverse_reach[..., None] * (left.mT @ unpaid @ changes)
    effort[np.abs(slopes * near * np.sqrt(weights)).max(axis=(1, 2)) > STATIONARY] = np.nan
    return effort.mT @ effort


def _noise(residuals: Array) -> Array:
    return (NOISE * np.abs(residuals).max(axis=(1, 2))[:, None]).clip(0, MOST_NOISE)


def _landscape(contacts: Contacts, jets: Jets) -> tuple[Jets, Array]:
    """The jets of W − minorant and the minors' gradients, along the ways that each atom can move."""
    gradients, below = (
        minor_values(contacts.problem).gradients(contacts.atoms),
        contacts.minorants(contacts.atoms),
    )
    if contacts.is_smooth:
        return Jets(*map(np.subtract, jets, below)), gradients
    jets, along = held(contacts, jets)
    heights, slopes, curvatures = map(np.subtract, jets, below)
    return Jets(heights, (along @ slopes[..., None])[..., 0], along @ curvatures @ along), gradients @ along


def far_changes(contacts: Contacts, jets: Jets, far: Array) -> tuple[Array, Array]:
    """The changes of the minors that these atoms make for free, and those of their moves that cost ½."""
    minors = minor_values(contacts.problem)(contacts.atoms)
    moves = np.zeros((*contacts.atoms.shape, minors.shape[2]))
    if (yielding := far & (contacts.weights > 0) & (contacts.sizes < HORIZON)).any():
        moves[yielding] = _far_moves(contacts.alone(yielding), _units(jets.curvatures[yielding]))
    return _limits(minors, contacts.weights[..., None], far[..., None]), moves


def _limits(minors: Array, weights: Array, far: Array) -> Array:
    """The directions of the far atoms' minors, each once.

    Z and −Z have nearly the same one. Their difference is no free change, since they have no weight to trade.
    """
    directions = far * minors / np.linalg.norm(minors, axis=2, keepdims=True)
    first = (directions @ directions.mT > np.cos(_ONE_LIMIT)).argmax(axis=2)
    members = (first[:, None] == np.arange(first.shape[1])[:, None]) * far.mT
    joined = members @ (minors * weights.clip(1e-100))
    return joined / np.linalg.norm(joined, axis=2, keepdims=True).clip(1e-200)


def _far_moves(alone: Contacts, units: Array) -> Array:
    """For single far atoms, the changes of the minors that cost ½, as (atoms, variables, minors).

    Where W grows just as fast as a minor, an atom at the distance R has the weight 1/R², and the curvature
    1/R² along its valley. So it yields as much as a heavy one, even in the limit. That curvature is smaller
    than the error of the multipliers, so each atom gets the nearest ones at which it is stationary.
    """
    # A search that stops at the edge of its range leaves the atom beside its valley. It goes straight down,
    # since its weight suits only its own distance.
    outwards = units * alone.atoms[:, 0]
    outwards /= np.linalg.norm(outwards, axis=1, keepdims=True)
    across = units[:, None] * (np.eye(units.shape[1]) - outwards[:, None] * outwards[..., None])
    alone.atoms[:, 0] = descended(alone, alone.atoms[:, 0], across, steps=4, stride=FAR, flat=_IN_VALLEY)[0]
    change, curvatures, gradients = _at_own_multipliers(alone)
    units = _units(curvatures)[:, None]
    stiffness, axes = np.linalg.eigh(units * curvatures * units.mT)
    moves, ray = (gradients * units @ axes).mT, minor_values(alone.problem)(alone.atoms)
    moves -= moves @ ray.mT / (ray @ ray.mT) * ray
    in_well = change[:, None] < _HELD_BACK
    return moves * np.sqrt(in_well * alone.weights / np.abs(stiffness).clip(EPS))[..., None]


def _units(curvatures: Array) -> Array:
    """A far atom's stretches, and with them its curvatures, differ by many orders."""
    return 1 / np.sqrt(np.abs(np.einsum("kii->ki", curvatures)).clip(SOFT))


def _at_own_multipliers(alone: Contacts) -> tuple[Array, Array, Array]:
    """How far these are from the given ones; and the curvatures and the minors' gradients at the atoms."""
    jets = alone.jets(alone.atoms)
    (heights, slopes, _), gradients = _landscape(alone, jets)
    system = np.concatenate([minor_values(alone.problem)(alone.atoms), gradients[:, 0].mT], axis=1)
    wanted = np.nan_to_num(np.hstack([heights, slopes[:, 0]]), posinf=0, neginf=0)[..., None]
    change = (np.linalg.pinv(system, rcond=1e3 * EPS) @ wanted)[..., 0]
    curvatures = _landscape(replace(alone, multipliers=alone.multipliers + change), jets)[0].curvatures
    return np.abs(change).max(axis=1), curvatures[:, 0], gradients[:, 0]
