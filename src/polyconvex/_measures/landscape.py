"""The function W − ⟨λ, (1, minors)⟩ on each piece. Optimal atoms are its global minimisers."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from polyconvex._algebra.floats import Array, FloatPolys
from polyconvex._language.problem import Problem
from polyconvex._language.program import Program
from polyconvex._measures.local_steps import descend, project

UNDEFINED = 1e30  # stands for an energy of +∞
_WELL_STARTS, _WELLS = 16, 6
_WELL_STEPS = 200  # beside a large bulk modulus, descent creeps along a curved valley
_FAR = 30.0  # in a frame, nothing of interest lies farther out
ON_EDGE = 1e-10  # a constraint this near to 0 is both met and active
_MET = 1e-15  # a violation that is mere rounding
_SAME_WELL = 1e-2  # descent leaves the points of one flat well this far apart
_SAME_ENTRIES = 1e-9  # a change of variables to a piece and back loses less
_SOFTNESSES = (1e-2, 1e-2, 1e-3, 1e-4, 1e-6)  # of the penalty, in turn: soft walls let points travel


@dataclass(frozen=True)
class Atoms:
    """Points in the variables of their pieces, with weights and the multipliers of their constraints."""

    pieces: Array
    points: Array
    weights: Array
    forces: Array

    @classmethod
    def at(cls, points: Array) -> "Atoms":
        """On a single piece, with no weights or forces."""
        return cls(np.zeros(len(points), dtype=int), points, np.zeros(len(points)), points[:, :0])

    def __len__(self) -> int:
        return len(self.pieces)

    def __getitem__(self, chosen: Array) -> "Atoms":
        return Atoms(*(getattr(self, f.name)[chosen] for f in fields(self)))

    def __add__(self, other: "Atoms") -> "Atoms":
        return Atoms(*(np.concatenate([getattr(self, f.name), getattr(other, f.name)]) for f in fields(self)))

    def merged(self, distance: float) -> "Atoms":
        """With each cluster of close atoms replaced by its first one, which takes the weight."""
        close = np.abs(self.points[:, None] - self.points).max(axis=-1, initial=0) < distance
        first = np.argmax(close & (self.pieces[:, None] == self.pieces), axis=1) if len(self) else self.pieces
        while (first[first] != first).any():
            first = first[first]
        weights = np.bincount(first, self.weights, len(self))
        return replace(self, weights=weights)[first == np.arange(len(self))]


@dataclass(frozen=True)
class Lagrangian:
    """The augmented Lagrangian to second order at each atom, with the minors and constraints there."""

    value: Array
    gradient: Array
    hessian: Array
    minors: Array
    minor_gradients: Array
    forces: Array
    active_gradients: Array
    violation: Array


class PieceFunctions(Protocol):
    """A piece's energy, 1, minors and constraints, at points (count, variables)."""

    def __len__(self) -> int: ...
    def __call__(self, points: Array) -> Array: ...
    def gradients(self, points: Array) -> Array: ...
    def hessians(self, points: Array) -> Array: ...


