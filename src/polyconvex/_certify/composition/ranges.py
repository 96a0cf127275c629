"""The range of an inner function on the domain, as the keys of a step."""

from collections.abc import Iterable, Iterator

from flint import fmpq

from polyconvex._algebra.polynomials import constant_term
from polyconvex._certify.composition.formula_text import Vocabulary, replaced
from polyconvex._certify.composition.inner_functions import ridge, stretches_in
from polyconvex._errors import ProofError
from polyconvex._proofs.bounds import energy_at
from polyconvex._proofs.composition.forms import Form
from polyconvex._proofs.composition.real_signs import End
from polyconvex._proofs.composition.regions import Region

_DECADES = 12
_DIGITS = 4  # of a rational end that stands in for an irrational one


def known_range(u: Form, region: Region) -> tuple[End, End]:
    """The narrowest range with rational ends that the region's facts give."""
    lows, highs = list[fmpq](), list[fmpq]()
    for fact, _ in region.facts:
        if (found := region.offset(u, fact)) and (end := region.polynomial(found[1])) is not None:
            (lows if found[0] > 0 else highs).append(constant_term(end))
    poly, (m, n) = u.get((), region.ring.constant(0)), region.W.shape
    guesses = [fmpq(0), constant_term(poly)]
    if stretches_in(u, region):
        guesses.append(fmpq(1))
    elif region.is_incompressible:
        guesses.append(poly(*(int(i == j) for i in range(m) for j in range(n))))
    lows += [end for end in guesses if region.sign(region.minus(u, region.plain(end)))]
    return max(lows, default=None), min(highs, default=None)


def first_cut(
    inner: str, ends: tuple[End, End], conditions: Iterable[Form], region: Region, vocabulary: Vocabulary
) -> tuple[fmpq, str] | None:
    """The condition c(inner) ≥ 0 that ends the range soonest, as a number just beyond its zero and c."""
    low, high = ends
    cuts = [
        (end, cut)
        for cut in _functions_of(inner, conditions, region, vocabulary)
        if (end := _beyond_zero(cut, low or fmpq(0), region)) is not None and (high is None or end < high)
    ]
    return min(cuts, default=None)


def _functions_of(inner: str, forms: Iterable[Form], region: Region, vocabulary: Vocabulary) -> Iterator[str]:
    for f in forms:
        text = vocabulary.form(f)
        if stretches_in(f, region):
            yield replaced(text, inner, region.reader.variable)
        elif (found := ridge(text, f, region, vocabulary)) and found.inner == inner:
            yield found.outer


def _beyond_zero(text: str, start: fmpq, region: Region) -> fmpq | None:
    def is_negative(x: fmpq) -> bool:
        value = energy_at(region.reader.program(text, outer=True), [x], region.meter)
        return value is not None and bool(value < 0)

    steps = (fmpq(10) ** k for k in range(-_DECADES, _DECADES))
    try:
        if (step := next((step for step in steps if is_negative(start + step)), None)) is None:
            return None
        for _ in range(_DIGITS):
            step /= 10
            start += step * next(k for k in range(10) if is_negative(start + (k + 1) * step))
    except ProofError:
        return None
    return start + step
