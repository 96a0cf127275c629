"""Guessing how a term is a function of one quantity, such as J or I1·J^(-2/3), however it was spelt."""

from collections.abc import Iterator
from itertools import islice, pairwise
from typing import NamedTuple

from flint import fmpq, fmpq_poly

from polyconvex._algebra.polynomials import Poly, constant_term, degree, express
from polyconvex._algebra.precision import ball_precision
from polyconvex._algebra.terms import top_form
from polyconvex._certify.composition.formula_text import Vocabulary, joined, product, raised, replaced, spelt
from polyconvex._errors import ProofError
from polyconvex._language import balls
from polyconvex._language.program import Program
from polyconvex._proofs.composition.forms import Algebra, Form
from polyconvex._proofs.composition.formulas import Translation
from polyconvex._proofs.composition.one_variable import OpenInterval
from polyconvex._proofs.composition.quadratics import squares_sign
from polyconvex._proofs.composition.real_signs import End
from polyconvex._proofs.composition.regions import Region
from polyconvex._proofs.meter import Meter

_MAX_GUESSES = 30
_MAX_DEGREE = 14  # of a polynomial in F that is rewritten in terms of another
_MAX_TERMS = 10_000
_MAX_SPLITS = 4
_ISOCHORIC = {"I1*J^(-2/3)": "I1bar", "I2*J^(-4/3)": "I2bar"}


class Ridge(NamedTuple):
    """outer(inner), as texts."""

    outer: str
    inner: str


class _Quantity(NamedTuple):
    """top·bottom^exponent"""

    top: Poly
    bottom: Poly | None
    exponent: fmpq


def ridge(text: str, f: Form, region: Region, vocabulary: Vocabulary) -> Ridge | None:
    """The outer function is guessed by setting the denominator to 1, and then tested."""
    seen = set()
    for quantity in islice(_quantities(f, region), _MAX_GUESSES):
        top, inner = vocabulary.multiple(quantity.top)
        if quantity.exponent:
            inner = product(1, [inner, raised(vocabulary.polynomial(quantity.bottom), quantity.exponent)])
            inner = _ISOCHORIC.get(inner, inner) if region.W.shape == (3, 3) else inner
        if inner in seen:
            continue
        seen.add(inner)
        names = [inner, *([] if quantity.exponent else vocabulary.spellings(top))]
        for outer in _outers(text, f, names, quantity._replace(top=top), region):
            try:
                if region.same(f, region.composed(outer, region.read(inner))):
                    return Ridge(outer, inner)
            except ProofError:
                continue
    return None


def stretches_in(f: Form, algebra: Algebra) -> set[int]:
    atoms = (algebra.atoms[k] for term in algebra.nested_terms(f) for m in term for k, _ in m)
    return {atom.number for atom in atoms if atom.kind == "singular"}


def breaks(
    outer: Program, low: End, high: End, meter: Meter, cut: Program | None, depth: int = _MAX_SPLITS
) -> list[fmpq]:
    """The rational points at which a function of one number changes its branch."""
    line = OpenInterval(low, high, meter, cut)
    Translation(line, outer).energy()
    tests = [atom.arguments[0] for atom in line.atoms if atom.kind == "where"]
    for arguments in (atom.arguments for atom in line.atoms if atom.kind == "max"):
        tests += [line.minus(a, b) for i, a in enumerate(arguments) for b in arguments[:i]]
    roots = {x for test in tests for x in _roots(test, line)}
    found = sorted(x for x in roots if (low is None or x > low) and (high is None or x < high))
    if not found or not depth:
        return found
    return sorted(
        found
        + [x for ends in pairwise([low, *found, high]) for x in breaks(outer, *ends, meter, cut, depth - 1)]
    )


