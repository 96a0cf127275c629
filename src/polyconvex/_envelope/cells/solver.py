"""Search and check in turn. Each point has its own search, and neighbours share their checks."""

import threading
from collections.abc import Generator
from copy import deepcopy
from itertools import product
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np

from polyconvex._algebra.floats import Array
from polyconvex._energy.model import EnergyModel
from polyconvex._envelope.cells.checker import TOGETHER, Checker, Verdict
from polyconvex._envelope.cells.far_atoms import FarAtoms
from polyconvex._envelope.cells.layouts import Layout
from polyconvex._envelope.cells.search import Searcher, terrain_of
from polyconvex._envelope.cells.sheets import sheets_of
from polyconvex._envelope.cells.unbounded import unbounded_descent
from polyconvex._envelope.closure import allowed_width
from polyconvex._runtime.deadlines import check_time

_EXCHANGES = 16  # how often the checker may show the search a well that it had missed
_WARM_EXCHANGES = 6  # the same before a search from a neighbour's answer starts afresh
_SECOND_TRIES = 2
_DETOUR = (1e-2, 3e-3, 1e-3, 3e-4, 1e-4, 3e-5, 0.0)  # distances from a point, in the logarithms
_FRUITLESS = 4  # points in a row that no detour helps, after which none is tried
_MISMATCH = 1e-5  # of the minors: a search that ends with more has stalled
_FINEST, _COARSEST = 1e-11, 1e-6  # of the shear modulus or W: what a minorant gives away to be proved
_RETREATS = (1.0, 1e-2, 1e-4)  # the same, where that is not enough
_SHEARS = 10  # a shear by 1.25 costs a tenth of the modulus
_SOFTEST = 1e-8  # of the scale

T = TypeVar("T")
Asking: TypeAlias = Generator[Array, Verdict, T]  # yields each minorant that it wants checked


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
    """Each point starts from where the last one's search first asked for a check."""

    def __init__(self, ready: Prepared, tol: float, scale: float) -> None:
        self.ready, self.tol, self.scale, self.detours_left = ready, tol, scale, _FRUITLESS
        self.floor = float(ready.terrain.table[-2].min()) - ready.modulus
        self.appetite = 1  # how many points to take next: few while they fail, since failing is slow
        self._seekers = [_Seeker(self)]

    def solve(self, points: Array, minors: Array, energies: Array) -> list[Answer]:
        """At these signed stretches, with their minors after a 1."""
        seekers, asking, answers = self._seekers, {}, {}
        seekers += [_Seeker(self) for _ in range(len(points) - len(seekers))]
        for k, energy in enumerate(energies.tolist()):
            if k:
                seekers[k].follow(seekers[k - 1])
            search = seekers[k].solve(points[k], minors[k], energy)
            try:
                asking[k] = search, next(search)
            except StopIteration as end:
                answers[k] = end.value
        while asking:
            verdicts = self.ready.checker.check_all(np.array([minorant for _, minorant in asking.values()]))
            for (k, (search, _)), verdict in zip(list(asking.items()), verdicts, strict=True):
                try:
                    asking[k] = search, search.send(verdict)
                except StopIteration as end:
                    answers[k] = end.value
                    del asking[k]
        seekers.insert(0, seekers.pop(len(points) - 1))
        proved = all(answer.minorant is not None for answer in answers.values())
        self.appetite = min(2 * self.appetite, TOGETHER) if proved else 1
        return [answers[k] for k in range(len(points))]


