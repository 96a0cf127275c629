"""How W grows on a cell that reaches far out, or to a pole. This is the part of the checker for tails.

Each step becomes a sum of monomials with coefficients in intervals. The variables are the coordinates, and
log g for each argument g of a logarithm that nears 0 on the cell. In the end W ≥ κP, where P is the sum of
W's positive terms, and the minorant only has to be small beside P.

A matrix with det F = 0 inherits the bound as a limit. Its neighbours may lie outside the domain, but the
bound holds for them too once roots are 0 below 0, and each step is clipped to its range where that is used.
"""

import math
from functools import lru_cache, reduce
from typing import TypeAlias

import numpy as np
from flint import fmpq

from polyconvex._algebra.floats import Array
from polyconvex._energy.steps import Value
from polyconvex._envelope.cells.layouts import Exponents
from polyconvex._envelope.cells.scales import Box, Monomial
from polyconvex._envelope.cells.sheets import Folded
from polyconvex._kernels import operations as op
from polyconvex._kernels.cells import intervals as iv
from polyconvex._kernels.cells.intervals import Pair
from polyconvex._tolerances import GROWTH_ROUNDING

Sum: TypeAlias = dict[Monomial, Pair]

_WIDE = 3.0  # along a narrower axis, an interval says as much as a monomial
_MOST_TERMS = 60
_DEGREE = 8  # exp(t) ≥ (et/8)⁸ and log t ≤ (8/e)·t^(1/8)
_OFFSETS = (1.0, 1e2, 1e4, 1e8)  # constants that may help the positive terms to outweigh the others
_FOLDING = (op.WHOLE_POWER, op.MULTIPLY, op.MAX, op.MIN, op.WHERE)  # can be bounded when their terms are not
_SPARED = 0.02  # the weight of a constant in a denominator, beside 1 for each other term
_LARGEST = 1e200
_DOMINANT = 100.0  # no other monomial exceeds a dominant one by more


def growth_on(folded: Folded, low: Array, high: Array, spans: Array, unit: float) -> Array:
    """A row of `Cells.growths`, from the range of each step on the cell. κ = −∞ says nothing."""
    row = np.zeros((1 + len(folded.products), 4))
    row[0], row[1:, 3] = -np.inf, np.inf
    if np.any((low < 0) & (high > 0)):
        return row
    with np.errstate(all="ignore"):
        tail = _Tail(folded, low, high, spans)
        rows = [_row(tail, tail.energy(0), row.copy(), unit)]
        rows += [_row(tail, tail.energy(case), row.copy(), unit) for case in range(1, tail.cases)]
    if len(rows) == 1:
        return rows[0]
    # Each point has the P of its own case.
    row[:, 0], row[1:, 1] = np.min(rows, axis=0)[:, 0], np.max(rows, axis=0)[1:, 1]
    return row


def _row(tail: "_Tail", energy: Sum, row: Array, unit: float) -> Array:
    positive, share = tail.minorised(energy)
    if share > -np.inf:
        products = tuple(
            (*_whole(exponents, tail.folded), *tail.one[3:]) for exponents in tail.folded.products
        )
        most = tail.box.ratios(tuple(positive), products)[1] @ list(positive.values())
        row[0] = share
        row[1:, 0] = np.where(most < iv.HUGE, (1 - GROWTH_ROUNDING) / np.maximum(most, 1e-200), 0)
        row[1:, 1] = (1 + GROWTH_ROUNDING) / tail.box.least_sums(positive, products)
        if share > 0 and row[-1, 1] * unit > _DOMINANT**-1:
            row[1:, 2], row[1:, 3] = tail.box.means_with(positive, products[-1], unit, products)
    return row


