"""Lines with rational coefficients that touch a logarithm, an exponential or a power from the safe side."""

from flint import arb, fmpq

from polyconvex._algebra.ball_ends import lower_rational, upper_rational
from polyconvex._algebra.precision import ball_precision
from polyconvex._language.program import Part


def is_convex(part: Part) -> bool:
    """For positive arguments, if it is a power."""
    return part.kind == "exp" or (part.kind == "power" and not 0 < part.number < 1)


def tangent(part: Part, contact: fmpq) -> tuple[fmpq, fmpq]:
    """Slope and constant of a line below a convex part, or above a concave one.

    It has a rational slope near the true one, and the constant that the Legendre transform gives it.
    """
    with ball_precision():
        if part.kind == "log":
            return 1 / contact, upper_rational(arb(contact).log() - 1)
        if part.kind == "exp":
            slope = lower_rational(arb(contact).exp())
            return slope, lower_rational(slope * (1 - arb(slope).log()))
        power = arb(part.number)
        slope = lower_rational(power * arb(contact) ** (power - 1))
        touching = (slope / power) ** (1 / (power - 1))
        safe_end = lower_rational if is_convex(part) else upper_rational
        return slope, safe_end(touching**power - slope * touching)