class _Seeker:
    """The search at one point."""

    def __init__(self, solver: Solver) -> None:
        ready, self._solver, self._tol, self._scale = solver.ready, solver, solver.tol, solver.scale
        self._checker, self._modulus, self._used = ready.checker, ready.modulus, ready.terrain.used
        self.searcher, self.warm = Searcher(ready.checker, ready.terrain), False

    def follow(self, other: "_Seeker") -> None:
        self.searcher.follow(other.searcher)
        self.warm = other.warm

    def solve(self, point: Array, minors: Array, energy: float) -> Asking[Answer]:
        unit, minorant = max(self._modulus, abs(energy)), None
        if self.warm:
            minorant = yield from self._exchange(point, minors, unit, insistent=False)
        if minorant is None:
            self.searcher.restart(point)
            minorant = yield from self._exchange(point, minors, unit, insistent=True)
        if not self.warm and self._solver.detours_left:
            self._solver.detours_left -= 1
            minorant = yield from self._by_detour(point, minors, energy, minorant)
        if minorant is None:
            minorant = yield from self._retreat(minors)
        return Answer(minorant, self.searcher.minorant.copy(), *self.searcher.measure(unit))

    def _by_detour(
        self, point: Array, minors: Array, energy: float, best: Array | None
    ) -> Asking[Array | None]:
        """Where microstructure only just sets in, the search can stall. So approach the point from beside it.

        A minorant from the way there is proved too, and may be high enough.
        """
        stalled, shear = deepcopy(self.searcher.state), np.linspace(1, -1, len(point))
        directions = [shear] if self._checker.sheets.incompressible else [np.abs(shear) + 0.5, shear]
        unit, enough = max(self._modulus, abs(energy)), energy - allowed_width(energy, self._tol, self._scale)
        for direction, sign in product(directions, (1, -1)):
            self.searcher.restart(point * np.exp(sign * _DETOUR[0] * direction))
            for distance in _DETOUR:
                beside = point * np.exp(sign * distance * direction)
                found = yield from self._exchange(beside, self._checker.layout.minors(beside), unit, True)
                if found is not None and (best is None or found @ minors > best @ minors):
                    best = found
                if not self.warm:
                    break
            if self.warm or (best is not None and best @ minors > enough):
                self._solver.detours_left = _FRUITLESS
                break
        if not self.warm:
            self.searcher.state = stalled
            self.searcher.aim_at(point)
        return best

    def _exchange(self, point: Array, minors: Array, unit: float, insistent: bool) -> Asking[Array | None]:
        """A proved minorant. The search stays warm if it converged, as it must unless `insistent`."""
        undecided, stalls, slack = 0, 0, self._slack(unit)
        for _ in range(_EXCHANGES if insistent else _WARM_EXCHANGES):
            check_time()
            depth, mismatch = self.searcher.settle(point, unit, slack / 8)
            if not depth < np.inf:
                break
            value = float(self.searcher.minorant @ minors)
            slack = self._slack(value)
            converged = depth < slack and mismatch < _MISMATCH
            stalls += not converged
            if not converged and stalls <= _SECOND_TRIES and (insistent or depth < 10 * slack):
                continue
            if not (converged or (insistent and depth < unit)):
                break
            minorant, self.warm = self._lowered(value, depth + slack), converged
            verdict = yield minorant
            if verdict.proved:
                return minorant
            # An edge of the domain, or a tail, may hide a well that the checker cannot point at.
            undecided += not verdict.crossed
            if verdict.atom is None or undecided == _SECOND_TRIES:
                break
            self.searcher.suggest(verdict.atom)
        self.warm = False
        return None

    def _slack(self, value: float) -> float:
        size = max(self._modulus, abs(value))
        return max(min(self._tol * max(abs(value), self._scale) / 4, _COARSEST * size), _FINEST * size)

    def _lowered(self, value: float, loss: float) -> Array:
        """Half of the loss goes into a blend with a low constant, which gives the tails a relative margin."""
        share = loss / 2 / max(value - self._solver.floor, self._modulus, loss)
        minorant = (1 - share) * self._used * self.searcher.minorant
        minorant[0] += share * min(self._solver.floor, value) - loss / 2
        return minorant

    def _retreat(self, minors: Array) -> Asking[Array | None]:
        if not np.isfinite(self.searcher.minorant).all():
            return None
        value = float(self.searcher.minorant @ minors)
        size, width = max(self._modulus, abs(value)), allowed_width(value, self._tol, self._scale)
        best = None
        for loss in (*(share * size for share in _RETREATS if share * size > width), 0.8 * width):
            minorant = self._lowered(value, loss)
            if not (yield minorant).proved:
                break
            best = minorant
        return best
