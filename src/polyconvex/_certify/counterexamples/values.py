"""An energy's values at rows of entries in the user's units: in floating point, and exactly."""

from collections.abc import Sequence

import numpy as np
from flint import fmpq

from polyconvex._algebra.floats import Array
from polyconvex._energy.model import EnergyModel
from polyconvex._errors import ProofError
from polyconvex._language import balls
from polyconvex._proofs.bounds import energy_at
from polyconvex._proofs.meter import Meter

_HUGE = 1e140  # larger values count as infinite, so that their sums and products cannot overflow


def float_values(W: EnergyModel, points: Array) -> tuple[Array, Array]:
    """In the unit of W's frame, with bounds on their rounding errors."""
    with np.errstate(all="ignore"):
        values, errors = W.frame.energies(W.frame.inward(points), np.inf)
    return np.where(np.abs(values) < _HUGE, values, np.inf), np.where(errors < _HUGE, errors, _HUGE)


def exact_value(W: EnergyModel, point: Sequence[fmpq]) -> balls.Real | None:
    """None for +∞, and also where balls cannot tell."""
    try:
        return energy_at(W.program, point, Meter())
    except ProofError:
        return None


def is_outside(W: EnergyModel, point: Sequence[fmpq]) -> bool:
    try:
        return energy_at(W.program, point, Meter()) is None
    except ProofError:
        return False
