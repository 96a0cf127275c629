"""Checking that a function of one number is convex, and that it does not decrease."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise

from flint import fmpq

from polyconvex._algebra.polynomials import ring_of, terms
from polyconvex._algebra.precision import ball_precision
from polyconvex._errors import ProofError
from polyconvex._language import balls
from polyconvex._language.program import Program
from polyconvex._proofs.composition.forms import Algebra, Form, Monomial, Sign, sign_of_sum
from polyconvex._proofs.composition.formulas import Translation
from polyconvex._proofs.composition.real_signs import End, sum_sign
from polyconvex._proofs.meter import Meter


class Differentiable(Algebra):
    """A form has a derivative only if it is smooth on the whole set."""

    def derivative(self, f: Form, variable: int = 0) -> Form:
        found = [{m: slope} for m, poly in f.items() if (slope := poly.derivative(variable))]
        for monomial, poly in f.items():
            for k, exponent in monomial:
                if not self.atoms[k].constant:
                    slope = self._atom_slope(k, exponent, variable)
                    found.append(self.times(self.term([*monomial, (k, fmpq(-1))], poly * exponent), slope))
        return self.add(*found)

    def _atom_slope(self, k: int, exponent: fmpq, variable: int) -> Form:
        kind, (argument, *_), _, _ = self.atoms[k]
        itself: Form = {((k, fmpq(1)),): self.ring.constant(1)}
        if kind not in ("base", "log", "exp"):
            raise ProofError("a choice between branches is not settled between two breaks")
        if exponent.q > 1 and self.sign(argument if kind == "base" else itself) < Sign.POSITIVE:
            raise ProofError("a root was not shown to be smooth between two breaks")
        slope = self.derivative(argument, variable)
        if kind == "base":
            return slope
        return self.times(slope, itself if kind == "exp" else self.power(argument, -1))


class OpenInterval(Differentiable):
    """The numbers t with low < t < high; with a falling function `positive`, those where it is so."""

    def __init__(self, low: End, high: End, meter: Meter, positive: Program | None = None) -> None:
        super().__init__(ring_of(["t"]), meter)
        self.low, self.high, self.t = low, high, self.plain(self.ring.gen(0))
        if positive is not None:
            self.assume(Translation(self, positive).energy(), Sign.POSITIVE)

    def known_sign(self, f: Form) -> Sign:
        if (atom := self.bare(f) or self.bare(self.scaled(f, -1))) and atom.arguments != (self.t,):
            return Sign.UNKNOWN
        if atom and atom.kind != "log":
            return Sign.UNKNOWN
        return self._grouped_sign(f) or self._grouped_sign(self.cleared(f))

    def at(self, f: Form, point: fmpq, target: Algebra) -> Form:
        """The limit of f at a point. A form without choices is continuous wherever it is defined."""
        self.meter.spend(
            sum(len(p) * (self.meter.words([point]) * p.total_degree()) ** 2 for p in f.values())
        )
        return self.mapped(f, target, lambda poly: target.plain(poly(point)))

    def is_nonnegative(self, f: Form, depth: int = 2) -> bool:
        """Directly, or because f is not negative at one end and grows away from it."""
        if self.sign(f):
            return True
        for end, direction in ((self.low, 1), (None if self.facts else self.high, -1)) if depth else ():
            try:
                starts = end is not None and self.sign(self.at(f, end, self))
            except ProofError:
                continue
            if starts and self.is_nonnegative(self.scaled(self.derivative(f), direction), depth - 1):
                return True
        return False

    def _grouped_sign(self, f: Form) -> Sign:
        """Terms that differ only in powers of t and log t are taken together."""
        groups: dict[Monomial, dict[tuple[fmpq, int], balls.Real]] = defaultdict(lambda: defaultdict(fmpq))
        positive = self.low is not None and self.low >= 0
        with ball_precision():
            for monomial, poly in f.items():
                power, logs, factor, others = fmpq(0), 0, fmpq(1), []
                for k, exponent in monomial:
                    atom = self.atoms[k]
                    if atom.kind == "base" and atom.arguments == (self.t,):
                        power = exponent
                    elif atom.kind == "log" and atom.arguments == (self.t,) and exponent == exponent.p > 0:
                        logs = int(exponent.p)
                    elif atom.constant and positive and len(f) > 1:
                        factor *= self.value({((k, exponent),): self.ring.constant(1)})
                    else:
                        others.append((k, exponent))
                for (count,), coefficient in terms(poly):
                    groups[tuple(others)][power + count, logs] += coefficient * factor
            return sign_of_sum(self._group_sign(*group) for group in groups.items())

    def _group_sign(self, others: Monomial, group: dict[tuple[fmpq, int], balls.Real]) -> Sign:
        for direction in (1, -1):
            if sign := self.term_sign({others: self.ring.constant(direction)}):
                signed = {key: direction * c for key, c in group.items() if not c == 0}  # noqa: SIM201 (balls)
                return min(sign, sum_sign(signed, self.low, self.high, self.meter) if signed else Sign(1))
        return Sign.UNKNOWN


def check_cut(cut: Program, low: End, high: fmpq, meter: Meter) -> None:
    """The function does not rise beyond `low`, and is negative at `high`."""
    line = OpenInterval(low, None, meter)
    falling = line.scaled(Translation(line, cut).energy(), -1)
    if not line.is_nonnegative(line.derivative(falling)) or (low is not None and high <= low):
        raise ProofError("the function that ends the range was not shown to fall")
    if line.sign(line.at(falling, high, line)) < Sign.POSITIVE:
        raise ProofError("the function that ends the range is not negative at its upper end")


def check_convex(
    outer: Program,
    points: Sequence[End],
    closed: Sequence[bool],
    root: fmpq | None,
    meter: Meter,
    positive: Program | None = None,
) -> None:
    """φ is convex from the first point to the last, and smooth but for the points between.

    `closed` says which ends belong to the range. With a `root` r, φ does not decrease, and it is
    s ↦ φ(s^(1/r)) that is convex: its second derivative has the sign of t·φ″ + (1 − r)·φ′. The range ends
    early where a `positive` function, which has passed `check_cut`, stops being so.
    """
    if None in points[1:-1] or any(a is not None and b is not None and a >= b for a, b in pairwise(points)):
        raise ProofError("the range and the breaks are not in rising order")
    if root not in (None, 1) and (root <= 0 or points[0] is None or points[0] < 0):
        raise ProofError("a root must be positive, and needs a range that is not negative")
    numbers, last = OpenInterval(None, None, meter), len(points) - 2
    arriving: Form = {}
    for i, (low, high) in enumerate(pairwise(points)):
        line = OpenInterval(low, high, meter, positive)
        f = Translation(line, outer).energy()
        slope = line.derivative(f)
        curvature = line.derivative(slope)
        if root not in (None, 1):
            curvature = line.add(line.times(line.t, curvature), line.scaled(slope, 1 - root))
        if not line.is_nonnegative(curvature):
            raise ProofError("the outer function was not shown to be convex on the range")
        if root is not None and i == 0 and not line.is_nonnegative(slope):
            raise ProofError("the outer function was not shown to increase on the range")
        for end, included in ((low, i > 0 or closed[0]), (high, i < last or closed[1])):
            if end is not None and included:
                value = Translation(numbers, outer, numbers.plain(end)).energy()
                if not numbers.equal(value, line.at(f, end, numbers)):
                    raise ProofError(f"the outer function was not shown to be continuous at {end}")
        if i > 0 and not numbers.sign(numbers.minus(line.at(slope, low, numbers), arriving)):
            raise ProofError(f"the outer function's slope falls at {low}")
        if i < last:
            arriving = line.at(slope, high, numbers)
