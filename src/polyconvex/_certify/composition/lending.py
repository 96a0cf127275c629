"""Guesses for the rules under which the terms of an isotropic 3×3 energy lend each other curvature."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import combinations

from flint import fmpq

from polyconvex._algebra.polynomials import express
from polyconvex._algebra.precision import ball_precision
from polyconvex._algebra.rationals import intended
from polyconvex._certify.composition.formula_text import joined, product, raised, replaced
from polyconvex._certify.composition.inner_functions import Ridge
from polyconvex._certify.composition.ranges import known_range
from polyconvex._errors import ProofError
from polyconvex._proofs.composition.forms import Sign
from polyconvex._proofs.composition.formulas import Translation
from polyconvex._proofs.composition.one_variable import OpenInterval
from polyconvex._proofs.composition.regions import Region
from polyconvex._proofs.lending.rules import distortion_exponent, is_isochoric
from polyconvex._reports.documents import Step

_MAX_LENDERS = 3
_SHARES = [fmpq(k, 4) for k in (2, 3, 1)]
_SIZES = (1e-100, 1e100)  # of a coefficient
_RATIOS = [fmpq(2) ** k for k in (0, -1, 1, -2, 2, -3, -4, -5, -6)]  # fits weigh I2 less than I1


def can_lend(region: Region) -> bool:
    return region.W.shape == (3, 3) and region.sign(region.determinant or {}) == Sign.POSITIVE


def in_distortion(outer: str, inner: str, region: Region) -> tuple[str, str, Step] | None:
    """For h(w₁·Ī₁ + w₂·Ī₂): both functions about the least value, and the keys that prove the inner one."""
    u, invariants = region.read(inner), [region.isochoric_invariant(k) for k in (1, 2)]
    if (poly := region.polynomial(u)) is not None and region.is_incompressible:
        found = express(poly, [region.ring.constant(1), *(f[()] - 3 for f in invariants)])
    else:
        found = [3, 1, 0] if region.same(u, invariants[0]) else None
    if found is None or min(found[1:]) < 0:
        return None
    least, variable = found[0], region.reader.variable
    then = {"step": "distortion", "weights": list(map(str, found[1:]))}
    shifted = replaced(outer, variable, f"({joined([variable, str(least)])})")
    return shifted, joined([inner, str(-least)]), {"root": str(distortion_exponent(region)), "then": then}


def completed_squares(text: str, region: Region) -> Iterator[list[Ridge]]:
    """c·I₁·I₂ with c > 0, where J = 1, as a multiple of (I₁ + k·I₂)² and what that borrows from each."""
    found = region.offset(region.read(text), region.times(region.invariant(1), region.invariant(2)))
    if not (found and found[0] > 0 and not found[1] and region.is_incompressible):
        return
    c, t = found[0], region.reader.variable
    for k in _RATIOS if not {"I1", "I2"} & set(region.W.params) else ():
        yield [
            Ridge(product(c / (2 * k), [f"({t} - {3 + 3 * k})^2"]), joined(["I1", product(k, ["I2"])])),
            Ridge(joined([product(-c / (2 * k), [f"({t} - 3)^2"]), product(3 * c, [f"{t} - 3"])]), "I1"),
            Ridge(joined([product(-c * k / 2, [f"({t} - 3)^2"]), product(3 * c, [t])]), "I2"),
        ]


def loans(found: Ridge, is_polynomial: bool, region: Region) -> list[str]:
    """What the outer function may lend. A polynomial could be pooled whole, so it tries shares."""
    if not (series := _taylor_terms(found, region)):
        return []
    shares = [product(share, series[:1]) for share in _SHARES] * is_polynomial
    return list(dict.fromkeys([series[0], *shares, joined(series)]))


def _taylor_terms(found: Ridge, region: Region) -> list[str]:
    """The linear and the quadratic term of the outer function, about the least value of the inner one.

    Irrational coefficients are rounded down. What is left of a function such as exp is convex and increasing.
    """
    if (low := known_range(region.read(found.inner), region)[0]) is None:
        return []
    line, terms = OpenInterval(low, None, region.meter), []
    step = f"({joined([region.reader.variable, str(-low)])})" if low else region.reader.variable
    with suppress(ProofError), ball_precision():
        f = Translation(line, region.reader.program(found.outer, outer=True)).energy()
        for order in (1, 2):
            value = line.value(line.at(f := line.derivative(f), low, line)) / order
            if not isinstance(value, fmpq):
                if not _SIZES[0] < abs(value) < _SIZES[1]:
                    break
                value = intended(float(f"{float(value - abs(value) / 100):.3g}"))
            terms += [product(value, [raised(step, order)])] if value else []
    return terms


def takes_part(text: str, region: Region) -> bool:
    try:
        return is_isochoric(region, region.read(text))
    except ProofError:
        return False


def pools(groups: Mapping[str, bool], region: Region) -> Iterator[tuple[list[str], Step]]:
    """Those groups of terms that are not proved, with ever more of those that are, and a step to try."""
    lenders = [text for text, proved in groups.items() if proved][:_MAX_LENDERS]
    borrowers = [text for text, proved in groups.items() if not proved]
    for count in range(len(lenders) + 1):
        for chosen in combinations(lenders, count):
            for size in (1, 2) if region.is_incompressible else (1,):
                _, bound = known_range(region.isochoric_invariant(size), region)
                keys = {} if bound is None else {"bound": str(bound)}
                yield [*borrowers, *chosen], {"step": "signed-stretches", "size": str(size), **keys}
