"""A proof that an isotropic energy has no polyconvex minorant, so that its envelope is −∞."""

from itertools import product

from flint import fmpq

from polyconvex._envelope.cells.layouts import Exponents
from polyconvex._envelope.cells.sheets import Sheets

_RATES = range(7)


def unbounded_descent(sheets: Sheets) -> str | None:
    """An exactly checked reason, which holds wherever det F > 0; or None.

    W has to be a sum of powers, finite on all of det F > 0 or det F = 1. The minors of such an F lie inside
    their convex hull, where a convex function that is finite has a supporting plane.
    """
    folded, side = sheets.folded[0], len(sheets.logs)
    if sheets.layout.planar or not folded.signomial or folded.plain.guarded.any():
        return None
    for ray in sorted(product([*_RATES, *(-r for r in _RATES[1:])], *[_RATES] * (side - 1)), key=_length):
        rates: dict[fmpq, fmpq] = {}
        for exponents, c in folded.signomial.items():
            rates[_rate(exponents, ray)] = rates.get(_rate(exponents, ray), 0) + c
        top = max((rate for rate in rates if rates[rate]), default=fmpq(0))
        if rates.get(top, 0) < 0 and top > max(_rate(exponents, ray) for exponents in folded.products):
            stretches = ", ".join(f"t^({_rate(row, ray)})" for row in sheets.logs)
            return f"as t grows, W(diag({stretches})) falls faster than any minor grows"
    return None


def _length(ray: tuple[int, ...]) -> int:
    return sum(map(abs, ray))


def _rate(exponents: Exponents, ray: tuple[int, ...]) -> fmpq:
    return sum((e * r for e, r in zip(exponents, ray, strict=False)), fmpq(0))
