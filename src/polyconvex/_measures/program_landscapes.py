"""Landscapes of energies that are no polynomials."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from polyconvex._algebra.floats import Array
from polyconvex._energy.evaluation.evaluator import Evaluator
from polyconvex._energy.program_frames import CallableFrame
from polyconvex._language.program import Program
from polyconvex._measures.landscape import UNDEFINED, Landscape, equation_flags, polynomial_landscape

_STEEPEST = 1e12  # derivatives are cut off here, so that their products cannot overflow


class _FiniteFunctions:
    """Finite everywhere, with a huge energy where W is undefined. It keeps its last derivatives."""

    def __init__(
        self, size: int, values: Callable[[Array], Array], jets: Callable[[Array], Sequence[Array]]
    ) -> None:
        self._size, self._values, self._jets = size, values, jets
        self._last: tuple[bytes, list[Array]] = (b"", [])

    def __len__(self) -> int:
        return self._size

    def __call__(self, points: Array) -> Array:
        values = self._values(points)
        usable = (np.abs(values) < UNDEFINED).all(axis=1)
        values[~usable] = 0
        values[~usable, 0] = UNDEFINED
        return values

    def gradients(self, points: Array) -> Array:
        return self._derivatives(points)[0]

    def hessians(self, points: Array) -> Array:
        return self._derivatives(points)[1]

    def _derivatives(self, points: Array) -> list[Array]:
        last = self._last
        if last[0] != points.tobytes():
            finite = [
                np.nan_to_num(part, posinf=0, neginf=0).clip(-_STEEPEST, _STEEPEST)
                for part in self._jets(points)[1:]
            ]
            last = self._last = (points.tobytes(), finite)
        return last[1]


def program_landscape(sheets: Sequence[Program]) -> Landscape:
    count, size = max(len(sheet.constraints) for sheet in sheets), 1 + len(sheets[0].minors)
    padded = [
        replace(s, inequalities=(*s.inequalities, *[s.ring.constant(1)] * (count - len(s.constraints))))
        for s in sheets
    ]
    tables = [_FiniteFunctions(1 + size + count, e.values, e.jets) for e in map(Evaluator, padded)]
    return Landscape(tables, size, sheets[0].variables, equation_flags(padded))


def callable_landscape(frame: CallableFrame) -> Landscape:
    outline = polynomial_landscape([frame.problem])
    (rest,) = outline.tables

    def values(points: Array) -> Array:
        return np.hstack([frame.values(points)[:, None], rest(points)[:, 1:]])

    def jets(points: Array) -> list[Array]:
        others = (rest(points), rest.gradients(points), rest.hessians(points))
        return [
            np.concatenate([a[:, None], b[:, 1:]], axis=1)
            for a, b in zip(frame.jets(points), others, strict=True)
        ]

    return Landscape(
        [_FiniteFunctions(len(rest), values, jets)], outline.size, outline.variables, outline.is_equation
    )
