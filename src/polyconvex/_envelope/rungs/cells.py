"""Isotropic formulas and frame-indifferent 2×2 ones: minorants that are checked on cells, to infinity."""

from queue import SimpleQueue

import numpy as np

from polyconvex._algebra.floats import Array
from polyconvex._envelope.brackets import Route
from polyconvex._envelope.cells.checker import Checker
from polyconvex._envelope.cells.layouts import Layout
from polyconvex._envelope.cells.solver import Answers, Prepared, Solver, conceded_share, prepared
from polyconvex._envelope.charts import Chart, planar_chart
from polyconvex._envelope.check import Measures
from polyconvex._envelope.climb import Climb
from polyconvex._envelope.rungs.compiled import neighbourhoods
from polyconvex._kernels.cells.search import DISTANT
from polyconvex._runtime.deadlines import uninterrupted
from polyconvex._runtime.notes import note
from polyconvex._runtime.threads import in_threads
from polyconvex._tolerances import MINORS_MISMATCH, STRESS_DOUBT

_RUN = 512  # points that follow each other on one thread, and whose answers are offered together
_FAR_RUN = 64  # so many are offered without waiting if they need far atoms, which no time limit can stop
_FIRST_RUN = 85  # these go ahead, and leave their cells to all threads
_THREADS = 8  # each has cells of its own
_PATIENCE = 3  # points in a row without any minorant, after which the energy is left to other rungs
_NOT_ATTAINED = (
    "W grows more slowly than a minor, so no measure attains the envelope at some points: "
    "light atoms far away stand for a limit, as in cavitation"
)