class Landscape:
    """All tables have the same length: a piece with fewer constraints is padded with 1 ≥ 0."""

    def __init__(
        self, tables: Sequence[PieceFunctions], size: int, variables: int, is_equation: Array
    ) -> None:
        self.tables, self.size, self.variables, self.is_equation = tables, size, variables, is_equation
        self.constraints = is_equation.shape[1]

    def atoms(self, pieces: Array, points: Array) -> Atoms:
        return Atoms(pieces, points, np.zeros(len(points)), np.zeros((len(points), self.constraints)))

    def values(self, atoms: Atoms, derivative: int = 0) -> Array:
        """The table, or its first or second derivatives, at each atom."""
        result = np.empty((len(atoms), len(self.tables[0]), *[self.variables] * derivative))
        for piece in np.unique(atoms.pieces):
            table, chosen = self.tables[piece], atoms.pieces == piece
            result[chosen] = (table, table.gradients, table.hessians)[derivative](atoms.points[chosen])
        return result

    def columns(self, atoms: Atoms) -> tuple[Array, Array]:
        """The energy and (1, minors) at each atom."""
        values = self.values(atoms)
        return values[:, 0], values[:, 1 : 1 + self.size]

    def lagrangian(self, atoms: Atoms, minorant: Array, softness: float) -> Lagrangian:
        """A constraint g adds (force² − old²)·softness/2, where force = old − g/softness."""
        values, gradients, hessians = (self.values(atoms, k) for k in range(3))
        split = 1 + self.size
        value, forces, active = self._merit(atoms, values, minorant, softness)
        factors = np.hstack([np.tile(np.append(1, -minorant), (len(atoms), 1)), -forces])
        normals = gradients[:, split:] * active[..., None]
        return Lagrangian(
            value,
            np.einsum("kr,kri->ki", factors, gradients),
            np.einsum("kr,krij->kij", factors, hessians) + normals.mT @ normals / softness,
            values[:, 1:split],
            gradients[:, 1:split],
            forces,
            normals,
            np.abs(values[:, split:] * active).max(axis=1, initial=0),
        )

    def heights(self, atoms: Atoms, minorant: Array, softness: float) -> Array:
        """The Lagrangian's value alone."""
        return self._merit(atoms, self.values(atoms), minorant, softness)[0]

    def minimisers(
        self, atoms: Atoms, minorant: Array, radius: float = _FAR, steps: int = 40, flat: float = 0.0
    ) -> Atoms:
        """Local minimisers reached from the atoms, by Newton's method inside the method of multipliers.

        Descent stops at the slope `flat`, lest errors in the minorant drain a valley into one point.
        """

        def heights(points: Array, rows: Array) -> Array:
            return self.heights(replace(atoms[rows], points=points), minorant, softness)

        def derivatives(points: Array, rows: Array) -> tuple[Array, Array]:
            local = self.lagrangian(replace(atoms[rows], points=points), minorant, softness)
            return local.gradient, local.hessian

        for softness in _SOFTNESSES if self.constraints else (1.0,):
            points, _ = descend(heights, derivatives, atoms.points, steps, radius=radius, flat=flat)
            atoms = replace(atoms, points=points)
            atoms = replace(atoms, forces=self._merit(atoms, self.values(atoms), minorant, softness)[1])
        return self.feasible(atoms)

    def feasible(self, atoms: Atoms) -> Atoms:
        """The atoms that Gauss–Newton steps bring into their pieces, moved there."""

        def misses(points: Array) -> Array:
            violations = self.violations(replace(atoms, points=points))
            return violations * (np.abs(violations) >= _MET).any(axis=1, keepdims=True)

        def normals(points: Array) -> Array:
            return self.values(replace(atoms, points=points), 1)[:, 1 + self.size :]

        if self.constraints:
            points, missed = project(misses, normals, atoms.points, steps=30)
            atoms = replace(atoms, points=points)[np.abs(missed).max(axis=1) < ON_EDGE]
        return atoms[self.values(atoms)[:, 0] < UNDEFINED]

    @cached_property
    def wells(self) -> Atoms:
        """A few of the energy's lowest local minimisers."""
        pieces = np.arange(max(_WELL_STARTS, len(self.tables))) % len(self.tables)
        starts = self.atoms(pieces, np.random.default_rng(0).standard_normal((len(pieces), self.variables)))
        found = self.minimisers(starts, np.zeros(self.size), steps=_WELL_STEPS).merged(_SAME_WELL)
        return found[np.argsort(self.columns(found)[0], kind="stable")[:_WELLS]]

    def lowest_pieces(self, points: Array, entries: Array | None = None) -> tuple[Array, Array]:
        """Of the pieces that give a point these `entries`: the one with the least energy, and that energy."""
        entries, count = points if entries is None else entries, len(self.tables)
        atoms = self.atoms(np.repeat(np.arange(count), len(points)), np.tile(points, (count, 1)))
        energies, minors = self.columns(atoms)
        misses = [minors[:, 1 : 1 + entries.shape[1]] - np.tile(entries, (count, 1)), self.violations(atoms)]
        fitting = np.abs(np.hstack(misses)).max(axis=1) < _SAME_ENTRIES
        energies = np.where(fitting, energies, UNDEFINED).reshape(count, -1)
        return energies.argmin(axis=0), energies.min(axis=0)

    def violations(self, atoms: Atoms) -> Array:
        values = self.values(atoms)[:, 1 + self.size :]
        return np.where(self.is_equation[atoms.pieces], values, np.minimum(values, 0))

    def _merit(
        self, atoms: Atoms, values: Array, minorant: Array, softness: float
    ) -> tuple[Array, Array, Array]:
        forces = atoms.forces - values[:, 1 + self.size :] / softness
        active = self.is_equation[atoms.pieces] | (forces > 0)
        forces = forces * active
        penalty = np.sum(forces**2 - atoms.forces**2, axis=1) * softness / 2
        return values[:, 0] - values[:, 1 : 1 + self.size] @ minorant + penalty, forces, active


def polynomial_landscape(pieces: Sequence[Problem]) -> Landscape:
    count, ring = max(len(p.constraints) for p in pieces), pieces[0].ring
    one = ring.constant(1)
    padded = [
        replace(p, inequalities=(*p.inequalities, *[one] * (count - len(p.constraints)))) for p in pieces
    ]
    tables = [FloatPolys([p.energy, one, *p.minors, *p.constraints], ring) for p in padded]
    return Landscape(tables, 1 + len(pieces[0].minors), pieces[0].variables, equation_flags(padded))


def equation_flags(pieces: Sequence[Problem | Program]) -> Array:
    return np.array([np.arange(len(p.constraints)) >= len(p.inequalities) for p in pieces])
