"""Search and check in turn. Each point has its own search, and neighbours share their checks."""

import threading
from collections.abc import Generator
from itertools import product
from typing import Any, NamedTuple, TypeAlias, TypeVar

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
from polyconvex._kernels.cells.search import STALLED
from polyconvex._runtime.deadlines import check_time

_EXCHANGES = 16  # how often the checker may show the search a well that it had missed
_WARM_EXCHANGES = 6  # the same before a search from a neighbour's answer starts afresh
_SECOND_TRIES = 2
_DETOUR = (1e-2, 3e-3, 1e-3, 3e-4, 1e-4, 3e-5, 0.0)  # distances from a point, in the logarithms
_FRUITLESS = 4  # points in a row that no detour helps, after which none is tried
_FINEST, _COARSEST = 1e-11, 1e-6  # of the shear modulus or W: what a minorant gives away to be proved
_RETREATS = (1.0, 1e-2, 1e-4)  # the same, where that is not enough
_SHEARS = 10  # a shear by 1.25 costs a tenth of the modulus
_SOFT = 2.5  # the cost of doubling or halving one stretch, beside that of doing both
_SOFTEST = 1e-8  # of the scale

T = TypeVar("T")
Asking: TypeAlias = Generator[Array, Verdict, T]  # yields each minorant that it wants checked


class Answers(NamedTuple):
    """Proved minorants or NaN; and the search's multipliers and measures, which are yet to be checked."""

    minorants: Array
    multipliers: Array
    counts: Array  # these three as in `Measures`
    weights: Array
    atoms: Array


def conceded_share(tol: float) -> float:
    """Of a bracket's scale: about what a minorant is lowered by, so that it can be proved."""
    return min(tol / 4, _COARSEST)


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
        modulus, length, soft = _sizes(W)
        sheets = sheets_of(W, layout, round(np.log(length)) - 1, soft)
        checker = Checker(sheets, modulus) if sheets else None
        W.prepared[key] = checker and (unbounded_descent(checker) or Prepared(checker, terms))
    return W.prepared[key]


def _sizes(W: EnergyModel) -> tuple[float, float, bool]:
    """A shear modulus, the stretch at which it holds, and whether volume is about as soft as shape near I."""
    shapes = np.tile(np.eye(*W.shape), (7, 1, 1))
    diagonals = (1.25, 0.8), (0.8, 1.25), (2, 0.5), (2, 1), (1, 0.5)
    shapes[1:, :2, :2] = np.array([[[1, 0.45], [0, 1]], *map(np.diag, diagonals)])
    for length in (1.0, float(W.frame.length)):
        with np.errstate(invalid="ignore", over="ignore"):
            energies = W.frame.energies(W.frame.inward(length * shapes.reshape(7, -1)), np.inf)[0]
            costs = np.abs(energies[1:] - energies[0]) * float(W.frame.unit)
        if modulus := _SHEARS * costs[:3][costs[:3] < np.inf].max(initial=0):
            soft = length == 1 and bool(costs[4:].max() / _SOFT < costs[3])
            return float(np.clip(modulus, _SOFTEST * W.scale, W.scale)), length, soft
    return W.scale, 1.0, False


