"""The compiled rung: many points, in kernels, on all cores."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from weakref import WeakKeyDictionary

import numpy as np

from polyconvex._algebra.floats import Array, FloatPolys
from polyconvex._algebra.polynomials import Shape
from polyconvex._energy.frame import Frame
from polyconvex._energy.problem_values import minor_values
from polyconvex._envelope.brackets import Brackets, Route
from polyconvex._envelope.call_history import COMPILED_FROM
from polyconvex._envelope.cells_turn import Turn, cells_turn
from polyconvex._envelope.charts import Chart, IsotropicChart
from polyconvex._envelope.check import Measures
from polyconvex._envelope.climb import Climb
from polyconvex._envelope.plan import Failure, Stage
from polyconvex._envelope.rungs import faint
from polyconvex._envelope.rungs.conic import FINE
from polyconvex._envelope.rungs.packing import Packed, pack
from polyconvex._envelope.warm_starts import WarmStarts
from polyconvex._kernels.certificates.constants import COLD, CONTINUED, FAILED, RESIDUAL, REUSED
from polyconvex._kernels.certificates.data import Run
from polyconvex._kernels.certificates.newton import polish_measures
from polyconvex._kernels.certificates.sweep import sweep
from polyconvex._kernels.certificates.visiting_order import spanning_order
from polyconvex._kernels.certificates.workspace import Answers, blank_answers, blank_workspace
from polyconvex._kernels.svd import signed_svd
from polyconvex._runtime.background import abandonable
from polyconvex._runtime.threads import in_threads, runs
from polyconvex._sos.relaxation import Relaxation

_COARSE = 5e-9  # anisotropic certificates are often singular, and FINE is then out of reach
_WIDEST = 1e-6  # a measure with a larger gap would give a poor stress, whatever the tolerance
_RETRIES = 8  # together they cost less than a conic solver does for an anisotropic point
_STRAYS = 6  # fewer failures are no reason to set up a higher order
_PILOT, _PILOT_FROM = 8, 128  # a larger batch tries a relaxation on a few points first: failures are dear
_THRIFTY_FROM = 2000  # points, which repay setting up a basis that is only a little smaller
_PATIENCE = 0.3  # a smaller basis that fails this often is too small
_PACKED: WeakKeyDictionary[Relaxation, Packed | None] = WeakKeyDictionary()
_METHODS = {
    REUSED: "compiled, reused certificate",
    CONTINUED: "compiled, continuation",
    COLD: "compiled, cold start",
}


@dataclass(frozen=True)
class Job:
    """A relaxation for the kernels. They give it up when the share of failures passes `patience`."""

    relaxation: Relaxation
    packed: Packed
    shape: Shape
    minors: FloatPolys
    route: Route
    patience: float
    recall: Callable[[Array, Answers], None]
    remember: Callable[[Array, Answers], None]


def attempt(climb: Climb, chart: Chart) -> None:
    count = len(climb.brackets.points)  # a few are too few to learn that a basis is too small
    stages = climb.surer_stages if count < COMPILED_FROM else climb.stages
    if count < _THRIFTY_FROM:
        stages = climb.plan.thinned(stages)
    solve_stages(climb, chart, stages[:1] if cells_turn(climb) is Turn.AFTER_KERNELS else stages)


def solve_stages(climb: Climb, chart: Chart, stages: list[Stage]) -> None:
    plan, zoom = climb.plan, climb.zoom
    strays, failed = min(_STRAYS, len(climb.brackets.points)), list[Stage]()
    for stage in stages:
        if len(chart := climb.still_open(chart)) < (1 if stage in climb.first_stages else strays):
            return
        relaxation = plan.relaxation(stage, zoom)
        if isinstance(relaxation, Failure) or not (arrays := packed(relaxation, plan.isotropic)):
            continue
        key = (stage, zoom, len(relaxation.pieces))
        job = Job(
            relaxation,
            arrays,
            plan.shape,
            minor_values(plan.problem(zoom)),
            plan.route(stage, relaxation, "compiled"),
            patience=_PATIENCE if stage.basis is not None else 1.0,
            recall=partial((climb.previous or WarmStarts(0, plan.isotropic)).recall, key),
            remember=partial(climb.warm_starts.remember, key),
        )
        if solve_batch(climb.brackets, climb.frame, chart, job):
            climb.outgrown.update(failed)
        else:
            failed.append(stage)


def packed(relaxation: Relaxation, isotropic: bool) -> Packed | None:
    if relaxation not in _PACKED:
        _PACKED[relaxation] = pack(relaxation, isotropic)
    return _PACKED[relaxation]


def isotropic_chart(chart: Chart, side: int, workers: int) -> IsotropicChart:
    matrices = chart.points.reshape(-1, side, side).copy()
    left, values, right = np.empty_like(matrices), np.empty((len(chart), side)), np.empty_like(matrices)
    in_threads(
        lambda run: signed_svd(matrices[run], left[run], values[run], right[run]),
        runs(len(chart)),
        workers,
    )
    return IsotropicChart(chart.indices, chart.points, left, values, right)


def solve_batch(brackets: Brackets, frame: Frame, chart: Chart, job: Job) -> bool:
    """False if a few points show that the relaxation is too weak to be tried on the others.

    Runs of neighbouring points share a thread. No run, and so no result, depends on the threads.
    """
    # Longer runs have nearer neighbours and less overhead, but leave fewer to share among the threads.
    length = leaf = 128 * 2 ** sum(len(chart) > count for count in (512, 4096))
    if isinstance(chart, IsotropicChart):
        length, leaf = 2048, 64

    groups, scouted = neighbourhoods(chart.coordinates, length), None

    def solve_run(chosen: Array) -> None:
        run = chart[chosen[np.concatenate(neighbourhoods(chart.coordinates[chosen], leaf))]]
        answers = _sweep(brackets, frame, run, job, leaf, scouted)
        job.remember(run.indices, answers)
        _offer(brackets, frame, run, job, answers)
        if job.relaxation.direct:
            _resolve_faint(brackets, frame, run, job, answers)

    if len(chart) > _PILOT_FROM:
        # If it can, the pilot takes the first points of runs, which have to start cold anyway.
        spacing = length * round(len(chart) / _PILOT / length) or len(chart) // _PILOT
        pilot = chart[np.concatenate(groups)[::spacing]]
        scouted = pilot.indices, _sweep(brackets, frame, pilot, job, leaf)
        share = np.mean(scouted[1].counts > 0)
        if not share or (job.patience < 1 and share < 0.5):
            return False
    in_threads(solve_run, groups, brackets.workers)
    return True


def _sweep(
    brackets: Brackets,
    frame: Frame,
    run: Chart,
    job: Job,
    leaf: int,
    known: tuple[Array, Answers] | None = None,
) -> Answers:
    functions, pencil, _ = job.packed
    order, parents = np.empty((2, len(run)), dtype=np.int64)
    columns = np.array(run.coordinates.T, order="C")
    spanning_order(columns, leaf, order, parents, np.empty((2, leaf)))
    answers = blank_answers(functions, pencil, len(run))
    job.recall(run.indices, answers)
    if known:
        here, there = np.nonzero((run.indices[:, None] == known[0]) & (known[1].counts > 0))
        for field, source in zip(answers, known[1], strict=True):
            field[here] = source[there]
        order = order[answers.rungs[order] == FAILED]
    targets = job.minors(run.coordinates)
    accuracy = min(FINE if functions.isotropic else _COARSE, brackets.tol / 2)
    widest = 100 * accuracy if functions.isotropic else 0.99 * min(brackets.tol, _WIDEST)
    scale, work = brackets.scale / float(frame.unit), blank_workspace(functions, pencil)
    for retry in range(3 if functions.isotropic else _RETRIES):
        if retry:  # a few stray failures are bad luck with the starting points, so they get others
            samples = np.roll(work.functions.samples, 77 * retry, axis=0)
            work = work._replace(functions=functions._replace(samples=samples))
        abandonable(sweep, work, Run(targets, order, parents, accuracy, widest, scale, job.patience), answers)
        answers.counts[answers.rungs == FAILED] = 0
        order = np.flatnonzero(answers.counts == 0)
        if not 0 < len(order) <= 2 + len(run) // (10 if retry < 2 else 40):
            break
    return answers


def _offer(brackets: Brackets, frame: Frame, run: Chart, job: Job, answers: Answers) -> None:
    if (solved := answers.counts > 0).any():
        t = (job.packed.to_parameters @ answers.parameters[solved].T).T
        brackets.offer_certificates(frame, run if solved.all() else run[solved], job.relaxation, t, job.route)
        for rung in set(answers.rungs[solved].tolist()):
            named = replace(job.route, method=_METHODS[rung])
            brackets.rename(run.indices[answers.rungs == rung], job.route, named)
    touching = solved & (answers.rungs == CONTINUED)
    brackets.doubt[run.indices[touching]] = RESIDUAL
    _offer_measures(brackets, frame, run, job, answers, solved & ~touching)


def _offer_measures(
    brackets: Brackets, frame: Frame, run: Chart, job: Job, answers: Answers, rough: Array, ties: bool = False
) -> None:
    """At `rough` points the certificate does not touch the atoms, so the measure has the better stress."""
    costs = np.full(len(run), np.inf)
    if (spread := answers.counts > 1).any():
        used = (np.arange(answers.weights.shape[1]) < answers.counts[:, None]) & spread[:, None]
        entries, landscape = answers.points[used], job.relaxation.landscape
        if not job.relaxation.direct:
            minors = landscape.columns(landscape.atoms(answers.pieces[used], entries))[1]
            entries = minors[:, 1 : 1 + run.coordinates.shape[1]]
        measures = Measures(answers.counts[spread], answers.weights[used], entries)
        costs[spread] = brackets.offer_measures(frame, run[spread], measures, answers.multipliers[spread])
    if (rough := rough | (spread & brackets.is_single(run.indices))).any():
        tying = costs[rough] if ties else np.inf
        brackets.refine_stress(frame, run[rough], answers.multipliers[rough], ~spread[rough], tying)


def _resolve_faint(brackets: Brackets, frame: Frame, run: Chart, job: Job, found: Answers) -> None:
    """The kernels' twin of `faint.attempt`."""
    rows = np.flatnonzero(faint.is_unresolved(brackets, frame, run) & (found.counts > 0))
    if not len(rows):
        return
    run, found = run[rows], Answers(*(field[rows] for field in found))
    found.multipliers[:] = 0
    work = blank_workspace(job.packed.functions, job.packed.pencil)
    for turn in range(faint.ROUNDS):
        answers = _with_rivals(frame, run, job, found)
        polish_measures(work, job.minors(run.coordinates), frame.softness, answers)
        solved = answers.counts > 0
        _offer_measures(brackets, frame, run, job, answers, solved, ties=True)
        change = np.abs(answers.multipliers - found.multipliers).max(axis=1)
        steady = solved & (change <= faint.STEADY * np.abs(answers.multipliers).max(axis=1)) & (turn > 0)
        brackets.trust_stress(run.indices[steady])
        if not (again := solved & ~steady).any():
            return
        run, found = run[again], Answers(*(field[again] for field in answers))


