"""Relaxations that are built for one point: with tangents that touch there, or split in its axes."""

from dataclasses import replace

from polyconvex._algebra.floats import Array
from polyconvex._envelope.charts import Chart
from polyconvex._envelope.climb import Climb
from polyconvex._envelope.rungs.conic import solve_stages


def attempt(climb: Climb, chart: Chart) -> None:
    for point in chart.one_by_one():
        if climb.cover.needs_contacts:
            with_tangents(climb, point, point.coordinates)
        solve_stages(replace(climb), point, climb.plan.split_at(climb.first_stages, point.coordinates[0]))


def with_tangents(climb: Climb, point: Chart, contacts: Array) -> None:
    touching = tuple(map(tuple, contacts.tolist()))
    solve_stages(climb, point, [replace(stage, contacts=touching) for stage in climb.first_stages])
