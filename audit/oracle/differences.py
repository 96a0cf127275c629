"""One-sided derivatives of an energy, from differences at 300 bits."""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from audit.case import Array, Case
from audit.oracle.balls import HUGE, enclose
from audit.oracle.minors import as_fractions

# Far below any feature that is drawn. Differences count only if twice this step gives the same.
STEP = Fraction(1, 2**70)
AGREEMENT = 1e-9


class Sides(NamedTuple):
    """The derivatives along a line, from ahead and from behind."""

    slopes: Array
    curvatures: Array


def along(case: Case, point: Array, direction: Array, unit: float) -> Sides | None:
    """Those of W(point + t·direction) at t = 0, if all exist. `unit` is a typical energy."""
    origin, step = as_fractions(point), STEP * as_fractions(direction * case.length)
    heights = {}
    for k in (0, 1, -1, 2, -2, 4, -4):
        low, high = enclose(case, origin + k * step)
        if not math.isfinite(high - low) or high - low > AGREEMENT * unit * STEP**2:
            return None
        heights[k] = low
    slopes = [(heights[k] - heights[0]) / (k * STEP) for k in (1, -1, 2, -2)]
    curvatures = [(heights[2 * k] - 2 * heights[k] + heights[0]) / (k * STEP) ** 2 for k in (1, -1, 2, -2)]
    if max(map(abs, slopes + curvatures)) > HUGE:
        return None
    fine, coarse = np.array([slopes, curvatures], dtype=float).reshape(2, 2, 2).swapaxes(0, 1)
    if not np.allclose(fine, coarse, rtol=AGREEMENT, atol=AGREEMENT * unit):
        return None
    return Sides(fine[0] / case.length, fine[1] / case.length**2)
