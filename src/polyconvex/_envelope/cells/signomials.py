"""Exact sums of monomials c·exp(α·x) in the coordinates of a cone, and their quotients."""

from functools import reduce
from typing import NamedTuple, TypeAlias

import numpy as np
from flint import fmpq

from polyconvex._algebra.rationals import exact
from polyconvex._energy.steps import Value
from polyconvex._envelope.cells.layouts import Cone, Exponents

Signomial: TypeAlias = dict[Exponents, fmpq]  # with no c = 0

ONE = (fmpq(0),) * 3


class Quotient(NamedTuple):
    above: Signomial
    below: Signomial


def added(a: Exponents, b: Exponents, sign: int = 1) -> Exponents:
    return tuple(x + sign * y for x, y in zip(a, b, strict=True))


def plus(a: Signomial, b: Signomial) -> Signomial:
    return {e: c for e in a | b if (c := a.get(e, 0) + b.get(e, 0))}


def times(a: Signomial, b: Signomial) -> Signomial:
    return reduce(plus, ({added(e, f): c * d for f, d in b.items()} for e, c in a.items()), {})


def has_sign(given: Signomial | Value, sign: int) -> bool:
    return isinstance(given, dict) and all(c * sign > 0 for c in given.values())


def is_nonnegative_on(cone: Cone, given: Signomial | Value) -> bool:
    """Only if no term is negative; or if there are two, and the first is never below the second."""
    if not isinstance(given, dict) or len(given) != 2 or has_sign(given, 1):
        return has_sign(given, 1)
    second, first = sorted(given, key=given.__getitem__)
    ends = [(e, cone.low[i] if e > 0 else cone.high[i]) for i, e in enumerate(added(first, second, -1)) if e]
    bounded = all(np.isfinite(end) for _, end in ends)
    return bounded and sum(given.values()) >= 0 and sum(e * exact(end) for e, end in ends) >= 0


def absorbed(plain: Signomial, quotient: Quotient) -> tuple[Signomial, Quotient] | None:
    """The same sum, with those terms brought over the denominator that cancel there; None if none does."""
    above, below = quotient
    moved = {
        m: c for m, c in plain.items() if any(any(d) and c * above.get(added(m, d), 0) < 0 for d in below)
    }
    merged = plus(above, times(moved, below))
    if len(below) < 2 or not has_sign(below, 1) or merged.keys() >= above.keys():
        return None
    return {m: c for m, c in plain.items() if m not in moved}, Quotient(merged, below)
