"""One-sided derivatives of an energy, from differences at 300 bits."""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from audit.case import Array, Case
from audit.oracle.balls import enclose
from audit.oracle.minors import as_fractions

# Two steps far below any feature that is drawn. Their results agree only where the derivative exists.
STEPS = Fraction(1, 2**60), Fraction(1, 2**70)
AGREEMENT = 1e-9


class Ray(NamedTuple):
    slope: float
    curvature: float


def along(case: Case, point: Array, direction: Array, unit: float) -> Ray | None:
    """The derivatives of W(point + t·direction) as t falls to 0, or None. `unit` is a typical energy."""
    origin, way = as_fractions(point), as_fractions(direction * case.length)
    estimates = []
    for step in STEPS:
        enclosures = [enclose(case, origin + k * step * way) for k in range(3)]
        if any(
            not math.isfinite(high - low) or high - low > AGREEMENT * unit * step**2
            for low, high in enclosures
        ):
            return None
        first, second, third = (low for low, _ in enclosures)
        estimates.append([(second - first) / step, (third - 2 * second + first) / step**2])
    if max(abs(x) for estimate in estimates for x in estimate) > np.finfo(float).max:
        return None
    coarse, fine = np.array(estimates, dtype=float)
    if not np.allclose(coarse, fine, rtol=AGREEMENT, atol=AGREEMENT * unit):
        return None
    return Ray(fine[0] / case.length, fine[1] / case.length**2)
