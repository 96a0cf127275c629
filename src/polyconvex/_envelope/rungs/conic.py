"""The relaxations, point by point: in conic solvers, or by projections in NumPy."""

from dataclasses import replace

import numpy as np

from polyconvex._algebra.floats import Array
from polyconvex._energy.frame import Frame
from polyconvex._energy.problem_values import minor_values
from polyconvex._envelope.brackets import Brackets, Route
from polyconvex._envelope.charts import Chart, IsotropicChart
from polyconvex._envelope.check import Measures
from polyconvex._envelope.climb import Climb
from polyconvex._envelope.plan import Failure, Stage
from polyconvex._envelope.rungs import infinite
from polyconvex._envelope.rungs.continuation import grow_measure
from polyconvex._envelope.rungs.guided_measures import guided_measures
from polyconvex._measures.landscape import Landscape
from polyconvex._measures.newton import Candidate
from polyconvex._sos.moments import ranks
from polyconvex._sos.relaxation import Attempt, Relaxation

# Where W leaves its envelope the two differ by the square of the distance, so a bracket that is merely
# closed could still hide a microstructure. Searches go on to this accuracy while that is cheap.
FINE = 2e-10
_USABLE = 1e-3  # a solution with a larger error does not show where the atoms are
_CONCESSION = 1e-4  # of the tolerance, that a certificate may lose if it touches the atoms
_SAME_ENERGY = 1e-9  # two runs of Newton's method differ by less
_AS_GOOD = 1e-11  # the rounding in a measure's energy


def attempt(climb: Climb, chart: Chart) -> None:
    solve_stages(climb, chart, climb.surer_stages if climb.compiled else climb.stages)


def solve_stages(climb: Climb, chart: Chart, stages: list[Stage]) -> None:
    plan, obstacle = climb.plan, ""
    for stage in stages:
        infinite.settle_outside(climb, chart, stage)
        if not len(chart := climb.still_open(chart)):
            break
        stage = plan.adapted(stage, chart.coordinates)
        relaxation = plan.relaxation(stage, climb.zoom)
        if isinstance(relaxation, Failure):
            if stage.basis is None or stage == stages[-1]:
                if not obstacle:
                    infinite.settle_unbounded(climb, chart)
                climb.obstacle = obstacle = relaxation.reason
            continue
        route, misses = plan.route(stage, relaxation, "conic"), 0
        projects = plan.reduce and relaxation.projector and relaxation.direct and not plan.isotropic
        is_provisional = stage.basis is not None and stage != stages[-1]
        for k, point in enumerate(chart.one_by_one()):
            solver = PointSolver(climb, point, relaxation, is_provisional)
            if not (projects and solver.project(route)):
                solver.solve(route)
            misses += not solver.is_closed()
            if is_provisional and misses > 2 + k / 2:
                break  # this basis is too small for this energy


class PointSolver:
    """One point and one relaxation, which `is_provisional` if a richer one of its order is to follow."""

    def __init__(
        self, climb: Climb, point: Chart, relaxation: Relaxation, is_provisional: bool = False
    ) -> None:
        self.is_provisional = is_provisional
        self.brackets, self.frame, self.point, self.relaxation = (
            climb.brackets,
            climb.frame,
            point,
            relaxation,
        )
        self.index, self.unit = int(point.indices[0]), float(climb.frame.unit)
        self.target = minor_values(climb.cover.problem)(point.coordinates)[0]

    def is_closed(self, tol: float | None = None) -> bool:
        return bool(self.brackets.closed(self.index, tol))

    def solve(self, route: Route) -> None:
        """Tighten the bracket as far as this relaxation allows, falling back from solver to solver."""
        for solution in self.relaxation.attempts(self.target):
            described = replace(route, method=solution.solver, ranks=_ranks(self.relaxation, solution, route))
            self._offer_certificate(solution.parameters, described)
            value = float(self.relaxation.minorant(solution.parameters) @ self.target)
            if solution.error < _USABLE * (1 + abs(value)):
                self._find_measure(solution, described)
            if self.is_closed() or solution.error < self.brackets.width(value * self.unit) / self.unit / 2:
                return

    def project(self, route: Route) -> bool:
        """Try to close the bracket without a conic solver."""
        weights, atoms = self.brackets.measure_at(self.index)
        if found := grow_measure(self.relaxation, self.target, (weights, self.frame.inward(atoms))):
            self._offer_certificate(found[1], replace(route, method="projections"))
            offer_candidate(self.brackets, self.frame, self.point, self.relaxation.landscape, found[0])
        return self.is_closed()

    def _offer_certificate(self, t: Array, route: Route, concession: float = 0.0) -> None:
        self.brackets.offer_certificates(self.frame, self.point, self.relaxation, t[None], route, concession)

    def _find_measure(self, solution: Attempt, route: Route) -> None:
        brackets, relaxation, point, index = self.brackets, self.relaxation, self.point, self.index
        landscape, fine = relaxation.landscape, min(FINE, brackets.tol)

        def sharpen(candidate: Candidate) -> None:
            t = relaxation.touching(solution.parameters, candidate.atoms, candidate.multipliers)
            self._offer_certificate(t, route, _CONCESSION)
            single = np.array([len(candidate.atoms) <= 1])
            brackets.refine_stress(self.frame, point, candidate.multipliers[None], single)

        if relaxation.direct and brackets.is_single(point.indices)[0] and self.is_closed():
            pieces = np.arange(len(relaxation.pieces))
            itself = landscape.atoms(pieces, np.repeat(point.coordinates, len(pieces), axis=0))
            itself = itself[np.count_nonzero(landscape.violations(itself), axis=1) == 0]
            sharpen(Candidate(itself, relaxation.minorant(solution.parameters), True))
            if self.is_closed(fine):
                return
        laminates = isinstance(point, IsotropicChart) and len(relaxation.pieces) == 1 and relaxation.direct
        for candidate in guided_measures(relaxation, solution, self.target, laminates):
            known, was_single = brackets.upper[index], brackets.is_single(point.indices)[0]
            upper = offer_candidate(brackets, self.frame, point, landscape, candidate)
            is_confirmed = not was_single and abs(upper - known) < _SAME_ENERGY * self.unit
            if self.is_provisional and is_confirmed and not self.is_closed():
                return  # two searches agree, so the gap is the relaxation's
            if candidate.stationary and upper <= brackets.upper[index] + _AS_GOOD * self.unit:
                sharpen(candidate)
                # What is left of the gap may be the solver's, which no better measure would remove.
                gap = (brackets.upper[index] - brackets.lower[index]) / self.unit
                if self.is_closed() and gap <= 2 * solution.error:
                    return
            if self.is_closed(fine):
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


def _ranks(relaxation: Relaxation, solution: Attempt, route: Route) -> tuple[int, ...] | None:
    if set(route.reductions) - {"isotropy"}:
        return None
    return ranks(solution.moments[0], relaxation.blocks[0].basis, route.order)
