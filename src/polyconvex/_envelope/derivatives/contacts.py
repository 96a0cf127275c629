"""Where a minorant touches W: the energy to second order there, and the ways that atoms can move."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import isqrt
from typing import NamedTuple, TypeAlias

import numpy as np

from polyconvex._algebra.floats import Array, row_maxima
from polyconvex._algebra.polynomials import express
from polyconvex._energy.frame import Frame
from polyconvex._energy.problem_values import constraint_values, energy_values, minor_values
from polyconvex._energy.program_frames import ProgramFrame
from polyconvex._language.problem import Problem
from polyconvex._measures.local_steps import descend

FAR = 10.0  # in the frame: an atom beyond this is light, and feels the least error of the multipliers
HORIZON = 1e5  # beyond this, rounding has taken an atom's curvature, and it counts by its direction alone
_SEEDS = 24
_BESIDE = 1e-7  # how far from an atom the sides of a ridge are sampled
_SAME = _BESIDE / 1000  # atoms this close share those samples
_JUMP = 1e4 * _BESIDE  # no curvature changes the gradient this much over that distance
ACTIVE = 1e-9  # atoms meet the constraints that hold them more closely than this
_NO_NORMAL, _PARALLEL = 1e-7, 1e-8  # a gradient, and an angle between two, that are rounding
TILTED = 1e-5  # a slope along the domain that only a ridge explains
_TOUCHING, _LEVEL = 1e-10, 1e-9  # the height and slope above the minorant of a converged contact


class Jets(NamedTuple):
    values: Array
    slopes: Array
    curvatures: Array

    @property
    def sharp(self) -> Array:
        """As just beside the tip of a cone, where rounding decides the slope, which may even seem to fit."""
        return np.abs(np.einsum("...ii->...", self.curvatures)) > 1 / _BESIDE


Taped: TypeAlias = Callable[[Frame, Array], tuple[Jets, Array]]


@dataclass(frozen=True)
class Contacts:
    """Optimal measures, and the minorants that touch W at them.

    The variables are those of `problem`: all entries in the frame, or those on the diagonal. A measure with
    fewer atoms is filled up with weightless copies of its first.
    """

    frame: Frame
    problem: Problem  # its energy counts only if W is a polynomial
    points: Array
    weights: Array
    atoms: Array
    multipliers: Array
    pinned: Array  # whether a minor comes for free, from atoms at infinity, so that its multiplier stays 0
    taped: Taped | None  # a quick way to W's jets, NaN where it fails; and what is surely in the domain

    def __getitem__(self, chosen: Array) -> "Contacts":
        arrays = self.points, self.weights, self.atoms, self.multipliers, self.pinned
        points, weights, atoms, multipliers, pinned = (array[chosen] for array in arrays)
        return Contacts(self.frame, self.problem, points, weights, atoms, multipliers, pinned, self.taped)

    def alone(self, chosen: Array) -> "Contacts":
        """Each atom of this mask as a contact of its own."""
        owners = self[np.nonzero(chosen)[0]]
        return replace(owners, weights=self.weights[chosen][:, None], atoms=self.atoms[chosen][:, None])

    @property
    def places(self) -> Array:
        """The atoms, then the point."""
        return np.concatenate([self.atoms, self.points[:, None]], axis=1)

    @property
    def sizes(self) -> Array:
        """The largest entry of each atom."""
        return row_maxima(np.abs(self.atoms)).T

    @property
    def is_polynomial(self) -> bool:
        return type(self.frame) is Frame

    @property
    def has_kinks(self) -> bool:
        if not isinstance(self.frame, ProgramFrame):
            return not self.is_polynomial
        return not all(part.has_pole or part.kind == "exp" for part in self.frame.source.parts)

    @property
    def is_smooth(self) -> bool:
        return self.is_polynomial and not self.problem.constraints

    def energies(self, z: Array) -> Array:
        if self.is_smooth:
            return energy_values(self.problem)(z)[..., 0]
        (values, _, _), inside = self._quick_jets(z)
        if (left := np.isnan(values) | ~inside).any():
            values[left] = np.inf
            left[left] = (constraint_values(self.problem)(z[left]) > -ACTIVE).all(axis=1)
        if left.any():
            values[left] = self.frame.energies(z[left] @ self._embedding, np.inf)[0]
        return values

    def jets(self, z: Array) -> Jets:
        """The energy with its gradient and Hessian. Outside the domain, the value may be infinite."""
        if self.is_polynomial:
            table = energy_values(self.problem)
            return Jets(table(z)[..., 0], table.gradients(z)[..., 0, :], table.hessians(z)[..., 0, :, :])
        values, slopes, curvatures = self._quick_jets(z)[0]
        if (left := np.isnan(values)).any():
            kept, entries = self._embedding.argmax(axis=1), z[left] @ self._embedding
            gradients, hessians = self.frame.derivatives(entries)
            slopes[left], curvatures[left] = gradients[:, kept], hessians[:, kept[:, None], kept]
            values[left] = self.frame.energies(entries, np.inf)[0]
        return Jets(values, slopes, curvatures)

    def atom_jets(self) -> Jets:
        """Without evaluating the copies."""
        present = self.weights > 0
        places = present.cumsum().reshape(present.shape) - 1
        places = np.where(present, places, places[:, :1])
        return Jets._make(part.take(places, axis=0) for part in self.jets(self.atoms[present]))

    def _quick_jets(self, z: Array) -> tuple[Jets, Array]:
        batch = z.shape[:-1]
        if self.taped is None:
            blank = Jets(np.full(batch, np.nan), np.empty(z.shape), np.empty((*z.shape, z.shape[-1])))
            return blank, np.zeros(batch, dtype=bool)
        found, inside = self.taped(self.frame, z.reshape(-1, z.shape[-1]))
        return Jets(*(part.reshape(*batch, *part.shape[1:]) for part in found)), inside.reshape(batch)

    def minorant_slopes(self, z: Array) -> Array:
        return (self.multipliers[:, None, None] @ minor_values(self.problem).gradients(z))[:, :, 0]

    def minorants(self, z: Array) -> Jets:
        """The jets of each point's minorant, at z of shape (points, k, variables)."""
        minors, u = minor_values(self.problem), self.multipliers[:, None, None]
        curvatures = u @ minors.hessians(z).reshape(*z.shape[:2], len(minors), -1)
        values = np.sum(u[:, 0] * minors(z), axis=-1)
        return Jets(values, self.minorant_slopes(z), curvatures.reshape(*z.shape, -1))

    @property
    def _embedding(self) -> Array:
        """The matrix that takes the variables to all entries."""
        entries = self.frame.original.variables
        return np.eye(entries)[:: 1 if self.problem.variables == entries else isqrt(entries) + 1]


