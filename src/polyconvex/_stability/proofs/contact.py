"""Proofs that W equals its polyconvex envelope on a whole set X of logarithmic stretches.

For x in X, take multipliers that run linearly from one end of X to the other, and correct a few of them so
that the minorant mₓ is tangent to W at x. The corrections stay in a small simplex. Then mₓ ≤ W, because:

- In a box N around X, W − mₓ is convex in the logarithms, for all these multipliers.
- Outside N, the cells' checker proves one minorant for each end of X and each corner of the simplex. Their
  constants are so high that mₓ lies below a mixture of them.
"""

from itertools import product

import numpy as np

from polyconvex._algebra.floats import Array
from polyconvex._energy.model import EnergyModel
from polyconvex._energy.steps import Value
from polyconvex._envelope.cells.checker import Hole
from polyconvex._envelope.cells.solver import Prepared
from polyconvex._kernels.cells.data import LINEAR, MIXED, SQUARES
from polyconvex._kernels.cells.intervals import ROUNDING
from polyconvex._runtime.deadlines import check_time
from polyconvex._stability.proofs.centring import Centring
from polyconvex._stability.proofs.log_energy import DIRECTIONS, LogEnergy
from polyconvex._stability.proofs.models import are_definite, bounds, combined, times_first

_WIDEST, _NARROWEST = 0.3, 1e-4  # of the rim of N around X, in the logarithms
_PIECES = 3  # of N, along each axis
_CLEAR = 0.1  # of the modulus: a pressure this far from the sign that it cannot have is free to move
_ATTEMPT_COST, _SEARCH_COST = 10_000, 20_000  # work is counted in visits of the checker
_VISITS = 50_000  # of one check: a smaller X is cheaper than a longer check


