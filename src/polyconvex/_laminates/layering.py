"""Newton's method on the mean energy of laminates, many trees of one shape at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit, logit

from polyconvex._algebra.floats import Array
from polyconvex._energy.frame import Frame
from polyconvex._laminates.laminates import Split
from polyconvex._measures.landscape import ON_EDGE, UNDEFINED, Atoms, Landscape
from polyconvex._measures.local_steps import descend, project

_THINNEST = 25.0  # the logit of the smallest share
_STRIDE = 2.0  # the longest step, in numbers of size one
_NO_WALLS = 1e100  # a softness at which the domain exerts no force


@dataclass(frozen=True)
class Layering:
    """Trees with the shape of `model`, about `centre` in a frame, with jumps in units of `length`.

    A tree is a row of numbers: amplitude, normal and logit(share) for each node. Energies count from
    `floor`. The `landscape` has no minors. The domain's walls have a `softness`; at 0, W is +∞ beyond them.
    """

    frame: Frame
    landscape: Landscape
    centre: Array
    length: float
    floor: float
    model: Split | None = None
    softness: float = 0.0

    @cached_property
    def sides(self) -> Array:
        """(leaves, nodes): 1 where the leaf lies in the node's first part, −1 in its second, else 0."""
        return _sides(self.model)

    def pack(self, splits: Sequence[Split]) -> Array:
        rows = [[[*s.amplitude, *s.normal, logit(s.share)] for s in _nodes(split)] for split in splits]
        return np.reshape(rows, (len(splits), -1)).clip(-_THINNEST, _THINNEST)

    def unpack(self, numbers: Array) -> Split:
        rows = zip(*self._parts(numbers), strict=True)

        def filled(model: Split) -> Split:
            amplitude, normal, share = next(rows)
            first, second = (part and filled(part) for part in model.parts)
            return Split(float(share), amplitude, normal, (first, second))

        assert self.model
        return filled(self.model)

    def measures(self, numbers: Array) -> tuple[Array, Array, Array]:
        """The leaves' weights and entries, and how far each node moves each leaf along its jump."""
        amplitudes, normals, shares = self._parts(numbers)
        sides, shares = self.sides, shares[..., None, :]
        offsets = np.where(sides > 0, 1 - shares, sides * shares)
        jumps = (amplitudes[..., None] * normals[..., None, :]).reshape(*amplitudes.shape[:-1], -1)
        leaves = self.centre.ravel() + self.length * offsets @ jumps
        return np.prod(1 - np.abs(offsets), axis=-1), leaves, offsets

    def jacobians(self, numbers: Array, offsets: Array) -> Array:
        """The derivatives of the leaves, (trees, leaves, entries, numbers)."""
        (m, n), (amplitudes, normals, shares) = self.centre.shape, self._parts(numbers)
        result = np.zeros((*offsets.shape[:2], m, n, offsets.shape[2], m + n + 1))
        result[..., :m] = np.einsum("tlk,tkj,ia->tlijka", offsets, normals, np.eye(m))
        result[..., m:-1] = np.einsum("tlk,tki,jb->tlijkb", offsets, amplitudes, np.eye(n))
        jumps = np.einsum("tk,tki,tkj->tijk", shares * (shares - 1), amplitudes, normals)
        result[..., -1] = np.abs(self.sides)[:, None, None] * jumps[:, None]
        return self.length * result.reshape(*offsets.shape[:2], m * n, -1)

    def derivatives(self, numbers: Array) -> tuple[Array, Array]:
        """The gradient and Hessian of each tree's mean energy. ∂ log weight / ∂ logit = offset."""
        amplitudes, normals, shares = self._parts(numbers)
        (m, n), (trees, nodes), width = self.centre.shape, shares.shape, sum(self.centre.shape) + 1
        weights, leaves, offsets = self.measures(numbers)
        local = self.landscape.lagrangian(
            self._atoms(leaves), np.array([self.floor]), self.softness or _NO_WALLS
        )
        values, gradients = local.value.reshape(weights.shape), local.gradient.reshape(leaves.shape)
        hessians = local.hessian.reshape(*leaves.shape, -1)
        moves = self.jacobians(numbers, offsets)
        growth = np.zeros((*offsets.shape, width))
        growth[..., -1] = offsets
        growth = growth.reshape(*weights.shape, -1)
        slopes = (gradients[:, :, None] @ moves)[:, :, 0]
        forces = (hessians @ moves) * weights[..., None, None]
        half = (growth * weights[..., None]).mT @ (slopes + values[..., None] * growth / 2)
        half += moves.reshape(trees, -1, nodes * width).mT @ forces.reshape(trees, -1, nodes * width) / 2

        # What is left couples only the numbers of one node.
        below = weights[..., None] * np.abs(self.sides) * (shares * (shares - 1))[:, None]
        gradients = self.length * gradients.reshape(*weights.shape, m, n)
        stress = np.einsum("tlk,tlij->tkij", below, gradients)
        own = np.zeros((trees, nodes, width, width))
        own[..., :m, m:-1] = np.einsum("tl,tlk,tlij->tkij", weights, offsets, gradients)
        own[..., :m, -1] = np.einsum("tkij,tkj->tki", stress, normals)
        own[..., m:-1, -1] = np.einsum("tkij,tki->tkj", stress, amplitudes)
        work = np.sum(own[..., :m, -1] * amplitudes, axis=-1)
        own[..., -1, -1] = ((1 - 2 * shares) * work + np.einsum("tlk,tl->tk", below, values)) / 2
        half += np.einsum("tkab,kq->tkaqb", own, np.eye(nodes)).reshape(half.shape)
        gradient = np.einsum("tl,tlp->tp", weights, slopes + values[..., None] * growth)
        return gradient, half + half.mT

    def minimisers(self, numbers: Array, goal: float, steps: int) -> tuple[Array, Array]:
        """With their energies. Once a tree is below `goal`, the others stop."""
        return descend(
            lambda trees, _: self.energies(trees),
            lambda trees, _: self.derivatives(trees),
            numbers,
            steps,
            stride=_STRIDE,
            goal=goal,
        )

    def confined(self, numbers: Array) -> Array:
        """Nearby trees whose leaves lie in the domain, as far as Gauss–Newton steps find them."""

        def misses(trees: Array) -> Array:
            values = self.landscape.values(self._atoms(self.measures(trees)[1]))[:, 2:]
            return (values * (self.landscape.is_equation | (values < ON_EDGE))).reshape(len(trees), -1)

        def normals(trees: Array) -> Array:
            _, leaves, offsets = self.measures(trees)
            slopes = self.landscape.values(self._atoms(leaves), 1)[:, 2:]
            slopes = slopes.reshape(*leaves.shape[:2], -1, self.centre.size) @ self.jacobians(trees, offsets)
            return slopes.reshape(len(trees), -1, trees.shape[1])

        return project(misses, normals, numbers, steps=8)[0]

    def energies(self, numbers: Array) -> Array:
        weights, leaves, _ = self.measures(numbers)
        return np.sum(weights * self.heights(leaves), axis=-1)

    def heights(self, points: Array) -> Array:
        """The energy of uniform regions, at (..., entries)."""
        if not self.softness:
            return self.frame.energies(points, np.inf)[0] - self.floor
        values = self.landscape.heights(self._atoms(points), np.array([self.floor]), self.softness)
        return np.where(values < UNDEFINED / 2, values, np.inf).reshape(points.shape[:-1])

    def _atoms(self, points: Array) -> Atoms:
        points = points.reshape(-1, self.centre.size)
        return self.landscape.atoms(np.zeros(len(points), dtype=int), points)

    def _parts(self, numbers: Array) -> tuple[Array, Array, Array]:
        m, n = self.centre.shape
        nodes = numbers.reshape(*numbers.shape[:-1], -1, m + n + 1)
        return nodes[..., :m], nodes[..., m:-1], expit(nodes[..., -1].clip(-_THINNEST, _THINNEST))


def _nodes(split: Split | None) -> Iterator[Split]:
    if split is not None:
        yield split
        for part in split.parts:
            yield from _nodes(part)


def _sides(split: Split | None) -> Array:
    if split is None:
        return np.zeros((1, 0))
    first, second = map(_sides, split.parts)
    result = np.zeros((len(first) + len(second), 1 + first.shape[1] + second.shape[1]))
    result[: len(first), 0], result[len(first) :, 0] = 1, -1
    result[: len(first), 1 : 1 + first.shape[1]] = first
    result[len(first) :, 1 + first.shape[1] :] = second
    return result
