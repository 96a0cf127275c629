"""A program's parts in floating point, each with a bound on its error."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from polyconvex._algebra.floats import EPS, TINY, Array, FloatPolys
from polyconvex._language.program import TRIGONOMETRIC, Part, Program
from polyconvex._tolerances import FUNCTION_ULPS, SINGULAR_VALUE_ERROR

CHOICES = ("min", "max", "where")


class Rounded(NamedTuple):
    """Values (points, functions) with bounds on their errors.

    NaN means undefined: surely so if the error is 0, and otherwise for all that floating point can tell.
    """

    values: Array
    errors: Array


class PartPolys(FloatPolys):
    """Polynomials in the variables and the parts. An undefined part makes NaN of just those that use it."""

    def rounded(self, places: Rounded) -> Rounded:
        undefined = np.isnan(places.values + 0 * places.errors)
        values, errors = (np.where(undefined, 0, part) for part in places) if undefined.any() else places
        values, errors = self.enclose(values, errors if errors.any() else None)
        if not (finite := np.isfinite(values + errors)).all():
            values, errors = np.where(finite, values, np.nan), np.where(finite, errors, np.inf)
        if undefined.any():
            surely = (undefined & (places.errors == 0)) @ self.uses.T
            missing = undefined @ self.uses.T
            values, errors = np.where(missing, np.nan, values), np.where(missing, ~surely, errors)
        return Rounded(values, errors)


def rounded_places(
    program: Program, tables: Sequence[PartPolys], points: Array
) -> tuple[Rounded, list[Rounded]]:
    """The variables and then the parts; and each part's arguments, which `tables` evaluate."""
    n = program.variables
    places, arguments = Rounded(*np.zeros((2, len(points), n + len(program.parts)))), []
    places.values[:, :n] = points
    if any(part.kind == "singular" for part in program.parts):
        singular = np.linalg.svd(np.nan_to_num(points).reshape(-1, *program.shape), compute_uv=False)
    for k, (part, table) in enumerate(zip(program.parts, tables, strict=True)):
        arguments.append(table.rounded(places))
        if part.kind == "singular":
            found = singular[:, int(part.number)], SINGULAR_VALUE_ERROR * singular[:, 0]
        elif part.kind == "level":
            found = (
                np.fmax.reduce(arguments[k].values, axis=1, initial=-np.finfo(float).max),
                np.zeros(len(points)),
            )
        else:
            found = _chosen(part, arguments[k]) if part.kind in CHOICES else _function(part, arguments[k])
        places.values[:, n + k], places.errors[:, n + k] = found
    return places, arguments


def choice(part: Part, values: Array) -> Array:
    """Which argument a min, max or where takes."""
    if part.kind == "where":
        return np.where(np.isnan(values[:, 0]), 0, np.where(values[:, 0] >= 0, 1, 2))
    return values.argmin(axis=1) if part.kind == "min" else values.argmax(axis=1)


def contenders(part: Part, arguments: Rounded) -> Array:
    """The arguments that it would take, as far as rounding lets us tell."""
    (values, errors), rows = arguments, np.arange(len(arguments.values))
    taken = choice(part, values)
    if part.kind == "where":
        close = np.outer(np.abs(values[:, 0]) <= errors[:, 0], [False, True, True])
    else:
        close = np.abs(values - values[rows, taken, None]) <= errors + errors[rows, taken, None]
    close[rows, taken] = True
    return close


def _chosen(part: Part, arguments: Rounded) -> tuple[Array, Array]:
    values, errors = arguments
    value = values[np.arange(len(values)), choice(part, values)]
    # A jump is an error too, unless the test is exact.
    if part.kind == "where":
        jumps = np.fmin(np.abs(values[:, 1] - values[:, 2]), np.inf)
        jumps = np.where((np.abs(values[:, 0]) <= errors[:, 0]) & (errors[:, 0] > 0), jumps, 0)
    else:
        jumps = 0
    return value, np.where(contenders(part, arguments), errors, 0).max(axis=1) + jumps


def _function(part: Part, arguments: Rounded) -> tuple[Array, Array]:
    x, error = arguments.values[:, 0], arguments.errors[:, 0]
    if part.kind == "abs":
        return np.abs(x), error
    if part.kind in TRIGONOMETRIC:  # no slope exceeds 1
        value = getattr(np, part.kind)(x)
        return value, error + np.nan_to_num(FUNCTION_ULPS * EPS * np.abs(value))
    exponent = float(part.number)
    outside, own = np.isnan(x) & (error == 0), np.ones(len(x))
    if part.kind == "exp":
        value, low, high = np.exp(x), np.exp(x - error), np.exp(x + error)
    elif part.kind == "log":
        value, low, high = np.log(x), np.log(x - error), np.log(x + error)
        outside |= x + error <= 0
    else:
        value, low, high = x**exponent, (x - error) ** exponent, (x + error) ** exponent
        low[(np.abs(x) <= error) & part.has_pole] = np.nan
        # An exponent that is no float adds an error in proportion to the logarithm.
        own += np.abs(np.log(np.abs(value) + TINY))
        outside |= ((x == 0) & (error == 0) & part.has_pole) | ((x + error < 0) & part.is_one_sided)
    spread = np.maximum(np.abs(low - value), np.abs(high - value)) + FUNCTION_ULPS * EPS * own * np.abs(value)
    spread += TINY * ((part.kind == "exp") | ((part.kind == "power") & (x != 0)))
    defined = np.isfinite(value) & ~outside
    return np.where(defined, value, np.nan), np.where(outside, 0, np.fmin(spread, np.inf))
