"""The function W − ⟨λ, (1, minors)⟩ on each piece. Optimal atoms are its global minimisers."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from polyconvex._algebra.floats import Array, FloatPolys
from polyconvex._language.problem import Problem
from polyconvex._language.program import Program

UNDEFINED = 1e30  # stands for an energy of +∞
_WELL_STARTS, _WELLS = 16, 6
_FAR = 30.0  # in a frame, nothing of interest lies farther out


@dataclass(frozen=True)
class Atoms:
    """Points in the variables of their pieces, with weights and the multipliers of their constraints."""

    pieces: Array
    points: Array
    weights: Array
    forces: Array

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
class Model:
    """The augmented Lagrangian to second order at each atom, with the minors and constraints there."""

    value: Array
    gradient: Array
    hessian: Array
    minors: Array
    minor_gradients: Array
    forces: Array
    active_gradients: Array
    violation: Array


class Table(Protocol):
    """A piece's energy, 1, minors and constraints, at points (count, variables)."""

    def __len__(self) -> int: ...
    def __call__(self, points: Array) -> Array: ...
    def gradients(self, points: Array) -> Array: ...
    def hessians(self, points: Array) -> Array: ...


class Landscape:
    """All tables have the same length: a piece with fewer constraints is padded with 1 ≥ 0."""

    def __init__(self, tables: Sequence[Table], size: int, variables: int, is_equation: Array) -> None:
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

    def model(self, atoms: Atoms, minorant: Array, softness: float) -> Model:
        """A constraint g adds (force² − old²)·softness/2, where force = old − g/softness."""
        values, gradients, hessians = (self.values(atoms, k) for k in range(3))
        split = 1 + self.size
        value, forces, active = self._merit(atoms, values, minorant, softness)
        factors = np.hstack([np.tile(np.append(1, -minorant), (len(atoms), 1)), -forces])
        normals = gradients[:, split:] * active[..., None]
        return Model(
            value,
            np.einsum("kr,kri->ki", factors, gradients),
            np.einsum("kr,krij->kij", factors, hessians) + normals.mT @ normals / softness,
            values[:, 1:split],
            gradients[:, 1:split],
            forces,
            normals,
            np.abs(values[:, split:] * active).max(axis=1, initial=0),
        )

    def minimisers(
        self, atoms: Atoms, minorant: Array, radius: float = _FAR, steps: int = 40, flat: float = 0.0
    ) -> Atoms:
        """Local minimisers reached from the atoms, by Newton's method inside the method of multipliers.

        Descent stops at the slope `flat`, lest errors in the minorant drain a valley into one point.
        """
        for softness in (1e-2, 1e-2, 1e-3, 1e-4, 1e-6) if self.constraints else (1.0,):
            atoms = self._descend(atoms, minorant, softness, radius, steps, flat)
            atoms = replace(atoms, forces=self._merit(atoms, self.values(atoms), minorant, softness)[1])
        return self.feasible(atoms)

    def feasible(self, atoms: Atoms) -> Atoms:
        """The atoms that Gauss–Newton steps bring into their pieces, moved there."""
        for _ in range(30 if self.constraints else 0):
            violations = self.violations(atoms)
            if np.abs(violations).max(initial=0) < 1e-15:
                break
            normals = self.values(atoms, 1)[:, 1 + self.size :] * (violations != 0)[..., None]
            step = (np.linalg.pinv(normals, rcond=1e-10) @ violations[..., None])[..., 0]
            atoms = replace(atoms, points=atoms.points - step.clip(-1, 1))
        inside = np.abs(self.violations(atoms)).max(axis=1, initial=0) < 1e-10
        return atoms[inside & (self.values(atoms)[:, 0] < UNDEFINED)]

    @cached_property
    def wells(self) -> Atoms:
        """A few of the energy's lowest local minimisers."""
        pieces = np.arange(max(_WELL_STARTS, len(self.tables))) % len(self.tables)
        starts = self.atoms(pieces, np.random.default_rng(0).standard_normal((len(pieces), self.variables)))
        found = self.minimisers(starts, np.zeros(self.size)).merged(1e-2)
        return found[np.argsort(self.columns(found)[0], kind="stable")[:_WELLS]]

    def lowest_pieces(self, points: Array, entries: Array | None = None) -> tuple[Array, Array]:
        """Of the pieces that give a point these `entries`: the one with the least energy, and that energy."""
        entries, count = points if entries is None else entries, len(self.tables)
        atoms = self.atoms(np.repeat(np.arange(count), len(points)), np.tile(points, (count, 1)))
        energies, minors = self.columns(atoms)
        misses = [minors[:, 1 : 1 + entries.shape[1]] - np.tile(entries, (count, 1)), self.violations(atoms)]
        energies = np.where(np.abs(np.hstack(misses)).max(axis=1) < 1e-9, energies, UNDEFINED).reshape(
            count, -1
        )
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

    def _descend(
        self, atoms: Atoms, minorant: Array, softness: float, radius: float, count: int, flat: float
    ) -> Atoms:
        points, moving = atoms.points.copy(), np.arange(len(atoms))
        lengths = np.array([1, 0.5, 0.2, 0.05, 0.005, 0.0002])
        for _ in range(count):
            if not len(moving):
                break
            current = replace(atoms, points=points)[moving]
            model = self.model(current, minorant, softness)
            curvatures, axes = np.linalg.eigh(model.hessian)
            slope = np.linalg.norm(model.gradient, axis=1, keepdims=True)
            # The damping keeps steps short, and stops a point from sliding along a valley of minimisers.
            along = np.einsum("kij,ki->kj", axes, model.gradient) / (np.abs(curvatures) + slope + 1e-12)
            steps = -np.einsum("kij,kj->ki", axes, along)
            trials = current[np.repeat(np.arange(len(moving)), len(lengths))]
            trials = replace(trials, points=trials.points + np.kron(steps, lengths[:, None]))
            merits = self._merit(trials, self.values(trials), minorant, softness)[0].reshape(len(moving), -1)
            best = merits.argmin(axis=1)
            improved = (merits.min(axis=1) < model.value) & (slope[:, 0] > flat)
            points[moving] += steps * (lengths[best] * improved)[:, None]
            inside = np.abs(points[moving]).max(axis=1) < radius
            moving = moving[improved & inside & (np.abs(steps).max(axis=1) > 1e-7)]
        return replace(atoms, points=points)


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
