"""A proof that an isotropic energy has no polyconvex minorant, so that its envelope is −∞."""

from functools import reduce
from itertools import product
from typing import NamedTuple

import numpy as np
from flint import fmpq

from polyconvex._energy.steps import Value
from polyconvex._envelope.cells.checker import Checker
from polyconvex._envelope.cells.layouts import Exponents
from polyconvex._envelope.cells.sheets import is_irrational
from polyconvex._kernels import operations as op
from polyconvex._kernels.cells.data import HIGH, MONOMIAL

_RATES = range(7)
_HORIZON = 40.0  # in log s, where floating point picks the rays worth an exact look
_TRIES = 5
_EXACT = fmpq(-(10**9))  # the rate of an error that is absent; any rate would be a true bound on that

Ray = tuple[int, ...]


class _Expansion(NamedTuple):
    """Σ c·t^rate as t → ∞, up to t^error times a power of log t."""

    terms: dict[fmpq, fmpq]
    error: fmpq = _EXACT

    @property
    def size(self) -> fmpq:
        return max([*self.terms, self.error])

    @property
    def sign(self) -> int:
        """In the end; or 0 if that is not known."""
        return 0 if self.size <= self.error else 1 if self.terms[self.size] > 0 else -1


def unbounded_descent(checker: Checker) -> str | None:
    """An exactly checked reason, which holds wherever det F > 0; or None.

    W has to be finite almost everywhere on det F > 0 or det F = 1. The minors of such an F lie inside their
    convex hull, where a convex function that is finite has a supporting plane.
    """
    sheets, folded = checker.sheets, checker.sheets.first[0]
    if sheets.layout.planar or folded.plain.guarded.any():
        return None
    for ray in _falling_rays(checker):
        known: dict[int, _Expansion | None] = {}
        for step in folded.steps:
            known[step.place] = _along(step, [known[a.place] for a in step.arguments], ray)
        W = known[folded.steps[folded.plain.outputs[0]].place]
        if W and W.sign < 0 and W.size > max(_rate(exponents, ray) for exponents in folded.products):
            stretches = ", ".join(f"t^({_rate(row, ray)})" for row in sheets.logs)
            return f"as t grows, W(diag({stretches})) falls faster than any minor grows"
    return None


def _falling_rays(checker: Checker) -> list[Ray]:
    volumes = [0] if checker.sheets.incompressible else [*_RATES, *(-r for r in _RATES[1:])]
    rays = np.array(list(product(volumes, _RATES, _RATES if checker.layout.side == 3 else [0]))[1:])
    rays = rays[np.gcd.reduce(rays, axis=1) == 1]
    rays = rays[np.abs(rays).sum(axis=1).argsort(kind="stable")]
    places = rays * _HORIZON / np.abs(rays @ checker.logs.T).max(axis=1, keepdims=True)
    highs = checker.models(0, places, places)[..., HIGH]
    depths = -highs[:, 0] / highs[:, 1:].max(axis=1) / checker.unit
    return list(map(tuple, rays[depths > 1e3][:_TRIES].tolist()))


def _along(step: Value, given: list[_Expansion | None], ray: Ray) -> _Expansion | None:
    """None where the step may be undefined, or grow faster than any power."""
    operation, number, zero = step.operation, step.number, fmpq(0)
    parts = [part for part in given if part]
    if len(parts) < len(given) or operation == op.WHERE:
        return None
    if operation == MONOMIAL:
        return _Expansion({_rate(tuple(a.number for a in step.arguments), ray): fmpq(1)})
    if operation == op.VARIABLE:
        return _Expansion({}, zero if ray[int(number)] else _EXACT)
    if is_irrational(step):
        return _Expansion({}, zero)
    if operation in (op.CONSTANT, op.SHIFT, op.SCALE):
        parts.append(_Expansion({zero: number} if number else {}))
    if operation in (op.CONSTANT, op.SHIFT, op.ADD):
        return reduce(_plus, parts)
    if operation in (op.SCALE, op.MULTIPLY) or (operation == op.WHOLE_POWER and number > 0):
        return reduce(_times, parts * int(number) if operation == op.WHOLE_POWER else parts)
    first = parts[0]
    if operation in (op.POWER, op.WHOLE_POWER):
        return _Expansion({}, max(first.size * number, _EXACT)) if first.sign > 0 else None
    if operation == op.LOG:
        return _Expansion({}, zero) if first.sign > 0 else None
    if operation == op.EXP:
        return _Expansion({}, zero) if first.sign < 0 or first.error < 0 >= first.size else None
    return _Expansion({}, max(zero, *(part.size for part in parts)))


def _plus(a: _Expansion, b: _Expansion) -> _Expansion:
    terms = {rate: c for rate in a.terms | b.terms if (c := a.terms.get(rate, 0) + b.terms.get(rate, 0))}
    return _Expansion(terms, max(a.error, b.error))


def _times(a: _Expansion, b: _Expansion) -> _Expansion:
    rows = (_Expansion({r + s: c * d for s, d in b.terms.items()}) for r, c in a.terms.items())
    return reduce(_plus, rows, _Expansion({}, max(a.error + b.size, b.error + a.size, _EXACT)))


def _rate(exponents: Exponents, ray: Ray) -> fmpq:
    return sum((e * r for e, r in zip(exponents, ray, strict=True)), fmpq(0))
