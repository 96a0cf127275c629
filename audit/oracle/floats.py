"""Quick values at many points. They only guide searches: every finding is confirmed in `balls`."""

from collections.abc import Callable
from functools import reduce

import numpy as np

from audit.case import Array, Case
from audit.terms import Term

# NaN stands for "undefined", and all of these pass it on.
FUNCTIONS: dict[str, Callable[..., Array]] = {
    "add": np.add,
    "subtract": np.subtract,
    "multiply": np.multiply,
    "divide": lambda x, y: x / _nonzero(y),
    "norm": np.sqrt,
    "abs": np.abs,
    "exp": np.exp,
    "log": lambda x: np.log(_nonzero(x)),
    "min": lambda *operands: reduce(np.minimum, operands),
    "max": lambda *operands: reduce(np.maximum, operands),
    "log_sum_exp": lambda *operands: reduce(np.logaddexp, operands),
}
# Points that were moved onto an equation meet it only this well, for entries of ordinary size.
EQUATION_SLACK = 1e-11


def energies(case: Case, points: Array) -> Array:
    """W at points of shape (..., m, n); +∞ wherever it is not a finite float."""
    known: dict[Term, Array] = {}
    with np.errstate(all="ignore"):
        values = _value(case.energy, points, known) + np.zeros(points.shape[:-2])
        inside = np.isfinite(values)
        for condition in case.domain:
            for margin in (_value(node, points, known) for node in condition.margins):
                inside &= (
                    np.abs(margin) <= EQUATION_SLACK * case.length if condition.is_equation else margin >= 0
                )
    return np.where(inside, values, np.inf)


def term_values(node: Term, points: Array) -> Array:
    with np.errstate(all="ignore"):
        return _value(node, points, {})


def _value(node: Term, points: Array, known: dict[Term, Array]) -> Array:
    if node not in known:
        known[node] = _compute(node, [_value(operand, points, known) for operand in node.operands], points)
    return known[node]


def _compute(node: Term, operands: list[Array], points: Array) -> Array:
    match node.operation, operands:
        case "constant", _:
            return np.array(float(node.detail))
        case "entry", _:
            return points[..., node.detail[0], node.detail[1]]
        case "singular", _:
            return _singular_value(points, node.detail)
        case "power", [x]:
            return (_nonzero(x) if node.detail < 0 else x) ** float(node.detail)
        case "where", [margin, then, otherwise]:
            chosen = np.where(margin > 0 if node.detail else margin >= 0, then, otherwise)
            return np.where(np.isnan(margin), np.nan, chosen)
    return FUNCTIONS[node.operation](*operands)


def _singular_value(points: Array, index: int) -> Array:
    if min(points.shape[-2:]) == 1:
        return np.sqrt((points**2).sum(axis=(-2, -1)))
    if points.shape[-2:] == (2, 2):
        a, b, c, d = (points[..., i, j] for i in (0, 1) for j in (0, 1))
        return np.abs(np.hypot(a + d, b - c) + (-1) ** index * np.hypot(a - d, b + c)) / 2
    return np.linalg.svd(points, compute_uv=False)[..., index]


def _nonzero(x: Array) -> Array:
    return np.where(x == 0, np.nan, x)
