"""The value of a parameter at which polyconvexity is lost."""

import math
import numbers
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from polyconvex._algebra.polynomials import constant_term
from polyconvex._algebra.rationals import fraction, intended
from polyconvex._energy.energy import Energy, checked_energy, model_of
from polyconvex._energy.parameter_values import parameter_texts
from polyconvex._errors import InputError
from polyconvex._language.definition import Definition
from polyconvex._language.hints import nearest
from polyconvex._language.parameters import parameter_name, read_parameters
from polyconvex._runtime.activities import doing
from polyconvex._runtime.deadlines import Deadline
from polyconvex._verdicts.api import certify
from polyconvex._verdicts.result import Certification, Verdict

MAX_VERDICTS = 100
MAX_UNDECIDED = 6
_SCANNED = (Fraction(1, 2), Fraction(1, 4), Fraction(3, 4), *(Fraction(k, 8) for k in (1, 3, 5, 7)))


@dataclass(frozen=True, eq=False, repr=False)
class Threshold:
    """The energy is polyconvex where the `parameter` is `exact_proved`, and not where it is `exact_refuted`.

    `proof` and `counterexample` are the two verdicts. A side that was not found is None. `closed` says
    that the two values are within the tolerance of each other, and `reason` says why or why not.
    """

    __module__ = "polyconvex"

    parameter: str
    exact_proved: Fraction | None
    exact_refuted: Fraction | None
    proof: Certification | None
    counterexample: Certification | None
    closed: bool
    reason: str

    @property
    def proved(self) -> float | None:
        return None if self.exact_proved is None else float(self.exact_proved)

    @property
    def refuted(self) -> float | None:
        return None if self.exact_refuted is None else float(self.exact_refuted)

    def __repr__(self) -> str:
        return f"Threshold({self.parameter}: proved={self.proved}, refuted={self.refuted}; {self.reason})"


def threshold(
    W: Energy,
    parameter: str,
    interval: tuple[Any, Any],
    tol: float = 1e-6,
    *,
    time_limit: float | None = None,
) -> Threshold:
    """Enclose, to the width `tol`, a value in `interval` at which the parameter changes the verdict.

    W's own value of the parameter is ignored. If W is affine in the parameter and the domain does not
    depend on it, the polyconvex values form an interval; otherwise there may be other changes too.
    After `time_limit` seconds, the result has the nearest verdicts so far.
    """
    deadline = Deadline(time_limit)
    W = checked_energy(W)
    parameter = parameter_name(parameter)
    low, high = _checked_interval(W, parameter, interval)
    if isinstance(tol, bool) or not isinstance(tol, numbers.Real) or not 0 < tol < math.inf:
        raise InputError(f"tol must be a positive number, not {tol!r}")
    verdicts: dict[Fraction, Certification] = {}

    def visit(value: Fraction) -> None:
        verdicts[value] = certify(Energy(W.text, W.shape, {**W.params, parameter: value}, W.domain))

    with deadline.enforced(), doing("bisecting", lambda: f"verdict {len(verdicts) + 1}"):
        for value in (low, high, *(low + share * (high - low) for share in _SCANNED)):
            if _closest_pair(verdicts) is None and _undecided(verdicts) < MAX_UNDECIDED:
                visit(value)
        while (pair := _closest_pair(verdicts)) and abs(pair[0] - pair[1]) > tol:
            if len(verdicts) >= MAX_VERDICTS or _undecided(verdicts) >= MAX_UNDECIDED:
                break
            between = sorted(v for v in verdicts if min(pair) <= v <= max(pair))
            visit(_next_value(between, list(verdicts), fraction(intended(float(tol)))))
    pair = _closest_pair(verdicts)
    if pair is None:
        proved, refuted = (
            next((v for v in verdicts if verdicts[v].verdict == verdict), None)
            for verdict in (Verdict.POLYCONVEX, Verdict.NOT_POLYCONVEX)
        )
        seen = " or ".join(sorted({str(c.verdict) for c in verdicts.values()}))
        closed, reason = False, f"all {len(verdicts)} values tried are {seen}; try another interval"
    else:
        proved, refuted = pair
        closed, reason = (
            abs(proved - refuted) <= tol,
            f"enclosed to a width of {float(abs(proved - refuted)):.3g}",
        )
        if not closed:
            cause = "values between stay undecided" if len(verdicts) < MAX_VERDICTS else "the budget is spent"
            reason += f" only, because {cause}; try a larger tol"
    if deadline.reason:
        enclosed = (
            f"enclosed to a width of {float(abs(pair[0] - pair[1])):.3g} only, because " if pair else ""
        )
        reason = f"{enclosed}{deadline.reason}; try a larger time_limit"
    sides = (None if value is None else verdicts[value] for value in (proved, refuted))
    return Threshold(parameter, proved, refuted, next(sides), next(sides), closed, reason)