class _Tail:
    def __init__(self, folded: Folded, low: Array, high: Array, spans: Array) -> None:
        self.folded, self.spans = folded, spans.tolist()
        self.poles = [k for k in folded.poles if spans[k, 0] <= 0 < spans[k, 1] < 1 / 3]
        near = [*np.minimum(np.abs(low), np.abs(high)), *(-iv.log(self.spans[k])[1] for k in self.poles)]
        far = [*np.maximum(np.abs(low), np.abs(high)), *[np.inf] * len(self.poles)]
        signs = [*np.where(low < 0, -1, 1), *[-1] * len(self.poles)]
        self.box = Box(np.array(near), np.array(far), np.array(signs), _denominator(folded))
        self.axes, self.one = len(near), (0,) * (2 * len(near))
        self.wide = [i + k for i in range(len(near)) if far[i] - near[i] > _WIDE for k in (0, len(near))]
        self.cases = 1  # as far as `energy` has found. Each point of the cell belongs to one at least

    def energy(self, case: int) -> Sum:
        known: dict[int, Sum] = {}
        for k, step, monomial in _program(self.folded):
            span = self.spans[k][0], self.spans[k][1]
            if monomial:
                value = {(*monomial, *self.one[3:]): (1.0, 1.0)}
            elif k in self.poles:
                value = {self._unit(3 + self.poles.index(k)): (1.0, 1.0)}
            elif step is self.folded.quotient and (found := self._quotient(step, known, case)):
                value = found
            else:
                value = self._step(step, [known[a.place] for a in step.arguments], span)
                if len(value) > _MOST_TERMS or (len(value) > 1 and self._is_narrow(value)):
                    value = {self.one: span}
                elif step.operation in _FOLDING and span[0] > -np.inf and not self._is_bounded(value):
                    # Its leading terms cancel on this cell, and the sum has lost what the range still knows.
                    value = _plus({self.one: (span[0], max(span[0], 0.0))}, _up_to(value, 1.0))
            known[step.place] = value
        return value

    def minorised(self, value: Sum) -> tuple[dict[Monomial, float], float]:
        """Positive terms P and a κ ≤ 1 with value ≥ κP."""
        positive = {m: c[0] for m, c in value.items() if c[0] > 0}
        negative = {m: -c[0] for m, c in value.items() if not c[0] >= 0}
        if not positive or not negative:
            return positive, 1.0 if positive else -np.inf
        lost = np.sum(list(negative.values()) / self.box.least_sums(positive, tuple(negative)))
        return positive, float(1 - GROWTH_ROUNDING - lost * (1 + GROWTH_ROUNDING))

    def _step(self, step: Value, arguments: list[Sum], span: Pair) -> Sum:
        operation, number = step.operation, float(step.number)
        if operation == op.VARIABLE:
            return self._logarithm_of(self._unit(int(step.number)))
        if operation == op.SHIFT:
            return _plus(arguments[0], {self.one: (iv.down(number), iv.up(number))})
        if operation == op.SCALE:
            return {m: iv.scaled(c, number) for m, c in arguments[0].items()}
        if operation in (op.ADD, op.MULTIPLY):
            return (_plus if operation == op.ADD else _times)(*arguments)
        found = None
        if not all(map(self._is_narrow, arguments)):
            if operation in (op.POWER, op.WHOLE_POWER):
                found = self._power(arguments[0], step.number)
            elif operation == op.LOG:
                found = self._log(arguments[0], span)
            elif operation == op.EXP:
                found = self._exp(arguments[0], span)
            else:
                found = self._switch(operation, arguments)
        return {self.one: span} if found is None else found

    def _quotient(self, step: Value, known: dict[int, Sum], case: int) -> Sum | None:
        """Where no term of the denominator dominates, its reciprocal has no lower bound but 0.

        For weights w that sum to 1, though, a sum of terms d is at most the largest d/w. Each term is a case.
        """
        if step.operation != op.MULTIPLY:
            return None
        above, reciprocal = sorted(step.arguments, key=lambda part: part.operation == op.WHOLE_POWER)
        below, inverse = known[reciprocal.arguments[0].place], known[reciprocal.place]
        if any(c[0] != 0 for c in inverse.values()):
            return None
        sizes = {m: iv.size(c)[1] for m, c in below.items()}
        for m in below:  # a term that another one bounds joins it
            for other in (other for other in list(sizes) if other != m and m in sizes):
                if (ratio := self.box.ratios((m,), (other,))[1][0, 0] * sizes[m]) <= 2 * sizes[other]:
                    sizes[other] = iv.up(sizes[other] + iv.up(ratio))
                    del sizes[m]
        # Where the constant is the largest, the quotient grows like its numerator, and has much to spare.
        weights = {m: _SPARED if m == self.one else 1.0 for m in sizes}
        self.cases, (top, size) = len(sizes), list(sizes.items())[case]
        least = iv.down(weights[top] / sum(weights.values()) / size) if iv.TINY < size < _LARGEST else 0.0
        positive = {m: (c[0], c[0]) for m, c in known[above.place].items() if c[0] > 0}
        sure = _times(positive, {_raised(top, fmpq(-1)): (least, least)})
        return _plus(_times(known[above.place], inverse), sure)

    def _unit(self, place: int) -> Monomial:
        return tuple(self.box.denominator * (k == place) for k in range(len(self.one)))

    def _is_narrow(self, value: Sum) -> bool:
        return not any(m[k] for m in value for k in self.wide)

    def _above_constant(self, value: Sum) -> tuple[float, dict[Monomial, float]] | None:
        """A number and positive terms whose sum is at most the value."""
        constant = value.get(self.one, (0.0, 0.0))[0]
        for offset in _OFFSETS:
            if offset == _OFFSETS[1] and not self._is_bounded(value):
                break
            positive, share = self.minorised({**value, self.one: (offset, offset)})
            if share > 0:
                terms = {m: iv.scaled((c, c), share)[0] for m, c in positive.items()}
                return iv.down(constant - iv.up(offset - terms.pop(self.one))), terms
        return None

    def _is_bounded(self, value: Sum) -> bool:
        return self.minorised({**value, self.one: (_OFFSETS[-1],) * 2})[1] > 0

    def _floor(self, value: Sum) -> float:
        if (found := self._above_constant(value)) is None:
            return -np.inf
        terms = {m: c for m, c in found[1].items() if c > 0}
        return iv.down(found[0] + (self.box.least_sums(terms, (self.one,))[0] if terms else 0.0))

    def _dominant(self, value: Sum) -> tuple[Monomial, Pair] | None:
        """The value as one monomial times an interval of positive numbers."""
        monomials = tuple(value)
        least, most = self.box.ratios(monomials, monomials)
        row = int(most.max(axis=1).argmin())
        if most[row].max() > _DOMINANT:
            return None
        ratios = zip(least[row].tolist(), most[row].tolist(), strict=True)
        factor = reduce(iv.plus, map(iv.times, value.values(), ratios))
        return (monomials[row], factor) if factor[0] > 0 else None

    def _power(self, base: Sum, exponent: fmpq) -> Sum | None:
        p = float(exponent)
        if exponent == 2:
            return _square(base)
        if dominant := self._dominant(base):
            return {_raised(dominant[0], exponent): iv.power(dominant[1], p)}
        if exponent.q == 1 and exponent > 0:
            result = base
            for _ in range(int(exponent) - 1):
                if len(result := _times(result, base)) > _MOST_TERMS:
                    return None
            return result
        positive, share = self.minorised(base)
        if exponent < 0:
            # The base is at least any one of its positive terms.
            top = max(positive, key=lambda m: self.box.ratios((m,), (self.one,))[0][0, 0], default=None)
            if top is None or not share > 0:
                return None
            return {_raised(top, exponent): (0.0, iv.power(iv.scaled((positive[top],) * 2, share), p)[1])}
        # A sum of n terms to the power p lies between 1 and n^(p − 1) times the sum of their powers.
        spread = iv.scaled(iv.power((len(base), len(base)), p), 1 / len(base))
        result = {}
        for m, c in base.items():
            least = iv.scaled((positive[m],) * 2, share)[0] if share > 0 and m in positive else 0.0
            factor = min(spread[0], 1.0), max(spread[1], 1.0)
            result[_raised(m, exponent)] = iv.times(iv.power((least, max(c[1], 0.0)), p), factor)
        return result

    def _logarithm_of(self, monomial: Monomial) -> Sum:
        """Of one that has no powers of t."""
        total: Sum = {}
        for i in (i for i in range(self.axes) if monomial[i]):
            near, far, slope = self.box.near[i], self.box.far[i], monomial[i] / self.box.denominator
            slow = near >= 1 and i in self.wide
            term, factor = (self._unit(self.axes + i), (1.0, 1.0)) if slow else (self.one, (near, far))
            total = _plus(total, {term: iv.scaled(factor, slope * self.box.signs[i])})
        return total

    def _log(self, value: Sum, span: Pair) -> Sum | None:
        if (dominant := self._dominant(value)) and not any(dominant[0][self.axes :]):
            return _plus(self._logarithm_of(dominant[0]), {self.one: iv.log(dominant[1])})
        root = self._power(value, fmpq(1, _DEGREE))
        if root is None or span[1] < np.inf:
            return None
        return _plus({self.one: (span[0], 0.0 if span[0] < 0 else span[0])}, _up_to(root, _DEGREE / 2))

    def _exp(self, value: Sum, span: Pair) -> Sum:
        most = min(span[1], iv.exp((0.0, -self._floor(_negated(value))))[1])
        found = self._above_constant(value) if most > _DOMINANT else None
        if found is None or not found[1]:
            return {self.one: (span[0], most)}
        bounds = [self._below_exp(monomial, c) for monomial, c in found[1].items()]
        # exp of a sum of terms ≥ 0 is the product of theirs, and so at least their mean.
        if powers := [term for term, factor in bounds if factor is None]:
            bounds = [bound for bound in bounds if bound[1] is not None]
            bounds.append((tuple(map(sum, zip(*powers, strict=True))), None))
        weight = iv.scaled(iv.exp((found[0], found[0])), 0.5 / len(bounds))
        total = {self.one: (iv.scaled(span, 0.5)[0], np.inf)}  # the other half is the plain low end
        for term, factor in bounds:
            total = _plus(total, {term: (iv.times(weight, factor or (1.0, 1.0))[0],) * 2})
        return total

    def _below_exp(self, monomial: Monomial, c: float) -> tuple[Monomial, Pair | None]:
        """A power of the stretches below exp(c·monomial); or else one of the monomial, with its factor."""
        used = [k for k, e in enumerate(monomial) if e]
        if (
            len(used) == 1
            and (axis := used[0] - self.axes) >= 0
            and monomial[used[0]] >= self.box.denominator
        ):
            # c·tᵇ ≥ rate·t, so its exponential outgrows a power of the stretches.
            rate = c * self.box.near[axis] ** (monomial[used[0]] // self.box.denominator - 1)
            whole = math.floor(min(rate * (1 - GROWTH_ROUNDING), 2 * _DEGREE))
            if whole:
                return _raised(self._unit(axis), fmpq(whole * int(self.box.signs[axis]))), None
        return _raised(monomial, fmpq(_DEGREE)), iv.power(iv.scaled((c, c), math.e / _DEGREE), _DEGREE)

    def _switch(self, operation: int, arguments: list[Sum]) -> Sum:
        if operation == op.WHERE:
            test, a, b = arguments
        else:
            a, b = arguments if operation != op.ABS else (arguments[0], _negated(arguments[0]))
            test = _plus(b, _negated(a)) if operation == op.MIN else _plus(a, _negated(b))
        if self._floor(test) >= 0:
            value = a
        elif self._floor(_negated(test)) > 0:
            value = b
        elif operation == op.ABS:
            value = _up_to(a, 1.0)
        else:
            zero = (0.0, 0.0)
            pairs = {m: (a.get(m, zero), b.get(m, zero)) for m in a | b}
            value = {m: (min(c[0], d[0]), max(c[1], d[1])) for m, (c, d) in pairs.items()}
        return _plus(value, {self.one: (0.0, 1.0)}) if operation == op.LOG_ADD_EXP else value


@lru_cache(8)
def _denominator(folded: Folded) -> int:
    """Every exponent that can arise is a whole multiple of one over this."""
    roots = ({op.POWER: int(step.number.q), op.LOG: _DEGREE}.get(step.operation, 1) for step in folded.steps)
    return math.lcm(*(int(e.q) for row in folded.monomials.values() for e in row)) * math.prod(roots)


def _whole(exponents: Exponents, folded: Folded) -> tuple[int, ...]:
    return tuple(int((e * _denominator(folded)).p) for e in exponents)


@lru_cache(8)
def _program(folded: Folded) -> list[tuple[int, Value, tuple[int, ...] | None]]:
    """The steps that W needs, each with its number, and with its exponents if it is a monomial."""
    needed, program = {folded.steps[folded.plain.outputs[0]].place}, []
    for k, step in reversed(list(enumerate(folded.steps))):
        if step.place in needed:
            exponents = folded.monomials.get(step.place)
            needed.update(() if exponents else (argument.place for argument in step.arguments))
            program.append((k, step, exponents and _whole(exponents, folded)))
    return program[::-1]


def _plus(a: Sum, b: Sum) -> Sum:
    return a | {m: iv.plus(a[m], c) if m in a else c for m, c in b.items()}


def _negated(a: Sum) -> Sum:
    return {m: iv.negated(c) for m, c in a.items()}


def _times(a: Sum, b: Sum) -> Sum:
    rows = ({tuple(map(int.__add__, m, n)): iv.times(c, d) for n, d in b.items()} for m, c in a.items())
    return reduce(_plus, rows, {})


def _square(a: Sum) -> Sum:
    """Each coefficient's own square is not negative, whatever its sign."""
    total: Sum = {}
    terms = list(a.items())
    for k, (m, c) in enumerate(terms):
        total = _plus(total, {_raised(m, fmpq(2)): iv.whole_power(c, 2)})
        total = _plus(total, _times({m: iv.scaled(c, 2.0)}, dict(terms[:k])))
    return total


def _up_to(a: Sum, factor: float) -> Sum:
    """Anything from 0 to factor·|a|."""
    return {m: (0.0, iv.scaled(iv.size(c), factor)[1]) for m, c in a.items()}


def _raised(monomial: Monomial, exponent: fmpq) -> Monomial:
    p, q = int(exponent.p), int(exponent.q)
    assert not any(e * p % q for e in monomial)
    return tuple(e * p // q for e in monomial)
