"""Reading an energy as polynomials in the stretch U, each on one side of det Z = 0."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, reduce
from math import prod
from operator import mod

from flint import fmpq, fmpq_poly
from scipy import special

from polyconvex._algebra.polynomials import Poly, degree, express, ring_of
from polyconvex._algebra.rationals import exact
from polyconvex._algebra.terms import substitute
from polyconvex._language.isotropy import is_frame_indifferent
from polyconvex._language.problem import Problem
from polyconvex._language.program import Program
from polyconvex._language.rewriting import substituted, with_part
from polyconvex._sos.pieces.branches import linear_coefficient
from polyconvex._sos.polar.volumes import keeps_orientation

_NODES = 8  # the bound on −log x is then within 1e-8 for 1/3 ≤ x ≤ 3
_SHRINKAGE = 1 - fmpq(1, 2**36)  # of the weights, which outweighs their rounding


@dataclass(frozen=True)
class Quotient:
    """The term weight·top²/bottom, where weight > 0, and bottom > 0 wherever W is finite."""

    weight: fmpq
    top: Poly
    bottom: Poly


@dataclass(frozen=True)
class PolarPiece:
    """A lower bound on W(R·diag(1, 1, sign)·U) for rotations R and U ⪰ 0: a polynomial plus quotients."""

    sign: int
    problem: Problem
    quotients: tuple[Quotient, ...]
    terms: tuple[Poly, ...]  # of which any multiples may be added later
    ball: Poly | None = None  # that one of its inequalities which bounds |U|
    is_far: bool = False  # whether it lies outside such a ball

    @property
    def is_volumetric(self) -> bool:
        return bool(self.quotients) or degree(self.problem.energy) > 4

    def split(self, bound: fmpq) -> list["PolarPiece"]:
        """Its parts with |U|² ≤ bound and with |U|² ≥ bound."""
        problem = self.problem
        ball = bound - sum(x * x for x in problem.minors[:9])
        inner, outer = (replace(problem, inequalities=(*problem.inequalities, g)) for g in (ball, -ball))
        return [replace(self, problem=inner, ball=ball), replace(self, problem=outer, is_far=True)]


def polar_pieces(
    branch: Program, quotients: Sequence[Quotient] = (), terms: Sequence[Poly] = ()
) -> list[PolarPiece] | None:
    """Pieces that cover a 3×3 program without choices, if it is frame-indifferent and of this kind:
    a quartic, plus J times a quadratic, plus multiples of J², −log J and 1/J."""
    if max(map(degree, branch.polynomials)) > 6 or not is_frame_indifferent(branch.polynomials, (3, 3)):
        return None
    signs, quotients = [1] if keeps_orientation(branch) else [1, -1], list(quotients)
    for k, part in enumerate(branch.parts):
        slope = linear_coefficient(branch, k)
        if slope is None or not part.has_pole or not _is_volume(branch, volume := part.arguments[0]):
            return None
        if part.kind == "log" and slope < 0:
            signs, branch = [1], with_part(branch, k, volume - 1)
            quotients += [Quotient(-slope * w, volume - 1, 1 + t * (volume - 1)) for t, w in log_quadrature()]
        elif part.kind == "power" and part.number == -1 and slope > 0 and signs == [1]:
            branch = with_part(branch, k, 0 * volume)
            quotients.append(Quotient(slope, branch.ring.constant(1), volume))
        else:
            return None
    pieces = [_on_stretches(branch, sign, quotients, terms) for sign in signs]
    return pieces if all(degree(p.problem.energy % p.problem.minors[-1]) <= 4 for p in pieces) else None


def is_worthwhile(pieces: Sequence[PolarPiece]) -> bool:
    """Whether the polar form has a sign or a square of det F to add to the relaxations in the entries."""
    return all(p.sign > 0 for p in pieces) or any(degree(p.problem.energy) > 4 for p in pieces)


@cache
def log_quadrature() -> list[tuple[fmpq, fmpq]]:
    """Pairs t, w with −log x ≥ 1 − x + Σ w(x − 1)²/(1 + t(x − 1)) for all x > 0, and 0 < t < 1.

    This is Gauss's rule for x − 1 − log x = ∫₀¹ t(x − 1)²/(1 + t(x − 1)) dt. Its error vanishes at 1, and
    has the derivative (x − 1)·[1/x − Σ w(2 + t(x − 1))/(1 + t(x − 1))²]. The bracket is proved positive.
    """
    nodes, weights = special.roots_sh_jacobi(_NODES, 2, 2)
    rule = [(_short(t), _short(w) * _SHRINKAGE) for t, w in zip(nodes, weights, strict=True)]
    x, bottoms = fmpq_poly([0, 1]), [fmpq_poly([1 - t, t]) for t, _ in rule]
    common = prod(bottoms) ** 2
    bracket = common - x * sum(
        w * (1 + b) * (common // b**2) for (_, w), b in zip(rule, bottoms, strict=True)
    )
    if not (bracket(0) > 0 and all(z.imag != 0 or z.real < 0 for z, _ in bracket.complex_roots())):
        raise ArithmeticError("the quadrature does not stay below the logarithm")
    return rule


def _short(value: float) -> fmpq:
    return exact(round(value * 2**48)) / 2**48


def _is_volume(program: Program, poly: Poly) -> bool:
    """Whether it is a positive multiple of det F."""
    factor = express(poly, program.minors[-1:])
    return factor is not None and factor[0] > 0


def _on_stretches(
    program: Program, sign: int, quotients: Sequence[Quotient], terms: Sequence[Poly]
) -> PolarPiece:
    """Every Z with this sign of det Z, or det Z = 0, is R·diag(1, 1, sign)·U."""
    ring = ring_of(["U11", "U12", "U13", "U22", "U23", "U33"])
    rows = [[ring.gen(k) for k in row] for row in ((0, 1, 2), (1, 3, 4), (2, 4, 5))]
    rows[-1] = [sign * entry for entry in rows[-1]]
    values = [*(entry for row in rows for entry in row), *[ring.constant(0)] * len(program.parts)]
    whole = Problem(program.energy, program.minors, program.inequalities, program.equations)
    problem = substituted(whole, values, [substitute(p, values) for p in program.minors])
    problem = replace(problem, energy=reduce(mod, problem.equations, problem.energy))
    moved = (
        replace(f, top=substitute(f.top, values), bottom=substitute(f.bottom, values)) for f in quotients
    )
    return PolarPiece(
        sign,
        problem,
        tuple(moved),
        tuple(reduce(mod, problem.equations, substitute(p, values)) for p in terms),
    )
