"""Matrices that stand for all others, made of two or three signed stretches ν.

An isotropic energy needs diag(ν) alone. A planar one, which is frame-indifferent and 2×2, needs
[[ν₁, ν₂/2], [−ν₁ν₃, ν₂ν₃/2]] with ν₁ > 0 and |ν₃| ≤ 1: a rotation takes the bisector of the columns' lines to
the first axis. Either way each minor is a product of the ν, and det F is that of all.

Up to order and signs, ν is a vector s with s₁ ≥ s₂ ≥ s₃; or s₁ ≥ s₂ and 1 ≥ s₃, if it is planar. A few cones
in log s cover these. Matrices with det F = 0 are limits: they lie in the cells that reach to infinity.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, permutations, product
from math import prod
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from flint import fmpq, fmpq_mat

from polyconvex._algebra.floats import Array
from polyconvex._energy.steps import Value
from polyconvex._tolerances import GROWTH_ROUNDING

Exponents: TypeAlias = tuple[fmpq, ...]


class Image(NamedTuple):
    """νᵢ = signs[i]·s[order[i]]."""

    order: tuple[int, ...]
    signs: tuple[int, ...]

    def __call__(self, s: Any) -> list[Any]:
        return [s[k] * sign for k, sign in zip(self.order, self.signs, strict=True)]


class Cone(NamedTuple):
    """log sᵢ = logs[i]·x for x from `low` to `high`. If it is `linear`, though, sᵢ = xᵢ."""

    logs: list[Exponents]
    low: Array
    high: Array
    linear: bool = False


@dataclass(frozen=True)
class Layout:
    side: int  # the number of stretches
    planar: bool

    @cached_property
    def terms(self) -> list[tuple[int, ...]]:
        """The stretches in 1 and in each minor that does not vanish."""
        if self.planar:
            return [(), (0,), (1,), (0, 2), (1, 2), (0, 1, 2)]
        return [chosen for size in range(self.side + 1) for chosen in combinations(range(self.side), size)]

    @cached_property
    def members(self) -> Array:
        """Whether each term has each stretch."""
        return np.array([[i in term for i in range(self.side)] for term in self.terms])

    @cached_property
    def factors(self) -> Array:
        return np.array([1, 1, 0.5, -1, 0.5, 1]) if self.planar else np.ones(len(self.terms))

    @cached_property
    def degrees(self) -> Array:
        return np.array([0, 1, 1, 1, 1, 2] if self.planar else list(map(len, self.terms)))

    @cached_property
    def sheets(self) -> list[list[Image]]:
        """Images on which W is the same function of s. The first two sheets have det F > 0 and det F < 0."""
        if self.planar:
            return [[Image(o, (1, *s))] for o in ((0, 1, 2), (1, 0, 2)) for s in product((1, -1), repeat=2)]
        images = [
            Image(*i) for i in product(permutations(range(self.side)), product((1, -1), repeat=self.side))
        ]
        return [[image for image in images if prod(image.signs) == sign] for sign in (1, -1)]

    def cones(self, apex: int) -> list[Cone]:
        """They meet where log s₁ = log s₂ = apex. Planes of constant det F and s₁ are among their faces.

        Far out, those are where one term of W takes over from another, so boxes must not cut them askew. The
        first cone has the larger determinants. Its coordinates are log |det F|, and the logarithms of the
        ratios in the order of s.
        """
        side = self.side
        swell, *drops = np.array([[1, 1, int(not self.planar)], [0, -1, -int(not self.planar)], [0, 0, -1]])[
            :side, :side
        ] * fmpq(1)
        volume = swell / swell.sum()
        shears = [drop - drop.sum() * volume for drop in drops]
        between = [[drops[-1], *shears], [drops[-1], shears[0], drops[0]]][: side - 1]
        cones = []
        for rays in ([volume, *shears], *between, [swell, *drops]):
            logs, (low, high) = np.transpose(rays).tolist(), np.zeros((2, 3))
            corner = fmpq_mat(logs).solve(fmpq_mat([[apex * e] for e in swell]))  # whole numbers
            low[:side], high[:side] = list(map(float, corner.entries())), np.inf
            cones.append(Cone([(*row, fmpq(0))[:3] for row in logs], low, high))
        cones[-1].low[0], cones[-1].high[0] = -np.inf, apex
        return cones

    def cube(self, apex: int) -> Cone:
        """It holds the last cone, and places that are not in order. Its axes are the stretches themselves."""
        logs = [tuple(fmpq(int(i == k)) for k in range(3)) for i in range(self.side)]
        edge = np.exp(apex)
        high = np.array([edge, edge, 1 if self.planar else edge * (self.side == 3)]) * (1 + GROWTH_ROUNDING)
        return Cone(logs, np.zeros(3), high, True)

    def matrix(self, image: Image, s: Sequence[Value]) -> tuple[list[Any], Sequence[Value]]:
        """The entries and the singular values."""
        nu = image(s)
        if not self.planar:
            return [nu[i] if i == j else 0 for i, j in np.ndindex(self.side, self.side)], s
        a, b, c, d = entries = [nu[0], nu[1] / 2, -nu[0] * nu[2], nu[1] * nu[2] / 2]
        volume, sign = s[0] * s[1] * s[2], prod(image.signs)
        total, difference = a**2 + b**2 + c**2 + d**2 + volume * 2, (a - d * sign) ** 2 + (b + c * sign) ** 2
        largest = (total ** fmpq(1, 2) + difference ** fmpq(1, 2)) / 2
        return entries, [largest, volume * largest**-1]

    def minors(self, atoms: Array) -> Array:
        """1 and the minors, for stretches in the last axis."""
        return np.where(self.members, atoms[..., None, : self.side], 1.0).prod(axis=-1) * self.factors

    def atoms(self, image: Image, s: Array) -> Array:
        """The search lets a planar ν₃ have any size, which gives every matrix stretches ν₁, ν₂ > 0."""
        nu = np.stack(image(s.T), axis=-1)
        if not self.planar or image.signs[1] > 0:
            return nu
        return np.concatenate([np.abs(nu[..., :2] * nu[..., 2:]), -1 / nu[..., 2:]], axis=-1)