def held(contacts: Contacts, jets: Jets) -> tuple[Jets, Array]:
    """The Lagrangian's jets on the domain's edges and W's ridges, and each atom's projector along them."""
    atoms, table = contacts.atoms, constraint_values(contacts.problem)
    wanted = contacts.minorant_slopes(atoms)
    values, (slopes, curvatures) = jets.values, (np.where(np.isfinite(part), part, 0) for part in jets[1:])
    along, active = np.tile(np.eye(atoms.shape[-1]), (*atoms.shape[:2], 1, 1)), np.abs(table(atoms)) < ACTIVE
    if (edge := active.any(axis=2)).any():
        along[edge], inverse = _tangent_to(table.gradients(atoms[edge]) * active[edge][..., None])
    if contacts.has_kinks:
        tilted = row_maxima(np.abs(np.einsum("ckij,ckj->cki", along, slopes - wanted))).T > TILTED
        tilted |= jets.sharp
        tilted &= contacts.sizes < FAR  # there the smallest stretch is stiff enough to pass for a kink
        if tilted.any():
            slopes[tilted], curvatures[tilted], along[tilted] = _on_ridges(
                contacts, atoms[tilted], wanted[tilted], along[tilted]
            )
    if edge.any():
        forces = np.einsum("ci,cir->cr", (slopes - wanted)[edge], inverse)
        curvatures[edge] -= np.einsum("cr,crab->cab", forces, table.hessians(atoms[edge]))
    return Jets(values, slopes, curvatures), along


def finite_directions(contacts: Contacts) -> Array:
    """The projector, at each point, along the equations that hold for means too, as det F = 1 does."""
    problem, count = contacts.problem, len(contacts.problem.inequalities)
    kept = [k for k, h in enumerate(problem.equations, count) if express(h, minor_values(problem).polys)]
    if not kept:
        return np.tile(np.eye(problem.variables), (len(contacts.points), 1, 1))
    return _tangent_to(constraint_values(problem).gradients(contacts.points)[:, kept])[0]


def _tangent_to(normals: Array) -> tuple[Array, Array]:
    """For (atoms, constraints, variables): the projector along them, and a right inverse. After Greville."""
    along, inverse = np.eye(normals.shape[2])[None], np.zeros(normals.mT.shape)
    for k, normal in enumerate(normals.swapaxes(0, 1)):
        new = np.einsum("cij,cj->ci", along, normal)
        whole, left = np.einsum("ci,ci->c", normal, normal), np.einsum("ci,ci->c", new, new)
        dual = new / np.where((whole > _NO_NORMAL**2) & (left > _PARALLEL**2 * whole), left, np.inf)[:, None]
        inverse[..., :k] -= dual[..., None] * np.einsum("ci,cir->cr", normal, inverse[..., :k])[:, None]
        inverse[..., k], along = dual, along - np.einsum("ci,cj->cij", dual, new)
    return along, inverse