class Contact:
    """Points and boxes are in the coordinates of DIRECTIONS."""

    def __init__(self, W: EnergyModel, cells: Prepared) -> None:
        self._checker, side = cells.checker, W.shape[0]
        self._logs, self._free = DIRECTIONS[side], slice(int(cells.checker.sheets.incompressible), None)
        self._powers = (
            np.array([[i in term for i in range(side)] for term in cells.checker.layout.terms]) * 1.0
        )
        self._rates = self._powers @ self._logs[:, self._free]  # of the logarithm of each minor
        energy = LogEnergy(W, self._logs)
        self.jets = energy.enclosure(self.outputs(energy))
        self._curvatures = energy.enclosure(
            [*map(energy.monomial, self._powers), *energy.hessian(self._logs[:, self._free])]
        )
        self._centring, self._cells = Centring(W, cells, self._rates), cells
        self._rim, self.work = _WIDEST, 0

    def outputs(self, energy: LogEnergy) -> list[Value]:
        """What `proves` needs the models of: 1 and the minors, the slopes of W, and W."""
        slopes = (energy.slope(energy.energy, d) for d in self._logs[:, self._free].T)
        return [*map(energy.monomial, self._powers), *slopes, energy.energy]

    def minors(self, point: Array) -> Array:
        return np.exp(self._powers @ self._logs @ point)

    def multipliers(self, point: Array, near: Array | float = 0.0, centre: bool = True) -> Array | None:
        """Of a tangent minorant `near` the given ones. To `centre` it takes a search."""
        values = self.jets(point[None], point[None])[0, :, 0]
        if not np.isfinite(values).all():
            return None
        minors, slopes = np.split(values[:-1], [len(self._powers)])
        start: Array | None = near + 0 * minors
        if centre:
            self.work += _SEARCH_COST
            start = self._centring.multipliers(minors, slopes, values[-1], near + 0 * minors)
        if start is None:
            return None
        found, (following, solver) = start.copy(), self._following(start * minors)
        found[following] += solver @ (slopes - start * minors @ self._rates) / minors[following]
        return found

    def proves(self, models: Array, low: Array, high: Array, first: Array, last: Array) -> bool:
        """X lies in the box, and has these models. The multipliers are those for d₀ = −1 and 1."""
        check_time()
        self.work += _ATTEMPT_COST
        minorants = self._minorants(models, (first + last) / 2, (last - first) / 2)
        if not np.isfinite(minorants).all() or not (
            hole := self._convex_box(minorants.max(axis=1), low, high)
        ):
            return False
        for minorant in np.concatenate(minorants.swapaxes(0, 1) if np.any(first != last) else minorants[:1]):
            verdict = self._checker.check(minorant, hole, _VISITS)
            self.work += self._checker.visits
            if not verdict.proved:
                if verdict.atom is not None:
                    self._centring.remember(verdict.atom)
                return False
        return True

    def _following(self, shares: Array) -> tuple[list[int], Array]:
        """The minors whose multipliers are corrected, and the map to their shares from the lacking slopes.

        If it can be, det F is one of them, so that a change of pressure does not upset the shears.
        """
        terrain, side = self._cells.terrain, len(self._logs)
        is_free = terrain.used[-1] and (
            not terrain.ray or -terrain.ray * shares[-1] > _CLEAR * self._cells.modulus
        )
        following = [*range(1, side), len(shares) - 1 if is_free else side][: self._rates.shape[1]]
        return following, np.linalg.inv(self._rates[following].T)

    def _minorants(self, models: Array, middle: Array, slope: Array) -> Array:
        """(ends, corners, terms). With no slope, the first end stands for both."""
        minors, count = models[: len(middle)], self._rates.shape[1]
        following, solver = self._following(middle * minors[:, 0])
        parts = np.vstack([minors, times_first(minors), models[len(middle) :]])
        rates = np.column_stack([self._rates, np.ones(len(middle))]).T
        # What the linear multipliers leave of the slopes of W, and of W itself.
        left = combined(
            "aj,j...->a...", np.hstack([-rates * middle, -rates * slope, np.eye(count + 1)]), parts
        )
        sizes = np.array(bounds(minors[following]))
        lacking = np.array(bounds(combined("ab,b...->a...", solver, left[:-1])))
        quotients = (lacking[:, None] / np.where(sizes[0] > 0, sizes, np.nan)).reshape(4, -1)
        rounding = ROUNDING * (
            np.abs(quotients).max(axis=0) + np.abs(middle[following]) + np.abs(slope[following])
        )
        least, most = quotients.min(axis=0) - rounding, quotients.max(axis=0) + rounding
        corners = least + count * (most - least) * np.eye(count + 1, count)
        anchor, rest = sizes.mean(axis=0), left[-1].copy()
        tilt, rest[LINEAR] = (rest[LINEAR], 0) if slope.any() else (0, rest[LINEAR])
        rest[SQUARES:MIXED] = rest[SQUARES:MIXED].clip(0)
        # A correction turns the minorant about the point x, and a corner's about the anchor.
        turned = np.maximum(-least, most) @ (sizes[1] - sizes[0]) / 2
        ends = np.array([-1, 1])[:, None, None]
        minorants = np.repeat(middle + ends * slope, count + 1, axis=1)
        minorants[:, :, following] += corners
        constants = np.broadcast_arrays(bounds(rest)[1], ends[:, 0] * tilt, turned, -corners @ anchor)
        minorants[:, :, 0] = middle[0] + ends[:, 0] * slope[0] + np.sum(constants, axis=0)
        minorants[:, :, 0] += ROUNDING * (
            np.abs(constants).sum(axis=0) + np.abs(minorants) @ bounds(minors)[1]
        )
        return minorants

    def _convex_box(self, highest: Array, low: Array, high: Array) -> Hole | None:
        """As wide an N as comes easily. Minors are convex, so the highest multipliers are the worst."""
        size = self._rates.shape[1]
        bending = -highest[:, :, None, None] * self._rates[:, :, None] * self._rates[:, None]
        weights = np.hstack(
            [bending, np.broadcast_to(np.eye(size**2).reshape(-1, size, size), (2, size**2, size, size))]
        )
        places = np.pad(list(product(range(_PIECES), repeat=size)), ((0, 0), (len(low) - size, 0)))
        lengths, free = np.abs(self._logs).max(axis=0), self._free
        rim, least = min(1.3 * self._rim, _WIDEST), max(_NARROWEST, ((high - low) * lengths).max() / 4)
        while rim >= least:
            room = rim / lengths * (np.arange(len(low)) >= free.start)
            marks = np.linspace(low - room, high + room, _PIECES + 1)
            marks[:, : free.start] = 0  # det F = 1
            models = self._curvatures(*(np.take_along_axis(marks, places + k, axis=0) for k in (0, 1)))
            if are_definite(np.concatenate(combined("eoab,ko...->ekab...", weights, models))).all():
                self._rim = rim
                return Hole(np.linalg.inv(self._logs)[free], marks[0, free], marks[-1, free])
            rim /= 1.7
        self._rim = max(self._rim / 2, least)
        return None
