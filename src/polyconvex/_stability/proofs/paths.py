"""Boxes that surely hold a load case between two stretches, and the pointwise criteria on them.

In the logarithms l of the stretches, let τ and H be the gradient and the Hessian of W, and
Gᵢⱼ = (τᵢ − τⱼ)/(2·sinh(lᵢ − lⱼ)). Both criteria need each Gᵢⱼ > 0. Drucker's then needs H ≻ 0. Strong
ellipticity needs yᵀHy − (τ·y)·Σyᵢ + 2·Σᵢ<ⱼ Gᵢⱼ·(cosh(lᵢ − lⱼ)·yᵢyⱼ + |yᵢyⱼ|) > 0 for y ≠ 0: with
yᵢ = aᵢnᵢ/sᵢ that is a lower bound on D²W[a⊗n, a⊗n], by the inequality of the means. If det F is fixed,
only y with Σyᵢ = 0 count.
"""

from collections.abc import Iterator
from itertools import combinations, product

import numpy as np

from polyconvex._algebra.floats import Array
from polyconvex._kernels.cells.data import LINEAR, RADIUS
from polyconvex._kernels.cells.intervals import ROUNDING
from polyconvex._stability.criteria import is_incompressible
from polyconvex._stability.load_cases import LoadCase
from polyconvex._stability.proofs.log_energy import DIRECTIONS, LogEnergy
from polyconvex._stability.proofs.models import are_definite, bounds, combined, flat, substituted

_CLOSE = 0.05  # for stretches that differ by more, the quotient Gᵢⱼ is well conditioned