def attempt(climb: Climb, chart: Chart) -> None:
    brackets, plan, length = climb.brackets, climb.plan, float(climb.frame.length)
    layout = Layout(plan.shape[0], False) if plan.isotropic else Layout(3, True)
    ready = prepared(plan.energy, layout, 1 + len(climb.cover.problem.minors))
    if layout.planar:
        chart = planar = planar_chart(chart)
        points = planar.stretches * [length, length, 1]
    else:
        points = chart.coordinates * length
    chosen = np.isfinite(brackets.energy[chart.indices]) & points.all(axis=1)
    if not chosen.all():
        chart, points = chart[chosen], points[chosen]
    if isinstance(ready, str):
        # Within rounding of det F = 0, the point may be on the edge of the hull.
        inside = chart.indices[points[:, -1] > MINORS_MISMATCH * points[:, 0]]
        brackets.settle(inside, -np.inf, f"the envelope is -inf: {ready}", Route("unbounded descent"))
    if not isinstance(ready, Prepared) or not len(chart) or not len(ready.terrain.samples):
        return
    order = np.concatenate(neighbourhoods(points, 8)) if len(chart) > 1 else np.zeros(1, dtype=int)
    idle: SimpleQueue[Checker] = SimpleQueue()

    def run(part: Array) -> None:
        checker = idle.get()
        try:
            _run(climb, Solver(ready, checker, brackets.tol, brackets.scale), chart[part], points[part])
        finally:
            idle.put(checker)

    with ready.lock:
        first, solver = order[:_FIRST_RUN], Solver(ready, ready.checker, brackets.tol, brackets.scale)
        if not _run(climb, solver, chart[first], points[first]) or len(order) == len(first):
            return
        # The parts do not depend on the workers. An even number of them suits two.
        parts = np.array_split(order[_FIRST_RUN:], 2 * -(-len(order) // (2 * _RUN)))
        workers = min(brackets.workers, len(parts), _THREADS)
        for k in range(workers):
            idle.put(ready.checker.twin() if k else ready.checker)
        in_threads(run, parts, workers)


def _run(climb: Climb, solver: Solver, chart: Chart, points: Array) -> bool:
    """Whether it came to the end. What it finds does not depend on any other run."""
    found: list[Answers] = []
    offered = done = misses = 0

    def offer() -> None:
        nonlocal offered
        waiting, offered = slice(offered, done), done
        answers = Answers._make(map(np.concatenate, zip(*found, strict=True)))
        found.clear()
        _offer(climb, solver.ready, chart[waiting], answers)

    try:
        while done < len(chart) and misses < _PATIENCE:
            some = slice(done, done + solver.appetite)
            found.append(solver.solve(points[some], climb.brackets.energy[chart.indices[some]]))
            done, misses = done + len(points[some]), (misses + 1) * bool(np.isnan(found[-1].minorants).all())
            if solver.ready.far_atoms and done - offered >= _FAR_RUN:
                offer()
    finally:  # what was found before the time ran out still counts
        if found:
            offer()
    return misses < _PATIENCE


@uninterrupted()
def _offer(climb: Climb, ready: Prepared, chart: Chart, answers: Answers) -> None:
    brackets, frame, terms = climb.brackets, climb.frame, 1 + len(climb.cover.problem.minors)
    length, unit = float(frame.length), float(frame.unit)
    # These are powers of two, so that a minorant stays the one that was proved.
    inward = length ** ready.checker.layout.degrees[:terms] / unit
    proved = ~np.isnan(answers.minorants[:, 0])
    multipliers = np.nan_to_num(answers.multipliers[:, :terms]) * inward
    if proved.any():
        reduction = "isotropy" if climb.plan.isotropic else "frame indifference"
        minorants = answers.minorants[proved, :terms]
        brackets.offer_minorants(
            frame, chart[proved], minorants * inward, Route("compiled, cells", 0, (reduction,))
        )
    if answers.counts.max() > 1 or ready.far_atoms:
        _offer_measures(climb, ready, chart, Measures(*answers[-3:]), multipliers)
    brackets.refine_stress(
        frame, chart, multipliers, answers.counts == 1, conceded=conceded_share(brackets.tol)
    )
    gaps = brackets.upper[chart.indices] - brackets.lower[chart.indices]
    resolved = gaps < STRESS_DOUBT * length * np.abs(brackets.stress[chart.indices]).max(axis=1)
    brackets.trust_stress(chart.indices[resolved])


def _offer_measures(climb: Climb, ready: Prepared, chart: Chart, measures: Measures, slopes: Array) -> None:
    brackets, frame, far = climb.brackets, climb.frame, ready.far_atoms
    owners = np.repeat(np.arange(len(chart)), measures.counts)
    completes = ~brackets.closed(chart.indices) & (far is not None and len(far.atoms) > 0)
    chosen = measures.counts + completes > 1
    chosen[owners[~(np.abs(measures.atoms) <= DISTANT).all(axis=1)]] = False
    if not chosen.any():
        return
    measures, run = measures[chosen], chart[chosen]
    counts, weights = measures.counts, measures.weights
    atoms = chart.lift_atoms(owners[chosen[owners]], measures.atoms).reshape(-1, *climb.plan.shape)
    if far and completes.any():
        parts = zip(*(np.split(whole, np.cumsum(counts)[:-1]) for whole in (weights, atoms)), strict=True)
        found = [
            far.completed(F.reshape(atoms.shape[1:]), *part) if wanted else part
            for F, part, wanted in zip(brackets.points[run.indices], parts, completes[chosen], strict=True)
        ]
        counts = np.array([len(part[0]) for part in found])
        weights, atoms = map(np.concatenate, zip(*found, strict=True))
    measures = Measures(counts, weights, frame.inward(atoms.reshape(len(atoms), -1)))
    brackets.offer_measures(
        frame, Chart(run.indices, run.points), measures, run.lift_minorants(slopes[chosen])
    )
    distant = np.repeat(run.indices, counts)[np.abs(atoms).max(axis=(1, 2)) > DISTANT / 4]
    if not brackets.is_single(distant).all():
        note(_NOT_ATTAINED)
