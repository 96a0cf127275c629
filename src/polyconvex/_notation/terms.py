"""Core text, put together from shared pieces, so that its length is known before it is written."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

from polyconvex._language.arithmetic import Refusal
from polyconvex._language.limits import MAX_LENGTH

SUM, PRODUCT, POWER, ATOM = range(4)  # how tightly a term holds together
_SMALL = 10**9


@dataclass(frozen=True, eq=False, repr=False)
class Term:
    pieces: tuple["str | Term", ...]
    binding: int
    length: int
    varies: bool  # whether it depends on F
    barred: bool
    number: Fraction | None = None  # if it is a short fraction in digits
    root: tuple["Term", Fraction] | None = None  # x ≥ 0 and p > 0, if it is known to be x^p

    def __str__(self) -> str:
        done, pending = [], list[str | Term]([self])
        while pending:
            if isinstance(piece := pending.pop(), str):
                done.append(piece)
            else:
                pending += reversed(piece.pieces)
        return "".join(done)


def written(*pieces: str | Term, binding: int = ATOM, varies: bool = False) -> Term:
    terms = [piece for piece in pieces if isinstance(piece, Term)]
    length = sum(len(piece) if isinstance(piece, str) else piece.length for piece in pieces)
    if length > MAX_LENGTH:
        raise Refusal(f"written out in full, this passes the limit on length of {MAX_LENGTH:,} characters")
    barred = "|" in pieces or any(term.barred for term in terms)
    return Term(pieces, binding, length, varies or any(term.varies for term in terms), barred)


def digits(text: str) -> Term:
    short = len(text) < 9 and "e" not in text.lower()
    return replace(written(text.lower()), number=Fraction(text) if short else None)


def fraction(value: Fraction | int) -> Term:
    binding = ATOM if value >= 0 and value.denominator == 1 else PRODUCT
    return replace(written(str(value), binding=binding), number=Fraction(value))


def stretch(name: str) -> Term:
    term = written(name, varies=True)
    return replace(term, root=(term, Fraction(1)))


def listed(items: Iterable[Term], separator: str = ", ") -> list[str | Term]:
    return [piece for item in items for piece in (separator, item)][1:]


def call(name: str, *arguments: Term) -> Term:
    if name == "log" and len(arguments) == 1 and (root := arguments[0].root) and root[1] != 1:
        return times(fraction(root[1]), call(name, root[0]))
    return written(name, "(", *listed(arguments), ")")


def norm(term: Term) -> Term:
    return call("norm", term) if term.barred else written("|", term, "|")


def negative(term: Term) -> Term:
    number = None if term.number is None else -term.number
    return replace(written("-", _within(term, PRODUCT), binding=PRODUCT), number=number)


def total(terms: Sequence[Term], signs: Sequence[str] = ()) -> Term:
    """`signs` stand between the terms, and default to +."""
    pieces: list[str | Term] = [terms[0]]
    for sign, term in zip(signs or "+" * (len(terms) - 1), terms[1:], strict=True):
        pieces += [f" {sign} ", _within(term, PRODUCT) if sign == "-" else term]
    return written(*pieces, binding=SUM) if len(terms) > 1 else terms[0]


def times(a: Term, b: Term) -> Term:
    if 1 in (a.number, b.number):
        return b if a.number == 1 else a
    if a.root and b.root and a.root[0] is b.root[0]:
        return _raised(a.root[0], a.root[1] + b.root[1])
    return written(_within(a, PRODUCT), "*", _within(b, POWER), binding=PRODUCT)


def over(a: Term, b: Term) -> Term:
    number = a.number / b.number if a.number is not None and b.number else None
    short = number is not None and max(abs(number.numerator), number.denominator) < _SMALL
    quotient = written(_within(a, PRODUCT), "/", _within(b, POWER), binding=PRODUCT)
    return replace(quotient, number=number if short else None)


def power(base: Term, exponent: Term) -> Term:
    if exponent.number == 1 or (base.number == 1 and exponent.number is not None):
        return base
    if base.root and exponent.number and exponent.number > 0:
        return _raised(base.root[0], base.root[1] * exponent.number)
    return written(_within(base, ATOM), "^", _within(exponent, ATOM), binding=POWER)


def length_of(entries: Sequence[Term]) -> Term:
    """The Euclidean one."""
    return _raised(total([power(entry, fraction(2)) for entry in entries]), Fraction(1, 2))


def transposed(term: Term) -> Term:
    return written(_within(term, ATOM), ".T", binding=POWER)


def _raised(base: Term, exponent: Fraction) -> Term:
    """For a base that is never negative."""
    if max(exponent.numerator, exponent.denominator) > _SMALL:
        raise Refusal("this exponent passes the limit")
    if exponent == Fraction(1, 2):
        return replace(call("sqrt", base), root=(base, exponent))
    return replace(power(replace(base, root=None), fraction(exponent)), root=(base, exponent))


def _within(term: Term, binding: int) -> Term:
    return term if term.binding >= binding else written("(", term, ")")