class Path:
    """A load case while its stretches keep one `order`. The coordinates are log λ and the case's unknown."""

    def __init__(self, case: LoadCase, order: tuple[int, ...]) -> None:
        self.side, self._first = len(order), int(is_incompressible(case.W))
        columns = np.column_stack([case.slopes, case.spreads])[list(order)]
        self._moving, self.free = columns.shape[1], columns[:, 1:].any(axis=1)
        for axis in np.eye(self.side):
            if np.linalg.matrix_rank(wider := np.column_stack([columns, axis])) > columns.shape[1]:
                columns = wider
        self.logs, self._pairs = columns, list(combinations(range(self.side), 2))
        self.energy = W = LogEnergy(case.W, self.logs)
        axes = np.eye(self.side)
        self.ordered, directions = W.ordered, DIRECTIONS[self.side]
        force = W.slope(W.energy, self.logs[:, 1])
        self._balance = W.enclosure([force, W.slope(force, self.logs[:, 1])])
        self._jets = W.enclosure([*(W.slope(W.energy, d) for d in directions.T), *W.hessian(directions)])
        self._quotients, self._means = [], []
        for i, j in self._pairs:
            d = axes[i] - axes[j]
            slope, up, down = W.slope(W.energy, d), W.monomial(d), W.monomial(-d)
            # By Cauchy's mean value theorem, the second is G at some point on the way to lᵢ = lⱼ.
            shear = slope * (up - down) ** -1 if self._gap(i, j).any() else W.energy * 0
            self._quotients.append(W.enclosure([shear, shear * (up + down) / 2]))
            self._means.append(W.enclosure([W.slope(slope, d) * (up + down) ** -1 / 2]))

    def boxes(self, starts: Array, ends: Array, seen: Array) -> tuple[Array, Array]:
        """For ranges of log λ. NaN unless the box has exactly one state free of traction for each λ.

        `seen` has guesses at the case's unknown, at the start, middle and end of each.
        """
        low, high = np.zeros((2, len(starts), self.side))
        low[:, 0], high[:, 0] = starts - ROUNDING, ends + ROUNDING
        if self._moving == 1:
            return low, high
        room = np.ptp(seen, axis=0) / 2 + (ends - starts) ** 2 / 20 + 1e-12
        low[:, 1], high[:, 1] = np.nan_to_num([seen.min(axis=0) - room, seen.max(axis=0) + room])
        bottom, top = high.copy(), low.copy()
        bottom[:, 1], top[:, 1] = low[:, 1], high[:, 1]
        held = (bounds(self._balance(low, bottom))[1][:, 0] < 0) & (
            bounds(self._balance(top, high))[0][:, 0] > 0
        )
        held &= (bounds(self._balance(low, high))[0][:, 1] > 0) & np.isfinite(room)
        return np.where(held[:, None], low, np.nan), np.where(held[:, None], high, np.nan)

    def narrowed(self, models: Array, low: Array, high: Array) -> Array:
        """Models on one box, on the thin band in it where the force on the free faces can vanish."""
        force = self._balance(low[None], high[None])[0, 0]
        if self._moving == 1 or not force[LINEAR + 1] > 0:
            return models
        rest = np.abs(force[LINEAR + 2 :]).sum() + ROUNDING * np.abs(force).sum()
        return substituted(models, *np.array([-force[LINEAR], -force[0], rest]) / force[LINEAR + 1])

    def is_smooth(self, low: Array, high: Array) -> Array:
        """Whether the boxes surely lie inside the domain, and off every kink."""
        return np.asarray(np.isfinite(self._jets(low, high)).all(axis=(1, 2)))

    def holds(self, criterion: str, low: Array, high: Array) -> Array:
        side, first = self.side, self._first
        jets = self._jets(low, high)
        shears = np.stack([self._shear(k, low, high) for k in range(len(self._pairs))], axis=1)
        proved = np.all(bounds(shears[:, :, 0])[0] > 0, axis=1)
        if criterion == "drucker":
            return proved & are_definite(
                jets[:, side:].reshape(-1, side, side, RADIUS + 1)[:, first:, first:]
            )
        rows, axes = DIRECTIONS[side], np.eye(side)
        dyads = np.array([np.outer(rows[i], rows[j]) + np.outer(rows[j], rows[i]) for i, j in self._pairs])
        volumes = [-side / 2 * (np.outer(axis, axes[0]) + np.outer(axes[0], axis)) for axis in axes]
        known = np.concatenate([jets, shears[:, :, 0], shears[:, :, 1]], axis=1)
        for signs, rays, lowered in self._cones():
            signed = dyads * np.array([signs[i] * signs[j] for i, j in self._pairs])[:, None, None]
            weights = np.concatenate([volumes, np.eye(side**2).reshape(-1, side, side), signed, dyads])
            form = combined("oab,ko...->kab...", weights, known)
            seen = np.linalg.solve(rows, rays)
            spare = _spare(seen.T @ np.nan_to_num(form[..., 0], posinf=0, neginf=0) @ seen)
            parts = np.concatenate([known, flat(spare, spare)], axis=1)
            form = combined("oab,ko...->kab...", np.concatenate([weights, -signed[lowered]]), parts)
            proved &= are_definite(form[:, first:, first:])
        return proved

    def _cones(self) -> Iterator[tuple[Array, Array, list[int]]]:
        """For each orthant of y: signs, edges, and for any two edges the pair whose |yᵢyⱼ| mixes them."""
        axes = np.eye(self.side)
        if not self._first:
            for signs in product((1,), *[(1, -1)] * (self.side - 1)):
                yield np.array(signs), axes * signs, list(range(len(self._pairs)))
            return
        for odd in range(self.side if self.side > 2 else 1):
            others = tuple(k for k in range(self.side) if k != odd)
            edges = axes[:, [odd]] - axes[:, others]
            yield 2 * axes[odd] - 1, edges, [self._pairs.index(others)] if self.side > 2 else []  # type: ignore[arg-type]

    def _gap(self, i: int, j: int) -> Array:
        """lᵢ − lⱼ as a function of the coordinates that move."""
        return (self.logs[i] - self.logs[j])[: self._moving]

    def _shear(self, k: int, low: Array, high: Array) -> Array:
        """The models of Gᵢⱼ, and of it times cosh(lᵢ − lⱼ)."""
        (i, j), gap = self._pairs[k], self._gap(*self._pairs[k])
        if not gap.any():
            return self._means[k](low, high).repeat(2, axis=1)
        found = self._quotients[k](low, high)
        ends = np.stack([low[:, : self._moving] * gap, high[:, : self._moving] * gap])
        widest = np.abs([ends.min(axis=0).sum(axis=1), ends.max(axis=0).sum(axis=1)]).max(axis=0)
        widest += ROUNDING * np.abs(ends).sum(axis=(0, 2))
        if len(rows := np.flatnonzero(widest < _CLOSE)):
            direction = np.linalg.solve(self.logs, np.eye(self.side)[i] - np.eye(self.side)[j])
            reach = widest[rows, None] * (np.abs(direction) + ROUNDING) * 0.501
            least, most = bounds(self._means[k](low[rows] - reach, high[rows] + reach)[:, 0])
            means = np.stack([flat(least, most), flat(least, most * np.cosh(widest[rows]))], axis=1)
            better = (least > 0) & ~(found[rows, 0, RADIUS] < means[:, 0, RADIUS])
            found[rows[better]] = means[better]
        return found


def _spare(forms: Array) -> Array:
    """By how much to lower each entry above the diagonal, so that a copositive form becomes definite.

    With entries −cos φ for a unit diagonal, a 3×3 form is copositive if the three φ add up to more than π. It
    is definite if they do so by less than twice the least of them.
    """
    above = np.triu_indices(forms.shape[1], 1)
    roots = np.sqrt(np.abs(np.einsum("kii->ki", forms)))
    sizes = roots[:, above[0]] * roots[:, above[1]]
    entries = forms[:, above[0], above[1]]
    if forms.shape[1] < 3:
        return entries.clip(0)
    angles = np.arccos(np.clip(-entries / sizes, -1, 1))
    total = angles.sum(axis=1, keepdims=True)
    excess = np.minimum(total - np.pi, angles.min(axis=1, keepdims=True) * np.pi / total)
    return np.nan_to_num(entries + sizes * np.cos(angles * (np.pi + excess) / total)).clip(0)
