"""Covering the sampled ranges of a load case with boxes on which a criterion is proved."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from polyconvex._algebra.floats import Array
from polyconvex._kernels.cells.intervals import ROUNDING
from polyconvex._runtime.deadlines import check_time
from polyconvex._stability.load_cases import LoadCase
from polyconvex._stability.proofs.contact import Contact
from polyconvex._stability.proofs.log_energy import DIRECTIONS, Enclosure
from polyconvex._stability.proofs.paths import Path
from polyconvex._stability.stretch_ranges import Ranges, joined
from polyconvex._tolerances import RANGE_ENDS

_FIRST, _FINEST = 0.1, 1e-6  # widths in log λ
_MOST_BOXES = 2000  # of one width. Beyond that, those nearest to λ = 1 go on
_LONGEST, _SHORTEST = 0.2, 2e-5  # steps in log λ, for W = envelope
_GROWTH, _TRUST = 1.12, 0.8  # of a step after a success, and in the trend of the multipliers


class CaseProver:
    def __init__(self, case: LoadCase) -> None:
        self.case, self._paths = case, dict[tuple[int, ...], Path]()
        self._jets: dict[Path, Enclosure] = {}

    def pointwise(self, criterion: str, ranges: Ranges) -> tuple[Ranges, Array]:
        """The proved parts, and stretches away from the ends at which the finest boxes failed."""
        marks = [np.linspace(a, b, 2 + int((b - a) / _FIRST)) for a, b in np.log(ranges)]
        boxes = np.vstack([np.zeros((0, 2)), *(np.column_stack([t[:-1], t[1:]]) for t in marks)])
        proved: list[tuple[float, float]] = []
        doubtful: list[float] = []
        while len(boxes):
            check_time()
            holds, orders = np.zeros(len(boxes), dtype=bool), self._orders(boxes.mean(axis=1))
            for order in set(orders):
                path, rows = self._path(order), np.flatnonzero([o == order for o in orders])
                low, high = path.boxes(*boxes[rows].T)
                if (held := np.isfinite(low[:, 0])).any():
                    holds[rows[held]] = path.holds(criterion, low[held], high[held])
            proved += map(tuple, boxes[holds].tolist())
            boxes = boxes[~holds]
            boxes = boxes[np.argsort(np.abs(boxes).min(axis=1))[: _MOST_BOXES // 2]]
            fine = boxes[:, 1] - boxes[:, 0] < _FINEST
            doubtful += boxes[fine].mean(axis=1).tolist()
            starts, ends = boxes[~fine].T
            middles = (starts + ends) / 2
            boxes = np.column_stack([np.append(starts, middles), np.append(middles, ends)])
        inner = [t for t in doubtful if np.abs(np.log(ranges) - t).min() > 100 * _FINEST]
        return _stretches(proved, ranges), np.exp(inner)

    def polyconvex(self, contact: Contact, ranges: Ranges, edges: tuple[float, float], budget: int) -> Ranges:
        """From near λ = 1 outwards, with at most `budget` of work. Other ends than `edges` get some room."""
        fronts, proved, last = [], [], contact.work + budget
        for ends in ranges:
            low, high = np.log(ends) + [[0.9, -0.9][k] * RANGE_ENDS * (ends[k] != edges[k]) for k in (0, 1)]
            start = float(np.clip(0, low + (high - low) / 20, high - (high - low) / 20))
            fronts += [(start, end) for end in (high, low) if low < high]
        for k, (start, end) in enumerate(fronts):
            stop = contact.work + (last - contact.work) // min(len(fronts) - k, 2)
            proved += [(min(ends), max(ends)) for ends in self._steps(contact, start, end, stop)]
        return _stretches(proved, ranges)

    def _steps(self, contact: Contact, t: float, end: float, stop: int) -> Iterator[tuple[float, float]]:
        """Each step first tries multipliers that go on as they came, and then centred ones."""
        step, trend, point = _LONGEST / 8, 0.0, self._point(t)
        here = contact.multipliers(point)
        while here is not None and t != end and step > _SHORTEST and contact.work < stop:
            reached = float(np.clip(end, t - step, t + step))
            ahead, shares = self._point(reached), here * contact.minors(point)
            near = (shares + trend * (reached - t)) / contact.minors(ahead)
            for centre in (False, True):
                there = contact.multipliers(ahead, near, centre)
                if there is not None and self._touches(contact, {t: here, reached: there}):
                    yield t, reached
                    trend = (there * contact.minors(ahead) - shares) / (reached - t) * _TRUST
                    t, point, here, step = reached, ahead, there, min(_GROWTH * step, _LONGEST)
                    break
            else:
                step = 0.6 * abs(reached - t)
                if (centred := contact.multipliers(point, here * (step > _LONGEST / 20))) is not None:
                    here = centred

    def _point(self, t: float) -> Array:
        """In the coordinates of DIRECTIONS."""
        logs = np.log(np.diag(self.case.matrices(np.exp([t]))[0]))
        return np.linalg.solve(DIRECTIONS[len(logs)], logs[list(self._orders(np.array([t]))[0])])

    def _touches(self, contact: Contact, multipliers: dict[float, Array]) -> bool:
        (start, first), (end, last) = sorted(multipliers.items())
        path = self._path(self._orders(np.array([(start + end) / 2]))[0])
        (low,), (high,) = path.boxes(np.array([start]), np.array([end]))
        if np.isnan(low[0]):
            return False
        if path not in self._jets:
            self._jets[path] = path.energy.enclosure(contact.outputs(path.energy))
        models = path.narrowed(self._jets[path](low[None], high[None])[0], low, high)
        change = np.linalg.solve(DIRECTIONS[path.side], path.logs)
        ends = np.array([change * low, change * high])
        room = 10 * ROUNDING * np.abs([low, high]).sum()
        box = ends.min(axis=0).sum(axis=1) - room, ends.max(axis=0).sum(axis=1) + room
        return contact.proves(models, *box, first, last)

    @cached_property
    def _has_order(self) -> bool:
        return bool(self._path(tuple(range(len(self.case.slopes)))).ordered)

    def _orders(self, logs: Array) -> list[tuple[int, ...]]:
        """Of the stretches, where the formula tells them apart."""
        if not self._has_order:
            return [tuple(range(len(self.case.slopes)))] * len(logs)
        diagonals = np.einsum("kii->ki", self.case.matrices(np.exp(logs)))
        return list(map(tuple, np.argsort(-diagonals, kind="stable").tolist()))

    def _path(self, order: tuple[int, ...]) -> Path:
        if order not in self._paths:
            self._paths[order] = Path(self.case, order)
        return self._paths[order]


def _stretches(boxes: list[tuple[float, float]], ranges: Ranges) -> Ranges:
    """Boxes reach a little past their ends, which pays for the rounding of exp."""
    exact = {float(np.log(end)): end for ends in ranges for end in ends}
    return tuple((exact.get(a, float(np.exp(a))), exact.get(b, float(np.exp(b)))) for a, b in joined(boxes))
