"""Where a minorant touches W: the energy to second order there, and the ways that atoms can move."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import isqrt
from typing import NamedTuple, TypeAlias

import numpy as np

from polyconvex._algebra.floats import Array
from polyconvex._energy.frame import Frame
from polyconvex._energy.problem_values import constraint_values, energy_values, minor_values
from polyconvex._energy.program_frames import ProgramFrame
from polyconvex._language.problem import Problem
from polyconvex._measures.local_steps import descend

FAR = 10.0  # in the frame: an atom beyond this is light, and feels the least error of the multipliers
HORIZON = 1e5  # beyond this, rounding has taken an atom's curvature, and it counts by its direction alone
_SEEDS = 24
_BESIDE = 1e-7  # how far from an atom the sides of a ridge are sampled
_JUMP = 1e4 * _BESIDE  # no curvature changes the gradient this much over that distance
ACTIVE = 1e-9  # atoms meet the constraints that hold them more closely than this
_NO_NORMAL, _PARALLEL = 1e-7, 1e-8  # a gradient, and an angle between two, that are rounding
TILTED = 1e-5  # a slope along the domain that only a ridge explains
_TOUCHING, _LEVEL = 1e-10, 1e-9  # the height and slope above the minorant of a converged contact


class Jets(NamedTuple):
    values: Array
    slopes: Array
    curvatures: Array


Taped: TypeAlias = Callable[[Frame, Array], Jets]


@dataclass(frozen=True)
class Contacts:
    """Optimal measures with equally many atoms, and the minorants that touch W at them.

    The variables are those of `problem`: all entries in the frame, or those on the diagonal.
    """

    frame: Frame
    problem: Problem  # its energy counts only if W is a polynomial
    points: Array
    weights: Array
    atoms: Array
    multipliers: Array
    pinned: Array  # whether a minor comes for free, from atoms at infinity, so that its multiplier stays 0
    taped: Taped | None  # a quick way to W's jets, with the value NaN where it fails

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
        values = self._quick_jets(z).values
        if (left := np.isnan(values)).any():
            values[left] = self.frame.energies(z[left] @ self._embedding, np.inf)[0]
        return values

    def jets(self, z: Array) -> Jets:
        """The energy with its gradient and Hessian. Only the value heeds the domain."""
        if self.is_smooth:
            table = energy_values(self.problem)
            return Jets(table(z)[..., 0], table.gradients(z)[..., 0, :], table.hessians(z)[..., 0, :, :])
        values, slopes, curvatures = self._quick_jets(z)
        if (left := np.isnan(values)).any():
            kept, entries = self._embedding.argmax(axis=1), z[left] @ self._embedding
            gradients, hessians = self.frame.derivatives(entries)
            slopes[left], curvatures[left] = gradients[:, kept], hessians[:, kept[:, None], kept]
            values[left] = self.frame.energies(entries, np.inf)[0]
        return Jets(values, slopes, curvatures)

    def _quick_jets(self, z: Array) -> Jets:
        if self.taped is None:
            return Jets(np.full(z.shape[:-1], np.nan), np.empty(z.shape), np.empty((*z.shape, z.shape[-1])))
        found = self.taped(self.frame, z.reshape(-1, z.shape[-1]))
        return Jets(*(part.reshape(*z.shape[:-1], *part.shape[1:]) for part in found))

    def minorants(self, z: Array) -> Jets:
        """The jets of each point's minorant, at z of shape (points, k, variables)."""
        minors, u = minor_values(self.problem), self.multipliers[:, None, None]
        curvatures = u @ minors.hessians(z).reshape(*z.shape[:2], len(minors), -1)
        values = np.sum(u[:, 0] * minors(z), axis=-1)
        return Jets(values, (u @ minors.gradients(z))[:, :, 0], curvatures.reshape(*z.shape, -1))

    @property
    def _embedding(self) -> Array:
        """The matrix that takes the variables to all entries."""
        entries = self.frame.original.variables
        return np.eye(entries)[:: 1 if self.problem.variables == entries else isqrt(entries) + 1]


