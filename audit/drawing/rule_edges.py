"""Families near the edges of the rules for polyconvexity: some of each are polyconvex, and many just fail."""

from fractions import Fraction

from audit.drawing.domains import LOCKING_SQUARE
from audit.drawing.vocabulary import Vocabulary
from audit.terms import ATOM, Term, call, singular_value, sqrt, term, total


def rubbers(words: Vocabulary) -> Term:
    """Isotropic terms that must lend each other curvature."""
    pick, volume = words.chance.choice, words.chance.choice([1, 1, words.J ** Fraction(1, 3)])
    first, second = _first(words), words.second_invariant()
    x, y = (first - 3, second - 3) if volume == 1 else (first / volume**2 - 3, second / volume**4 - 3)
    x, y = pick([(x, y), (x, y), (y, x)])
    small, exponent = (
        words.size() / pick([3, 10, 30]),
        Fraction(pick([-2, -1, 2, 7, 13, 14, 16]), pick([1, 10])),
    )
    stretches = total([(s if volume == 1 else s / volume) ** exponent for s in _stretches(words)])
    borrowers = [
        -small * x**2 + x**3 / 25,
        -small * y + x**2 / 10,
        small * y + x**3 / 50,
        small * call("log", y + 3) - 5 * call("log", term(1) - x / 10),
        pick([1, -1]) * small * x * y + x**2 / 10 + y**2 / 10,
        words.signed() * stretches + small * x ** pick([1, 2, 3]),
        call("exp", x / 2) - pick([1, 10]) * small * y,
        y / 2 - small * x * y / 10 - pick([1, 3]) * small * x**2 / 3 + small * x**3 / 10,
        call("exp", x) - words.size() * words.entry() ** pick([2, 4]),
        (x + small * y) ** Fraction(pick([9, 11, 12, 15, 16]), 20),
    ]
    return x / 2 + pick(borrowers)


def locking(words: Vocabulary) -> Term:
    """Ranges that end at an irrational number, and bounds that pass between singular values."""
    pick, limit, side = words.chance.choice, term(LOCKING_SQUARE), words.columns
    x = pick([_first(words) - side, words.J - 1, singular_value(0)])
    choices = [
        -call("log", limit - x**2) + words.signed() * x / 3,
        term(1) / (limit - x ** pick([2, 3])) + words.signed() * x**2 / 30,
        -call("log", term(1) - sqrt(x / limit)) - pick([1, 1, 2]) * sqrt(x / limit),
        total([-pick([1, 1, 1, 2]) * call("log", limit - s**2) for s in _stretches(words)]),
        -call("log", (words.identity - words.C / limit).determinant()) + words.signed() * _first(words) / 10,
    ]
    return pick(choices)


def signed_sums(words: Vocabulary) -> Term:
    pick, (*larger, least) = words.chance.choice, _stretches(words)
    inner = pick([total([pick([1, 1, 2]) * s for s in larger]) - words.size() * least, larger[0] / least])
    outers = [
        inner ** Fraction(pick([2, 3, 4, 6]), 3),
        call("exp", words.size() / 4 * call("log", inner) ** 2),
    ]
    return pick([*outers, (inner - words.size()) ** 2, (larger[0] - words.size()) ** 2])


def layers(words: Vocabulary) -> Term:
    """Two layers of softplus, with a few negative weights."""

    def mixed(inputs: list[Term]) -> Term:
        return total([words.size() / words.chance.choice([4] * 15 + [-1]) * x for x in inputs])

    inputs = [_first(words), words.J]
    for width in (3, 2):
        inputs = [call("log", call("exp", mixed(inputs) - words.size()) + 1) for _ in range(width)]
    return mixed(inputs)


def parametric(words: Vocabulary) -> Term:
    """Parameters with ranges, as coefficients, in denominators and exponents, and inside functions."""
    pick = words.chance.choice

    def parameter() -> Term:
        return words.varying(words.size() * pick([1, 1, 1, 1, -1]))

    def raised(bases: list[Term]) -> Term:
        exponent = words.varying(words.size() * pick([1, 2, 3, -1]))
        return total([(x**exponent.detail).spelt(f"({x.inside(ATOM)}^{exponent.text})") for x in bases])

    def quantity() -> Term:
        return pick(
            [_first(words), _first(words), words.J, words.J**2, words.entry() ** 2, -call("log", words.J)]
        )

    makers = [
        lambda: parameter() * quantity(),
        lambda: (parameter() - words.size()) * quantity() + quantity() / parameter(),
        lambda: parameter() * call("exp", parameter() * quantity()),
        lambda: -call("log", term(9) - quantity() / parameter()),
        lambda: call(pick(["max", "min"]), quantity() - parameter(), 0) ** 2,
        lambda: (quantity() - parameter()) ** 2,
        lambda: raised(pick([_stretches(words), [s / sqrt(words.J) for s in _stretches(words)]])),
        lambda: pick([1, 1, -1]) * raised([pick([words.J, _first(words)])]),
    ]
    return total([pick(makers)() for _ in range(words.chance.randint(1, 2))])


def _first(words: Vocabulary) -> Term:
    return words.C.trace().spelt("I1")


def _stretches(words: Vocabulary) -> list[Term]:
    return [singular_value(k) for k in range(words.columns)]
