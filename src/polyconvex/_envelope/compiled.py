"""The compiled rung: many points, in kernels, on all cores."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np

from polyconvex._algebra.floats import Array, FloatPolys
from polyconvex._energy.frame import Frame
from polyconvex._envelope.brackets import Brackets, Route
from polyconvex._envelope.charts import Chart, IsotropicChart
from polyconvex._envelope.check import Measures
from polyconvex._envelope.general import FINE
from polyconvex._envelope.threads import in_threads, runs
from polyconvex._solvers.kernels import data, geometry, sweep
from polyconvex._solvers.relaxation import Relaxation

_COARSE = 5e-9  # anisotropic certificates are often singular, and FINE is then out of reach
_PACKED: WeakKeyDictionary[Relaxation, data.Packed | None] = WeakKeyDictionary()
_METHODS = {
    sweep.REUSED: "compiled, reused certificate",
    sweep.CONTINUED: "compiled, continuation",
    sweep.COLD: "compiled, cold start",
}


@dataclass(frozen=True)
class Job:
    """A relaxation for the kernels. They give it up when the share of failures passes `patience`."""

    relaxation: Relaxation
    packed: data.Packed
    minors: FloatPolys
    route: Route
    patience: float
    recall: Callable[[Array, data.Answers], None]
    remember: Callable[[Array, data.Answers], None]


def packed(relaxation: Relaxation, isotropic: bool) -> data.Packed | None:
    if relaxation not in _PACKED:
        _PACKED[relaxation] = data.pack(relaxation, isotropic)
    return _PACKED[relaxation]


def isotropic_chart(chart: Chart, side: int, workers: int) -> IsotropicChart:
    matrices = chart.points.reshape(-1, side, side).copy()
    left, values, right = np.empty_like(matrices), np.empty((len(chart), side)), np.empty_like(matrices)
    in_threads(
        lambda run: geometry.signed_svd(matrices[run], left[run], values[run], right[run]),
        runs(len(chart)),
        workers,
    )
    return IsotropicChart(chart.indices, chart.points, left, values, right)


def solve_batch(brackets: Brackets, frame: Frame, chart: Chart, job: Job) -> None:
    """Runs of neighbouring points share a thread. No run, and so no result, depends on the threads."""
    length, leaf = (2048, 64) if isinstance(chart, IsotropicChart) else (128, 128)

    def solve_run(chosen: Array) -> None:
        run = chart[chosen[np.concatenate(_neighbourhoods(chart.coordinates[chosen], leaf))]]
        answers = _sweep(brackets, frame, run, job, leaf)
        job.remember(run.indices, answers)
        _offer(brackets, frame, run, job, answers)

    in_threads(solve_run, _neighbourhoods(chart.coordinates, length), brackets.workers)


def _sweep(brackets: Brackets, frame: Frame, run: Chart, job: Job, leaf: int) -> data.Answers:
    functions, pencil, _ = job.packed
    order, parents = np.empty((2, len(run)), dtype=np.int64)
    columns = np.array(run.coordinates.T, order="C")
    geometry.spanning_order(columns, leaf, order, parents, np.empty((2, leaf)))
    answers = data.blank_answers(functions, pencil, len(run))
    job.recall(run.indices, answers)
    targets = job.minors(run.coordinates)
    accuracy = min(FINE if functions.isotropic else _COARSE, brackets.tol / 2)
    goal = (accuracy, brackets.scale / float(frame.unit), job.patience)
    scratch = data.scratch(functions, pencil)
    for attempt in range(3):
        # A few stray failures are bad luck with the starting points, so they get others.
        functions = functions._replace(normals=np.roll(functions.normals, 77 * attempt, axis=0))
        sweep.sweep(functions, pencil, *scratch, targets, order, parents, *goal, answers)
        answers.counts[answers.rungs == sweep.FAILED] = 0
        order = np.flatnonzero(answers.counts == 0)
        if not 0 < len(order) <= 2 + len(run) // 10:
            break
    return answers


def _offer(brackets: Brackets, frame: Frame, run: Chart, job: Job, answers: data.Answers) -> None:
    if (solved := answers.counts > 0).any():
        t = answers.parameters[solved]
        t = t @ job.packed.to_parameters.T if job.packed.pencil.large else t
        brackets.offer_certificates(frame, run if solved.all() else run[solved], job.relaxation, t, job.route)
        for rung, method in _METHODS.items():
            brackets.rename(run.indices[answers.rungs == rung], job.route, replace(job.route, method=method))
    if (spread := answers.counts > 1).any():
        used = (np.arange(answers.weights.shape[1]) < answers.counts[:, None]) & spread[:, None]
        entries, landscape = answers.points[used], job.relaxation.landscape
        if not job.relaxation.direct:
            minors = landscape.columns(landscape.atoms(answers.pieces[used], entries))[1]
            entries = minors[:, 1 : 1 + run.coordinates.shape[1]]
        measures = Measures(answers.counts[spread], answers.weights[used], entries)
        brackets.offer_measures(frame, run[spread], measures, answers.multipliers[spread])
    if (rough := (answers.counts > 0) & (answers.rungs != sweep.CONTINUED)).any():
        brackets.refine_stress(frame, run[rough], answers.multipliers[rough], ~spread[rough])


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
