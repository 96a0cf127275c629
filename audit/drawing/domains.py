"""The families of domains. Each contains the centre, except that `arbitrary` may even be empty."""

from collections.abc import Callable
from fractions import Fraction

from audit.case import Condition
from audit.drawing.vocabulary import Vocabulary
from audit.terms import Rational, Term, call, singular_value, term

DomainFamily = Callable[[Vocabulary], list[Condition]]
LOCKING_SQUARE = 7  # of a stretch


def none(words: Vocabulary) -> list[Condition]:
    return []


def bounded(words: Vocabulary) -> list[Condition]:
    reach = words.length * words.chance.choice([2, 3, 9])
    if words.isotropic or words.chance.random() < 0.25:
        radius = reach * max(words.centre.shape)
        size, limit = words.chance.choice(
            [(words.F.norm() ** 2, radius**2)] * 3 + [(singular_value(0), radius)]
        )
        return [Condition(f"{size.text} <= {term(limit).text}", (term(limit) - size,), reach=float(radius))]
    *sides, last = [_between(-reach, entry, reach) for entry in words.F.entries()]
    return [*sides, Condition(last.text, last.margins, reach=float(reach))]


def one_sided(words: Vocabulary) -> list[Condition]:
    quantity, sign = words.quantity(), words.chance.choice([">=", "<=", ">", "<"])
    room = words.chance.choice([0, words.size()]) * (-1 if ">" in sign else 1)
    return [_compared(quantity, sign, words.at_centre(quantity) + room)]


def orientation(words: Vocabulary) -> list[Condition]:
    """det F ≥ 0, or where F is not square its first entry."""
    quantity = words.J if words.rows == words.columns else words.F.entries()[0]
    return [_compared(quantity, words.chance.choice([">=", ">"]), 0)]


def thin(words: Vocabulary) -> list[Condition]:
    quantity, width = words.quantity(), Fraction(1, 10 ** words.chance.choice([2, 4, 8, 12]))
    middle, exponent = words.at_centre(quantity), words.chance.choice([2, 4, 8])
    choices = [
        _between(middle - width, quantity, middle + width),
        _compared(call("abs", quantity - middle), "<=", width),
        _compared((quantity - middle) ** exponent, "<=", width**exponent),
    ]
    return [words.chance.choice(choices)]


def equation(words: Vocabulary) -> list[Condition]:
    free = words.rows - 1, words.columns - 1
    if words.rows == words.columns > 1 and (words.isotropic or words.chance.random() < 0.6):
        side = words.J
    elif words.centre.size > 1 and words.chance.random() < 0.7:
        first, *_, last = words.F.entries()
        side = last + words.signed() * first ** words.chance.choice([1, 1, 2])
    else:
        side, free = words.F.norm() ** 2, None
    value = term(words.at_centre(side))
    return [Condition(f"{side.text} == {value.text}", (side - value,), is_equation=True, free_entry=free)]


def incompressible(words: Vocabulary) -> list[Condition]:
    free = words.rows - 1, words.columns - 1
    return [Condition("J == 1", (words.J - 1,), is_equation=True, free_entry=free)]


def bounded_stretch(words: Vocabulary) -> list[Condition]:
    bound = _compared(singular_value(0) ** 2, "<=", LOCKING_SQUARE)
    return [bound, *words.chance.choice([incompressible, none])(words)]


def arbitrary(words: Vocabulary) -> list[Condition]:
    """Often with holes or in several pieces."""
    strain = words.strain()
    side = words.chance.choice([strain**2, call("abs", strain), strain * words.strain(), call("exp", strain)])
    return [_compared(side, words.chance.choice([">=", "<="]), words.size()), *bounded(words)]


def _compared(left: Term, sign: str, right: Rational) -> Condition:
    margin = left - right if ">" in sign else term(right) - left
    return Condition(f"{left.text} {sign} {term(right).text}", (margin,))


def _between(low: Rational, middle: Term, high: Rational) -> Condition:
    text = f"{term(low).text} <= {middle.text} <= {term(high).text}"
    return Condition(text, (middle - low, term(high) - middle))