def _on_ridges(contacts: Contacts, atoms: Array, wanted: Array, along: Array) -> tuple[Array, Array, Array]:
    """The jumps of ∇W are normal to a ridge, and the blend of its sides with the slope `wanted` is smooth."""
    variables = atoms.shape[-1]
    steps = _BESIDE * np.random.default_rng(0).standard_normal((variables + 3, variables))
    # The tip of a cone is an atom of many measures.
    _, first, same = np.unique(np.rint(atoms / _SAME) @ steps[0], return_index=True, return_inverse=True)
    samples = atoms[first, None] + np.concatenate([steps, -steps])
    _, slopes, curvatures = (np.nan_to_num(part) for part in contacts.jets(samples))
    mean = slopes.mean(axis=1)
    jumps = (slopes - mean[:, None]) @ along[first]
    squares, axes = np.linalg.eigh(jumps.mT @ jumps)
    normals = axes * (squares > _JUMP**2)[:, None]
    blends = jumps @ (normals / squares.clip(_JUMP**2)[:, None]) @ normals.mT
    shares = 1 / samples.shape[1] + np.einsum("csi,ci->cs", blends[same], wanted - mean[same])
    blend = np.einsum("cs,csi->ci", shares, slopes[same]), np.einsum("cs,csij->cij", shares, curvatures[same])
    return *blend, along - (normals @ normals.mT)[same]


def with_more_atoms(contacts: Contacts) -> Contacts:
    """With weightless atoms at other places where the minorant touches W, as far as descent finds them."""
    rng, (count, _, variables) = np.random.default_rng(0), contacts.atoms.shape
    # The seeds mix the atoms' coordinates and mirror some of them. Every second one is then scattered.
    drawn = np.multiply.outer(np.count_nonzero(contacts.weights, axis=1), rng.random((_SEEDS, variables)))
    z = np.take_along_axis(contacts.atoms, drawn.astype(int), axis=1) * rng.choice(
        [1, 1, -1], drawn.shape[1:]
    )
    spread = np.ptp(contacts.atoms, axis=1).max(axis=1)[:, None, None]
    z[:, ::2] += spread / 2 * rng.standard_normal(z[0, ::2].shape)
    owners, starts = contacts[np.arange(count).repeat(_SEEDS)], z.reshape(-1, variables)
    ends, gaps = descended(owners, starts, np.tile(np.eye(variables), (len(starts), 1, 1)), steps=25)
    slopes = np.linalg.norm(owners.jets(ends[:, None]).slopes - owners.minorant_slopes(ends[:, None]), axis=2)
    touching = (np.abs(gaps) < _TOUCHING) & (slopes[:, 0] < _LEVEL)
    more = np.where(touching.reshape(count, -1, 1), ends.reshape(z.shape), contacts.atoms[:, :1])
    weights = np.pad(contacts.weights, ((0, 0), (0, _SEEDS)))
    return replace(contacts, weights=weights, atoms=np.concatenate([contacts.atoms, more], axis=1))


def descended(
    owners: Contacts, starts: Array, ways: Array, steps: int, **options: float
) -> tuple[Array, Array]:
    """Where descent on W − minorant ends, from one start for each minorant, and the height there.

    Each start moves along its rows of `ways`, which are the units for the options of `descend`.
    """
    minors = minor_values(owners.problem)

    def places(y: Array, rows: Array) -> Array:
        return starts[rows] + np.einsum("ci,cij->cj", y, ways[rows])

    def heights(y: Array, rows: Array) -> Array:
        z = places(y, rows)
        return owners.energies(z) - np.einsum("cf,cf->c", minors(z), owners.multipliers[rows])

    def derivatives(y: Array, rows: Array) -> tuple[Array, Array]:
        z, own = places(y, rows)[:, None], ways[rows]
        parts = map(np.subtract, owners.jets(z)[1:], owners[rows].minorants(z)[1:])
        slopes, curvatures = (np.where(np.isfinite(part), part, 1)[:, 0] for part in parts)
        return np.einsum("cij,cj->ci", own, slopes), own @ curvatures @ own.mT

    y, gaps = descend(heights, derivatives, np.zeros_like(starts), steps, **options)
    return places(y, np.arange(len(y))), gaps