def _roots(f: Form, line: OpenInterval) -> list[fmpq]:
    """Those of a polynomial or of c·tᵃ + d; otherwise 1, where a logarithm changes its sign."""
    if (poly := line.polynomial(line.cleared(f))) is not None:
        return [root for root, _ in fmpq_poly([poly[(k,)] for k in range(degree(poly) + 1)]).roots()]
    constant = constant_term(f.get((), line.ring.constant(0)))
    match line.factors(line.minus(f, line.plain(constant))):
        case slope, factors if all(g == line.t for g, _ in factors) and slope * constant < 0:
            with ball_precision():
                root = balls.power(-constant / slope, 1 / sum(count for _, count in factors))
            return [root] if isinstance(root, fmpq) else []
    return [fmpq(1)]


def _quantities(f: Form, region: Region) -> Iterator[_Quantity]:
    """Those that are easy to prove come first: affine functions of the minors, and squared norms."""
    determinant = region.determinant[()] if region.determinant else None
    found = [_Quantity(determinant, None, fmpq(0))] if determinant is not None else []
    for term in region.nested_terms(f):
        factors = _polynomial_factors(term, region)
        below = (pair for pair in factors if pair[1] < 0 and region.is_affine(region.plain(pair[0])))
        bottom = next(below, (determinant,))[0]
        power = sum((count for p, count in factors if bottom is not None and p == bottom), fmpq(0))
        for p, count in (*factors, *((p, fmpq(1)) for p in term.values() if not p.is_constant())):
            if bottom is not None and p == bottom:
                found.append(_Quantity(p - constant_term(p), None, fmpq(0)))
                continue
            if power and region.is_affine(region.plain(p)):
                p, count = p * p, count / 2
            found += [_Quantity(q, bottom, power / count) for q in (p - constant_term(p), p)]
            for g, _ in (
                region.factors(region.plain(top_form(p)))[1] if not power and len(p) <= _MAX_TERMS else ()
            ):
                found.append(_Quantity(g[()], bottom, fmpq(0)))
    for order, name in (
        ((1, "I1"), (2, "I2")) if region.W.shape == (3, 3) and region.sign(region.determinant or {}) else ()
    ):
        if (poly := region.polynomial(region.read(name))) is not None and not poly.is_constant():
            found.append(_Quantity(poly, determinant, fmpq(-2 * order, 3)))

    def is_hard(quantity: _Quantity) -> bool:
        top = region.plain(quantity.top)
        return not (region.is_affine(top) or squares_sign(region, top, region.minors))

    yield from sorted({str(quantity): quantity for quantity in found}.values(), key=is_hard)


def _polynomial_factors(term: Form, region: Region) -> list[tuple[Poly, fmpq]]:
    """Each once: |F|³ is stored as I1·I1^(1/2)."""
    found: dict[str, tuple[Poly, fmpq]] = {}
    for g, count in region.factors(term)[1]:
        if (poly := region.polynomial(g)) is not None and not poly.is_constant():
            found[str(poly)] = poly, count + found.get(str(poly), (poly, 0))[1]
    return [(poly, count) for poly, count in found.values() if count]


def _outers(text: str, f: Form, names: list[str], quantity: _Quantity, region: Region) -> Iterator[str]:
    """First the user's own spelling, if one of the inner function's names stands in it."""
    top, bottom, variable = quantity.top, quantity.bottom, region.reader.variable
    written = text
    for name in names:
        written = replaced(written, name, variable)
    if written != text:
        yield written

    def polynomial(poly: Poly) -> str:
        size = degree(poly)
        pairs = [
            (k, m)
            for k in range(size // degree(top) + 1)
            for m in range(1 if bottom is None else (size - k * degree(top)) // degree(bottom) + 1)
        ]
        if size > _MAX_DEGREE and len(top) > 3:
            raise ProofError("too large")
        coefficients = express(poly, [top**k * (1 if bottom is None else bottom**m) for k, m in pairs])
        if coefficients is None:
            raise ProofError("no function of this quantity")
        terms = zip(coefficients, pairs, strict=True)
        return joined(product(c, [raised(variable, k)] if k else []) for c, (k, _) in terms if c)

    try:
        yield spelt(f, region, polynomial)
    except ProofError:
        return
