"""The general rung: one point, a conic solver, and NumPy."""

from dataclasses import replace

import numpy as np

from polyconvex._algebra.floats import Array
from polyconvex._energy.frame import Frame
from polyconvex._envelope.brackets import Brackets, Route
from polyconvex._envelope.charts import Chart, IsotropicChart
from polyconvex._envelope.check import Measures
from polyconvex._envelope.rungs.continuation import grow_measure
from polyconvex._envelope.rungs.guided_measures import guided_measures
from polyconvex._measures.landscape import Landscape
from polyconvex._measures.newton import Candidate
from polyconvex._sos.moments import ranks
from polyconvex._sos.relaxation import Attempt, Relaxation

# Where W leaves its envelope the two differ by the square of the distance, so a bracket that is merely
# closed could still hide a microstructure. Searches go on to this accuracy while that is cheap.
FINE = 2e-10


def solve_point(
    brackets: Brackets, frame: Frame, chart: Chart, target: Array, relaxation: Relaxation, route: Route
) -> None:
    """Tighten one point's bracket as far as this relaxation allows, falling back from solver to solver."""
    allowed = brackets.tol * brackets.scale / float(frame.unit)
    for attempt in relaxation.attempts(target):
        described = replace(route, method=attempt.solver, ranks=_ranks(relaxation, attempt, route))
        brackets.offer_certificates(frame, chart, relaxation, attempt.parameters[None], described)
        value = float(relaxation.minorant(attempt.parameters) @ target)
        if attempt.error < 1e-3 * (1 + abs(value)):
            _find_measure(brackets, frame, chart, target, relaxation, attempt, described)
        if brackets.closed(chart.indices)[0] or attempt.error < max(allowed, brackets.tol * abs(value)) / 2:
            return


def project_point(
    brackets: Brackets, frame: Frame, chart: Chart, target: Array, relaxation: Relaxation, route: Route
) -> bool:
    """Try to close one point's bracket without a conic solver."""
    weights, atoms = brackets.measure_at(int(chart.indices[0]))
    if found := grow_measure(relaxation, target, (weights, frame.inward(atoms))):
        brackets.offer_certificates(
            frame, chart, relaxation, found[1][None], replace(route, method="projections")
        )
        offer_candidate(brackets, frame, chart, relaxation.landscape, found[0])
    return bool(brackets.closed(chart.indices)[0])


def _find_measure(
    brackets: Brackets,
    frame: Frame,
    chart: Chart,
    target: Array,
    relaxation: Relaxation,
    attempt: Attempt,
    route: Route,
) -> None:
    def sharpen(candidate: Candidate) -> None:
        t = relaxation.touching(attempt.parameters, candidate.atoms, candidate.multipliers)
        brackets.offer_certificates(frame, chart, relaxation, t[None], route, concession=1e-4)
        brackets.refine_stress(
            frame, chart, candidate.multipliers[None], np.array([len(candidate.atoms) <= 1])
        )

    def is_fine() -> bool:
        return bool(brackets.closed(chart.indices, min(FINE, brackets.tol))[0])

    landscape = relaxation.landscape
    unrelaxed = brackets.value[chart.indices] == brackets.energy[chart.indices]
    if relaxation.direct and unrelaxed and brackets.closed(chart.indices)[0]:
        pieces = np.arange(len(relaxation.pieces))
        itself = landscape.atoms(pieces, np.repeat(chart.coordinates, len(pieces), axis=0))
        itself = itself[np.count_nonzero(landscape.violations(itself), axis=1) == 0]
        sharpen(Candidate(itself, relaxation.minorant(attempt.parameters), True))
        if is_fine():
            return
    laminates = isinstance(chart, IsotropicChart) and len(relaxation.pieces) == 1 and relaxation.direct
    for candidate in guided_measures(relaxation, attempt, target, laminates):
        upper = offer_candidate(brackets, frame, chart, landscape, candidate)
        if candidate.stationary and upper <= brackets.upper[chart.indices][0] + 1e-11 * float(frame.unit):
            sharpen(candidate)
            # What is left of the gap may be the solver's, which no better measure would remove.
            gap = (brackets.upper[chart.indices] - brackets.lower[chart.indices])[0] / float(frame.unit)
            if brackets.closed(chart.indices)[0] and gap <= 2 * attempt.error:
                return
        if is_fine():
            return


def offer_candidate(
    brackets: Brackets, frame: Frame, chart: Chart, landscape: Landscape, candidate: Candidate
) -> float:
    atoms = candidate.atoms
    if not len(atoms):
        return np.inf
    entries = landscape.columns(atoms)[1][:, 1 : 1 + chart.coordinates.shape[1]]
    measure = Measures(np.array([len(atoms)]), atoms.weights, entries)
    return float(brackets.offer_measures(frame, chart, measure, candidate.multipliers[None])[0])


def _ranks(relaxation: Relaxation, attempt: Attempt, route: Route) -> tuple[int, ...] | None:
    if set(route.reductions) - {"isotropy"}:
        return None
    return ranks(attempt.moments[0], relaxation.blocks[0].basis, route.order)
