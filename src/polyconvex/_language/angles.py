"""π, and sin, cos and atan of constants. Multiples of 30° and 45° give roots; the rest are parts."""

from flint import fmpq

from polyconvex._algebra.polynomials import Poly, constant_term
from polyconvex._language.arithmetic import Refusal
from polyconvex._language.parts import Parts
from polyconvex._language.program import parts_in

_SQUARED_COSINES = {0: 4, 30: 3, 45: 2, 60: 1, 90: 0}  # in quarters


def pi(parts: Parts) -> Poly:
    return 4 * parts.make("atan", [parts.ring.constant(1)], "pi/4")


def trigonometric(parts: Parts, name: str, x: Poly, text: str) -> Poly:
    varying = set(range(parts.first))
    for k, part in enumerate(parts.made, parts.first):
        if part.kind == "singular" or any(varying.intersection(parts_in(p, 0)) for p in part.arguments):
            varying.add(k)
    if varying.intersection(parts_in(x, 0)):
        raise Refusal(f"{name} takes a constant")
    if name == "atan":
        return parts.make(name, [x], text) if x else x
    share, rest = divmod(x, pi(parts))
    if not rest and share.is_constant() and (degrees := 180 * constant_term(share)).q == 1:
        angle = abs((int(degrees) - 90 * (name == "sin") + 180) % 360 - 180)
        if (square := _SQUARED_COSINES.get(min(angle, 180 - angle))) is not None:
            return parts.power(parts.ring.constant(square), fmpq(1, 2), f"sqrt({square})") / (
                2 if angle < 90 else -2
            )
    return parts.make(name, [x], text)
