"""The envelope's columns for a chunk of points."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from polyconvex._algebra.floats import Array
from polyconvex._energy.energy import Energy
from polyconvex._envelope.api import envelope
from polyconvex._envelope.call_history import without_history
from polyconvex._tables.store import Columns

_AS_THEY_ARE = ("lower", "upper", "value", "closed", "energy", "equals_energy")


def solve(W: Energy, F: Array, options: Mapping[str, Any]) -> Columns:
    with without_history():
        result = envelope(W, F, **options)
    return {name: getattr(result, name) for name in _AS_THEY_ARE} | {
        "atom_count": np.count_nonzero(result.weights, axis=1).astype(np.int32),
        "P": result.stress,
        "reason": result.reason,
    }
