"""Lifted SOS polyconvexity: W = g(minors) for a polynomial g whose Hessian form is a sum of squares."""

from collections.abc import Iterator, Sequence

from flint import fmpq

from polyconvex._algebra.ldl import ldl
from polyconvex._algebra.polynomials import Poly, combination, constant_term, degree, express
from polyconvex._algebra.terms import substitute
from polyconvex._certify.sos.ansatz import Ansatz
from polyconvex._certify.sos.grading import Graded, graded_monomials, times
from polyconvex._certify.sos.normal_form import NormalForm
from polyconvex._errors import TooLarge
from polyconvex._proofs.variables import lifted_ring
from polyconvex._reports import documents
from polyconvex._reports.documents import Step
from polyconvex._sos.identity import Identity

_MAX_MINORS = 69  # those of a 4×4 matrix


class Lifted(Ansatz):
    """g has degree `top` in the minors, and degree `weight` once they are written in the entries of F.

    Without a domain no weight above the energy's degree can help: the heaviest part of g would be convex
    and zero on all minors, and so zero. With `size`, g is curved in the minors of that size alone.
    """

    def __init__(
        self, form: NormalForm, weight: int, top: int, power: int = 0, size: int | None = None
    ) -> None:
        super().__init__(form)
        if len(form.active) > _MAX_MINORS and weight > 4:
            raise TooLarge(
                f"beyond degree 4 it takes at most {_MAX_MINORS} minors, and there are {len(form.active)}"
            )
        minors, self.ring = form.problem.minors, lifted_ring(form.problem.ring)
        self.weight, self.top = weight, top
        self.z, self.dz = self.ring.gens()[: len(minors)], self.ring.gens()[len(minors) :]
        self.back = [
            *(row[0] + combination(row[1:], self.z, self.ring) for row in form.minor_map),
            *(combination(row[1:], self.dz, self.ring) for row in form.minor_map),
        ]
        chosen = [j for j in form.active if size in (None, degree(minors[j]))]
        self.variables, directions = (
            [Graded(x[j], degree(minors[j]), 1, form.signs.of(minors[j])) for j in chosen]
            for x in (self.z, self.dz)
        )
        entries = [v.poly for v in self.variables if v.weight == 1]
        homogeneous = form.lowest == weight
        self.multiplier = self.set_multiplier(entries, power, homogeneous)
        lowest = form.lowest + 2 * power * homogeneous

        def basis(used_weight: int, used_degree: int) -> Iterator[Graded]:
            half, count = (weight - used_weight) // 2 + power, (top - used_degree) // 2 + power
            monomials = graded_monomials(self.variables, half - 1, count - 1, self.ring)
            pairs = ((m, d) for d in directions for m in monomials)
            return (times(m, d) for m, d in pairs if lowest <= 2 * (m.weight + d.weight) <= 2 * half)

        self.add_squares(list(self._concave_constraints()), basis)

    def identity(self) -> Identity:
        """Two identities in one: terms free of dz say g∘p = W, and the others that the Hessian is SOS."""
        problem, ring = self.form.problem, self.ring
        monomials = graded_monomials(self.variables, self.weight, self.top, ring)
        curved = (m.poly for m in monomials if m.degree > 1 and not m.sign and m.weight >= self.form.lowest)
        self.terms = [ring.constant(1), *self.z, *curved]
        signs, active = self.form.signs, (i for i in self.form.active if i < problem.variables)
        entries = [Graded(self.z[i], 1, 1, signs.of(problem.minors[i])) for i in active]
        self.ideal = [
            (h, [m.poly for m in graded_monomials(entries, rest, rest, ring) if not m.sign])
            for h in problem.equations
            for rest in [self.weight - degree(h)]
        ]
        minors = [self._embedded(p) for p in problem.minors] * 2
        free = [substitute(m, minors) - self.multiplier * self._slope(self._slope(m)) for m in self.terms]
        free += [self._embedded(h) * m for h, polys in self.ideal for m in polys]
        return Identity(self._embedded(problem.energy), tuple(free), tuple(self.blocks))

    def step(self, values: Sequence[fmpq], blocks: list[Step]) -> Step:
        original, rest = self.form.original, iter(values)
        inward = self.form.inward(list(original.ring.gens()))
        padded = inward + [0 * inward[0]] * (self.ring.nvars() - len(inward))

        def taken(polys: Sequence[Poly]) -> Poly:
            return combination([next(rest) for _ in polys], polys, self.ring)

        g = self.pulled(taken(self.terms))
        pairs = [(substitute(h, inward), substitute(taken(polys), padded)) for h, polys in self.ideal]
        certificate = documents.nonnegative(blocks, [self.pulled(root) for root in self.roots], [])
        return {"step": "lifted", "g": str(g), **documents.ideal(pairs), "nonnegative": certificate}

    def _embedded(self, poly: Poly) -> Poly:
        return substitute(poly, self.z[: self.form.problem.variables])

    def _slope(self, poly: Poly) -> Poly:
        present = [j for j, power in enumerate(poly.degrees()[: len(self.z)]) if power > 0]
        return combination([self.dz[j] for j in present], map(poly.derivative, present), self.ring)

    def _concave_constraints(self) -> Iterator[Graded]:
        """The inequalities that cut out a convex set of minors: affine ones, and concave quadratics."""
        problem = self.form.problem
        span = range(problem.variables)
        for g in problem.inequalities:
            if affine := express(g, [problem.ring.constant(1), *problem.minors]):
                yield Graded(affine[0] + combination(affine[1:], self.z, self.ring), degree(g), 1, 0)
            elif degree(g) == 2:
                hessian = [[-constant_term(g.derivative(i).derivative(j)) for j in span] for i in span]
                if ldl(hessian) is not None:
                    yield Graded(self._embedded(g), 2, 2, 0)
