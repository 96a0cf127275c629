"""Envelopes of +∞ and −∞."""

from dataclasses import replace

import numpy as np

from polyconvex._algebra.floats import FloatPolys
from polyconvex._algebra.polynomials import express
from polyconvex._energy.problem_values import constraint_values, minor_values
from polyconvex._envelope.brackets import Route
from polyconvex._envelope.charts import Chart
from polyconvex._envelope.check import lower_bounds
from polyconvex._envelope.climb import Climb
from polyconvex._envelope.plan import Failure, Stage

_SOLVED = 1e-6  # a solver that is this accurate and finds no separation spares the others
_OUTSIDE = "the envelope is +inf: no measure on the domain has the minors of F"


def attempt(climb: Climb, chart: Chart) -> None:
    """A constraint that is affine in the minors, such as det F ≥ 0, holds for every mean as well."""
    brackets, plan, frame = climb.brackets, climb.plan, climb.frame
    if not len(chart := chart[brackets.upper[chart.indices] == np.inf]):  # the others are in the domain
        return
    problem, affine = frame.original, minor_values(frame.original).polys
    inequalities, equations = (
        tuple(g for g in constraints if express(g, affine) is not None)
        for constraints in (problem.inequalities, problem.equations)
    )
    if inequalities or equations:
        hull = replace(frame, original=replace(problem, inequalities=inequalities, equations=equations))
        brackets.settle(
            chart.indices[~hull.contains(chart.points)], np.inf, _OUTSIDE, Route("constraint on minors")
        )
    for guard in plan.energy.program.guards(strict=True):  # W blows up where these vanish
        if express(guard := guard.project_to_context(problem.ring), affine) is not None:
            values, errors = FloatPolys([guard], problem.ring).enclose(brackets.points[chart.indices])
            brackets.settle(
                chart.indices[(values + errors <= 0)[:, 0]], np.inf, _OUTSIDE, Route("constraint on minors")
            )


def settle_outside(climb: Climb, chart: Chart, stage: Stage) -> None:
    """Look for a function of the minors that is at most 0 on the domain and positive at F."""
    brackets, plan, zoom = climb.brackets, climb.plan, climb.zoom
    chart = chart[(brackets.upper[chart.indices] == np.inf) & ~brackets.closed(chart.indices)]
    if not len(chart) or stage.basis is not None or stage.contacts:
        return
    relaxation = plan.relaxation(stage, zoom, of_domain=True)
    if isinstance(relaxation, Failure):
        return
    minors = minor_values(plan.problem(zoom))
    while len(chart):
        outside = np.zeros(len(chart), dtype=bool)
        for found in relaxation.attempts(minors(chart.coordinates[0]), trace_bound=10):
            t = np.tile(found.parameters, (len(chart), 1))
            outside = lower_bounds(plan.frame(zoom), chart, relaxation.space, relaxation.size, t)[0] > 0
            brackets.settle(
                chart.indices[outside], np.inf, _OUTSIDE, plan.route(stage, relaxation, found.solver)
            )
            if outside[0] or found.error < _SOLVED:
                break
        chart = chart[1:][~outside[1:]]


def settle_unbounded(climb: Climb, chart: Chart) -> None:
    brackets, plan, frame = climb.brackets, climb.plan, climb.frame
    if not plan.energy.is_polynomial or np.any(brackets.lower[chart.indices] > -np.inf):
        return
    from polyconvex._envelope.rungs.unbounded import unbounded_descent  # loads scipy.optimize

    if reason := unbounded_descent(frame.original, plan.shape):
        values, errors = constraint_values(frame.problem).enclose(chart.points)
        interior = chart.indices[np.all(values > errors * (1 + frame.offset), axis=1)]
        brackets.settle(interior, -np.inf, f"the envelope is -inf: {reason}", Route("unbounded descent"))
