"""The polar form, for frame-indifferent 3×3 energies whose determinant is constrained or penalised.

The full form costs seconds, so each point first meets the small relaxations and a search for a minorant that
touches W. That search also serves energies with exponentials and the like, which have no full form.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from polyconvex._algebra.rationals import log2
from polyconvex._envelope.charts import Chart
from polyconvex._envelope.climb import Climb
from polyconvex._envelope.plan import Stage
from polyconvex._envelope.reasons import polar_gap
from polyconvex._envelope.rungs import conic, proved
from polyconvex._envelope.rungs.polar_contact import ContactSearch
from polyconvex._envelope.rungs.polar_search import PolarSearch
from polyconvex._errors import TooLarge
from polyconvex._sos.interior import NoInterior


def attempt(climb: Climb, chart: Chart) -> None:
    brackets, plan, has_pieces = climb.brackets, climb.plan, bool(climb.cover.polar_pieces)
    stages = [] if climb.cover.needs_contacts else plan.small_stages(climb.stages)
    if climb.compiled and stages:
        from polyconvex._envelope.rungs import compiled  # loads Numba

        compiled.solve_stages(climb, chart, stages)
        stages = []
    # Points outside the domain need other rungs, and those that climb again at another zoom have been here.
    zooms = plan.frame().zooms(brackets.points[chart.indices], brackets.scale)
    chart = chart[np.isfinite(brackets.upper[chart.indices]) & (zooms == climb.zoom)]
    if not len(left := climb.still_open(chart)):
        return
    zoom, search = _zoom(climb, chart), None
    contact = ContactSearch(brackets, plan.cover(zoom)) if plan.cover(zoom).underestimates else None
    for point in _along_neighbours(left):
        index = int(point.indices[0])
        if not (search and search.has_microstructure_near(index)):
            if contact and (contact.touch(index) or contact.bound(index, 1 if has_pieces else 2)):
                continue
            if not has_pieces or _closes_cheaply(climb, point, stages):
                continue
        try:
            search = search or PolarSearch(brackets, plan.cover(zoom))
            # A neighbour's answer is a better start. Without a volumetric term, smaller bases mostly suffice.
            first, *others = climb.cover.polar_pieces
            may_touch = first.is_volumetric and not others and not search.track_near(index)
            if not (contact and may_touch and contact.touch_fully(index)):
                search.tighten(index)
        except (NoInterior, TooLarge):
            has_pieces, search = False, None
            continue
        if not brackets.closed(index):
            climb.given_up.add(index)
            brackets.explain(point.indices, polar_gap(brackets, index))


def _closes_cheaply(climb: Climb, point: Chart, stages: list[Stage]) -> bool:
    conic.solve_stages(replace(climb), point, stages)
    if len(climb.still_open(point)) and climb.brackets.is_single(point.indices)[0]:
        proved.attempt(climb, point)
    return not len(climb.still_open(point))


def _zoom(climb: Climb, chart: Chart) -> int:
    """To the size of the points, or of the reference state if they are smaller: their atoms are as large."""
    natural = climb.plan.frame().length
    size = np.median(np.linalg.norm(climb.brackets.points[chart.indices], axis=1)) / np.sqrt(3)
    return round(np.log2(max(size, min(float(natural), 1))) - log2(natural))


def _along_neighbours(chart: Chart) -> Iterator[Chart]:
    """Each point is the nearest to the last of those that are left."""
    left, here = np.arange(len(chart)), 0
    while len(left):
        place = np.linalg.norm(chart.points[left] - chart.points[here], axis=1).argmin()
        here, left = left[place], np.delete(left, place)
        yield chart[here : here + 1]
