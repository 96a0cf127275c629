"""The families of energies. Each is a function from a vocabulary to a formula."""

from collections.abc import Callable
from fractions import Fraction

from audit.drawing.vocabulary import Vocabulary
from audit.terms import Term, call, log_sum_exp, singular_value, sqrt, term, total, where

Family = Callable[[Vocabulary], Term]
EXPONENTS = [Fraction(text) for text in ("1/2", "3/2", "1/3", "4/3", "5/2", "-1/2", "-2/3", "0.35", "1.7")]


def polynomial(words: Vocabulary) -> Term:
    return _sum(
        words,
        lambda: words.strain() ** 2,
        lambda: words.strain() ** 2,
        lambda: words.strain() * words.strain(),
        lambda: words.entry() ** words.chance.choice([3, 4, 4, 6]) if not words.isotropic else words.strain(),
        lambda: words.distance_squared() * (1 if words.isotropic else words.distance_squared()),
        words.distance_squared,
    )


def kinks(words: Vocabulary) -> Term:
    def switch() -> Term:
        """Continuous, with a jump in the second derivative."""
        strain = words.strain()
        return words.size() * call("max", strain, 0) ** 2 + words.size() * call("min", 0, strain) ** 2

    return _sum(
        words,
        lambda: call("abs", words.strain()),
        lambda: call("min", words.distance_squared(), words.distance_squared() + words.signed()),
        lambda: call("max", *(_smooth(words) for _ in range(words.chance.randint(2, 3)))),
        lambda: call("min", _smooth(words), words.size()),
        lambda: call("max", words.strain(), 0) ** words.chance.choice([2, 3]),
        switch,
    )


def branches(words: Vocabulary) -> Term:
    strain = words.strain()
    then, otherwise = words.chance.choice(
        [
            lambda: (strain**2, words.size() * strain**2),
            lambda: (words.signed() * strain, strain**2),
            lambda: (_smooth(words), _smooth(words)),
            lambda: (_partial(words, strain), _smooth(words)),
            lambda: (_partial(words, words.strain()), strain),
            lambda: (sqrt(strain**2 - 1) ** 2, strain**2 - 1),
        ]
    )()
    threshold = term(words.chance.choice([0, 0, words.signed()]))
    chosen = where(strain, words.chance.choice(["<=", "<", ">=", ">"]), threshold, then, otherwise)
    return _sum(words, lambda: chosen, most=1)


def roots(words: Vocabulary) -> Term:
    return _sum(
        words,
        lambda: sqrt(words.distance_squared() + words.chance.choice([0, 1])),
        lambda: (words.F if words.isotropic else words.F - words.matrix(*words.centre.shape)).norm(),
        lambda: (words.strain() + words.size()) ** words.chance.choice(EXPONENTS),
        lambda: call("abs", words.strain()) ** words.chance.choice(EXPONENTS),
        lambda: sqrt(words.strain()) ** words.chance.choice([2, 3, 4]),
        most=1,
    )


def quotients(words: Vocabulary) -> Term:
    def cancelling() -> Term:
        strain = words.strain()
        return strain**3 / strain

    return _sum(
        words,
        lambda: _smooth(words) / (words.distance_squared() + words.size()),
        lambda: _smooth(words) / words.quantity(),
        lambda: words.strain() ** words.chance.choice([-1, -2]),
        cancelling,
        most=1,
    )


def logarithms(words: Vocabulary) -> Term:
    def entropy() -> Term:
        quantity = words.quantity()
        return quantity * call("log", quantity)

    return _sum(
        words,
        lambda: -call("log", words.strain() + words.size()),
        lambda: call("log", words.quantity()) ** 2,
        lambda: call("log", words.distance_squared() + words.size()),
        lambda: call("exp", words.signed() * _smooth(words)),
        lambda: call("exp", call("max", words.strain(), 0) ** 2),
        entropy,
    )