class Solver:
    """For one thread. Each point starts from where the last one's search first asked for a check."""

    def __init__(self, ready: Prepared, checker: Checker, tol: float, scale: float) -> None:
        self.ready, self.checker, self.tol, self.scale = ready, checker, tol, scale
        self.searcher, self.warm, self.detours_left = Searcher(checker, ready.terrain), False, _FRUITLESS
        self.floor = float(ready.terrain.table[-1].min()) - ready.modulus
        self.appetite = 1  # how many points to take next: few while they fail, since failing is slow

    def solve(self, points: Array, energies: Array) -> Answers:
        """At these signed stretches. A point gets a `_Seeker` only if its first search or check fails."""
        searcher, minors, count = self.searcher, self.checker.layout.minors(points), len(points)
        memories, units = (
            np.empty(count, searcher.memory.dtype),
            np.maximum(self.ready.modulus, np.abs(energies)),
        )
        minorants, accuracies = np.full(minors.shape, np.nan), self.slack(units) / 8
        seekers: dict[int, tuple[_Seeker, Asking[Array | None]]] = {}
        asking, k = set(range(count)), 0

        def seek(k: int, verdict: Verdict | None, warm: bool) -> None:
            """Until the next question, or the answer."""
            if k not in seekers:
                seeker, verdict = _Seeker(self, warm), None
                seekers[k] = seeker, seeker.solve(points[k], minors[k], float(energies[k]))
            try:
                minorants[k] = seekers[k][1].send(verdict)  # type: ignore[arg-type]
            except StopIteration as end:
                minorants[k] = np.nan if end.value is None else end.value
                asking.remove(k)
            memories[k] = searcher.memory[0]

        while k < count:
            check_time()
            if self.warm:
                k += searcher.sweep(points[k:], units[k:], accuracies[k:], memories[k:])
            if k < count:
                seek(k, None, self.warm and searcher.state.outcome[0] < 80 * accuracies[k])
                self.warm, k = seekers[k][0].warm, k + 1
        if swept := [k for k in range(count) if k not in seekers]:
            found = memories["minorant"][swept]
            values = np.vecdot(found, minors[swept])
            minorants[swept] = self.lowered(found, values, memories["outcome"][swept, 0] + self.slack(values))
        while chosen := sorted(asking):
            for k, verdict in zip(chosen, self.checker.check_all(minorants[chosen]), strict=True):
                if verdict.proved and k not in seekers:
                    asking.remove(k)
                    continue
                searcher.memory[0] = memories[k]
                if k not in seekers and verdict.atom is not None:
                    searcher.suggest(verdict.atom)
                seek(k, verdict, True)
        searcher.memory[0], self.warm = memories[-1], count - 1 not in seekers or seekers[count - 1][0].warm
        self.appetite = 1 if np.isnan(minorants).any() else min(4 * self.appetite, 2 * TOGETHER)
        return Answers(
            minorants,
            memories["minorant"].copy(),
            *searcher.measures(memories),
        )

    def slack(self, value: Any) -> Any:
        size = np.maximum(self.ready.modulus, abs(value))
        wanted = np.minimum(allowed_width(value, self.tol, self.scale) / 4, _COARSEST * size)
        return np.maximum(wanted, _FINEST * size)

    def lowered(self, minorants: Array, value: Any, loss: Any) -> Array:
        """Half of the loss goes into a blend with a low constant, which gives the tails a relative margin."""
        share = loss / 2 / np.maximum(np.maximum(value - self.floor, self.ready.modulus), loss)
        minorants = (1 - share)[..., None] * self.ready.terrain.used * minorants
        minorants[..., 0] += share * np.minimum(self.floor, value) - loss / 2
        return minorants


class _Seeker:
    """The search at one point. Whenever it runs, the searcher has this point's memory."""

    def __init__(self, solver: Solver, warm: bool) -> None:
        self._solver, self._tol, self._scale = solver, solver.tol, solver.scale
        self._checker, self._modulus = solver.checker, solver.ready.modulus
        self.searcher, self.warm = solver.searcher, warm

    def solve(self, point: Array, minors: Array, energy: float) -> Asking[Array | None]:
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
        return minorant

    def _by_detour(
        self, point: Array, minors: Array, energy: float, best: Array | None
    ) -> Asking[Array | None]:
        """Where microstructure only just sets in, the search can stall. So approach the point from beside it.

        A minorant from the way there is proved too, and may be high enough.
        """
        stalled, shear = self.searcher.memory.copy(), np.linspace(1, -1, len(point))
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
            self.searcher.memory[:] = stalled
        return best

    def _exchange(self, point: Array, minors: Array, unit: float, insistent: bool) -> Asking[Array | None]:
        """A proved minorant. The search stays warm if it converged, as it must unless `insistent`."""
        undecided, stalls, slack = 0, 0, self._solver.slack(unit)
        for _ in range(_EXCHANGES if insistent else _WARM_EXCHANGES):
            check_time()
            depth, mismatch = self.searcher.settle(point, unit, slack / 8)
            if not depth < np.inf:
                break
            value = float(self.searcher.minorant @ minors)
            slack = self._solver.slack(value)
            converged = depth < slack and mismatch < STALLED
            stalls += not converged
            if not converged and stalls <= _SECOND_TRIES and (insistent or depth < 10 * slack):
                continue
            if not (converged or (insistent and depth < unit)):
                break
            minorant, self.warm = (
                self._solver.lowered(self.searcher.minorant, value, depth + slack),
                converged,
            )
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

    def _retreat(self, minors: Array) -> Asking[Array | None]:
        if not np.isfinite(self.searcher.minorant).all():
            return None
        value = float(self.searcher.minorant @ minors)
        size, width = max(self._modulus, abs(value)), allowed_width(value, self._tol, self._scale)
        best = None
        for loss in (*(share * size for share in _RETREATS if share * size > width), 0.8 * width):
            minorant = self._solver.lowered(self.searcher.minorant, value, loss)
            if not (yield minorant).proved:
                break
            best = minorant
        return best
