"""The search for a tangent minorant that stays far below W elsewhere. Nothing here is trusted."""

from dataclasses import dataclass, field
from itertools import permutations, product

import numpy as np
from scipy.linalg import null_space

from polyconvex._algebra.floats import Array
from polyconvex._energy.evaluation.batches import rough_values
from polyconvex._energy.model import EnergyModel
from polyconvex._envelope.cells.solver import Prepared
from polyconvex._stability.proofs.log_energy import GRADED

# Grids of samples, in the logarithms: around the point, its turned copies, and places where a check failed.
_AROUND, _TURNED, _CLOUD = (0.02, 0.08, 0.25, 0.6, 1.4), (0.5,), (0.03, 0.12)
_VALLEY = (0.01, 0.02, 0.04)
_NEAR, _FAR = 0.3, 3.0  # a margin grows with the square of the distance, then linearly, and then like W
_OF_MINORS, _OF_ENERGY = 0.05, 0.05  # how much it grows with those
_FAILURES, _ROUNDS, _SPARED = 6, 60, 0.03
_STRIDES = np.array([0.3, 1, 3])  # multiples of Newton's step
_SETTLED = 1e-3
_DAMPING = 0.03  # a direction that hardly matters must not wander


@dataclass
class Trail:
    """What one attempt leaves to the next one near by."""

    near: Array | float = 0.0  # multipliers
    margin: float = 0.0
    is_stale: bool = True  # then the next search may move them far
    rim: float = 0.3
    failures: list[Array] = field(default_factory=list)
    work: int = 0
    failure_cost: int = 1  # of a visit in a check that fails


class Centring:
    """A sample's margin is its height above the minorant, divided by a weight that grows with its distance.

    The sum of their inverse squares is made least. That centre moves smoothly with the point, unlike the
    solution of a linear program, and so long steps need only small corrections.
    """

    def __init__(self, W: EnergyModel, cells: Prepared, rates: Array) -> None:
        self._W, self._cells, self._rates = W, cells, rates
        side, free = W.shape[0], rates.shape[1]
        *grids, self._valley = (
            np.pad(list(product([0, *x, *np.negative(x)], repeat=free)), ((0, 0), (side - free, 0)))
            for x in (_AROUND, _TURNED, _CLOUD, _VALLEY)
        )
        self._around, self._turned, self._cloud = (np.exp(grid @ GRADED[side].T) for grid in grids)
        self._orders = np.array(list(permutations(range(side))))
        self._signs = np.array([signs for signs in product((1, -1), repeat=side) if np.prod(signs) > 0])

    def multipliers(
        self, minors: Array, slopes: Array, energy: float, alike: Array, trail: Trail
    ) -> tuple[Array, float]:
        """At the point with these minors, and their least margin. Those that are `alike` come out equal."""
        terrain, side = self._cells.terrain, self._W.shape[0]
        table = self._samples(minors[1 : 1 + side], trail.failures[-_FAILURES:])
        changes, rises = table[:-1] / minors[:, None] - 1, table[-1] - energy
        distances = np.abs(changes[1 : 1 + side]).sum(axis=0)
        scale = trail.margin or self._cells.modulus
        far = (distances / _FAR).clip(max=1) ** 2
        plain = distances * distances.clip(max=_NEAR) + _OF_MINORS * far * (terrain.used @ np.abs(changes))
        weights = plain + _OF_ENERGY * far * np.abs(rises) / scale
        kept = (distances > _AROUND[0] / 4) & (weights < np.inf)
        rows, rises, ratios = (changes / weights)[:, kept], (rises / weights)[kept], (weights / plain)[kept]
        if terrain.ray:
            rows = np.column_stack([rows, np.eye(len(minors))[-1] * terrain.ray / _OF_MINORS])
            rises, ratios = np.append(rises, 0), np.append(ratios, 1)
        # The unknowns are the shares of the minors: each multiplier times its minor.
        basis = 1.0 * (alike[:, None] == np.unique(alike[1:][terrain.used[1:] > 0]))
        shares, tangency = basis @ (trail.near * minors @ basis / basis.sum(axis=0)), self._rates.T @ basis
        # Large shares take up the change. Those of cofactors are spared, since growth may limit them.
        degrees = self._cells.checker.layout.degrees
        ease = (np.abs(shares) + scale) * np.where((degrees > 1) & (degrees < side), _SPARED, 1) @ basis
        shares += basis @ (ease * np.linalg.lstsq(tangency * ease, slopes - shares @ self._rates)[0])
        moves = basis @ null_space(tangency)
        damping, trail.is_stale = _DAMPING * (not trail.is_stale), False
        change, margins = _centre(rises - shares @ rows, moves.T @ rows, damping)
        shares += moves @ change
        if (margin := float((margins * ratios).min())) > 0:
            is_first, trail.near, trail.margin = not trail.margin, shares / minors, margin
            if is_first:  # the weights rested on a guess
                return self.multipliers(minors, slopes, energy, alike, trail)
        return shares / minors, margin

    def _samples(self, point: Array, failures: list[Array]) -> Array:
        """Columns of minors and an energy. The cells' own samples are among them."""
        side = len(point)
        # A large stretch is stiff, so in a soft valley it moves only about as far as a small one.
        shares = np.minimum(point[1:, None] / np.append(point[-1], point[:-1]), 1)
        valleys = np.exp((shares[:, None] * self._valley).reshape(-1, side) @ GRADED[side].T)
        near = point * np.vstack([self._turned, self._around, valleys])
        atoms = np.vstack([near, *(x * self._cloud for x in failures)])
        values = rough_values(self._W, (atoms[:, None] * np.eye(side)).reshape(len(atoms), -1))
        energies = np.full(len(atoms), np.inf) if values is None else values[0]
        few = len(self._turned)
        copies = (atoms[:few, self._orders][:, :, None] * self._signs).reshape(-1, side)
        minors = self._cells.checker.layout.minors(np.vstack([copies, atoms]))
        energies = np.append(energies[:few].repeat(len(copies) // few), energies)
        return np.hstack([self._cells.terrain.table, np.vstack([minors.T, energies])])


def _centre(margins: Array, rows: Array, damping: float) -> tuple[Array, Array]:
    """The z that centres margins − z·rows, and those. Negative ones are first shifted up. Newton's method."""
    z, room = np.zeros(len(rows)), max(np.abs(margins).mean() / 30, -margins.min() / 3)
    for _ in range(_ROUNDS if len(z) else 0):
        least = margins.min()
        slacks = margins + (0 if least > room / 100 else room - least)
        closeness = slacks.min() / slacks
        scaled = rows * (closeness * closeness)
        if not np.isfinite(hessian := scaled @ scaled.T).all():
            break
        hessian += damping * (closeness**4).sum() * np.eye(len(z)) * (least > room / 100)
        step = -np.linalg.lstsq(hessian, scaled @ closeness)[0] * slacks.min() / 3
        falls = step @ rows
        shares = falls / slacks
        lengths = np.minimum(_STRIDES, 0.85 / max(shares.max(), 1e-3))
        after = closeness / (1 - lengths[:, None] * shares)
        totals = np.einsum("kn,kn->k", after, after)
        z, margins = z + lengths[totals.argmin()] * step, margins - lengths[totals.argmin()] * falls
        if not totals.min() < (1 - _SETTLED) * (closeness @ closeness):
            if least > room / 100:
                break
            room /= 3
    return z, margins
