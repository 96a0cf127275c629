"""Points at which W equals its envelope: certificates that touch W at F, in two small forms.

With the atom known, no optimisation is left. Any Gram matrices on the face that vanishes at F will do, and a
few Newton steps find them. Where W is no polynomial, an underestimate that touches it stands in.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
from flint import fmpq

from polyconvex._algebra.floats import Array
from polyconvex._algebra.polynomials import combination
from polyconvex._energy.frame import Frame
from polyconvex._energy.problem_values import minor_values
from polyconvex._envelope.brackets import Brackets, Route
from polyconvex._envelope.charts import Chart
from polyconvex._envelope.covers import Cover
from polyconvex._envelope.rungs.conic import FINE
from polyconvex._errors import TooLarge
from polyconvex._runtime.activities import doing
from polyconvex._sos.interior import NoInterior
from polyconvex._sos.polar.form import ORDER
from polyconvex._sos.polar.pieces import Bases
from polyconvex._sos.polar.relaxation import PolarRelaxation, entry_relaxation, lean_relaxation
from polyconvex._sos.polar.underestimates import Underestimate

_ENTRIES = "invariant basis"
_SAME_POINT = 1e-13  # a homogeneous deformation gives many points that differ by rounding
_STEPS = 20  # a stiff energy or a faint stress needs many
_NEAR_MISS = 6  # Newton steps; a face that is plainly empty shows it sooner


@dataclass
class _Form:
    """A relaxation, the weights that it was built for, and the first Gram matrices that touched."""

    name: str
    relaxation: PolarRelaxation
    weights: list[fmpq]
    grams: list[Array] | None = None


def take_own_stress(brackets: Brackets, frame: Frame, chart: Chart, touches: bool = True) -> None:
    """Where W equals its envelope. A minorant that touches confirms that stress, however faint it is."""
    brackets.refine_stress(frame, chart, np.zeros((1, brackets.minorant.shape[1])), np.array([True]))
    if touches:
        brackets.trust_stress(chart.indices)


class ContactSearch:
    def __init__(self, brackets: Brackets, cover: Cover) -> None:
        assert cover.underestimates is not None
        self.brackets, self.frame, self._family = brackets, cover.frame, cover.underestimates
        # Other relaxations depend on the first point, so they must not outlast the call.
        self._relaxations = {} if self._family.has_parts else cover.small_forms
        self._forms: dict[tuple[str, tuple[bool, ...]], _Form | None] = {}
        self._last: tuple[Array, PolarRelaxation, Array, Route] | None = None
        self.nearly_touched = False

    @doing("seeking a minorant that touches W")
    def touch(self, index: int) -> bool:
        """Whether that closes the bracket."""
        chart, self.nearly_touched = self._chart(index), False
        last = self._last
        if last and np.abs(chart.points - last[0]).max() < _SAME_POINT and self._offer(chart, *last[1:]):
            return True
        for form, relaxation in self._at(chart.points[0]):
            t, grams, steps = relaxation.touching(self._family.coordinates(chart.points), form.grams, _STEPS)
            form.grams, self.nearly_touched = form.grams or grams, steps >= _NEAR_MISS
            if t is not None and self._offer(chart, relaxation, t, self._route(form, "touching")):
                return True
        return False

    @doing("bounding W in the small polar forms")
    def bound(self, index: int, forms: int = 2, contact: Array | None = None) -> bool:
        """The best minorants in the first `forms`, for the underestimate at `contact` or else at F.

        They also close points without stress, where no face has an interior.
        """
        chart = self._chart(index)
        target = minor_values(self.frame.problem)(chart.points[0])
        place = chart.points[0] if contact is None else self.frame.inward(contact)
        for form, relaxation in islice(self._at(place), forms):
            for iterate in relaxation.iterates(target, None):
                t = relaxation.equations.parameters(iterate.grams)
                self._offer(chart, relaxation, t, self._route(form, "interior point"))
                if iterate.gap < FINE:
                    break
            if self.brackets.closed(index):
                return True
        return False

    def _at(self, point: Array) -> Iterator[tuple[_Form, PolarRelaxation]]:
        """Each form, with its relaxation of the underestimate at this point."""
        if (below := self._family.at(point)) is None:
            return
        for name in (_ENTRIES, Bases.LEAN.value):
            key = (name, tuple(map(bool, (*below.weights, below.bend[2]))))
            if key not in self._forms:
                self._forms[key] = self._built(name, below)
            if form := self._forms[key]:
                changes = [new - old for new, old in zip(below.weights, form.weights, strict=True) if old]
                given = [*below.affine, *changes]
                if name == Bases.LEAN.value and below.bend[2]:
                    given[0] += below.bend[0]
                    given[len(below.affine) - 1] += below.bend[1]
                    given.append(below.bend[2] - 1)
                yield form, form.relaxation.at(given)

    def _built(self, name: str, below: Underestimate) -> _Form | None:
        family = self._family
        if name not in self._relaxations or family.has_parts:
            problem = replace(
                family.problem, energy=combination(below.weights, family.terms, family.problem.ring)
            )
            terms = [term for term, weight in zip(family.terms, below.weights, strict=True) if weight]
            try:
                self._relaxations[name] = (
                    entry_relaxation(problem, terms)
                    if name == _ENTRIES
                    else lean_relaxation(problem, terms, bool(below.bend[2]))
                )
            except (NoInterior, TooLarge):
                self._relaxations[name] = None
        relaxation = self._relaxations[name]
        return _Form(name, relaxation, below.weights) if relaxation else None

    def _offer(self, chart: Chart, relaxation: PolarRelaxation, t: Array, route: Route) -> bool:
        self.brackets.offer_certificates(self.frame, chart, relaxation, t[None], route)
        if closed := bool(self.brackets.closed(chart.indices)[0]):
            self._last = (chart.points, relaxation, t, route)
            if self.brackets.is_single(chart.indices)[0]:
                take_own_stress(self.brackets, self.frame, chart, route.method == "touching")
        return closed

    def _route(self, form: _Form, method: str) -> Route:
        reductions = (form.name, *["tangents"] * self._family.has_parts)
        return Route(method, ORDER, reductions, tuple(filter(None, form.relaxation.equations.sides)))

    def _chart(self, index: int) -> Chart:
        return Chart(np.array([index]), self.frame.inward(self.brackets.points[index, None]))
