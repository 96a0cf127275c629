"""Closing brackets in the polar form: by the interior-point method, or from the last point's answer."""

from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
from flint import fmpq
from scipy.spatial.transform import Rotation

from polyconvex._algebra.floats import Array
from polyconvex._energy.problem_values import minor_values
from polyconvex._envelope.brackets import Brackets, Route
from polyconvex._envelope.charts import Chart
from polyconvex._envelope.covers import Cover
from polyconvex._envelope.rungs.conic import offer_candidate
from polyconvex._measures.columns import Columns
from polyconvex._measures.landscape import Atoms
from polyconvex._measures.newton import Candidate, nearby_minimisers, polish
from polyconvex._runtime.activities import doing
from polyconvex._sos.central_path import Iterate
from polyconvex._sos.interior import NoInterior
from polyconvex._sos.polar.form import ORDER, Bases
from polyconvex._sos.polar.relaxation import PolarRelaxation, polar_relaxation

_WARM_GAP = 1e-2  # an iterate with this gap is central enough to serve the next point
_INFEASIBLE_STEPS = 12  # where certificates have an interior, half as many steps usually reach it
_SOLVED = 300  # a width of this many gaps is not the solver's
_SAME_ATOM = 1e-4  # descent leaves the points of one flat well this far apart
_LEVEL = 1e-10  # a smaller height is rounding
_NEAR = 0.1  # in the frame; from farther away, continuation costs more than the central path
_NEW_STARTS = 32  # descents that look for further atoms
_FAINT_TILT = 0.03  # in the frame, of the multipliers of Z and cof Z
_PAUSE = 4  # points
_ROUNDS = 3
_ROOM = 1.25  # of |Z|² at the largest atom, which a ball has to hold
_LIGHT = 1e-6  # of the mass: an atom that may lie outside the ball
_SPLIT_PIECES = 3  # each takes ten seconds
_SPLIT_ABOVE = 1e-7  # a narrower gap is the solver's


@dataclass
class _Level:
    """The form with some bases, and what its solutions so far have left for the next."""

    relaxation: PolarRelaxation
    route: Route
    bases: Bases
    anchor: Array | None = None
    inside: Iterate | None = None  # the anchor's iterate, which is central enough for any point
    warm: Iterate | None = None
    paused_until: int = 0  # the count of points at which continuation is worth another try


@dataclass(frozen=True)
class _Track:
    """A measure, with the weightless atoms that may join it, and Gram matrices near its own."""

    index: int
    measure: Candidate
    level: _Level
    grams: list[Array]


