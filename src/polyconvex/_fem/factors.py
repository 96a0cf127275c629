"""Factorising stiffness matrices, and finding out on the way whether they are positive definite."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from polyconvex._algebra.floats import Array

Solve: TypeAlias = Callable[[Array], Array]
_MAX_BAND_ENTRIES = 2**25  # up to here, dense arithmetic on a band is several times faster than SuperLU
_SMALLEST_PIVOT = 1e-12  # relative to its diagonal entry


def positive_solver(matrix: sparse.csc_array) -> Solve | None:
    """The solution operator of a symmetric matrix, or None unless it is positive definite."""
    size, entries = matrix.shape[0], matrix.tocoo()
    if not size:
        return np.copy
    orders = np.arange(size), reverse_cuthill_mckee(matrix, symmetric_mode=True)
    places = [np.argsort(order) for order in orders]
    widths = [1 + np.max(place[entries.row] - place[entries.col], initial=0) for place in places]
    best = int(np.argmin(widths))
    try:
        if size * int(widths[best]) > _MAX_BAND_ENTRIES:
            solve, pivots = _sparse_factors(matrix)
        else:
            solve, pivots = _band_factors(entries, orders[best], places[best], widths[best])
    except (np.linalg.LinAlgError, RuntimeError):
        return None
    return solve if (pivots > _SMALLEST_PIVOT * np.abs(matrix.diagonal())).all() else None


def _band_factors(entries: sparse.coo_array, order: Array, place: Array, width: int) -> tuple[Solve, Array]:
    rows, columns = place[entries.row], place[entries.col]
    below, band = rows >= columns, np.zeros((width, len(order)), order="F")
    band[(rows - columns)[below], columns[below]] = entries.data[below]
    band = linalg.cholesky_banded(band, overwrite_ab=True, lower=True, check_finite=False)

    def solve(right: Array) -> Array:
        return linalg.cho_solve_banded((band, True), right[order], check_finite=False)[place]

    return solve, band[0, place] ** 2


def _sparse_factors(matrix: sparse.csc_array) -> tuple[Solve, Array]:
    """With pivots on the diagonal alone, their signs are those of the eigenvalues."""
    factors = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    return factors.solve, factors.U.diagonal()[factors.perm_c]
