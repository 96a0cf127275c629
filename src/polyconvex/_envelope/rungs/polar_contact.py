"""Points at which W equals its envelope: certificates that touch W at F, in ever larger forms.

With the atom known, no optimisation is left. Any Gram matrices on the face that vanishes at F will do, and a
few Newton steps find them. Where W is no polynomial, an underestimate that touches it stands in.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import compress, islice

import numpy as np
from flint import fmpq

from polyconvex._algebra.floats import Array
from polyconvex._algebra.polynomials import combination
from polyconvex._energy.problem_values import minor_values
from polyconvex._envelope.brackets import Brackets, Route
from polyconvex._envelope.charts import Chart
from polyconvex._envelope.covers import Cover
from polyconvex._envelope.rungs.conic import FINE
from polyconvex._errors import TooLarge
from polyconvex._runtime.activities import doing
from polyconvex._sos.interior import NoInterior
from polyconvex._sos.polar.form import ORDER, Bases
from polyconvex._sos.polar.relaxation import PolarRelaxation, Touching, entry_relaxation, family_relaxation
from polyconvex._sos.polar.underestimates import Underestimate

_SAME_POINT = 1e-13  # a homogeneous deformation gives many points that differ by rounding
_RETRY = 4  # points
_FORMS = (None, Bases.LEAN, Bases.MEDIUM)  # the first is in the entries of Z


@dataclass
class _Form:
    """A relaxation, the weights that it was built for, and the first Gram matrices that touched."""

    bases: Bases | None
    relaxation: PolarRelaxation
    weights: list[fmpq]
    grams: list[Array] | None = None
    visits: int = 0

    def is_worth_trying(self) -> bool:
        """The entry form fails at all points that the compiled rung has left, unless that gave up early."""
        self.visits += 1
        is_futile = self.bases is None and self.grams is None and self.visits > _RETRY
        return not is_futile or self.visits % _RETRY == 0


class ContactSearch:
    def __init__(self, brackets: Brackets, cover: Cover) -> None:
        assert cover.underestimates is not None
        self.brackets, self.frame, self._family = brackets, cover.frame, cover.underestimates
        # Other relaxations depend on the first point, so they must not outlast the call.
        self._relaxations = {} if self._family.has_parts else cover.small_forms
        self._forms: dict[tuple[Bases | None, tuple[bool, ...]], _Form | None] = {}
        self._cover = cover
        self._full: _Form | None = None
        self._last: tuple[Array, PolarRelaxation, Array, Route] | None = None

    @doing("seeking a minorant that touches W")
    def touch(self, index: int) -> bool:
        """Whether that closes the bracket."""
        chart, last = self._chart(index), self._last
        if last and np.abs(chart.points - last[0]).max() < _SAME_POINT and self._offer(chart, *last[1:]):
            return True
        for form, relaxation in self._at(chart.points[0]):
            if self._cover.polar_pieces and not form.is_worth_trying():
                continue
            is_undecided = self._touch(chart, form, relaxation).is_undecided
            # Without stress W touches all rotations of F too, which leaves the face no interior.
            if self.brackets.closed(index) or (is_undecided and self._optimise(chart, form, relaxation)):
                return True
        return False

    @doing("seeking a minorant that touches W")
    def touch_fully(self, index: int) -> bool:
        """The same in the full form of W itself, in a quarter of the steps that solving it takes."""
        self._full = form = self._full or _Form(Bases.FULL, self._cover.polar_relaxation(Bases.FULL), [])
        self._touch(self._chart(index), form, form.relaxation)
        return bool(self.brackets.closed(index))

    def _touch(self, chart: Chart, form: _Form, relaxation: PolarRelaxation) -> Touching:
        found = relaxation.touching(self._family.coordinates(chart.points), form.grams)
        form.grams = form.grams or found.grams
        if found.parameters is not None:
            self._offer(chart, relaxation, found.parameters, self._route(form, "touching"))
        return found

    @doing("bounding W in the small polar forms")
    def bound(self, index: int, forms: int = len(_FORMS), contact: Array | None = None) -> bool:
        """The best minorants in the first `forms`, for the underestimate at `contact` or else at F."""
        chart = self._chart(index)
        place = chart.points[0] if contact is None else self.frame.inward(contact)
        return any(self._optimise(chart, *pair) for pair in islice(self._at(place), forms))

    def _optimise(self, chart: Chart, form: _Form, relaxation: PolarRelaxation) -> bool:
        for iterate in relaxation.iterates(minor_values(self.frame.problem)(chart.points[0]), None):
            t = relaxation.equations.parameters(iterate.grams)
            self._offer(chart, relaxation, t, self._route(form, "interior point"))
            if iterate.gap < FINE:
                break
        return bool(self.brackets.closed(chart.indices)[0])

    def _at(self, point: Array) -> Iterator[tuple[_Form, PolarRelaxation]]:
        """Each form, with its relaxation of the underestimate at this point."""
        if (below := self._family.at(point)) is None:
            return
        for bases in _FORMS:
            key = (bases, tuple(map(bool, (*below.weights, below.bend[2]))))
            if key not in self._forms:
                self._forms[key] = self._built(bases, below)
            if form := self._forms[key]:
                changes = [new - old for new, old in zip(below.weights, form.weights, strict=True) if old]
                given = [*below.affine, *changes]
                if bases and below.bend[2]:
                    given[0] += below.bend[0]
                    given[len(below.affine) - 1] += below.bend[1]
                    given.append(below.bend[2] - 1)
                yield form, form.relaxation.at(given)

    def _built(self, bases: Bases | None, below: Underestimate) -> _Form | None:
        family = self._family
        if bases not in self._relaxations or family.has_parts:
            energy = combination(below.weights, family.terms, family.problem.ring)
            problem, terms = (
                replace(family.problem, energy=energy),
                list(compress(family.terms, below.weights)),
            )
            try:
                self._relaxations[bases] = (
                    family_relaxation(problem, terms, bool(below.bend[2]), bases)
                    if bases
                    else entry_relaxation(problem, terms)
                )
            except (NoInterior, TooLarge):
                self._relaxations[bases] = None
        relaxation = self._relaxations[bases]
        return _Form(bases, relaxation, below.weights) if relaxation else None

    def _offer(self, chart: Chart, relaxation: PolarRelaxation, t: Array, route: Route) -> bool:
        self.brackets.offer_certificates(self.frame, chart, relaxation, t[None], route)
        if closed := bool(self.brackets.closed(chart.indices)[0]):
            self._last = (chart.points, relaxation, t, route)
            if self.brackets.is_single(chart.indices)[0]:
                self.brackets.refine_stress(
                    self.frame, chart, np.zeros((1, relaxation.size)), np.array([True])
                )
            if route.method == "touching":  # then the minorant confirms the stress, however faint that is
                self.brackets.trust_stress(chart.indices)
        return closed

    def _route(self, form: _Form, method: str) -> Route:
        reductions = (
            form.bases.value if form.bases else "invariant basis",
            *["tangents"] * (self._family.has_parts and form is not self._full),
        )
        return Route(method, ORDER, reductions, tuple(filter(None, form.relaxation.equations.sides)))

    def _chart(self, index: int) -> Chart:
        return Chart(np.array([index]), self.frame.inward(self.brackets.points[index, None]))
