"""The columns of results for a chunk of points."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

from polyconvex._algebra.floats import Array
from polyconvex._algebra.polynomials import Shape, entry_names
from polyconvex._energy.energy import Energy
from polyconvex._envelope.api import envelope

# One array for each of `result_names`, where `reason` holds places in one more array, `reasons`.
Results: TypeAlias = Mapping[str, Array]
_AS_THEY_ARE = ("lower", "upper", "value", "closed", "energy", "equals_energy")


def result_names(shape: Shape) -> list[str]:
    return [*_AS_THEY_ARE, "atom_count", *entry_names(shape, "P"), "reason"]


def solve(W: Energy, F: Array, options: Mapping[str, Any]) -> Results:
    result = envelope(W, F, **options)
    reasons: dict[str, int] = {}
    codes = [reasons.setdefault(reason, len(reasons)) for reason in result.reason.tolist()]
    columns = [
        *(getattr(result, name) for name in _AS_THEY_ARE),
        np.count_nonzero(result.weights, axis=1).astype(np.int32),
        *result.stress.reshape(len(F), -1).T,
        np.array(codes, dtype=np.int32),
    ]
    return dict(zip(result_names(W.shape), columns, strict=True)) | {"reasons": np.array(list(reasons))}