def held(contacts: Contacts, jets: Jets) -> tuple[Jets, Array]:
    """The Lagrangian's jets on the domain's edges and W's ridges, and each atom's projector along them."""
    atoms, table = contacts.atoms, constraint_values(contacts.problem)
    wanted = contacts.minorants(atoms).slopes
    values, (slopes, curvatures) = jets.values, (np.nan_to_num(part, posinf=0, neginf=0) for part in jets[1:])
    along = np.tile(np.eye(atoms.shape[-1]), (*atoms.shape[:2], 1, 1))
    if len(table):
        normals = table.gradients(atoms) * (np.abs(table(atoms)) < ACTIVE)[..., None]
        steep = np.abs(normals).max(axis=-1, keepdims=True) > _NO_NORMAL
        inverse = np.linalg.pinv(normals * steep, rcond=_PARALLEL)
        along -= inverse @ normals
    tilted = np.abs(along @ (slopes - wanted)[..., None]).max(axis=(2, 3)) > TILTED
    tilted &= np.abs(atoms).max(axis=2) < FAR  # there the smallest stretch is stiff enough to pass for a kink
    if contacts.has_kinks and tilted.any():
        slopes[tilted], curvatures[tilted], along[tilted] = _on_ridges(
            contacts, atoms[tilted], wanted[tilted], along[tilted]
        )
    if len(table):
        curvatures -= np.einsum("cki,ckir,ckrab->ckab", slopes - wanted, inverse, table.hessians(atoms))
    return Jets(values, slopes, curvatures), along


def _on_ridges(contacts: Contacts, atoms: Array, wanted: Array, along: Array) -> tuple[Array, Array, Array]:
    """The jumps of ∇W are normal to a ridge, and the blend of its sides with the slope `wanted` is smooth."""
    variables = atoms.shape[-1]
    steps = _BESIDE * np.random.default_rng(0).standard_normal((variables + 3, variables))
    steps = np.concatenate([steps, -steps])
    _, slopes, curvatures = (np.nan_to_num(part) for part in contacts.jets(atoms[:, None] + steps))
    mean = slopes.mean(axis=1)
    left, sizes, right = np.linalg.svd((slopes - mean[:, None]) @ along, full_matrices=False)
    normals = right * (sizes > _JUMP)[..., None]
    shares = (
        1 / len(steps) + (left / sizes.clip(_BESIDE)[:, None] @ normals @ (wanted - mean)[..., None])[..., 0]
    )
    blend = np.einsum("cs,csi->ci", shares, slopes), np.einsum("cs,csij->cij", shares, curvatures)
    return *blend, along - normals.mT @ normals


def with_more_atoms(contacts: Contacts) -> Contacts:
    """With weightless atoms at other places where the minorant touches W, as far as descent finds them."""
    rng, (count, width, variables) = np.random.default_rng(0), contacts.atoms.shape
    # The seeds mix the atoms' coordinates and mirror some of them. Every second one is then scattered.
    z = contacts.atoms[:, rng.integers(width, size=(_SEEDS, variables)), np.arange(variables)]
    z = z * rng.choice([1, 1, -1], size=z.shape[1:])
    spread = np.ptp(contacts.atoms, axis=1).max(axis=1)[:, None, None]
    z[:, ::2] += spread / 2 * rng.standard_normal(z[0, ::2].shape)
    z, gaps, slopes = descended(contacts[np.arange(count).repeat(_SEEDS)], z.reshape(-1, variables), steps=25)
    touching = (np.abs(gaps) < _TOUCHING) & (slopes < _LEVEL)
    more = np.where(touching.reshape(count, -1, 1), z.reshape(count, -1, variables), contacts.atoms[:, :1])
    weights = np.pad(contacts.weights, ((0, 0), (0, _SEEDS)))
    return replace(contacts, weights=weights, atoms=np.concatenate([contacts.atoms, more], axis=1))


def descended(owners: Contacts, starts: Array, steps: int) -> tuple[Array, Array, Array]:
    """Where descent on W − minorant ends, from one start for each minorant, with the height and slope."""
    minors = minor_values(owners.problem)

    def heights(z: Array, rows: Array) -> Array:
        return owners.energies(z) - np.sum(minors(z) * owners.multipliers[rows], axis=1)

    def derivatives(z: Array, rows: Array) -> tuple[Array, Array]:
        pairs = zip(owners.jets(z[:, None])[1:], owners[rows].minorants(z[:, None])[1:], strict=True)
        slopes, curvatures = (np.nan_to_num(a - b, nan=1, posinf=1, neginf=1)[:, 0] for a, b in pairs)
        return slopes, curvatures

    z, gaps = descend(heights, derivatives, starts, steps)
    return z, gaps, np.linalg.norm(derivatives(z, np.arange(len(z)))[0], axis=1)