class PolarSearch:
    def __init__(self, brackets: Brackets, cover: Cover) -> None:
        self.brackets, self.cover, self.frame, self.landscape = brackets, cover, cover.frame, cover.landscape
        self._levels: dict[tuple[Bases, fmpq | None], _Level] = {}
        self._count = 0
        self._rng = np.random.default_rng(0)
        self._track: _Track | None = None
        self._measure: Candidate | None = None  # the latest for the point in hand

    def has_microstructure_near(self, index: int) -> bool:
        track = self.track_near(index)
        return track is not None and bool(np.count_nonzero(track.measure.atoms.weights) > 1)

    @doing("solving the polar form")
    def tighten(self, index: int) -> None:
        """Raises NoInterior if the energy has no strictly feasible certificate."""
        self._measure, self._count, track = None, self._count + 1, self.track_near(index)
        # Smaller bases may close a bracket without being exact. Their squares then cannot vanish at the
        # atoms, nor at those of the next few points.
        pausing = bool(track and track.level.bases != Bases.FULL and self._count < track.level.paused_until)
        if track and self._follow(index, track, pausing):
            return
        # Where a minorant has little but det Z in it, whole orbits of rotations nearly touch. Continuation
        # fails there, but lean bases are close enough.
        is_level = track and not pausing and np.abs(track.measure.multipliers[1:-1]).max() < _FAINT_TILT
        # Medium bases suffice for the few atoms that each of several pieces has.
        is_shared = len(self.cover.polar_pieces) > 1 and not (track and track.level.bases == Bases.FULL)
        for bases in compress((Bases.LEAN, Bases.MEDIUM), (is_level, is_shared)):
            with suppress(NoInterior):
                self._solve(index, self._level(bases))
            if self.brackets.closed(index):
                return
        self._solve_fully(index, self._level(Bases.FULL))
        if bound := self._ball(index):
            with suppress(NoInterior):
                self._solve_fully(index, self._level(Bases.FULL, bound))

    def _solve_fully(self, index: int, level: _Level) -> None:
        last = self._solve(index, level)
        if not self.brackets.closed(index):
            self._generate_columns(index, level, last)

    def _ball(self, index: int) -> fmpq | None:
        """A bound on |Z|² around the best measure, if squares of degree 6 within it may narrow the gap."""
        pieces = self.cover.polar_pieces
        if self.brackets.closed(index, max(self.brackets.tol, _SPLIT_ABOVE)):
            return None
        if len(pieces) > _SPLIT_PIECES or pieces[0].problem.equations:
            return None
        weights, atoms = self.brackets.measure_at(index)
        largest = np.sum(self.frame.inward(atoms[weights > _LIGHT]) ** 2, axis=1).max(initial=1)
        return fmpq(2) ** int(np.ceil(np.log2(_ROOM * largest)))

    def _level(self, bases: Bases, bound: fmpq | None = None) -> _Level:
        if (bases, bound) not in self._levels:
            pieces = self.cover.polar_pieces
            relaxation = (
                polar_relaxation([part for piece in pieces for part in piece.split(bound)], bases)
                if bound
                else self.cover.polar_relaxation(bases)
            )
            names = (bases.value, *["pieces"] * (len(pieces) > 1), *["cubics in a ball"] * bool(bound))
            route = Route("", ORDER + bool(bound), names, relaxation.space.slice.sides)
            self._levels[bases, bound] = _Level(relaxation, route, bases)
        return self._levels[bases, bound]

    def track_near(self, index: int) -> _Track | None:
        if self._track is None:
            return None
        distance = np.linalg.norm(self._chart(index).points - self._chart(self._track.index).points)
        return self._track if distance < _NEAR else None

    def _solve(self, index: int, level: _Level) -> Iterate:
        """Along the central path. Returns the last iterate."""
        relaxation, track = level.relaxation, self.track_near(index)
        last = level.warm if track and track.level is level else level.inside
        for step, last in enumerate(relaxation.iterates(self._target(index), last)):  # noqa: B020
            t = relaxation.equations.parameters(last.grams)
            if level.anchor is None and relaxation.space.is_certificate(t[None])[0]:
                level.anchor, level.inside, level.warm = t, last, last
            if level.anchor is not None:
                level.warm = last if last.gap > _WARM_GAP else level.warm
                self._offer_certificate(index, level, last.grams, "interior point")
                if last.gap < self._width(index) and self._finish(index, level, last):
                    break
            elif step == _INFEASIBLE_STEPS:
                break
        if level.anchor is None or last is None:
            raise NoInterior("the polar form has no strictly feasible certificate", infeasible=False)
        return last

    def _follow(self, index: int, track: _Track, pausing: bool) -> bool:
        """Try to close the bracket by moving the last measure, and if need be its certificate."""
        self._measure = measure = self._settled(index, track.measure)
        self._offer_certificate(index, track.level, track.grams, "reused certificate")
        if self._keep(index, measure, track.level, track.grams):
            return True
        if track.level.bases == Bases.LEAN or pausing:
            return False
        if self._certify(index, measure, track):
            return True
        self._measure = richer = self._completed(index, measure)
        if richer is not measure and self._certify(index, richer, track):
            return True
        track.level.paused_until = self._count + 1 + _PAUSE
        return self._keep(index, richer, track.level, track.grams)

    def _certify(self, index: int, measure: Candidate, track: _Track) -> bool:
        level = track.level
        if not measure.stationary:
            return False
        contacts = measure.atoms.points[self._heights(measure.atoms, measure.multipliers) < _LEVEL]
        found = level.relaxation.continued(contacts, track.grams)
        if found is not None:
            self._offer_certificate(index, level, found, "continuation")
        return found is not None and self._keep(index, measure, level, found)

    def _finish(self, index: int, level: _Level, iterate: Iterate) -> bool:
        """Seek the measure where the moments point. Returns whether further iterates are of no use."""
        if self._measure and self._keep(index, self._measure, level, iterate.grams):
            return True
        minorant = level.relaxation.minorant(iterate)
        weights, points = level.relaxation.atoms(iterate)
        pool = self._minimisers(replace(self._atoms(points), weights=weights), minorant)
        if len(pool):
            measure = self._settled(index, Candidate(pool, minorant, False))
            self._measure = measure = (
                measure if self.brackets.closed(index) else self._completed(index, measure)
            )
            if self._keep(index, measure, level, iterate.grams):
                return True
            width = (self.brackets.upper[index] - self.brackets.lower[index]) / float(self.frame.unit)
            # Smaller bases have larger ones to fall back on, so they get no benefit of the doubt.
            doubt = (_SOLVED if level.bases == Bases.FULL else 2) * iterate.gap
            if measure.stationary and width > doubt + self._width(index):
                return True
        return iterate.gap * _SOLVED < self._width(index)

    def _keep(self, index: int, measure: Candidate, level: _Level, grams: list[Array]) -> bool:
        """If the bracket is closed, the next point starts from here."""
        if (closed := bool(self.brackets.closed(index))) and len(measure.atoms):
            self._track = _Track(index, measure, level, grams)
            if measure.stationary:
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

    def _generate_columns(self, index: int, level: _Level, iterate: Iterate) -> None:
        starts = self._atoms(level.relaxation.atoms(iterate)[1])
        columns = Columns(self.landscape, self._target(index), self._chart(index).points[0])
        columns.add(starts)
        columns.add(self._minimisers(starts, level.relaxation.minorant(iterate)))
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

    def _offer_certificate(self, index: int, level: _Level, grams: list[Array], method: str) -> None:
        assert level.anchor is not None
        t = level.relaxation.space.repaired(level.relaxation.equations.parameters(grams), level.anchor)
        route = replace(level.route, method=method)
        self.brackets.offer_certificates(self.frame, self._chart(index), level.relaxation, t[None], route)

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
