"""Newton's method on atoms, weights and minorant together.

The conditions are that the minors average to the target, and that each atom minimises W − ⟨λ, minors⟩
with value 0. Neither λ nor the measure need be unique, so each step is regularised in proportion to the
residual (stabilised SQP), which keeps the convergence quadratic.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from polyconvex._algebra.floats import TINY, Array
from polyconvex._kernels.certificates.constants import FAINT_DAMPING, LIGHT, LONGEST_STEP, SOFTNESS
from polyconvex._measures.landscape import ON_EDGE, Atoms, Lagrangian, Landscape
from polyconvex._measures.local_steps import project
from polyconvex._measures.nonnegative import nonnegative_change

_STATIONARY = 1e-8  # a residual that leaves the energy exact to round-off, as its error is quadratic
_FAINTLY_STATIONARY = 1e-4  # the same where the stress is faint, as a share of that stress
_ROUNDED, _FAINTLY_ROUNDED = 1e-13, 1e-15  # residuals that no step can improve on
_DIVERGED, _UNMATCHABLE = 1e6, 1e3  # a residual, and a miss of the minors, from which there is no way back
_LEAST_DAMPING, _MOST_DAMPING = 1e-11, 0.3  # in between, the damping follows the residual
_WEIGHTLESS, _FAINTLY_WEIGHTLESS = 1e-12, 1e-15  # lighter atoms are left over from rounding
_SAME_ATOM = 1e-6  # merging atoms this close changes the minors by its square
_ON_FLOOR = 1e-8  # a step across a valley that changes no height
_ROUNDED_MINORS = 1e-14  # the relative rounding of a mean of minors
_RANK = 1e-11  # smaller singular values, relative to the largest, are dependent constraints


@dataclass(frozen=True)
class Candidate:
    atoms: Atoms
    multipliers: Array
    stationary: bool


def polish(
    landscape: Landscape, atoms: Atoms, minorant: Array, target: Array, modulus: float | None = None
) -> tuple[Atoms, Array, bool]:
    """A nearby stationary measure, its multipliers, and whether the iteration converged.

    The measure is made feasible to round-off in any case, if that is possible. Give the energy's softest
    `modulus` where the stress is faint: heights and slopes then count in proportion to it.
    """
    best, soft = (np.inf, atoms, minorant), modulus or 1.0
    for step in range(50):
        if modulus and step:
            atoms = _on_valley_floors(landscape, atoms, minorant, modulus)
        model = landscape.lagrangian(atoms, minorant, SOFTNESS)
        residual = _residual(atoms, model, target, soft)
        converged = _FAINTLY_STATIONARY * np.abs(minorant[1:]).max() + _ROUNDED / soft
        converged = converged if modulus else _STATIONARY
        stalled = best[0] < converged / 10 and residual > best[0] / 2
        if residual < best[0]:
            best = (residual, atoms, minorant)
        rounded = residual < (_FAINTLY_ROUNDED if modulus else _ROUNDED)
        if rounded or stalled or not residual < _DIVERGED / soft:
            break
        damping = min(residual, _MOST_DAMPING) + (FAINT_DAMPING if modulus else _LEAST_DAMPING)
        try:
            atoms, minorant = _step(atoms, minorant, model, target, damping, soft)
            atoms = _on_edges(landscape, atoms)
        except (np.linalg.LinAlgError, ValueError):
            break
    residual, atoms, minorant = best
    atoms = atoms[atoms.weights > (_FAINTLY_WEIGHTLESS if modulus else _WEIGHTLESS)].merged(_SAME_ATOM)
    return _match_minors(landscape, atoms, target), minorant, residual < converged


def nearby_minimisers(landscape: Landscape, atoms: Atoms, minorant: Array) -> Atoms:
    """The local minimisers that full Newton steps reach from the atoms, to round-off.

    Descent cannot place them so well in a flat valley, where heights are lost in rounding.
    """
    for _ in range(12):
        model = landscape.lagrangian(atoms, minorant, SOFTNESS)
        curvatures, axes = np.linalg.eigh(model.hessian)
        damped = np.maximum(np.abs(curvatures), _STATIONARY)
        moves = -((model.gradient[:, None] @ axes / damped[:, None]) @ axes.mT)[:, 0]
        sizes = np.abs(moves).max(axis=1)
        moves *= LONGEST_STEP / sizes.clip(LONGEST_STEP)[:, None]
        forces = model.forces - np.einsum("kci,ki->kc", model.active_gradients, moves) / SOFTNESS
        atoms = _on_edges(landscape, replace(atoms, points=atoms.points + moves, forces=forces))
        if np.all(sizes < _SAME_ATOM):
            break
    return landscape.feasible(atoms[(sizes < _SAME_ATOM) & (curvatures[:, 0] > -_STATIONARY)])


def _on_edges(landscape: Landscape, atoms: Atoms) -> Atoms:
    """A step along a curved edge of the domain leaves it by the square of its length, which the stiff penalty
    would take for a huge force, or for none. So atoms that press on an edge, or have crossed it, go back."""
    if not landscape.constraints:
        return atoms
    split = 1 + landscape.size
    held = landscape.is_equation[atoms.pieces] | (atoms.forces > 0)

    def misses(points: Array) -> Array:
        values = landscape.values(replace(atoms, points=points))[:, split:]
        return values * ((held | (values < 0)) & (np.abs(values) > _ROUNDED))

    def normals(points: Array) -> Array:
        return landscape.values(replace(atoms, points=points), 1)[:, split:]

    return replace(atoms, points=project(misses, normals, atoms.points, steps=2)[0])


def _on_valley_floors(landscape: Landscape, atoms: Atoms, minorant: Array, modulus: float) -> Atoms:
    """Newton steps across the valleys of W. A straight step along one leaves its floor by far more than
    a faint minorant tilts it."""
    for _ in range(6):
        model = landscape.lagrangian(atoms, minorant, SOFTNESS)
        curvatures, axes = np.linalg.eigh(model.hessian)
        across = np.einsum("kij,ki->kj", axes, model.gradient) / np.where(
            curvatures > 0.1 * modulus, curvatures, np.inf
        )
        light = atoms.weights < LIGHT
        steps = np.einsum("kij,kj->ki", axes, across).clip(-LONGEST_STEP, LONGEST_STEP) * light[:, None]
        atoms = replace(atoms, points=atoms.points - steps)
        if not np.abs(steps).max() > _ON_FLOOR:
            break
    return atoms


def _residual(atoms: Atoms, model: Lagrangian, target: Array, modulus: float) -> float:
    carrying = atoms.weights > 0
    # What a constraint's normal can absorb is measured by the violation instead.
    slopes = np.abs(model.gradient).max(axis=1) * (1 if model.forces.size == 0 else 0.1)
    parts = (
        np.abs(target - atoms.weights @ model.minors),
        np.abs(model.value[carrying]) / modulus,
        slopes[carrying] / modulus,
        model.violation[carrying],
        -model.value / modulus,
    )
    return max(float(part.max(initial=0)) for part in parts)


def _step(
    atoms: Atoms, minorant: Array, model: Lagrangian, target: Array, damping: float, modulus: float
) -> tuple[Atoms, Array]:
    """Eliminating each atom's move leaves a least-squares problem for the weights, with w ≥ 0."""
    curvatures, axes = np.linalg.eigh(model.hessian)
    inverses = axes / np.maximum(np.abs(curvatures), damping * modulus)[:, None, :] @ axes.mT
    responses = model.minor_gradients @ inverses
    relaxed = np.einsum("kij,kj->ki", inverses, model.gradient)
    compliance = np.einsum("k,kai,kbi->ab", atoms.weights, responses, model.minor_gradients)
    compliance += np.diag(damping + _ROUNDED_MINORS * compliance.diagonal())
    mismatch = target - atoms.weights @ (
        model.minors - np.einsum("kai,ki->ka", model.minor_gradients, relaxed)
    )
    heights = model.value - np.sum(model.gradient * relaxed, axis=1) / 2

    factor = np.linalg.cholesky(compliance)
    columns = linalg.solve_triangular(factor, model.minors.T, lower=True)
    right = linalg.solve_triangular(factor, mismatch, lower=True)
    stacked = np.vstack([columns, np.sqrt(damping * modulus) * np.eye(len(atoms))])
    wanted = np.concatenate([right, -heights / np.sqrt(damping * modulus)])
    change = nonnegative_change(stacked, wanted, atoms.weights)
    free = atoms.weights + change > 0

    tilt = linalg.solve_triangular(factor.T, right - columns @ change)
    moves = np.einsum("kai,a->ki", responses, tilt) - relaxed
    sizes = np.abs(moves).max(axis=1)
    length = LONGEST_STEP / max(sizes[free | (atoms.weights > 0)].max(initial=0), LONGEST_STEP)
    forces = model.forces - np.einsum("kci,ki->kc", model.active_gradients, moves) / SOFTNESS
    moved = Atoms(
        atoms.pieces,
        atoms.points + moves * np.minimum(length, LONGEST_STEP / (sizes + TINY))[:, None],
        np.maximum(atoms.weights + length * change, 0),
        atoms.forces + length * (forces - atoms.forces),
    )
    return moved, minorant + length * tilt


