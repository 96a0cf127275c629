"""Measures by column generation, and minorants by interval arithmetic where that can work."""

import numpy as np

from polyconvex._algebra.floats import Array
from polyconvex._energy.evaluation.log_sums import with_levelled_logarithms
from polyconvex._energy.problem_values import minor_values
from polyconvex._envelope.brackets import Brackets, Route
from polyconvex._envelope.charts import Chart
from polyconvex._envelope.climb import Climb
from polyconvex._envelope.covers import Cover
from polyconvex._envelope.rungs.branch_and_bound import MAX_VARIABLES, enclosing_box, least_height
from polyconvex._envelope.rungs.conic import offer_candidate
from polyconvex._envelope.rungs.pointwise import with_tangents
from polyconvex._measures.columns import Columns
from polyconvex._measures.newton import Candidate

_ORACLE_ROUNDS = 10


def attempt(climb: Climb, chart: Chart) -> None:
    for point in chart.one_by_one():
        atoms, climb.advice[int(point.indices[0])] = search_point(climb.brackets, climb.cover, point)
        if climb.cover.needs_contacts and len(atoms) > 1:
            with_tangents(climb, point, atoms)


def search_point(brackets: Brackets, cover: Cover, chart: Chart) -> tuple[Array, str]:
    """Tighten one point's bracket. Returns the coordinates of good atoms, and advice if there is any."""
    landscape, frame = cover.landscape, cover.frame
    sheets = list(map(with_levelled_logarithms, cover.sheets))
    columns = Columns(
        landscape, minor_values(cover.problem)(chart.coordinates[0]), cover.on_sheets(chart.coordinates[0])
    )
    best: tuple[float, Candidate | None] = (np.inf, None)

    def improve(rounds: int) -> bool:
        nonlocal best
        for candidate in columns.candidates(rounds):
            upper = offer_candidate(brackets, frame, chart, landscape, candidate)
            if upper < best[0] + 1e-9 * brackets.scale * candidate.stationary:
                best = (upper, candidate)
            if brackets.closed(chart.indices)[0]:
                return True
        return False

    boxes, advice = [], ""
    if (
        sheets
        and landscape.variables <= MAX_VARIABLES
        and not any(p.kind == "singular" for p in sheets[0].parts)
    ):
        boxes = [box for sheet in sheets if (box := enclosing_box(sheet))]
        if len(boxes) < len(sheets):
            boxes, advice = [], "W cannot be bounded for large F: give the domain a bound such as s1 <= 10"
    rng = np.random.default_rng(0)
    for piece, box in enumerate(boxes):
        shares = rng.uniform(-0.1, 1.1, (2000 // len(boxes), len(box.low))).clip(0, 1)
        columns.add(
            landscape.atoms(np.full(len(shares), piece), (box.low + shares * (box.high - box.low)).round(10))
        )
    closed = improve(24)
    for _ in range(_ORACLE_ROUNDS if boxes else 0):
        if closed or best[1] is None:
            break
        multipliers = columns.centred(best[1]) if best[1].stationary else best[1].multipliers.copy()
        tolerance = brackets.width(best[0]) / float(frame.unit) / 4
        height, lowest = least_height(sheets, boxes, multipliers, tolerance)
        route = Route("interval branch and bound", 0, ("isotropy",) * bool(cover.side))
        brackets.offer_minorant(frame, chart, multipliers, height, route)
        if brackets.closed(chart.indices)[0] or not any(map(len, lowest)):
            break
        for piece, points in enumerate(lowest):
            found = landscape.atoms(np.full(len(points), piece), points)
            columns.add(found + landscape.minimisers(found[np.arange(len(found))[-8:]], multipliers))
        closed = improve(4)
    if best[1] is not None and best[1].stationary:
        brackets.refine_stress(frame, chart, best[1].multipliers[None], np.array([len(best[1].atoms) == 1]))
    if best[1] is None:
        return chart.coordinates, advice
    return landscape.columns(best[1].atoms)[1][:, 1 : 1 + chart.coordinates.shape[1]], advice
