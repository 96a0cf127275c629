"""Frame-indifferent families that are not polyconvex, for the cells and the polar form."""

from fractions import Fraction

from audit.drawing.vocabulary import Vocabulary
from audit.terms import Term, call, singular_value, term, total


def softening(words: Vocabulary) -> Term:
    """Isotropic, or in 2×2 also with a fibre."""
    pick, side, J = words.chance.choice, words.columns, words.J
    first = words.C.trace().spelt("I1") - side
    intact = first / 2 - call("log", J) + words.size() * (J - 1) ** 2
    stretches = [singular_value(k) for k in range(side)]
    choices = [
        intact / pick([3, 10]) - call("exp", -words.size() * intact),
        words.E.norm() ** 2 + words.size() * pick([J - call("log", J), term(1) / J, (J - 1) ** 2]),
        first / 2 - call("log", J) + words.size() * call("log", J) ** 2,
        total([call("log", s) ** 2 for s in stretches]) + first / pick([2, 30]),
        total([(s - 1) ** 2 for s in stretches]) + words.size() * (J - 1) ** 2,
        total([s ** Fraction(pick([-4, 3, 5, 13]), 5) for s in stretches[:2]]) + intact / 4,
        call("min", intact, intact / 4 + words.size() / 4),
    ]
    return pick(choices) + words.size() * _fibre(words) ** 2 if side == 2 and pick([0, 1]) else pick(choices)


def crystals(words: Vocabulary) -> Term:
    """Anisotropic 3×3."""
    pick, J = words.chance.choice, words.J
    strains = [words.E.rows[i][j].spelt(f"E{i + 1}{j + 1}") for i in range(3) for j in range(i, 3)]
    quadratic = total([words.size() * strain**2 for strain in strains]) + words.E.trace() ** 2
    shear = [quadratic, quadratic, call("exp", quadratic), words.C.trace() + call("exp", _fibre(words) ** 2)]
    return pick(shear) + words.size() * pick([J, (J - 1) ** 2, (J - 1) ** 2 + J - call("log", J)])


def strains(words: Vocabulary) -> Term:
    """Polynomials in C that are convex in it, or only just fail to be."""
    pick, side = words.chance.choice, words.columns
    entries = [words.E.rows[i][j].spelt(f"E{i + 1}{j + 1}") for i in range(side) for j in range(i, side)]
    squares, trace = words.E.norm(bars=False) ** 2, words.E.trace()
    base = pick([squares, total([words.size() * entry**2 for entry in entries]), words.C.trace()])
    extras = [trace**2, _fibre(words) ** 2, pick(entries) * pick(entries), squares**2, trace, -(trace**2) / 3]
    return total([base, *(words.size() * pick(extras) for _ in range(pick([1, 2])))])


def _fibre(words: Vocabulary) -> Term:
    return (words.F @ words.matrix(words.columns, 1)).norm(bars=False) ** 2 - 1
