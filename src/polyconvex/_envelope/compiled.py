"""The compiled rung: many points, in kernels, on all cores."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import numpy as np

from polyconvex._algebra.floats import Array
from polyconvex._energy.frame import Frame
from polyconvex._envelope.brackets import Brackets, Route
from polyconvex._envelope.charts import Chart, IsotropicChart
from polyconvex._envelope.check import Measures
from polyconvex._envelope.general import FINE
from polyconvex._solvers.kernels import data, geometry, sweep
from polyconvex._solvers.relaxation import Relaxation

_MAX_PARAMETERS = 400  # beyond this, a conic solver's BLAS beats our loops
_METHODS = {
    sweep.REUSED: "compiled, reused certificate",
    sweep.CONTINUED: "compiled, continuation",
    sweep.COLD: "compiled, cold start",
}


def fits(relaxation: Relaxation) -> bool:
    directions = relaxation.space.slice.directions
    return 0 < directions.shape[1] <= _MAX_PARAMETERS and directions.nnz <= 10 * _MAX_PARAMETERS


def isotropic_chart(chart: Chart, side: int, workers: int) -> IsotropicChart:
    matrices = chart.points.reshape(-1, side, side).copy()
    left, values, right = np.empty_like(matrices), np.empty((len(chart), side)), np.empty_like(matrices)
    runs = [slice(start, start + 8192) for start in range(0, len(chart), 8192)]
    _run(lambda run: geometry.signed_svd(matrices[run], left[run], values[run], right[run]), runs, workers)
    return IsotropicChart(chart.indices, chart.points, left, values, right)


def solve_batch(
    brackets: Brackets, frame: Frame, chart: Chart, relaxation: Relaxation, route: Route, workers: int
) -> None:
    """Runs of neighbouring points share a thread. They do not depend on `workers`, so nor do the results."""
    functions, pencil = data.pack(relaxation, isinstance(chart, IsotropicChart))
    small = len(pencil.anchor) <= 40
    length, leaf = (2048, 64) if small else (256, 256)
    entries, minors = chart.coordinates.shape[1], relaxation.pieces[0].minor_values

    def solve_run(chosen: Array) -> None:
        run = chart[chosen[np.concatenate(_neighbourhoods(chart.coordinates[chosen], leaf))]]
        order, parents = np.empty((2, len(run)), dtype=np.int64)
        geometry.spanning_order(
            np.ascontiguousarray(run.coordinates.T), leaf, order, parents, np.empty((2, leaf))
        )
        out = data.blank_answers(functions, pencil, len(run))
        accuracy, scale = min(FINE, brackets.tol / 2), brackets.scale / float(frame.unit)
        targets = minors(run.coordinates)
        sweep.sweep(
            functions, pencil, *data.scratch(functions, pencil), targets, order, parents, accuracy, scale, out
        )
        for rung, method in _METHODS.items():
            if (solved := (out.rungs == rung) & (out.counts > 0)).any():
                described = replace(route, method=method)
                brackets.offer_certificates(frame, run[solved], relaxation, out.parameters[solved], described)
        if (spread := out.counts > 1).any():
            used = (np.arange(out.weights.shape[1]) < out.counts[:, None]) & spread[:, None]
            measures = Measures(out.counts[spread], out.weights[used], out.points[used][:, :entries])
            brackets.offer_measures(frame, run[spread], measures, out.multipliers[spread])

    _run(solve_run, _neighbourhoods(chart.coordinates, length), workers)


def _neighbourhoods(points: Array, size: int) -> list[Array]:
    """The leaves of a k-d tree, all but the last with exactly `size` points."""
    leaves, pending = [], [np.arange(len(points))]
    columns = np.ascontiguousarray(points.T)
    while pending:
        chosen = pending.pop()
        if len(chosen) <= size:
            leaves.append(chosen)
            continue
        sample = columns[:, chosen[:: len(chosen) // 256 + 1]]
        half = -(-len(chosen) // size) // 2 * size
        halves = chosen[np.argpartition(columns[np.ptp(sample, axis=1).argmax()][chosen], half)]
        pending += [halves[half:], halves[:half]]
    return leaves


def _run(job: Callable[[Any], None], items: Iterable[Any], workers: int) -> None:
    """Kernels release the GIL. The main thread only waits, so Ctrl-C reaches it and cancels the rest."""
    pool = ThreadPoolExecutor(workers)
    try:
        list(pool.map(job, items))
    finally:
        pool.shutdown(cancel_futures=True)