def networks(words: Vocabulary) -> Term:
    """Soft maxima and minima, sharp enough to underflow and overflow."""
    sharpness = words.chance.choice([1, 1, 10, 1000, 10**5]) * words.chance.choice([1, 1, -1])
    inputs = [_smooth(words) for _ in range(words.chance.randint(1, 3))]
    inputs += [term(0)] * (words.chance.random() < 0.3)
    return _sum(words, lambda: log_sum_exp([sharpness * x for x in inputs]) / sharpness, most=1)


def stretches(words: Vocabulary) -> Term:
    values = [singular_value(k) for k in range(min(words.centre.shape))]
    exponent = words.chance.choice([1, 2, 3, Fraction(3, 2), Fraction(1, 2), -1])
    return _sum(
        words,
        lambda: total([s**exponent for s in values]),
        lambda: total([words.size() * s for s in values]),
        lambda: total([(s - 1) ** 2 for s in values]),
        lambda: call("max", words.stretch() - words.size(), 0),
        lambda: words.stretch() * words.stretch(),
        most=1,
    )


def materials(words: Vocabulary) -> Term:
    """A part for shear and a part for volume, as in hyperelastic models. F must be square."""
    side, J, first = words.columns, words.J, words.C.trace().spelt("I1")
    # The isochoric invariants need J > 0 even where their exponent is whole.
    isochoric = (first * sqrt(J) ** Fraction(-4, side)).spelt("I1bar")
    shear = [first - side, isochoric - side, words.E.norm() ** 2, -call("log", term(1) - (first - side) / 10)]
    shear += [words.F.cofactor().norm() ** 2, words.F.inverse().norm() ** 2, (words.C @ words.C).trace()]
    if side > 1:
        shear.append((words.second_invariant() * sqrt(J) ** Fraction(-8, side)).spelt("I2bar"))
    volume = [(J - 1) ** 2, -call("log", J), call("log", J) ** 2, term(1) / J, call("abs", J - 1), J]
    if side == 3:
        volume.append(-call("log", words.C.determinant().spelt("I3")))
    return words.modulus() * words.chance.choice(shear) + words.modulus() * words.chance.choice(volume)


def nested(words: Vocabulary, depth: int = 3) -> Term:
    """Any operation inside any other."""

    def inner() -> Term:
        return nested(words, words.chance.randrange(depth))

    if depth == 0:
        return words.strain()
    return words.chance.choice(
        [
            lambda: inner() + inner(),
            lambda: inner() - inner(),
            lambda: inner() * inner(),
            lambda: inner() / (inner() ** 2 + 1),
            lambda: inner() ** 2,
            lambda: call(words.chance.choice(["min", "max"]), inner(), inner()),
            lambda: call(words.chance.choice(["abs", "exp"]), inner()),
            lambda: where(inner(), "<=", inner(), inner(), inner()),
            lambda: _partial(words, inner() + words.size()),
        ]
    )()


def near_threshold(words: Vocabulary) -> Term:
    """Convex, or short of it by a faint or a far-away term."""
    strain, faint = words.strain(), Fraction(1, 10 ** words.chance.choice([2, 4, 8, 13, 20]))
    base = words.chance.choice([strain**2, call("abs", strain), words.distance_squared(), words.strain()])
    flaw = words.chance.choice([strain**2, strain**3, strain**4, call("abs", strain), call("exp", strain)])
    return base + words.chance.choice([1, -1]) * faint * flaw


def _smooth(words: Vocabulary) -> Term:
    return words.chance.choice([words.strain, words.distance_squared])()


def _partial(words: Vocabulary, x: Term) -> Term:
    """A function of x that is not defined everywhere."""
    return words.chance.choice([-call("log", x), x ** words.chance.choice(EXPONENTS), term(1) / x])


def _sum(words: Vocabulary, *makers: Callable[[], Term], most: int = 2) -> Term:
    """A few terms, mostly positive, and often one that grows in every direction."""
    terms = [words.modulus() * words.chance.choice(makers)() for _ in range(words.chance.randint(1, most))]
    if words.chance.random() < 0.15:
        terms[0] = -terms[0]
    if words.chance.random() < 0.6:
        norm = words.F.norm() if words.length == 1 else (words.F / term(words.length)).norm()
        terms.append(words.size() * norm ** words.chance.choice([2, 2, 2, 4]))
    return total(terms)
