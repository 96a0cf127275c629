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

_COSTLY_PARTS = 40
_HUGE = 1e140  # larger values count as infinite, so that their sums and products cannot overflow


def is_costly(W: EnergyModel) -> bool:
    """As a deep network is. Compiling its evaluation then pays, and the whole search would take minutes."""
    return len(W.program.parts) > _COSTLY_PARTS


def float_values(W: EnergyModel, points: Array) -> tuple[Array, Array]:
    """In the unit of W's frame, with bounds on their rounding errors."""
    found = None
    if is_costly(W):
        from polyconvex._energy.evaluation.batches import rough_values  # loads Numba

        found = rough_values(W, points.reshape(-1, points.shape[-1]))
    with np.errstate(all="ignore"):
        if found is None:
            values, errors = W.frame.energies(W.frame.inward(points), np.inf)
        else:
            values, errors = found.reshape(2, *points.shape[:-1]) / float(W.frame.unit)
    return np.where(np.abs(values) < _HUGE, values, np.inf), np.where(errors < _HUGE, errors, _HUGE)


def costly_hessians(W: EnergyModel, points: Array) -> Array | None:
    """In the units of W's frame. None if the frame itself is to compute them."""
    if not is_costly(W):
        return None
    from polyconvex._energy.evaluation.batches import batch_jets

    found = batch_jets(W, points)
    return found.hessians * float(W.frame.length**2 / W.frame.unit) if found else None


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
