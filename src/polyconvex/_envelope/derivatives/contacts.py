"""Where a minorant touches W: the energy to second order there, and the ways that atoms can move."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from polyconvex._algebra.floats import Array
from polyconvex._energy.frame import Frame
from polyconvex._energy.model import EnergyModel
from polyconvex._energy.problem_values import constraint_values, minor_values
from polyconvex._language.problem import Problem
from polyconvex._language.rewriting import on_diagonals

_SEEDS = 24
_BESIDE = 1e-7  # how far from an atom the sides of a ridge are sampled


class Jets(NamedTuple):
    values: Array
    slopes: Array
    curvatures: Array


@dataclass(frozen=True)
class Contacts:
    """Optimal measures with equally many atoms, and the minorants that touch W at them."""

    points: Array
    weights: Array
    atoms: Array
    multipliers: Array

    def __getitem__(self, chosen: Array) -> "Contacts":
        return Contacts(*(field[chosen] for field in vars(self).values()))


@dataclass(frozen=True)
class Space:
    """A frame's variables: all entries, or those on the diagonal."""

    energy: EnergyModel
    frame: Frame
    diagonal: bool

    @cached_property
    def problem(self) -> Problem:
        """For its minors and constraints alone."""
        return on_diagonals(self.frame.problem, self.energy.shape[0]) if self.diagonal else self.frame.problem

    def jets(self, z: Array) -> Jets:
        """The energy with its gradient and Hessian, in the frame's units."""
        (m, n), batch, length = self.energy.shape, z.shape[:-1], float(self.frame.length)
        kept = slice(None, None, n + 1 if self.diagonal else 1)
        entries = np.zeros((*batch, m * n))
        entries[..., kept] = z
        values, gradients, hessians = self.energy.jets(self.frame.outward(entries).reshape(*batch, m, n))
        unit = float(self.frame.unit)
        return Jets(
            values / unit,
            gradients.reshape(*batch, m * n)[..., kept] * (length / unit),
            hessians.reshape(*batch, m * n, m * n)[..., kept, kept] * (length**2 / unit),
        )

    def minorants(self, z: Array, multipliers: Array) -> Jets:
        """The jets of each point's minorant, at z of shape (points, k, variables)."""
        minors, u = minor_values(self.problem), multipliers[:, None, None]
        curvatures = u @ minors.hessians(z).reshape(*z.shape[:2], len(minors), -1)
        values = np.sum(u[:, 0] * minors(z), axis=-1)
        return Jets(values, (u @ minors.gradients(z))[:, :, 0], curvatures.reshape(*z.shape, -1))

    @property
    def is_smooth(self) -> bool:
        return self.energy.is_polynomial and not self.problem.constraints


def held(space: Space, contacts: Contacts, jets: Jets) -> tuple[Jets, Array]:
    """The Lagrangian's jets on the domain's edges and W's ridges, and each atom's projector along them."""
    atoms, table = contacts.atoms, constraint_values(space.problem)
    wanted = space.minorants(atoms, contacts.multipliers).slopes
    values, (slopes, curvatures) = jets.values, (np.nan_to_num(part, posinf=0, neginf=0) for part in jets[1:])
    along = np.tile(np.eye(atoms.shape[-1]), (*atoms.shape[:2], 1, 1))
    if len(table):
        normals = table.gradients(atoms) * (np.abs(table(atoms)) < 1e-9)[..., None]
        inverse = np.linalg.pinv(normals * (np.abs(normals).max(axis=-1, keepdims=True) > 1e-7), rcond=1e-8)
        along -= inverse @ normals
    tilted = np.abs(along @ (slopes - wanted)[..., None]).max(axis=(2, 3)) > 1e-5
    if not space.energy.is_polynomial and tilted.any():
        slopes[tilted], curvatures[tilted], along[tilted] = _on_ridges(
            space, atoms[tilted], wanted[tilted], along[tilted]
        )
    if len(table):
        curvatures -= np.einsum("cki,ckir,ckrab->ckab", slopes - wanted, inverse, table.hessians(atoms))
    return Jets(values, slopes, curvatures), along


def _on_ridges(space: Space, atoms: Array, wanted: Array, along: Array) -> tuple[Array, Array, Array]:
    """The jumps of ∇W are normal to a ridge, and the blend of its sides with the slope `wanted` is smooth."""
    variables = atoms.shape[-1]
    steps = _BESIDE * np.random.default_rng(0).standard_normal((variables + 3, variables))
    steps = np.concatenate([steps, -steps])
    _, slopes, curvatures = (np.nan_to_num(part) for part in space.jets(atoms[:, None] + steps))
    mean = slopes.mean(axis=1)
    left, sizes, right = np.linalg.svd((slopes - mean[:, None]) @ along, full_matrices=False)
    normals = right * (sizes > 1e4 * _BESIDE)[..., None]
    shares = (
        1 / len(steps) + (left / sizes.clip(_BESIDE)[:, None] @ normals @ (wanted - mean)[..., None])[..., 0]
    )
    blend = np.einsum("cs,csi->ci", shares, slopes), np.einsum("cs,csij->cij", shares, curvatures)
    return *blend, along - normals.mT @ normals


def with_more_atoms(space: Space, contacts: Contacts) -> Contacts:
    """With weightless atoms at other places where the minorant touches W, as far as descent finds them."""
    rng, (count, width, variables) = np.random.default_rng(0), contacts.atoms.shape
    # The seeds mix the atoms' coordinates and mirror some of them. Every second one is then scattered.
    z = contacts.atoms[:, rng.integers(width, size=(_SEEDS, variables)), np.arange(variables)]
    z = z * rng.choice([1, 1, -1], size=z.shape[1:])
    spread = np.ptp(contacts.atoms, axis=1).max(axis=1)[:, None, None]
    z[:, ::2] += spread / 2 * rng.standard_normal(z[0, ::2].shape)
    z, multipliers = z.reshape(-1, 1, variables), np.repeat(contacts.multipliers, _SEEDS, axis=0)
    touching, moving = np.zeros(len(z), dtype=bool), np.arange(len(z))
    for _ in range(25):
        pairs = zip(space.jets(z[moving]), space.minorants(z[moving], multipliers[moving]), strict=True)
        gap, slope, curvature = (np.nan_to_num(a - b, nan=1, posinf=1, neginf=1)[:, 0] for a, b in pairs)
        size = np.linalg.norm(slope, axis=-1)
        touching[moving] = (np.abs(gap) < 1e-10) & (size < 1e-9)
        going = size > np.maximum(1e-11, 1e-2 * gap)
        if not len(moving := moving[going]):
            break
        stiffness, axes = np.linalg.eigh(curvature[going])
        z[moving] -= (slope[going, None] @ axes / (np.abs(stiffness) + size[going, None])[:, None]) @ axes.mT
    more = np.where(touching.reshape(count, -1, 1), z.reshape(count, -1, variables), contacts.atoms[:, :1])
    weights = np.pad(contacts.weights, ((0, 0), (0, _SEEDS)))
    return replace(contacts, weights=weights, atoms=np.concatenate([contacts.atoms, more], axis=1))
