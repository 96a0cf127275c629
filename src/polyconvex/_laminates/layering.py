"""Newton's method on the mean energy of laminates, many trees of one shape at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from polyconvex._algebra.floats import Array
from polyconvex._laminates.laminates import Split
from polyconvex._laminates.terrain import Terrain

_LENGTHS = (1, 0.4, 0.1, 0.01, 5e-4)
_THINNEST = 25.0  # the logit of the smallest share


@dataclass(frozen=True)
class Layering:
    """Trees about `centre` with the shape of `model`. A node's numbers: amplitude, normal, logit(share)."""

    centre: Array
    model: Split

    @property
    def sides(self) -> Array:
        """(leaves, nodes): 1 where the leaf lies in the node's first part, −1 in its second, else 0."""
        return _sides(self.model)

    def pack(self, splits: Sequence[Split]) -> Array:
        rows = [[[*s.amplitude, *s.normal, logit(s.share)] for s in _nodes(split)] for split in splits]
        return np.array(rows).clip(-_THINNEST, _THINNEST)

    def unpack(self, numbers: Array) -> Split:
        rows = iter(numbers)

        def filled(model: Split) -> Split:
            amplitude, normal, share = self._parts(next(rows))
            first, second = (part and filled(part) for part in model.parts)
            return Split(float(share), amplitude, normal, (first, second))

        return filled(self.model)

    def measures(self, numbers: Array) -> tuple[Array, Array, Array]:
        """The leaves' weights and matrices, and how far each node moves each leaf along its jump."""
        amplitudes, normals, shares = self._parts(numbers)
        sides, shares = self.sides, shares[..., None, :]
        offsets = np.where(sides > 0, 1 - shares, sides * shares)
        jumps = (amplitudes[..., None] * normals[..., None, :]).reshape(*numbers.shape[:-1], -1)
        leaves = self.centre + (offsets @ jumps).reshape(*offsets.shape[:-1], *self.centre.shape)
        return np.prod(1 - np.abs(offsets), axis=-1), leaves, offsets

    def jacobians(self, numbers: Array, offsets: Array) -> Array:
        """The derivatives of the leaves, (trees, leaves, entries, numbers)."""
        (m, n), (amplitudes, normals, shares) = self.centre.shape, self._parts(numbers)
        result = np.zeros((*offsets.shape[:2], m, n, *numbers.shape[1:]))
        result[..., :m] = np.einsum("tlk,tkj,ia->tlijka", offsets, normals, np.eye(m))
        result[..., m:-1] = np.einsum("tlk,tki,jb->tlijkb", offsets, amplitudes, np.eye(n))
        jumps = np.einsum("tk,tki,tkj->tijk", shares * (shares - 1), amplitudes, normals)
        result[..., -1] = np.abs(self.sides)[:, None, None] * jumps[:, None]
        return result.reshape(*offsets.shape[:2], m * n, -1)

    def derivatives(self, numbers: Array, terrain: Terrain) -> tuple[Array, Array, Array]:
        """The mean energy of each tree, with its gradient and Hessian. ∂ log weight / ∂ logit = offset."""
        (m, n), (trees, nodes, width) = self.centre.shape, numbers.shape
        amplitudes, normals, shares = self._parts(numbers)
        weights, leaves, offsets = self.measures(numbers)
        values, gradients, hessians = (np.nan_to_num(a, posinf=0, neginf=0) for a in terrain.jets(leaves))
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
        gradients = gradients.reshape(*weights.shape, m, n)
        stress = np.einsum("tlk,tlij->tkij", below, gradients)
        own = np.zeros((trees, nodes, width, width))
        own[..., :m, m:-1] = np.einsum("tl,tlk,tlij->tkij", weights, offsets, gradients)
        own[..., :m, -1] = np.einsum("tkij,tkj->tki", stress, normals)
        own[..., m:-1, -1] = np.einsum("tkij,tki->tkj", stress, amplitudes)
        work = np.sum(own[..., :m, -1] * amplitudes, axis=-1)
        own[..., -1, -1] = ((1 - 2 * shares) * work + np.einsum("tlk,tl->tk", below, values)) / 2
        half += np.einsum("tkab,kq->tkaqb", own, np.eye(nodes)).reshape(half.shape)
        gradient = np.einsum("tl,tlp->tp", weights, slopes + values[..., None] * growth)
        return np.sum(weights * values, axis=1), gradient, half + half.mT

    def descend(self, numbers: Array, terrain: Terrain, goal: float, steps: int) -> tuple[Array, Array]:
        """Local minimisers and their energies. Once a tree is below `goal`, the others stop."""
        numbers = numbers.copy()
        energies = self.energies(numbers, terrain)
        moving = np.flatnonzero(np.isfinite(energies))
        for _ in range(steps):
            if not len(moving):
                break
            _, gradient, hessian = self.derivatives(numbers[moving], terrain)
            curvatures, axes = np.linalg.eigh(hessian)
            # Damping by the slope bounds the step, and keeps convergence quadratic on a valley of minimisers.
            damping = np.linalg.norm(gradient, axis=1, keepdims=True) / 2 + 1e-11
            along = (gradient[:, None] @ axes)[:, 0] / (np.abs(curvatures) + damping)
            moves = (axes @ along[..., None]).reshape(-1, *numbers.shape[1:])
            before, stuck = energies[moving], moving
            for length in _LENGTHS:
                trials = (numbers[stuck] - length * moves).clip(-_THINNEST, _THINNEST)
                merits = self.energies(trials, terrain)
                better = merits < energies[stuck]
                numbers[stuck[better]], energies[stuck[better]] = trials[better], merits[better]
                stuck, moves = stuck[~better], moves[~better]
                if not len(stuck):
                    break
            moving = moving[before - energies[moving] > 1e-15 + 1e-9 * np.abs(before)]
            if energies.min() <= goal:
                moving = moving[energies[moving] <= goal]
        return numbers, energies

    def confined(self, numbers: Array, terrain: Terrain) -> Array:
        """Nearby trees whose leaves lie in the domain, as far as Gauss–Newton steps find them."""
        for _ in range(8):
            _, leaves, offsets = self.measures(numbers)
            violations, normals = terrain.violations(leaves, margin=1e-10)
            jacobians = (normals @ self.jacobians(numbers, offsets)).reshape(
                len(numbers), -1, numbers[0].size
            )
            moves = np.linalg.pinv(jacobians, rcond=1e-9) @ violations.reshape(len(numbers), -1, 1)
            numbers = numbers - moves.reshape(numbers.shape).clip(-0.3, 0.3)
        return numbers

    def energies(self, numbers: Array, terrain: Terrain) -> Array:
        weights, leaves, _ = self.measures(numbers)
        return np.sum(weights * terrain.values(leaves), axis=-1)

    def _parts(self, numbers: Array) -> tuple[Array, Array, Array]:
        rows = self.centre.shape[0]
        return numbers[..., :rows], numbers[..., rows:-1], expit(numbers[..., -1])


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
