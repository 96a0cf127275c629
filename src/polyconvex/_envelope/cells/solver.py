"""Search and check in turn, point by point."""

import threading
from copy import deepcopy
from itertools import product
from typing import NamedTuple

import numpy as np

from polyconvex._algebra.floats import Array
from polyconvex._energy.model import EnergyModel
from polyconvex._envelope.cells.checker import Checker
from polyconvex._envelope.cells.far_atoms import FarAtoms
from polyconvex._envelope.cells.layouts import Layout
from polyconvex._envelope.cells.search import Searcher, terrain_of
from polyconvex._envelope.cells.sheets import sheets_of
from polyconvex._envelope.cells.unbounded import unbounded_descent
from polyconvex._envelope.closure import allowed_width

_EXCHANGES = 16  # how often the checker may show the search a well that it had missed
_SECOND_TRIES = 2
_DETOUR = (1e-2, 3e-3, 1e-3, 3e-4, 1e-4, 3e-5, 0.0)  # distances from a point, in the logarithms
_FRUITLESS = 4  # points in a row that no detour helps, after which none is tried
_MISMATCH = 1e-5  # of the minors: a search that ends with more has stalled
_FINEST, _COARSEST = 1e-11, 1e-6  # of the shear modulus or W: what a minorant gives away to be proved
_RETREATS = (1.0, 1e-2, 1e-4)  # the same, where that is not enough
_SHEARS = 10  # a shear by 1.25 costs a tenth of the modulus
_SOFTEST = 1e-8  # of the scale


class Answer(NamedTuple):
    """A proved minorant or None; and the search's multipliers and measure, which are yet to be checked."""

    minorant: Array | None
    multipliers: Array
    weights: Array
    atoms: Array


class Prepared:
    """What depends on W alone. Only the first `terms` coefficients of a minorant may differ from 0."""

    def __init__(self, checker: Checker, terms: int) -> None:
        self.checker, self.modulus, self.lock = checker, checker.unit, threading.Lock()
        self.terrain = terrain_of(checker, checker.unit, terms)
        layout, self.far_atoms = checker.layout, None
        outgrown = sorted(set(layout.degrees[:-1][self.terrain.used[:-1] == 0].tolist()))
        if outgrown and terms == len(layout.terms) and not layout.planar:
            self.far_atoms = FarAtoms(checker, checker.unit, outgrown)


def prepared(W: EnergyModel, layout: Layout, terms: int) -> Prepared | str | None:
    """Or the reason why the envelope is −∞ on det F > 0; or None if cells do not apply to this energy."""
    if (key := (Prepared, layout, terms)) not in W.prepared:
        modulus, length = _sizes(W)
        sheets = sheets_of(W, layout, round(np.log(length)) - 1)
        checker = Checker(sheets, modulus) if sheets else None
        W.prepared[key] = checker and (unbounded_descent(checker) or Prepared(checker, terms))
    return W.prepared[key]


def _sizes(W: EnergyModel) -> tuple[float, float]:
    """A shear modulus, and the stretch at which it holds."""
    shapes = np.tile(np.eye(*W.shape), (4, 1, 1))
    shapes[1:, :2, :2] = np.array([[[1.25, 0], [0, 0.8]], [[0.8, 0], [0, 1.25]], [[1, 0.45], [0, 1]]])
    for length in (1.0, float(W.frame.length)):
        with np.errstate(invalid="ignore", over="ignore"):
            energies = W.frame.energies(W.frame.inward(length * shapes.reshape(4, -1)), np.inf)[0]
            shears = np.abs(energies[1:] - energies[0]) * float(W.frame.unit)
        if modulus := _SHEARS * shears[shears < np.inf].max(initial=0):
            return float(np.clip(modulus, _SOFTEST * W.scale, W.scale)), length
    return W.scale, 1.0


