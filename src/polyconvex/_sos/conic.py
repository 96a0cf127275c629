"""One adapter for the open-source conic solvers. Their statuses are ignored: callers check the numbers."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from polyconvex._algebra.floats import Array
from polyconvex._runtime.activities import doing
from polyconvex._runtime.background import abandonable
from polyconvex._runtime.deadlines import time_left
from polyconvex._runtime.notes import note
from polyconvex._sos.slice import Slice

_Solver: TypeAlias = Callable[[Slice, Array], tuple[Array, Array]]
_ACCURACY = 1e-11  # more than most runs reach; each solver returns its best iterate
_SCS_ACCURACY = 1e-9  # a first-order method seldom gets further within its iterations


@dataclass(frozen=True)
class Solution:
    """A matrix near the slice and the cone, and its dual matrix, both as upper triangles."""

    solver: str
    primal: Array
    dual: Array


def solutions(space: Slice, cost: Array) -> Iterator[Solution]:
    """Attempts at min cost·g over the positive semidefinite part of the slice, most promising first."""
    for name in choose_solvers(space):
        try:
            with np.errstate(all="ignore"), doing(f"running {name}"):
                primal, dual = abandonable(SOLVERS[name], space, cost)
        except BaseException as error:
            # A panic in Clarabel's Rust code is no Exception. Lack of memory is for the caller to handle.
            is_failure = isinstance(error, Exception) or type(error).__name__ == "PanicException"
            if not is_failure or isinstance(error, MemoryError):
                raise
            note(f"{name} failed and was passed over: {type(error).__name__}: {str(error)[:200]}")
            continue
        if np.isfinite(primal).all() and np.isfinite(dual).all():
            yield Solution(name, primal, dual)
        else:
            note(f"{name} returned no finite point and was passed over")


def choose_solvers(space: Slice) -> list[str]:
    """Clarabel factorises a matrix as large as all entries, QICS the smaller description, and SCS neither."""
    entries = max(space.sides) * (max(space.sides) + 1) // 2
    schur = min(space.directions.shape[1], space.equations.shape[0])
    if entries <= 500:
        return ["clarabel", "qics", "scs"]
    if entries <= 1600:
        return ["qics", "clarabel", "scs"]
    return ["qics", "scs"] if schur <= 2500 else ["scs", "qics"]


def _clarabel(space: Slice, cost: Array) -> tuple[Array, Array]:
    import clarabel

    order = np.concatenate([table[np.tril_indices(len(table))] for table in space.positions])
    scale = _root_two_off_diagonal(space)
    matrix = sparse.csc_matrix(-(sparse.diags_array(scale) @ space.directions).tocsr()[order])
    cones = [
        clarabel.PSDTriangleConeT(s) if s > 1 else clarabel.NonnegativeConeT(1) for s in space.sides if s
    ]
    settings = clarabel.DefaultSettings()
    settings.verbose = settings.chordal_decomposition_enable = False
    settings.max_threads, settings.max_iter = 1, 80
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = _ACCURACY
    settings.time_limit = time_left()
    count = matrix.shape[1]
    data = (space.directions.T @ cost, matrix, (scale * space.offset)[order], cones, settings)
    result = clarabel.DefaultSolver(sparse.csc_matrix((count, count)), *data).solve()
    dual = np.empty(len(cost))
    dual[order] = result.z
    return space.offset + space.directions @ np.array(result.x), dual / scale


def _scs(space: Slice, cost: Array) -> tuple[Array, Array]:
    import scs

    scale, rows = _root_two_off_diagonal(space), len(space.right)
    blocks = [space.equations @ sparse.diags_array(1 / scale), -sparse.eye_array(len(cost))]
    data = {
        "A": sparse.csc_matrix(sparse.vstack(blocks)),
        "b": np.concatenate([space.right, np.zeros(len(cost))]),
        "c": cost / scale,
    }
    cone = {"z": rows, "s": [side for side in space.sides if side]}
    # SCS would take the proprietary MKL if it can. QDLDL is open, and the same everywhere.
    settings = {"linear_solver": scs.LinearSolver.QDLDL, "eps_abs": _SCS_ACCURACY, "eps_rel": _SCS_ACCURACY}
    seconds = time_left() if time_left() < math.inf else 0
    result = scs.solve(data, cone, verbose=False, max_iters=10_000, time_limit_secs=seconds, **settings)
    if result["info"]["status_val"] == scs.SIGINT:  # SCS catches Ctrl-C itself
        raise KeyboardInterrupt
    return result["s"][rows:] / scale, result["y"][rows:] / scale


def _qics(space: Slice, cost: Array) -> tuple[Array, Array]:
    import qics

    full = np.concatenate([table.ravel() for table in space.positions])
    spread = sparse.eye_array(len(cost), format="csr")[full]  # upper triangles to whole matrices
    average = sparse.diags_array(1 / (2 - space.identity)) @ spread.T
    cones = [
        qics.cones.PosSemidefinite(s) if s > 1 else qics.cones.NonNegOrthant(1) for s in space.sides if s
    ]

    def solve(**data: Any) -> dict[str, Any]:
        arrays = {k: sparse.csr_matrix(v) if v.ndim == 2 else v[:, None] for k, v in data.items()}
        model = qics.Model(cones=cones, **arrays)
        return dict(
            qics.Solver(model, verbose=0, max_time=time_left(), tol_gap=_ACCURACY, tol_feas=_ACCURACY).solve()
        )

    if space.directions.shape[1] < len(space.right):
        result = solve(c=space.directions.T @ cost, G=-spread @ space.directions, h=spread @ space.offset)
        return space.offset + space.directions @ result["x_opt"][:, 0], average @ result["z_opt"].vec[:, 0]
    result = solve(c=average.T @ cost, A=space.equations @ average, b=space.right)
    dual = (cost + space.equations.T @ result["y_opt"][:, 0]) / (2 - space.identity)
    return average @ result["x_opt"][:, 0], dual


def _root_two_off_diagonal(space: Slice) -> Array:
    return np.where(space.identity == 1, 1, math.sqrt(2))


SOLVERS: dict[str, _Solver] = {"clarabel": _clarabel, "qics": _qics, "scs": _scs}
