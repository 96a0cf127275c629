"""The exact normal form of a problem for the SOS tests: centred, of size one, with its symmetries."""

from dataclasses import replace
from functools import cached_property

from flint import fmpq

from polyconvex._algebra.polynomials import Poly, degree, express, homogeneous_parts, terms
from polyconvex._algebra.sign_symmetry import Signs
from polyconvex._algebra.terms import height, substitute
from polyconvex._certify.curved_part import curved_part
from polyconvex._energy.frame import Frame, natural_frame
from polyconvex._language.problem import Problem
from polyconvex._measures.points import Point


class NormalForm:
    """`problem` is `original` in the variables z of F = centre + length·z, divided by `unit`.

    The first division is by one of the energy's own coefficients, so that every positive multiple of an
    energy leads to the very same program.
    """

    def __init__(self, original: Problem) -> None:
        self.original = original
        size = height(curved_part(original)) or height(original.energy) or fmpq(1)
        self.frame = natural_frame(replace(original, energy=original.energy / size))
        if any(self.frame.centre) and (centre := exact_centre(original)):
            self.frame = Frame(self.frame.original, centre, self.frame.length)
        self.problem, self.unit = self.frame.problem, size * self.frame.unit

    @cached_property
    def core(self) -> Poly:
        return curved_part(self.problem)

    @cached_property
    def lowest(self) -> int:
        """No square of less than half this degree can occur."""
        return 0 if self.problem.constraints else min(homogeneous_parts(self.core), default=0)

    @cached_property
    def active(self) -> list[int]:
        """The minors that hold no variable on which nothing depends."""
        used = {i for poly in (self.core, *self.problem.constraints) for i in _variables(poly)}
        return [j for j, minor in enumerate(self.problem.minors) if _variables(minor) <= used]

    @cached_property
    def signs(self) -> Signs:
        return Signs((self.core, *self.problem.constraints), (self.problem.minors[j] for j in self.active))

    def inward(self, values: list[Poly]) -> list[Poly]:
        return [(x - c) / self.frame.length for x, c in zip(values, self.frame.centre, strict=True)]

    @cached_property
    def minor_map(self) -> list[list[fmpq]]:
        """Row j expresses minor j of z by 1 and the minors of F."""
        ring, minors = self.original.ring, self.original.minors
        back = self.inward(list(ring.gens()))
        # No two minors share a monomial, so one monomial of each tells its coefficient.
        marks = [next(terms(p)) for p in (ring.constant(1), *minors)]
        return [[image[e] / c for e, c in marks] for image in (substitute(p, back) for p in minors)]


def exact_centre(problem: Problem) -> Point | None:
    """The shift that removes the energy's second highest degree, up to minors, if there is one."""
    parts = homogeneous_parts(curved_part(problem))
    top = max(parts, default=0)
    if top - 1 not in parts:
        return None
    slopes = [parts[top].derivative(i) for i in range(problem.variables)]
    shift = express(-parts[top - 1], [*slopes, *(p for p in problem.minors if degree(p) == top - 1)])
    return None if shift is None else tuple(shift[: problem.variables])


def _variables(poly: Poly) -> set[int]:
    return {i for i, power in enumerate(poly.degrees()) if power > 0}
