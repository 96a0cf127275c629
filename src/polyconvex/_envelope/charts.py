"""Where a search works: on the entries of F, or on its signed singular values."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from polyconvex._algebra.floats import Array
from polyconvex._runtime.deadlines import check_time
from polyconvex._tolerances import ROTATION_ERROR


@dataclass(frozen=True)
class Chart:
    """Points of a frame, with their places in the batch. Searches see the points themselves."""

    indices: Array
    points: Array

    @property
    def coordinates(self) -> Array:
        return self.points

    def __len__(self) -> int:
        return len(self.indices)

    def __getitem__(self, chosen: Array | slice) -> "Chart":
        return type(self)(*(field[chosen] for field in vars(self).values()))

    def one_by_one(self) -> Iterator["Chart"]:
        for k in range(len(self)):
            check_time()
            yield self[k : k + 1]

    def lift_atoms(self, owners: Array, atoms: Array) -> Array:
        return atoms

    def seen(self, atoms: Array) -> Array:
        """The coordinates of the first point's atoms: the inverse of `lift_atoms`."""
        return atoms

    def lift_minorants(self, minorants: Array) -> Array:
        return minorants

    def is_sound(self) -> Array:
        return np.ones(len(self), dtype=bool)


@dataclass(frozen=True)
class IsotropicChart(Chart):
    """Points F = left·diag(values)·right, with two rotations. Searches see the values."""

    left: Array
    values: Array
    right: Array

    @property
    def coordinates(self) -> Array:
        return self.values

    def lift_atoms(self, owners: Array, atoms: Array) -> Array:
        return _rotated(self.left[owners], atoms, self.right[owners])

    def seen(self, atoms: Array) -> Array:
        return np.einsum("ia,kij,aj->ka", self.left[0], atoms.reshape(-1, *self.left[0].shape), self.right[0])

    def lift_minorants(self, minorants: Array) -> Array:
        """A minorant on diagonal matrices is one on all matrices (Wiedemann and Peter, arXiv 2304.08385).

        The 2×2 minors of a 3×3 rotation are its own entries, in reverse order and with alternating signs.
        """
        side = self.values.shape[1]
        parts = [minorants[:, :1], _rotated(self.left, minorants[:, 1 : 1 + side], self.right)]
        if minorants.shape[1] == 8:
            signs = (-1.0) ** np.add.outer(range(3), range(3)).ravel()
            parts.append(signs * _rotated(self.left, minorants[:, 6:3:-1], self.right)[:, ::-1])
        if minorants.shape[1] > 1 + side:
            parts.append(minorants[:, -1:])
        return np.hstack(parts)

    def is_sound(self) -> Array:
        """Whether the factors are rotations to round-off, as the lifting of minorants assumes."""
        sound = np.ones(len(self), dtype=bool)
        for factor in (self.left, self.right):
            rows = np.ascontiguousarray(factor.transpose(1, 2, 0))
            if len(rows) == 2:
                cofactors = rows[::-1, ::-1] * np.array([[1, -1], [-1, 1]])[..., None]
            else:
                one, two = rows[[1, 2, 0]], rows[[2, 0, 1]]
                cofactors = one[:, [1, 2, 0]] * two[:, [2, 0, 1]] - one[:, [2, 0, 1]] * two[:, [1, 2, 0]]
            # A matrix with a unit row that equals its own cofactors is a rotation.
            sound &= np.abs(cofactors - rows).max(axis=(0, 1)) <= ROTATION_ERROR
            sound &= np.abs(np.sum(rows[0] ** 2, axis=0) - 1) <= ROTATION_ERROR
        return sound


@dataclass(frozen=True)
class PlanarChart(Chart):
    """2×2 points F = left·Z, with a rotation that takes the first axis to the bisector of F's columns."""

    left: Array
    stretches: Array  # Z = [[ν₁, ν₂/2], [−ν₁ν₃, ν₂ν₃/2]]

    def lift_atoms(self, owners: Array, atoms: Array) -> Array:
        return (self.left[owners] @ atoms.reshape(-1, 2, 2)).reshape(-1, 4)

    def lift_minorants(self, minorants: Array) -> Array:
        entries = self.lift_atoms(np.arange(len(self)), minorants[:, 1:5])
        return np.hstack([minorants[:, :1], entries, minorants[:, 5:]])

    def is_sound(self) -> Array:
        return np.abs(np.sum(self.left[:, 0] ** 2, axis=1) - 1) <= ROTATION_ERROR


def planar_chart(chart: Chart) -> PlanarChart:
    columns = chart.points[:, :2] + 1j * chart.points[:, 2:]
    half = np.angle(columns[:, 1] * columns[:, 0].conj()) / 2
    angle = np.angle(columns[:, 0]) + half
    left = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]).transpose(2, 0, 1)
    lengths = np.abs(columns) * np.cos(half)[:, None] * [1, 2]
    return PlanarChart(chart.indices, chart.points, left, np.column_stack([lengths, np.tan(half)]))


def isotropic_chart(chart: Chart, side: int) -> IsotropicChart:
    left, values, right = np.linalg.svd(chart.points.reshape(-1, side, side))
    for factor, last in ((left, left[:, :, -1]), (right, right[:, -1])):
        sign = np.sign(np.linalg.det(factor))
        last *= sign[:, None]
        values[:, -1] *= sign
    return IsotropicChart(chart.indices, chart.points, left, values, right)


def _rotated(left: Array, values: Array, right: Array) -> Array:
    return (left * values[:, None, :] @ right).reshape(len(values), values.shape[1] ** 2)
