"""Boxes in the logarithms of the stretches on which W minus a minorant is convex."""

from itertools import product

import numpy as np

from polyconvex._algebra.floats import Array
from polyconvex._energy.model import EnergyModel
from polyconvex._envelope.cells.checker import Hole
from polyconvex._stability.proofs.log_energy import GRADED, LogEnergy
from polyconvex._stability.proofs.models import are_definite, combined

_WIDEST = 0.8  # of a rim
_GROWTH, _SHRINKING, _TRIES = 1.07, 0.8, 6
_HALVINGS, _MOST_PIECES = 4, 500


class ConvexBoxes:
    """In the coordinates of GRADED. `powers` has the exponents of the stretches in each minor."""

    def __init__(self, W: EnergyModel, powers: Array, free: slice) -> None:
        self._logs, self._free, self.pieces = GRADED[W.shape[0]], free, 0
        energy, rates = LogEnergy(W, self._logs), powers @ self._logs[:, free]
        self._curvatures = energy.enclosure(
            [*map(energy.monomial, powers), *energy.hessian(self._logs[:, free])]
        )
        self._dyads, size = rates[:, :, None] * rates[:, None], rates.shape[1]
        self._units = np.eye(size**2).reshape(-1, size, size)
        self._upper = np.array(list(product((False, True), repeat=size)))[:, None]

    def around(self, low: Array, high: Array, minorant: Array, rim: float) -> tuple[Hole | None, float]:
        """With the rim to try next, which is that of the softest coordinate."""
        weights = np.vstack([-minorant[:, None, None] * self._dyads, self._units])
        low, high = low[self._free], high[self._free]
        hessian = self._hessians(weights, *[(low + high)[None] / 2] * 2)[0, ..., 0]
        if not (np.isfinite(hessian).all() and np.linalg.eigvalsh(hessian)[0] > 0):
            return None, rim
        give = np.diag(np.linalg.inv(hessian)) ** 0.25  # a stiff coordinate gains its margin on a thin rim
        for _ in range(_TRIES):
            ends = low - rim * give / give.max(), high + rim * give / give.max()
            if self._is_convex(weights, ends[0][None], ends[1][None]):
                return Hole(np.linalg.inv(self._logs)[self._free], *ends), min(_GROWTH * rim, _WIDEST)
            rim *= _SHRINKING
        return None, rim / _SHRINKING ** (_TRIES - 1)

    def _is_convex(self, weights: Array, low: Array, high: Array) -> bool:
        for halving in range(_HALVINGS):
            middle = (low + high) / 2
            low = np.concatenate(np.where(self._upper, middle, low))
            high = np.concatenate(np.where(self._upper, high, middle))
            if not halving:
                continue
            if len(low) > _MOST_PIECES:
                return False
            self.pieces += len(low)
            hessians = self._hessians(weights, low, high)
            if (definite := are_definite(hessians)).all():
                return True
            centres = hessians[~definite, ..., 0]
            if not (np.isfinite(centres).all() and np.linalg.eigvalsh(centres).min() > 0):
                return False
            low, high = low[~definite], high[~definite]
        return False

    def _hessians(self, weights: Array, low: Array, high: Array) -> Array:
        fixed = np.zeros((len(low), self._free.start))  # det F = 1
        models = self._curvatures(np.hstack([fixed, low]), np.hstack([fixed, high]))
        return combined("oab,ko...->kab...", weights, models)