def _checked_interval(W: Energy, parameter: str, interval: Any) -> tuple[Fraction, Fraction]:
    if parameter not in W.params:
        raise InputError(f"the energy has no parameter {parameter!r}{nearest(parameter, W.params)}")
    if isinstance(interval, str) or not hasattr(interval, "__len__") or len(interval) != 2:
        raise InputError(f"interval must be a pair of numbers such as (0, 2), not {interval!r}")
    ring = model_of(W).outline.ring
    values = [
        read_parameters(parameter_texts({parameter: v}), ring)[parameter]
        for v in (W.params[parameter], *interval)
    ]
    if any(len(value) * len(value[0]) > 1 for value in values):
        raise InputError(f"parameter {parameter} and the ends of its interval must be numbers, not matrices")
    low, high = sorted(fraction(constant_term(value[0][0])) for value in values[1:])
    if low == high:
        raise InputError("the ends of the interval must differ")
    programs = [
        Definition(
            W.text, W.shape, parameter_texts({**W.params, parameter: low + share * (high - low)}), W.domain
        ).program
        for share in (0, Fraction(3, 7), 1)
    ]
    if len({str((p.polynomials, [part.number for part in p.parts])) for p in programs}) == 1:
        raise InputError(f"the energy does not depend on the parameter {parameter}")
    return low, high


def _undecided(verdicts: dict[Fraction, Certification]) -> int:
    return sum(not c.exact for c in verdicts.values())


def _closest_pair(verdicts: dict[Fraction, Certification]) -> tuple[Fraction, Fraction] | None:
    proved = [v for v, c in verdicts.items() if c.verdict == Verdict.POLYCONVEX]
    refuted = [v for v, c in verdicts.items() if c.verdict == Verdict.NOT_POLYCONVEX]
    return min(((p, r) for p in proved for r in refuted), key=lambda x: abs(x[0] - x[1]), default=None)


def _next_value(between: list[Fraction], visited: list[Fraction], tol: Fraction) -> Fraction:
    """A simple number near the middle of the widest outer gap. The inner values are undecided."""
    low, high = max(between[:2], between[-2:], key=lambda gap: gap[1] - gap[0])
    if len(between) == 3 and high - low > tol / 2:  # a lone undecided value is likely the threshold itself
        return between[1] + (tol if low == between[1] else -tol) * Fraction(2, 5)
    # So is an end that has just outlasted three steps.
    if len(between) == 2 and len(visited) > 4 and visited[-4] in between and visited[-4].denominator <= 100:
        return visited[-4] + (tol if low == visited[-4] else -tol) * Fraction(4, 5)
    return _simplest_between(low + (high - low) / 3, high - (high - low) / 3)


def _simplest_between(low: Fraction, high: Fraction) -> Fraction:
    """Thresholds are often simple fractions, and these are hit exactly."""
    if math.ceil(low) <= high:
        return Fraction(min(max(0, math.ceil(low)), math.floor(high)))
    whole = math.floor(low)
    return whole + 1 / _simplest_between(1 / (high - whole), 1 / (low - whole))
