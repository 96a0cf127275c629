"""Isotropic formulas and frame-indifferent 2×2 ones: minorants that are checked on cells, to infinity."""

import numpy as np

from polyconvex._algebra.floats import Array
from polyconvex._envelope.brackets import Route
from polyconvex._envelope.cells.layouts import Layout
from polyconvex._envelope.cells.solver import Answer, Prepared, Solver, prepared
from polyconvex._envelope.charts import Chart, planar_chart
from polyconvex._envelope.check import Measures
from polyconvex._envelope.climb import Climb
from polyconvex._envelope.rungs.compiled import neighbourhoods
from polyconvex._kernels.cells.search import DISTANT
from polyconvex._runtime.deadlines import uninterrupted
from polyconvex._runtime.notes import note
from polyconvex._tolerances import MINORS_MISMATCH, STRESS_DOUBT

_RUN = 512  # points whose answers are offered together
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
    chart, points = chart[chosen], points[chosen]
    if isinstance(ready, str):
        # Within rounding of det F = 0, the point may be on the edge of the hull.
        inside = chart.indices[points[:, -1] > MINORS_MISMATCH * points[:, 0]]
        brackets.settle(inside, -np.inf, f"the envelope is -inf: {ready}", Route("unbounded descent"))
    if not isinstance(ready, Prepared) or not len(chart) or not len(ready.terrain.samples):
        return
    order = np.concatenate(neighbourhoods(points, 2))
    solver, misses = Solver(ready, brackets.tol, brackets.scale), 0
    for start in range(0, len(order), _RUN):
        run = chart[part := order[start : start + _RUN]]
        answers: list[Answer] = []
        stretches, energies = points[part], brackets.energy[run.indices]
        try:
            while len(answers) < len(run):
                some = slice(len(answers), len(answers) + solver.appetite)
                with ready.lock:
                    answers += solver.solve(stretches[some], layout.minors(stretches[some]), energies[some])
                misses = (misses + 1) * all(answer.minorant is None for answer in answers[some])
                if misses == _PATIENCE:
                    return
        finally:  # what was found before the time ran out still counts
            if answers:
                _offer(climb, ready, run[: len(answers)], answers)


@uninterrupted()
def _offer(climb: Climb, ready: Prepared, chart: Chart, answers: list[Answer]) -> None:
    brackets, frame, terms = climb.brackets, climb.frame, 1 + len(climb.cover.problem.minors)
    length, unit = float(frame.length), float(frame.unit)
    # These are powers of two, so that a minorant stays the one that was proved.
    inward = length ** ready.checker.layout.degrees[:terms] / unit
    proved = np.array([answer.minorant is not None for answer in answers])
    multipliers = np.nan_to_num([answer.multipliers[:terms] for answer in answers]) * inward
    if proved.any():
        reduction = "isotropy" if climb.plan.isotropic else "frame indifference"
        minorants = np.array([answer.minorant[:terms] for answer in answers if answer.minorant is not None])
        brackets.offer_minorants(
            frame, chart[proved], minorants * inward, Route("compiled, cells", 0, (reduction,))
        )
    _offer_measures(climb, ready, chart, answers, multipliers)
    brackets.refine_stress(frame, chart, multipliers, np.array([len(a.weights) == 1 for a in answers]))
    gaps = brackets.upper[chart.indices] - brackets.lower[chart.indices]
    resolved = gaps < STRESS_DOUBT * length * np.abs(brackets.stress[chart.indices]).max(axis=1)
    brackets.trust_stress(chart.indices[resolved])


def _offer_measures(
    climb: Climb, ready: Prepared, chart: Chart, answers: list[Answer], slopes: Array
) -> None:
    brackets, frame, shape = climb.brackets, climb.frame, climb.plan.shape
    far, closed = ready.far_atoms, brackets.closed(chart.indices)
    chosen, weights, atoms, distant = [], [], [], []
    for k, answer in enumerate(answers):
        if not len(answer.weights) or not np.abs(answer.atoms).max() <= DISTANT:
            continue
        completes = far is not None and len(far.atoms) > 0 and not closed[k]
        if len(answer.weights) > 1 or completes:
            found = (
                answer.weights,
                chart.lift_atoms(np.full(len(answer.atoms), k), answer.atoms).reshape(-1, *shape),
            )
            if far and completes:
                found = far.completed(brackets.points[chart.indices[k]].reshape(shape), *found)
            chosen.append(k)
            weights.append(found[0])
            atoms.append(found[1].reshape(len(found[0]), -1))
            distant.append(np.abs(found[1]).max() > DISTANT / 4)
    if chosen:
        measures = Measures(
            np.array(list(map(len, weights))), np.concatenate(weights), frame.inward(np.vstack(atoms))
        )
        run = chart[np.array(chosen)]
        brackets.offer_measures(
            frame, Chart(run.indices, run.points), measures, run.lift_minorants(slopes[chosen])
        )
        if np.any(distant & ~brackets.is_single(run.indices)):
            note(_NOT_ATTAINED)