class Solver:
    """Each point starts from the last one's answer."""

    def __init__(self, ready: Prepared, tol: float, scale: float) -> None:
        self._checker, self._modulus, self._tol, self._scale = ready.checker, ready.modulus, tol, scale
        self._searcher, self._warm = Searcher(ready.checker, ready.terrain), False
        self._detours_left = _FRUITLESS
        self._used, self._floor = ready.terrain.used, float(ready.terrain.table[-2].min()) - ready.modulus

    def solve(self, point: Array, minors: Array, energy: float) -> Answer:
        """At the signed stretches `point`, with these minors after a 1."""
        unit, minorant = max(self._modulus, abs(energy)), None
        if self._warm:
            minorant, self._warm = self._exchange(point, minors, unit, insistent=False)
        if minorant is None:
            self._searcher.restart(point)
            minorant, self._warm = self._exchange(point, minors, unit, insistent=True)
        if not self._warm and self._detours_left:
            self._detours_left -= 1
            minorant = self._by_detour(point, minors, energy, minorant)
        if minorant is None:
            minorant = self._retreat(minors)
        return Answer(minorant, self._searcher.minorant.copy(), *self._searcher.measure(unit))

    def _by_detour(self, point: Array, minors: Array, energy: float, best: Array | None) -> Array | None:
        """Where microstructure only just sets in, the search can stall. So approach the point from beside it.

        A minorant from the way there is proved too, and may be high enough.
        """
        stalled, shear = deepcopy(self._searcher.state), np.linspace(1, -1, len(point))
        directions = [shear] if self._checker.sheets.incompressible else [np.abs(shear) + 0.5, shear]
        unit, enough = max(self._modulus, abs(energy)), energy - allowed_width(energy, self._tol, self._scale)
        for direction, sign in product(directions, (1, -1)):
            self._searcher.restart(point * np.exp(sign * _DETOUR[0] * direction))
            for distance in _DETOUR:
                beside = point * np.exp(sign * distance * direction)
                found, converged = self._exchange(beside, self._checker.layout.minors(beside), unit, True)
                if found is not None and (best is None or found @ minors > best @ minors):
                    best = found
                if not converged:
                    break
            self._warm = converged
            if converged or (best is not None and best @ minors > enough):
                self._detours_left = _FRUITLESS
                break
        if not self._warm:
            self._searcher.state = stalled
            self._searcher.aim_at(point)
        return best

    def _exchange(
        self, point: Array, minors: Array, unit: float, insistent: bool
    ) -> tuple[Array | None, bool]:
        """A proved minorant, and whether the search had converged. Only an `insistent` one need not have."""
        undecided, stalls, slack = 0, 0, self._slack(unit)
        for _ in range(_EXCHANGES):
            depth, mismatch = self._searcher.settle(point, unit, slack / 8)
            if not depth < np.inf:
                break
            value = float(self._searcher.minorant @ minors)
            slack = self._slack(value)
            converged = depth < slack and mismatch < _MISMATCH
            stalls += not converged
            if not converged and stalls <= _SECOND_TRIES and (insistent or depth < 10 * slack):
                continue
            if not (converged or (insistent and depth < unit)):
                break
            minorant = self._lowered(value, depth + slack)
            verdict = self._checker.check(minorant)
            if verdict.proved:
                return minorant, converged
            # An edge of the domain, or a tail, may hide a well that the checker cannot point at.
            undecided += not verdict.crossed
            if verdict.atom is None or undecided == _SECOND_TRIES:
                break
            self._searcher.suggest(verdict.atom)
        return None, False

    def _slack(self, value: float) -> float:
        size = max(self._modulus, abs(value))
        return max(min(self._tol * max(abs(value), self._scale) / 4, _COARSEST * size), _FINEST * size)

    def _lowered(self, value: float, loss: float) -> Array:
        """Half of the loss goes into a blend with a low constant, which gives the tails a relative margin."""
        share = loss / 2 / max(value - self._floor, self._modulus, loss)
        minorant = (1 - share) * self._used * self._searcher.minorant
        minorant[0] += share * min(self._floor, value) - loss / 2
        return minorant

    def _retreat(self, minors: Array) -> Array | None:
        if not np.isfinite(self._searcher.minorant).all():
            return None
        value = float(self._searcher.minorant @ minors)
        size, width = max(self._modulus, abs(value)), allowed_width(value, self._tol, self._scale)
        best = None
        for loss in (*(share * size for share in _RETREATS if share * size > width), 0.8 * width):
            if not self._checker.check(minorant := self._lowered(value, loss)).proved:
                break
            best = minorant
        return best
