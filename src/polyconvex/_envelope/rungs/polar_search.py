"""Closing brackets in the polar form: by the interior-point method, or from the last point's answer."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from polyconvex._algebra.floats import Array
from polyconvex._energy.problem_values import minor_values
from polyconvex._envelope.brackets import Brackets, Route
from polyconvex._envelope.charts import Chart
from polyconvex._envelope.plan import Plan
from polyconvex._envelope.rungs.conic import offer_candidate
from polyconvex._measures.columns import Columns
from polyconvex._measures.landscape import Atoms
from polyconvex._measures.newton import Candidate, nearby_minimisers, polish
from polyconvex._runtime.activities import doing
from polyconvex._sos.central_path import Iterate
from polyconvex._sos.interior import NoInterior
from polyconvex._sos.polar.form import ORDER
from polyconvex._sos.touching import FaceSearch

_WARM_GAP = 1e-2  # an iterate with this gap is central enough to serve the next point
_INFEASIBLE_STEPS = 12  # where certificates have an interior, half as many steps usually reach it
_SOLVED = 300  # a width of this many gaps is not the solver's
_REPAIR_COST = 100  # what the lower bound loses, as a multiple of the identity's residual
_SAME_ATOM = 1e-4  # descent leaves the points of one flat well this far apart
_LEVEL = 1e-10  # a smaller height is rounding
_NEAR = 0.1  # in the frame; from farther away, continuation costs more than the central path
_NEW_STARTS = 32  # descents that look for further atoms
_ROUNDS = 3


@dataclass(frozen=True)
class _Track:
    """A stationary measure, with the weightless atoms that may join it, and Gram matrices near its own."""

    index: int
    measure: Candidate
    grams: list[Array]


class PolarSearch:
    def __init__(self, brackets: Brackets, plan: Plan, zoom: int) -> None:
        with doing("setting up the polar form"):
            self.relaxation = plan.polar_relaxation(zoom)
        self.brackets, self.frame, self.landscape = brackets, plan.frame(zoom), plan.cover(zoom).landscape
        several = len(self.relaxation.form.pieces) > 1
        self._route = Route(
            "", ORDER, ("polar form", *["pieces"] * several), self.relaxation.space.slice.sides
        )
        self._faces, self._rng = FaceSearch(self.relaxation.equations), np.random.default_rng(0)
        self._anchor: Array | None = None
        self._inside: Iterate | None = None  # the anchor's iterate, which is central enough for any point
        self._warm: Iterate | None = None
        self._track: _Track | None = None

    def has_microstructure_near(self, index: int) -> bool:
        track = self._track_near(index)
        return track is not None and bool(np.count_nonzero(track.measure.atoms.weights) > 1)

    @doing("solving the polar form")
    def tighten(self, index: int) -> None:
        """Raises NoInterior if the energy has no strictly feasible certificate."""
        track = self._track_near(index)
        if not (track and self._follow(index, track)):
            self._solve(index, self._warm if track else self._inside)

    def _track_near(self, index: int) -> _Track | None:
        if self._track is None:
            return None
        distance = np.linalg.norm(self._chart(index).points - self._chart(self._track.index).points)
        return self._track if distance < _NEAR else None

    def _solve(self, index: int, start: Iterate | None) -> None:
        """Along the central path."""
        relaxation, last = self.relaxation, start
        for step, last in enumerate(relaxation.iterates(self._target(index), start)):
            t = relaxation.equations.parameters(last.grams)
            if self._anchor is None and relaxation.space.is_certificate(t[None])[0]:
                self._anchor, self._inside, self._warm = t, last, last
            if self._anchor is not None:
                self._warm = last if last.gap > _WARM_GAP else self._warm
                self._offer_certificate(index, last.grams, "interior point")
                if last.gap < self._width(index) and self._finish(index, last):
                    break
            elif step == _INFEASIBLE_STEPS:
                break
        if self._anchor is None or last is None:
            raise NoInterior("the polar form has no strictly feasible certificate", infeasible=False)
        if not self.brackets.closed(index):
            self._generate_columns(index, last)

    def _follow(self, index: int, track: _Track) -> bool:
        """Try to close the bracket by moving the last measure, and if need be its certificate."""
        measure = self._settled(index, track.measure)
        self._offer_certificate(index, track.grams, "reused certificate")
        if measure.stationary and (
            self._keep(index, measure, track.grams) or self._certify(index, measure, track.grams)
        ):
            return True
        richer = self._completed(index, measure)
        if richer is not measure and richer.stationary and self._certify(index, richer, track.grams):
            return True
        return bool(self.brackets.closed(index))

    def _certify(self, index: int, measure: Candidate, grams: list[Array]) -> bool:
        contacts = measure.atoms.points[self._heights(measure.atoms, measure.multipliers) < _LEVEL]
        found = self._faces.centre(grams, self.relaxation.faces(contacts), self._width(index) / _REPAIR_COST)
        if found is not None:
            self._offer_certificate(index, found, "continuation")
        return found is not None and self._keep(index, measure, found)

    def _finish(self, index: int, iterate: Iterate) -> bool:
        """Seek the measure where the moments point. Returns whether further iterates are of no use."""
        minorant = self.relaxation.minorant(iterate)
        weights, points = self.relaxation.atoms(iterate)
        pool = self._minimisers(replace(self._atoms(points), weights=weights), minorant)
        if len(pool):
            measure = self._completed(index, self._settled(index, Candidate(pool, minorant, False)))
            if measure.stationary and self._keep(index, measure, iterate.grams):
                return True
            width = (self.brackets.upper[index] - self.brackets.lower[index]) / float(self.frame.unit)
            if measure.stationary and width > _SOLVED * iterate.gap:
                return True
        return iterate.gap * _SOLVED < self._width(index)

    def _keep(self, index: int, measure: Candidate, grams: list[Array]) -> bool:
        """If the bracket is closed, the next point starts from here."""
        if closed := bool(self.brackets.closed(index)):
            self._track = _Track(index, measure, grams)
            single = np.array([np.count_nonzero(measure.atoms.weights) == 1])
            self.brackets.refine_stress(self.frame, self._chart(index), measure.multipliers[None], single)
        return closed

    def _settled(self, index: int, start: Candidate) -> Candidate:
        """Newton's measure, which is offered, and weightless atoms at the other minimisers near the start."""
        measure = Candidate(*polish(self.landscape, start.atoms, start.multipliers, self._target(index)))
        self._offer_measure(index, measure)
        rivals = replace(start.atoms, weights=0 * start.atoms.weights)
        rivals = nearby_minimisers(self.landscape, rivals, measure.multipliers)
        return replace(measure, atoms=(measure.atoms + rivals).merged(_SAME_ATOM))

    def _completed(self, index: int, measure: Candidate) -> Candidate:
        """With further atoms where W meets or crosses the minorant. If none is found, the measure itself."""
        for _ in range(_ROUNDS):
            if not len(measure.atoms):
                break
            atoms, multipliers = measure.atoms, measure.multipliers
            found = self._minimisers(self._atoms(self._turned(atoms)), multipliers)
            below = found[self._heights(found, multipliers) < -_LEVEL]
            new = (atoms + nearby_minimisers(self.landscape, found, multipliers) + below).merged(_SAME_ATOM)
            lowest = self._heights(new, multipliers)[len(atoms) :].min(initial=np.inf)
            if measure.stationary and lowest > _LEVEL:
                break
            measure = self._settled(index, Candidate(new, multipliers, False))
            if measure.stationary and lowest > -_LEVEL:
                break
        return measure

    def _heights(self, atoms: Atoms, minorant: Array) -> Array:
        energies, minors = self.landscape.columns(atoms)
        return np.asarray(energies - minors @ minorant)

    def _atoms(self, points: Array) -> Atoms:
        return self.landscape.atoms(np.zeros(len(points), dtype=int), points)

    def _generate_columns(self, index: int, iterate: Iterate) -> None:
        starts = self._atoms(self.relaxation.atoms(iterate)[1])
        columns = Columns(self.landscape, self._target(index), self._chart(index).points[0])
        columns.add(starts)
        columns.add(self._minimisers(starts, self.relaxation.minorant(iterate)))
        for candidate in columns.candidates():
            self._offer_measure(index, candidate)
            if self.brackets.closed(index):
                return

    def _minimisers(self, starts: Atoms, minorant: Array) -> Atoms:
        return self.landscape.minimisers(starts, minorant).merged(_SAME_ATOM)

    def _turned(self, atoms: Atoms) -> Array:
        """Some atoms, rotated at random. W is the same there, so that is where new ones may be."""
        chosen = atoms.points[self._rng.integers(len(atoms), size=_NEW_STARTS)].reshape(-1, 3, 3)
        return (Rotation.from_quat(self._rng.standard_normal((_NEW_STARTS, 4))).as_matrix() @ chosen).reshape(
            -1, 9
        )

    def _offer_certificate(self, index: int, grams: list[Array], method: str) -> None:
        assert self._anchor is not None
        t = self.relaxation.space.repaired(self.relaxation.equations.parameters(grams), self._anchor)
        route = replace(self._route, method=method)
        self.brackets.offer_certificates(self.frame, self._chart(index), self.relaxation, t[None], route)

    def _offer_measure(self, index: int, measure: Candidate) -> None:
        offer_candidate(self.brackets, self.frame, self._chart(index), self.landscape, measure)

    def _chart(self, index: int) -> Chart:
        return Chart(np.array([index]), self.frame.inward(self.brackets.points[index, None]))

    def _target(self, index: int) -> Array:
        return minor_values(self.frame.problem)(self._chart(index).points[0])

    def _width(self, index: int) -> float:
        """Of a closed bracket, in the frame's unit."""
        return float(self.brackets.width(np.nan_to_num(self.brackets.lower[index], neginf=0))) / float(
            self.frame.unit
        )