def _match_minors(landscape: Landscape, atoms: Atoms, target: Array) -> Atoms:
    """Gauss–Newton on the minors and on the constraints that are active or violated."""
    split, best = 1 + landscape.size, (np.inf, atoms)
    for _ in range(25 if len(atoms) else 0):
        values, gradients = landscape.values(atoms), landscape.values(atoms, 1)
        active = landscape.is_equation[atoms.pieces] | (values[:, split:] < ON_EDGE)
        residual = np.concatenate([atoms.weights @ values[:, 1:split] - target, values[:, split:][active]])
        size = np.abs(residual).max()
        if not size < _UNMATCHABLE or (best[0] < _ROUNDED_MINORS and size > best[0] / 2):
            break
        if size < best[0]:
            best = (size, atoms)
        # Weights change in proportion to themselves, which keeps them positive.
        by_atom = np.concatenate([gradients[:, 1:split], values[:, 1:split, None]], axis=2)
        normals = [np.pad(g[a], ((0, 0), (0, 1))) for g, a in zip(gradients[:, split:], active, strict=True)]
        jacobian = np.vstack([np.hstack(by_atom * atoms.weights[:, None, None]), linalg.block_diag(*normals)])
        step = np.linalg.lstsq(jacobian, residual, rcond=_RANK)[0].reshape(len(atoms), -1)
        step /= max(2 * np.abs(step).max(), 1)
        atoms = replace(atoms, points=atoms.points - step[:, :-1], weights=atoms.weights * (1 - step[:, -1]))
    return best[1]
