"""An energy as exact data: what its text, parameters and domain multiply out to."""

from collections.abc import Iterable, Mapping

from flint import fmpq

from polyconvex._algebra.polynomials import Poly, Ring, Shape, constant_term, degree, entry_names, ring_of
from polyconvex._errors import InputError
from polyconvex._language.expansion import Expander
from polyconvex._language.limits import MAX_CONSTRAINTS, MAX_MAGNITUDE
from polyconvex._language.parameters import read_parameters, value_text
from polyconvex._language.problem import Problem
from polyconvex._language.program import Program
from polyconvex._language.syntax import parse_formula, parse_relation

_MAX_FACTORS = 200


class Definition:
    """`program` is the whole energy, and `outline` what is polynomial in it."""

    def __init__(self, text: str, shape: Shape, params: Mapping[str, str], domain: Iterable[str]) -> None:
        self.text, self.shape, self.domain = text, shape, tuple(domain)
        if len(self.domain) > MAX_CONSTRAINTS:
            raise InputError(f"the domain has {len(self.domain)} comparisons; the limit is {MAX_CONSTRAINTS}")
        ring = ring_of(entry_names(shape))
        values = read_parameters(params, ring)
        self.params = {name: value_text(value) for name, value in values.items()}
        expander = Expander(ring, shape, values)
        energy = expander.wide_scalar(parse_formula(text))
        self.program = expander.program(energy, *_constraints(self.domain, expander))
        self.names_used = expander.names.used
        _check_magnitudes(self.program.polynomials)
        self.outline = _outline(self.program, ring, expander.factors)
        self.is_polynomial = not self.program.parts

    @property
    def problem(self) -> Problem:
        """The energy as a polynomial. Whatever handles polynomials alone gets it here, or is stopped."""
        if not self.is_polynomial:
            term = self.program.parts[0].text[:60] if self.program.parts else self.text
            raise InputError(f"this works for polynomial energies only, and {term!r} is no polynomial")
        return self.outline


def _constraints(domain: Iterable[str], expander: Expander) -> tuple[tuple[Poly, ...], tuple[Poly, ...]]:
    inequalities: list[Poly] = []
    equations: list[Poly] = []
    for text in domain:
        relation = parse_relation(text)
        new_inequalities, new_equations = expander.wide_constraints(relation)
        one_sided = [*new_inequalities, *new_equations, *(-h for h in new_equations)]
        if any(g.is_constant() and constant_term(g) < 0 for g in one_sided):
            raise relation.error("this never holds, so the domain is empty")
        for kept, new in ((inequalities, new_inequalities), (equations, new_equations)):
            for poly in new:
                if not poly.is_constant() and poly not in kept:
                    kept.append(poly)
        if len(inequalities) + len(equations) > MAX_CONSTRAINTS:
            raise InputError(f"the domain passes the limit of {MAX_CONSTRAINTS} comparisons")
    return tuple(inequalities), tuple(equations)


def _outline(program: Program, ring: Ring, factors: Iterable[Poly]) -> Problem:
    """What is polynomial in a program: all of it, or its minors and some constraints with the energy 0."""

    def plain(polys: Iterable[Poly]) -> tuple[Poly, ...]:
        return tuple(
            p.project_to_context(ring) for p in polys if max(p.degrees()[ring.nvars() :], default=0) <= 0
        )

    top = max(map(degree, program.polynomials))
    useful = [p for p in plain(factors) if 0 < 2 * degree(p) <= top][:_MAX_FACTORS]
    inequalities = {str(g): g for g in (*program.inequalities, *program.guards())}.values()
    energy = ring.constant(0) if program.parts else program.energy
    return Problem(
        energy, plain(program.minors), plain(inequalities), plain(program.equations), tuple(useful)
    )


def _check_magnitudes(polys: Iterable[Poly]) -> None:
    limit = 2 * fmpq(10) ** MAX_MAGNITUDE
    if not all(1 / limit <= abs(c) <= limit for poly in polys for c in poly.coeffs()):
        raise InputError(f"a coefficient is outside the limits 1e-{MAX_MAGNITUDE} and 1e{MAX_MAGNITUDE}")
