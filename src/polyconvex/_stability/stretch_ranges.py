"""Ranges of stretches: found from a test of single stretches, and combined."""

import math
from collections.abc import Callable, Iterable
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from itertools import count
from typing import TypeAlias

import numpy as np

from polyconvex._algebra.floats import Array

Ranges: TypeAlias = tuple[tuple[float, float], ...]


def ranges_where(
    holds: Callable[[Array], Array], samples: Array, verdicts: Array, precision: float, sections: int = 2
) -> Ranges:
    """The runs of rising samples that hold. Each end holds, and one within `precision` of it does not."""

    def edge(inner: int, outer: int) -> float:
        good, bad = float(samples[inner]), float(samples[outer if 0 <= outer < len(samples) else inner])
        while abs(math.log(bad / good)) > precision:
            marks = np.geomspace(good, bad, 4 * sections + 1).tolist()
            trials = [good, *(_plainest(*marks[k - 1 : k + 2 : 2]) for k in range(4, len(marks) - 1, 4)), bad]
            first = int(np.append(holds(np.array(trials[1:-1])), False).argmin())
            good, bad = trials[first : first + 2]
        return good

    changes = np.flatnonzero(np.diff(verdicts, prepend=False, append=False)).reshape(-1, 2).tolist()
    return tuple((edge(first, first - 1), edge(stop - 1, stop)) for first, stop in changes)


def joined(ranges: Iterable[tuple[float, float]]) -> Ranges:
    """With those that touch made one."""
    found: list[tuple[float, float]] = []
    for low, high in sorted(ranges):
        if found and low <= found[-1][1]:
            low, high = found[-1][0], max(high, found.pop()[1])
        found.append((low, high))
    return tuple(found)


def rounded_inwards(ranges: Ranges, digits: int) -> Ranges:
    """To so many significant digits, or to as many more as a narrow range needs."""

    def rounded(low: float, high: float, digits: int) -> tuple[float, float]:
        a = float(Context(digits, ROUND_CEILING).create_decimal(repr(low)))
        b = float(Context(digits, ROUND_FLOOR).create_decimal(repr(high)))
        return (a, b) if a <= b else rounded(low, high, digits + 1)

    return tuple(rounded(low, high, digits) for low, high in ranges)


def _plainest(one: float, other: float) -> float:
    """The number between them with the fewest decimals, so that an end such as 1 is found exactly."""
    low, high = sorted((one, other))
    return next(x for digits in count() if low <= (x := round((low + high) / 2, digits)) <= high)
