"""A polynomial in about 30 digits, for many points at once: each number is the sum of two floats."""

import numpy as np

from polyconvex._algebra.floats import EPS, Array, FloatPolys
from polyconvex._algebra.polynomials import terms
from polyconvex._algebra.rationals import exact
from polyconvex._runtime.deadlines import check_time

_SPLITTER = 2.0**27 + 1  # Dekker's, which cuts a float into halves whose products are exact
_OPERATION = 8 * EPS**2  # bounds the error of a product or sum, relative to the sizes of its operands
_UNDERFLOW = 1e-110  # entries and coefficients are limited to products of 1e200
_ENTRIES = 2**14  # of an array; a dozen such fit the cache
_Pair = tuple[Array, Array]


def precise_values(table: FloatPolys, points: Array) -> _Pair:
    """The first polynomial at (count, variables), and bounds on its errors."""
    used = np.flatnonzero(table.coefficients[0])
    ordered = sorted(terms(table.polys[0]), key=lambda term: (sum(term[0]), term[0]))
    high = np.array([float(c) for _, c in ordered])[:, None]
    low = np.array([float(c - exact(float(c))) for _, c in ordered])[:, None]
    if len(used) != len(ordered) or not len(used):
        return np.zeros(len(points)), np.full(len(points), np.inf)
    values, sizes = np.empty((2, len(points)))
    step = max(_ENTRIES // len(table.parent), 16)
    for start in range(0, len(points), step):
        check_time()
        monomials = _monomials(table, np.ascontiguousarray(points[start : start + step].T))
        products = _times((monomials[0][used], monomials[1][used]), (high, low))
        sizes[start : start + step] = np.abs(products[0]).sum(axis=0)
        values[start : start + step] = _total(products)
    operations = table.degree + len(used).bit_length() + 3
    errors = operations * _OPERATION * sizes + EPS * np.abs(values) + _UNDERFLOW
    finite = np.isfinite(errors)
    return np.where(finite, values, 0), np.where(finite, errors, np.inf)


def _monomials(table: FloatPolys, columns: Array) -> _Pair:
    high, low = (
        np.ones((len(table.parent), columns.shape[1])),
        np.zeros((len(table.parent), columns.shape[1])),
    )
    for level in table.levels:
        parent, factor = table.parent[level], columns[table.variable[level]]
        high[level], low[level] = _times((high[parent], low[parent]), (factor, np.zeros(1)))
    return high, low


def _times(x: _Pair, y: _Pair) -> _Pair:
    (a, b), (c, d), product = _halves(x[0]), _halves(y[0]), x[0] * y[0]
    rest = (a * c - product) + a * d + b * c + b * d + (x[0] * y[1] + x[1] * y[0])
    return _exact_sum(product, rest)


def _total(parts: _Pair) -> Array:
    high, low = parts
    while (half := len(high) // 2) > 0:
        total, rest = _exact_sum(high[:half], high[-half:])
        high[:half], low[:half] = _exact_sum(total, rest + (low[:half] + low[-half:]))
        high, low = high[:-half], low[:-half]
    return high[0]


def _halves(x: Array) -> _Pair:
    scaled = _SPLITTER * x
    upper = scaled - (scaled - x)
    return upper, x - upper


def _exact_sum(x: Array, y: Array) -> _Pair:
    """Knuth's: the rounded sum, and what it has lost."""
    total = x + y
    share = total - x
    return total, (x - (total - share)) + (y - share)