def _with_rivals(frame: Frame, run: Chart, job: Job, found: Answers) -> Answers:
    """The measures, each followed by weightless atoms in the other wells."""
    landscape, owners = job.relaxation.landscape, np.arange(len(run))[:, None]
    used = np.arange(found.weights.shape[1]) < found.counts[:, None]
    heaviest = found.points[owners[:, 0], (found.weights * used).argmax(axis=1)]
    places = faint.rivals(frame, job.shape, run, landscape, heaviest)
    pieces, energies = (a.reshape(len(run), -1) for a in landscape.lowest_pieces(np.concatenate(places)))
    near = faint.is_near_level(frame, energies, landscape.lowest_pieces(heaviest)[1][:, None])
    kept = np.hstack([used, near])
    order = np.argsort(~kept, axis=1, kind="stable")[:, : kept.sum(axis=1).max()]

    def joined(old: Array, new: Array | float) -> Array:
        new = np.broadcast_to(new, (*near.shape, *old.shape[2:]))
        return np.ascontiguousarray(np.hstack([old, new])[owners, order])

    return found._replace(
        multipliers=found.multipliers.copy(),
        counts=kept.sum(axis=1),
        pieces=joined(found.pieces, pieces),
        points=joined(found.points, places),
        weights=joined(found.weights, 0.0),
        forces=joined(found.forces, 0.0),
    )


def neighbourhoods(points: Array, size: int) -> list[Array]:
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
