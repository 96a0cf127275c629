"""Values and derivatives at single points in ball arithmetic, for where floating point cannot be trusted."""

import math
from collections.abc import Mapping, Sequence
from itertools import combinations_with_replacement

import numpy as np
from flint import arb, fmpq

from polyconvex._algebra.floats import EPS, Array
from polyconvex._algebra.polynomials import Poly
from polyconvex._algebra.precision import ball_precision
from polyconvex._algebra.rationals import exact
from polyconvex._language.balls import Real, is_unsure, places_at, value_at
from polyconvex._language.program import Program
from polyconvex._tolerances import LEAST_BALL_DIGITS

_ASIDE = (2.0**-40, 2.0**-44)  # two distances from a singular point, both well above its rounding
_BESIDE = (2.0**-60, 2.0**-64)  # these settle at a point that is near a singular one, but beyond its rounding
_STEP = fmpq(1, 2**84)  # far below those distances, and its square far above the precision of balls
_ALMOST = fmpq(1023, 1024)
_SETTLED = 1e-4  # derivatives that agree this well at both distances have a limit


def precise_energy(program: Program, point: Array, reach: float) -> tuple[float, float]:
    """W and a bound on its error. The point is inside if moving its entries by `reach` brings it there.

    Outside, that is (+∞, 0). Past the range of floats the error is ∞, and where balls cannot tell it is NaN.
    """
    entries, step = [exact(x) for x in point], exact(reach)
    with ball_precision():
        places = places_at(program, entries)
        here = _outputs(program, places)
        if here is not None and _holds(program, here[1:]):
            return _as_floats(here[0])
        nearby = {
            (k, shift): places_at(program, [x + shift * (i == k) for i, x in enumerate(entries)])
            for k in range(len(entries))
            for shift in (step, -step)
        }
        if here is None:
            usable = (near for near in nearby.values() if _may_stand_in(program, places, near))
            here = next(filter(None, (_outputs(program, near) for near in usable)), None)
        if here is None:
            return math.inf, math.nan if any(map(is_unsure, places)) else 0.0
        for j, g in enumerate(program.constraints):
            value = _defined(g, places)  # a stand-in has been moved, so its own value comes second
            value = here[1 + j] if value is None else value
            sign = -1 if j >= len(program.inequalities) and value > 0 else 1
            if sign * value < 0 and not _is_within_reach(program, sign * g, sign * value, entries, nearby):
                return math.inf, 0.0
        return _as_floats(here[0])


def limit_derivatives(program: Program, point: Array, side: Array) -> tuple[Array, Array] | None:
    """The limits of W's gradient and Hessian from the direction `side`, or else its opposite.

    None if W is undefined on both sides, or the Hessian has no limit. The domain is ignored.
    Entries past the range of floats are infinite.
    """
    size = 2.0 ** np.frexp(np.abs(point).max())[1]
    with ball_precision():
        for distances in (_ASIDE, _BESIDE):
            pairs = (
                [_differences(program, point, sign * size * t * side, exact(size)) for t in distances]
                for sign in (1, -1)
            )
            far, near = next(filter(all, pairs), (None, None))
            if not (far and near):
                break
            largest = np.abs(near[1]).max()
            if largest == np.inf or np.abs(far[1] - near[1]).max() <= _SETTLED * max(largest, 1):
                return near
    return None


def _defined(poly: Poly, places: Sequence[Real | None]) -> Real | None:
    value = value_at(poly, places)
    return None if is_unsure(value) else value


def _outputs(program: Program, places: Sequence[Real | None]) -> list[Real] | None:
    """The energy and the constraints, if all is surely defined."""
    values = [value_at(poly, places) for poly in (program.energy, *program.constraints)]
    required = [places[program.variables + k] for k, part in enumerate(program.parts) if part.required]
    return None if any(value is None or is_unsure(value) for value in (*values, *required)) else values


def _holds(program: Program, constraints: Sequence[Real]) -> bool:
    count = len(program.inequalities)
    return not any(margin < 0 for margin in (*constraints[:count], *(-abs(h) for h in constraints[count:])))


def _is_within_reach(
    program: Program,
    g: Poly,
    value: Real,
    entries: Sequence[fmpq],
    nearby: Mapping[tuple[int, fmpq], Sequence[Real | None]],
) -> bool:
    """Whether shifts of the entries make up for a negative `value` of g.

    Near a pole each shift gains most of what is missing, so their sum promises too much. It is not believed
    if g is still negative, and still rising, after all the shifts that help.
    """
    gains = {move: found - value for move, near in nearby.items() if (found := _defined(g, near)) is not None}
    if value + sum(map(abs, gains.values())) / 2 < 0:
        return False
    helpful = {k: shift for (k, shift), gain in gains.items() if gain > 0}
    before, end = (
        _defined(g, places_at(program, [x + t * helpful.get(k, 0) for k, x in enumerate(entries)]))
        for t in (_ALMOST, 1)
    )
    return before is None or end is None or not before < end < 0


def _may_stand_in(program: Program, places: Sequence[Real | None], near: Sequence[Real | None]) -> bool:
    """For a point just past the edge of a root. Not at a pole or a logarithm's edge, where W blows up."""
    mended = [
        part
        for k, part in enumerate(program.parts, program.variables)
        if part.is_one_sided or part.has_pole
        if places[k] is None and near[k] is not None and value_at(part.arguments[0], places) is not None
    ]
    return not any(part.has_pole for part in mended) and (bool(mended) or any(map(is_unsure, places)))


def _as_floats(value: Real) -> tuple[float, float]:
    ball = arb(value)
    if not ball.rad() <= LEAST_BALL_DIGITS * abs(ball.mid()).max(arb(1)):
        return math.inf, math.nan
    middle = float(ball.mid())
    return middle, float(ball.rad()) + EPS * abs(middle) + math.ulp(0) * (value != 0)


def _differences(program: Program, point: Array, shift: Array, size: fmpq) -> tuple[Array, Array] | None:
    n, step = len(point), _STEP * size
    centre = [exact(x) + exact(h) for x, h in zip(point, shift, strict=True)]
    values = {}
    for moved in (chosen for count in range(3) for chosen in combinations_with_replacement(range(n), count)):
        entries = [x + step * moved.count(i) for i, x in enumerate(centre)]
        value = value_at(program.energy, places_at(program, entries))
        if value is None or is_unsure(value):
            return None
        values[moved] = arb(value)
    gradient, hessian = np.empty(n), np.empty((n, n))
    for i, j in combinations_with_replacement(range(n), 2):
        gradient[i] = float((values[i,] - values[()]) / step)
        second = values[i, j] - values[i,] - values[j,] + values[()]
        hessian[i, j] = hessian[j, i] = float(second / step**2)
    return gradient - hessian @ shift if np.isfinite(hessian).all() else gradient, hessian
