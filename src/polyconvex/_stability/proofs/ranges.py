"""Covering the sampled ranges of a load case with boxes on which a criterion is proved."""

from collections.abc import Callable, Iterable
from functools import cached_property, partial
from typing import TypeAlias

import numpy as np

from polyconvex._algebra.floats import Array
from polyconvex._runtime.deadlines import check_time
from polyconvex._stability.load_cases import LoadCase
from polyconvex._stability.proofs.contact import Patch
from polyconvex._stability.proofs.paths import Path
from polyconvex._stability.stretch_ranges import Ranges, joined

_FIRST, _FINEST = 0.1, 1e-6  # widths in log λ
_MOST_BOXES = 2000  # of one width. Beyond that, those nearest to λ = 1 go on

Order: TypeAlias = tuple[int, ...]
Test: TypeAlias = Callable[[Path, Array, Array], Array]  # of boxes, by their corners


class CaseProver:
    def __init__(self, case: LoadCase) -> None:
        self.case, self._paths = case, dict[Order, Path]()

    def pointwise(self, criterion: str, ranges: Ranges) -> tuple[Ranges, Array]:
        """The proved parts, and stretches away from the ends at which the finest boxes failed."""
        proved, doubtful = self.covered(lambda path, *box: path.holds(criterion, *box), ranges, _FINEST)
        inner = [t for t in doubtful if np.abs(np.log(ranges) - t).min() > 100 * _FINEST]
        return as_stretches(proved, ranges), np.exp(inner)

    def covered(self, test: Test, ranges: Ranges, finest: float) -> tuple[Ranges, list[float]]:
        """In log λ: where boxes pass the test, and where the finest ones fail."""
        marks = [np.linspace(a, b, 2 + int((b - a) / _FIRST)) for a, b in np.log(ranges)]
        boxes = np.vstack([np.zeros((0, 2)), *(np.column_stack([t[:-1], t[1:]]) for t in marks)])
        proved: list[tuple[float, float]] = []
        doubtful: list[float] = []
        while len(boxes):
            check_time()
            holds, limits = np.zeros(len(boxes), dtype=bool), np.full(len(boxes), _FINEST)
            seen, orders, _ = self._surveyed(boxes)
            for order in set(orders):
                path, rows = self._path(order), np.flatnonzero([o == order for o in orders])
                low, high = path.boxes(boxes[rows, 0], boxes[rows, 1], seen[:, rows])
                if (held := np.isfinite(low[:, 0])).any():
                    holds[rows[held]] = test(path, low[held], high[held])
                    limits[rows[held]] = finest
            proved += map(tuple, boxes[holds].tolist())
            kept = np.flatnonzero(~holds)[np.argsort(np.abs(boxes[~holds]).min(axis=1))[: _MOST_BOXES // 2]]
            boxes, fine = boxes[kept], (boxes[:, 1] - boxes[:, 0] < limits)[kept]
            doubtful += boxes[fine].mean(axis=1).tolist()
            starts, ends = boxes[~fine].T
            middles = (starts + ends) / 2
            boxes = np.column_stack([np.append(starts, middles), np.append(middles, ends)])
        return joined(proved), doubtful

    def patch(self, start: float, end: float) -> tuple[Patch, Array] | None:
        """The states between two values of log λ, with falling stretches; and guesses at the two ends."""
        seen, (order,), (falling,) = self._surveyed(np.array([[start, end]]))
        path = self._path(order)
        (low,), (high,) = path.boxes(np.array([start]), np.array([end]), seen)
        if np.isnan(low[0]):
            return None
        logs, points = path.logs[[order.index(k) for k in falling]], np.zeros((2, path.side))
        points[:, 0], points[:, 1] = (start, end), seen[::2, 0]
        return Patch(logs, low, high, partial(path.narrowed, low=low, high=high)), points

    @cached_property
    def _has_order(self) -> bool:
        return bool(self._path(tuple(range(len(self.case.slopes)))).ordered)

    def _surveyed(self, boxes: Array) -> tuple[Array, list[Order], list[Order]]:
        """The unknown, or 0, at the start, middle and end of each box. Then the order of the stretches in its
        middle: as far as the formula tells them apart, and in full.
        """
        case, logs = self.case, np.linspace(boxes[:, 0], boxes[:, 1], 3)
        seen = case.unknowns(np.exp(logs).ravel()).sum(axis=1).reshape(3, -1)
        sizes = np.outer(logs[1], case.slopes) + np.outer(seen[1], case.spreads.sum(axis=1))
        falling = list(map(tuple, np.argsort(-sizes, kind="stable").tolist()))
        return seen, falling if self._has_order else [tuple(range(len(case.slopes)))] * len(boxes), falling

    def _path(self, order: Order) -> Path:
        if order not in self._paths:
            self._paths[order] = Path(self.case, order)
        return self._paths[order]


def as_stretches(boxes: Iterable[tuple[float, float]], ranges: Ranges) -> Ranges:
    """Boxes reach a little past their ends, which pays for the rounding of exp."""
    exact = {float(np.log(end)): end for ends in ranges for end in ends}
    return tuple((exact.get(a, float(np.exp(a))), exact.get(b, float(np.exp(b)))) for a, b in joined(boxes))
