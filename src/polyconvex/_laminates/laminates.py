"""Laminates: trees of splittings along rank-one lines."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from polyconvex._algebra.floats import Array

_RANK_ONE = 1e-6  # the largest second singular value of a rank-one jump, relative to the measure's spread
_MAX_MERGES = 2000
_PRINTED_AS_ZERO = 1e-7  # of the largest entry, which is printed with six digits


@dataclass(frozen=True, eq=False, repr=False)
class Laminate:
    """A region with mean gradient `matrix`: either uniform, or alternating layers of its two `children`.

    It fills `weight` of the whole volume and `fraction` of its parent's. The layers have the unit `normal`
    in the reference configuration, and children[0].matrix − children[1].matrix = amplitude ⊗ normal.
    Both vectors are zero in a uniform region.
    """

    matrix: Array
    weight: float
    fraction: float
    normal: Array
    amplitude: Array
    children: tuple["Laminate", ...]

    @property
    def depth(self) -> int:
        return 1 + max(child.depth for child in self.children) if self.children else 0

    @property
    def leaves(self) -> tuple["Laminate", ...]:
        return tuple(leaf for child in self.children for leaf in child.leaves) or (self,)

    def _lines(self) -> Iterator[str]:
        if self.children:
            normal, amplitude = _brief(self.normal), _brief(self.amplitude)
            yield f"{self.fraction:.6g} layers: normal {normal}, amplitude {amplitude}"
        else:
            yield f"{self.fraction:.6g} uniform: {_brief(self.matrix)}"
        yield from (f"    {line}" for child in self.children for line in child._lines())

    def __str__(self) -> str:
        return "\n".join(self._lines())

    def __repr__(self) -> str:
        return f"Laminate(depth={self.depth}, leaves={len(self.leaves)}, weight={self.weight:.6g})"


@dataclass(frozen=True, eq=False)
class Split:
    """A laminate without its matrices. The first part has the volume `share`; None is a uniform part."""

    share: float
    amplitude: Array
    normal: Array
    parts: tuple["Split | None", "Split | None"] = (None, None)


def build(split: Split | None, matrix: Array, weight: float = 1.0, fraction: float = 1.0) -> Laminate:
    """Built from the root down, a tree has the right means and rank-one jumps whatever its numbers are."""
    amplitude, normal = np.zeros(matrix.shape[0]), np.zeros(matrix.shape[1])
    children: tuple[Laminate, ...] = ()
    if split is not None:
        length = np.linalg.norm(split.normal) * np.sign(split.normal[np.abs(split.normal).argmax()])
        amplitude, normal, share = split.amplitude * length, split.normal / length, float(split.share)
        jump = np.outer(amplitude, normal)
        children = (
            build(split.parts[0], matrix + (1 - share) * jump, weight * share, share),
            build(split.parts[1], matrix - share * jump, weight * (1 - share), 1 - share),
        )
    for array in (matrix := matrix.copy(), normal, amplitude):
        array.flags.writeable = False
    return Laminate(matrix, weight, fraction, normal, amplitude, children)


def recognise(weights: Array, atoms: Array) -> Split | None:
    """The tree of a measure whose atoms merge, two rank-one connected ones at a time, into a single one."""
    allowed = _RANK_ONE * np.ptp(atoms, axis=0).max()
    seen: set[frozenset[tuple[int, ...]]] = set()

    def merge(groups: dict[tuple[int, ...], Split | None]) -> Split | None:
        if len(groups) == 1:
            return next(iter(groups.values()))
        if frozenset(groups) in seen or len(seen) > _MAX_MERGES:
            return None
        seen.add(frozenset(groups))
        masses = {g: weights[list(g)].sum() for g in groups}
        means = {g: np.tensordot(weights[list(g)], atoms[list(g)], 1) / masses[g] for g in groups}
        for g, h in combinations(groups, 2):
            left, values, right = np.linalg.svd(means[g] - means[h])
            if values[1:].max(initial=0) <= allowed:
                share = masses[g] / (masses[g] + masses[h])
                split = Split(share, values[0] * left[:, 0], right[0], (groups[g], groups[h]))
                rest = {k: part for k, part in groups.items() if k not in (g, h)}
                if found := merge({**rest, tuple(sorted(g + h)): split}):
                    return found
        return None

    return merge({(i,): None for i in range(len(weights))})


def has_measure(laminate: Laminate, weights: Array, atoms: Array) -> bool:
    """Whether the leaves are these atoms with these weights. Several leaves may share one atom."""
    leaves = laminate.leaves
    distances = np.abs(np.array([leaf.matrix for leaf in leaves])[:, None] - atoms).max(axis=(2, 3))
    masses = np.bincount(distances.argmin(axis=1), [leaf.weight for leaf in leaves], len(weights))
    near = distances.min(axis=1).max() <= 10 * _RANK_ONE * np.ptp(atoms, axis=0).max()
    return bool(near and np.abs(masses - weights).max() <= 10 * _RANK_ONE)


def _brief(array: Array) -> str:
    rounded = np.where(np.abs(array) < _PRINTED_AS_ZERO * np.abs(array).max(), 0, array)
    return f"[{', '.join(map(_brief, rounded) if array.ndim > 1 else (f'{x:.6g}' for x in rounded))}]"
