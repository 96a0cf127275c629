"""Proofs that W equals its polyconvex envelope on a whole set X of logarithmic stretches.

For x in X, take multipliers that run linearly from one end of X to the other, and correct a few of them so
that the minorant mₓ is tangent to W at x. The corrections stay in a small simplex. Then mₓ ≤ W, because:

- In a box N around X, W − mₓ is convex in the logarithms, for all these multipliers.
- Outside N, the cells' checker proves one minorant for each end of X and each corner of the simplex. Their
  constants are so high that mₓ lies below a mixture of them.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from polyconvex._algebra.floats import Array
from polyconvex._energy.model import EnergyModel
from polyconvex._envelope.cells.solver import Prepared
from polyconvex._kernels.cells.data import LINEAR, MIXED, SQUARES
from polyconvex._kernels.cells.intervals import ROUNDING
from polyconvex._runtime.deadlines import check_time
from polyconvex._stability.proofs.centring import Centring, Trail
from polyconvex._stability.proofs.convex_boxes import ConvexBoxes
from polyconvex._stability.proofs.log_energy import GRADED, Enclosure, LogEnergy
from polyconvex._stability.proofs.models import bounds, combined, times_first

_ATTEMPT_COST, _PIECE_COST, _SEARCH_COST = 8_000, 30, 10_000  # work is counted in visits of the checker
_STEPS = 64  # of a formula; a longer one makes a visit dearer
_VISITS = 50_000  # of one check: a smaller X is cheaper than a longer check


@dataclass(frozen=True)
class Patch:
    """A set X: it lies in log s = logs·x for x from `low` to `high`, and `narrowed` takes models onto it."""

    logs: Array
    low: Array
    high: Array
    narrowed: Callable[[Array], Array] = lambda models: models

    def box(self, rows: Array) -> tuple[Array, Array]:
        """Bounds on rows·log s."""
        ends = np.array([rows @ self.logs * self.low, rows @ self.logs * self.high])
        room = 10 * ROUNDING * np.abs([self.low, self.high]).sum()
        return ends.min(axis=0).sum(axis=1) - room, ends.max(axis=0).sum(axis=1) + room

    @property
    def volumes(self) -> Array:
        """Bounds on log det F."""
        return np.ravel(self.box(np.ones((1, len(self.logs)))))

    @property
    def ties(self) -> Array:
        """For each stretch, the first that equals it on all of X."""
        rows = self.logs[:, (self.low != 0) | (self.high != 0)]
        return np.all(rows[:, None] == rows, axis=2).argmax(axis=1)


class Contact:
    """Any order of the stretches is sound, but only a falling one is quick."""

    def __init__(self, W: EnergyModel, cells: Prepared) -> None:
        self._W, self._cells, side = W, cells, W.shape[0]
        self._terms, self._free = (
            cells.checker.layout.terms,
            slice(int(cells.checker.sheets.incompressible), None),
        )
        self._powers = np.array([[i in term for i in range(side)] for term in self._terms]) * 1.0
        self._directions = GRADED[side][:, self._free]
        self._rates = self._powers @ self._directions  # of the logarithm of each minor
        self._centring, self._boxes = (
            Centring(W, cells, self._rates),
            ConvexBoxes(W, self._powers, self._free),
        )
        self._steps = max(int(cells.checker.tapes.steps.max()), _STEPS)
        self._enclosures: dict[bytes, Enclosure] = {}

    def multipliers(self, X: Patch, x: Array, trail: Trail) -> tuple[Array, float]:
        """Of a tangent minorant at a point of X, and its margin. Only a positive one is of use."""
        values, count = self._jets(X.logs)(x[None], x[None])[0, :, 0], len(self._terms)
        if not np.isfinite(values).all():
            return np.zeros(count), 0.0
        trail.work += _SEARCH_COST
        return self._centring.multipliers(values[:count], values[count:-1], values[-1], self._alike(X), trail)

    def proves(self, X: Patch, first: Array, last: Array, trail: Trail) -> bool:
        """The multipliers are those for the two ends of the first coordinate."""
        check_time()
        trail.work += _ATTEMPT_COST
        models = X.narrowed(self._jets(X.logs)(X.low[None], X.high[None])[0])
        first, last = first[self._alike(X)], last[self._alike(X)]
        terrain = self._cells.terrain
        for by_pressure in (True, False):
            minorants = self._minorants(models, (first + last) / 2, (last - first) / 2, X.ties, by_pressure)
            if np.all(minorants[..., -1] * terrain.ray <= 0) and terrain.used[-1]:
                break
        if not np.isfinite(minorants).all():
            return False
        # Minors are convex in the logarithms, so the highest multipliers are the worst.
        pieces, box = self._boxes.pieces, X.box(np.linalg.inv(GRADED[len(X.logs)]))
        hole, trail.rim = self._boxes.around(*box, minorants.max(axis=(0, 1)), trail.rim)
        trail.work += _PIECE_COST * (self._boxes.pieces - pieces)
        if not hole:
            return False
        with self._cells.lock:
            verdicts = self._cells.checker.check_all(np.concatenate(minorants), hole, _VISITS, needs_all=True)
            visits = self._cells.checker.visits * self._steps // _STEPS
        trail.failures += [verdict.atom for verdict in verdicts if verdict.atom is not None][:1]
        holds = all(verdict.proved for verdict in verdicts)
        trail.work += visits * (1 if holds else trail.failure_cost)
        return holds

    def _jets(self, logs: Array) -> Enclosure:
        """Of 1 and the minors, the slopes of W, and W."""
        if (key := logs.tobytes()) not in self._enclosures:
            W = LogEnergy(self._W, logs)
            slopes = (W.slope(W.energy, d) for d in self._directions.T)
            self._enclosures[key] = W.enclosure([*map(W.monomial, self._powers), *slopes, W.energy])
        return self._enclosures[key]

    def _alike(self, X: Patch) -> Array:
        """For each minor, the first that equals it by the ties."""
        ties = X.ties
        kinds = [sorted(ties[list(term)].tolist()) for term in self._terms]
        return np.array([kinds.index(kind) for kind in kinds])

    def _corrections(self, ties: Array, by_pressure: bool) -> tuple[list[int], Array, Array]:
        """The minors to correct, the map from lacking slopes to their shares, and who moves with each.

        They are the stretches. For the last one det F may stand in, so that a change of pressure does not
        upset the shears. By isotropy, tied stretches lack the same slope, and so need the same correction.
        """
        side, count = len(ties), self._rates.shape[1]
        following = [*range(1, side), len(self._terms) - 1 if by_pressure else side][:count]
        moves = np.eye(len(self._terms))
        moves[1 : 1 + side, 1 : 1 + side] = ties == np.arange(side)[:, None]
        if side not in following:  # the last stretch needs no correction
            moves[1 + ties[-1]] = 0
        needed = np.flatnonzero(moves[following].any(axis=1))
        chosen = [following[k] for k in needed]
        return chosen, np.linalg.inv(self._rates[following].T)[needed], moves[chosen]

    def _minorants(self, models: Array, middle: Array, slope: Array, ties: Array, by_pressure: bool) -> Array:
        """(ends, corners, terms)."""
        minors, (following, solver, moves) = models[: len(middle)], self._corrections(ties, by_pressure)
        parts, count = np.vstack([minors, times_first(minors), models[len(middle) :]]), len(following)
        rates = np.column_stack([self._rates, np.ones(len(middle))]).T
        # What the linear multipliers leave of the slopes of W, and of W itself.
        left = combined(
            "aj,j...->a...", np.hstack([-rates * middle, -rates * slope, np.eye(len(rates))]), parts
        )
        sizes = np.array(bounds(minors[following]))
        lacking = np.array(bounds(combined("ab,b...->a...", solver, left[:-1])))
        quotients = (lacking[:, None] / np.where(sizes[0] > 0, sizes, np.nan)).reshape(4, count)
        rounding = ROUNDING * (
            np.abs(quotients).max(axis=0) + np.abs(middle[following]) + np.abs(slope[following])
        )
        least, most = quotients.min(axis=0) - rounding, quotients.max(axis=0) + rounding
        corners = least + count * (most - least) * np.eye(count + 1, count)
        sizes *= moves.sum(axis=1)
        anchor, rest = sizes.mean(axis=0), left[-1].copy()
        tilt, rest[LINEAR] = (rest[LINEAR], 0) if slope.any() else (0, rest[LINEAR])
        rest[SQUARES:MIXED] = rest[SQUARES:MIXED].clip(0)
        # A correction turns the minorant about the point x, and a corner's about the anchor.
        turned = np.maximum(-least, most) @ (sizes[1] - sizes[0]) / 2
        ends = np.array([-1, 1])[:, None, None]
        minorants = np.repeat(middle + ends * slope, count + 1, axis=1)
        minorants += corners @ moves
        constants = np.broadcast_arrays(bounds(rest)[1], ends[:, 0] * tilt, turned, -corners @ anchor)
        minorants[:, :, 0] = middle[0] + ends[:, 0] * slope[0] + np.sum(constants, axis=0)
        minorants[:, :, 0] += ROUNDING * (
            np.abs(constants).sum(axis=0) + np.abs(minorants) @ bounds(minors)[1]
        )
        return minorants
