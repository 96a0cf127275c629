"""SOS polyconvexity: W(Y + H) − W(Y) − ⟨q(Y), p(Y + H) − p(Y)⟩ is a sum of squares."""

from collections.abc import Iterator, Sequence
from math import comb

from flint import fmpq

from polyconvex._algebra.polynomials import Poly, combination, degree
from polyconvex._algebra.terms import substitute
from polyconvex._certify.sos.ansatz import Ansatz, check_basis
from polyconvex._certify.sos.grading import Graded, graded_monomials, times
from polyconvex._certify.sos.normal_form import NormalForm
from polyconvex._language.problem import Problem
from polyconvex._proofs.variables import pair_ring
from polyconvex._reports import documents
from polyconvex._reports.documents import Step
from polyconvex._sos.identity import Identity, modulo


def check_size(problem: Problem) -> None:
    """A quick lower bound on the basis: minors are linear in each entry, so higher powers are curved."""
    powers = [int(power) for power in problem.energy.degrees() if power > 1]
    count, half = len(powers), max(powers, default=0) // 2
    if powers and not problem.equations:
        check_basis(comb(2 * count + half - 1, half) - comb(count + half - 1, half))


class FirstOrder(Ansatz):
    """The identity has degree `weight`, so q has one less.

    The left side is least at H = 0. So every square vanishes there, and the entry part of q follows from
    ∇W and the rest of q. Without a domain no degree above the energy's can help: the top part of the
    identity would be a non-negative combination of the minors of H, and so zero.
    """

    def __init__(self, form: NormalForm, weight: int, power: int = 0) -> None:
        super().__init__(form)
        problem, self.ring, self.weight = form.problem, pair_ring(form.problem.ring), weight
        count, gens = problem.variables, list(self.ring.gens())
        self.y, self.h = gens[:count], gens[count:]
        self.x = [a + b for a, b in zip(self.y, self.h, strict=True)]
        self.back = [*form.inward(self.y), *(step / form.frame.length for step in self.h)]
        self.points, self.steps = (
            [Graded(v[i], 1, 1, form.signs.of(problem.minors[i])) for i in form.active if i < count]
            for v in (self.y, self.h)
        )
        homogeneous = form.lowest == weight
        self.multiplier = self.set_multiplier([v.poly for v in self.points], power, homogeneous)
        self.full, lowest = weight + 2 * power, form.lowest + 2 * power * homogeneous

        self.equations = [e for h in problem.equations for e in (substitute(h, self.y), self._rise(h))]

        def basis(used: int, _: int) -> Iterator[Graded]:
            monomials = (m for m in self._vanishing((self.full - used) // 2) if 2 * m.weight >= lowest)
            return (m for m in monomials if modulo([m.poly], self.equations))

        sides = [(substitute(g, at), degree(g)) for g in problem.inequalities for at in (self.y, self.x)]
        self.add_squares([Graded(g, d, d, 0) for g, d in sides], basis)
        self.hints = [self._rise(p) for p in problem.factors[:20]]

    def identity(self) -> Identity:
        form, problem, ring = self.form, self.form.problem, self.ring
        self.unknowns = [(j, ring.constant(1)) for j in range(problem.variables, len(problem.minors))]
        monomials = graded_monomials(self.points, self.weight - 2, self.weight, ring)[1:]
        for j in form.active:
            size, sign = degree(problem.minors[j]), form.signs.of(problem.minors[j])
            fitting = (
                m for m in monomials if m.sign == sign and form.lowest <= m.weight + size <= self.weight
            )
            self.unknowns += [(j, m.poly) for m in fitting if size > 1]
        self.ideal = [
            (substitute(h, at), [m.poly for m in self._vanishing(self.full - degree(h)) if not m.sign])
            for h in problem.equations
            for at in (self.y, self.x)
        ]
        bends = [self.multiplier * self._bend(p) for p in problem.minors]
        free = [m * bends[j] for j, m in self.unknowns] + [h * m for h, polys in self.ideal for m in polys]
        return Identity(self.multiplier * self._bend(problem.energy), tuple(free), tuple(self.blocks))

    def step(self, values: Sequence[fmpq], blocks: list[Step]) -> Step:
        form, problem, ring, rest = self.form, self.form.problem, self.ring, iter(values)
        q = [ring.constant(0)] * len(problem.minors)
        for j, monomial in self.unknowns:
            q[j] = q[j] + next(rest) * monomial
        energy, minors = substitute(problem.energy, self.y), [substitute(p, self.y) for p in problem.minors]
        q[: problem.variables] = [
            form.unit * energy.derivative(i) - combination(q, [p.derivative(i) for p in minors], ring)
            for i in range(problem.variables)
        ]
        q = [self.pulled(part) for part in q]
        columns = list(zip(*form.minor_map, strict=True))[1:]
        pairs = [
            (self.pulled(h), self.pulled(combination([next(rest) for _ in polys], polys, ring)))
            for h, polys in self.ideal
        ]
        return {
            "step": "first-order",
            "q": [str(combination(column, q, ring)) for column in columns],
            "nonnegative": documents.nonnegative(blocks, [self.pulled(root) for root in self.roots], pairs),
        }

    def _vanishing(self, top: int) -> Iterator[Graded]:
        """The monomials up to this degree that vanish at H = 0."""
        return (
            times(m, step)
            for k, step in enumerate(self.steps)
            for m in graded_monomials(self.points + self.steps[k:], top - 1, top - 1, self.ring)
        )

    def _rise(self, poly: Poly) -> Poly:
        return substitute(poly, self.x) - substitute(poly, self.y)

    def _bend(self, poly: Poly) -> Poly:
        """What is left of the rise once the tangent at Y is taken off."""
        at_y = substitute(poly, self.y)
        return self._rise(poly) - combination(self.h, map(at_y.derivative, range(len(self.h))), self.ring)
