"""The linearised optimality conditions of measures with atoms at ordinary distances."""

from typing import Any, NamedTuple

from polyconvex._kernels.jit import inner, kernel
from polyconvex._kernels.lanes import packs, spread, where
from polyconvex._kernels.references import reference
from polyconvex._kernels.tangents.data import Batch, Tables, Work
from polyconvex._kernels.tangents.elimination import (
    add_square,
    fill,
    largest_diagonal,
    mirror,
    multiply,
    project_columns,
    solve,
    subtract_dyad,
    take_pivot,
)

_CANCELLED = 1e-14  # of the largest compliance: what elimination leaves of a zero
_RIGID = 1e30  # holds a pinned multiplier
_ORDINARY = 100.0  # the sum of the squares of a near atom's minors


class Thresholds(NamedTuple):
    ridge: float  # holds the multipliers that the atoms leave open
    soft: float  # the least curvature that resists a move
    spanned: float  # the least share of the free changes' Gram matrix that counts
    reached: float  # the least compliance that counts
    noise: float  # of the minors, for each unit of slope at an atom
    most_noise: float
    harmless: float  # a misfit that refining the multipliers may always leave


@kernel
def differentiate(all_tables: Tables, limits: Thresholds, whole: Batch, scratch: Work) -> None:
    tables, batch, work = reference(all_tables), reference(whole), reference(scratch)
    last, n, m = batch.weights.shape[1], batch.places.shape[2], batch.multipliers.shape[1]
    inputs, places, faults = packs(work.inputs), packs(batch.places), packs(batch.faults)
    free, costly, at_point = packs(work.free), packs(work.costly), packs(work.minors[last, 1:])
    for b in range(len(batch.places)):
        jets, u = batch.jets[b] if len(batch.jets) else work.jets, packs(batch.multipliers[b])
        weights, pinned, k = packs(batch.weights[b]), packs(batch.pinned[b]), 0
        for a in range(last):
            k = a + 1 if weights[a] > 0 else k
        for a in range(k + 1):
            for i in range(n):
                inputs[i] = places[b, a if a < k else last, i]
            _evaluate(tables.minors, work, packs(work.minors[a if a < k else last]), 1 + n, m)
            if a < k:
                if not len(batch.jets):
                    _evaluate(tables.energy, work, packs(jets[a]), 1 + n, 1 + n)
                _restrict(batch, work, jets[a], b, a, n, m)
        ridge = spread(limits.ridge)
        for f in range(m):
            inputs[n + f] = u[f]
        given_slope, given_misfit = _slopes_left(work, packs(jets), u, weights, k, n, m)
        slope = misfit = spread(0.0)
        for _ in range(2):  # the atoms' errors, once they are known, must not fix multipliers that are open
            for f in range(m):
                u[f] = inputs[n + f]
            faults[b, 0] = _make_stationary(work, packs(jets), u, pinned, ridge, k, n, m)
            slope, misfit = _slopes_left(work, packs(jets), u, weights, k, n, m)
            noise = _noise(slope, limits)
            if not noise * noise > ridge:
                break
            ridge = max(noise * noise, ridge)
        # A light atom that is not quite stationary must not spoil multipliers that suit the heavy ones.
        spoilt = misfit > max(given_misfit, limits.harmless)
        noise = _noise(where(spoilt, given_slope, slope), limits)
        faults[b, 1] = where(spoilt, given_misfit, misfit)
        for f in range(m):
            u[f] = where(spoilt, inputs[n + f], u[f])

        for f in range(m):
            for g in range(f + 1):
                free[f, g] = packs(batch.further)[b, 0, f, g] if len(batch.further) else spread(0.0)
                costly[f, g] = packs(batch.further)[b, 1, f, g] if len(batch.further) else spread(0.0)
            inputs[n + f], free[f, f] = u[f], free[f, f] + pinned[f]
        for a in range(k + 1):
            for i in range(n):
                inputs[i] = places[b, a if a < k else last, i]
            _evaluate(tables.bending, work, packs(work.local if a < k else batch.curvatures[b]), n, n)
            if a < k:
                _add_atom(batch, work, packs(jets[a]), b, a, limits.soft, n, m)
        multiply(at_point, u, packs(batch.slopes[b]), n, m)
        if len(batch.along):
            project_columns(
                at_point, packs(batch.along[b, last]), packs(work.column), packs(work.other), n, m
            )
        for i in range(n):
            for f in range(m):
                costly[m + i, f] = at_point[i, f]
        faults[b, 2] = _condense(work, packs(batch.stiffness[b]), limits, noise, n, m)


@inner
def _noise(slope: Any, limits: Thresholds) -> Any:
    return min(limits.noise * slope, limits.most_noise)


@inner
def _evaluate(table: Any, work: Work, out: Any, rows: int, columns: int) -> None:
    inputs, monomials, places = packs(work.inputs), packs(work.monomials), table.places
    monomials[0] = 1.0
    for i in range(1, len(table.parents)):
        monomials[i] = monomials[table.parents[i]] * inputs[table.variables[i]]
    fill(out, rows, columns)
    for t in range(len(places)):
        out[places[t, 0], places[t, 1]] += table.coefficients[t] * monomials[places[t, 2]]


@inner
def _restrict(batch: Batch, work: Work, jet: Any, b: int, a: int, n: int, m: int) -> None:
    """Clear an absent atom's values and slopes, and leave a held one the slopes along its moves."""
    minors, absent = packs(work.minors[a]), packs(batch.weights)[b, a] <= 0
    for i in range(1 + n if absent else 0):
        packs(jet)[i, 0] = where(absent, 0.0, packs(jet)[i, 0])
        for f in range(m):
            minors[i, f] = where(absent, 0.0, minors[i, f])
    if len(batch.along):
        along, x, y = packs(batch.along[b, a]), packs(work.column), packs(work.other)
        project_columns(packs(work.minors[a, 1:]), along, x, y, n, m)
        project_columns(packs(jet[1:]), along, x, y, n, 1)


@inner
def _make_stationary(work: Work, jets: Any, u: Any, pinned: Any, ridge: Any, k: int, n: int, m: int) -> Any:
    """Move u to the nearest multipliers at which each atom has height and slope 0. Returns the old slope."""
    normal, change, below, tilt = packs(work.free), packs(work.other), packs(work.column), spread(0.0)
    fill(normal, m, m)
    for f in range(m):
        normal[f, f], change[f] = ridge + _RIGID * pinned[f], 0.0
    for a in range(k):
        multiply(packs(work.minors[a]), u, below, 1 + n, m)
        share = _inverse_size(packs(work.minors[a, 0]), m)
        for i in range(1 + n):
            row, residual = packs(work.minors[a, i]), jets[a, i, 0] - below[i]
            tilt = max(tilt, abs(residual)) if i else tilt
            add_square(normal, share, row, 0, m)
            for f in range(m):
                change[f] += share * residual * row[f]
    solve(normal, change, below, m)
    for f in range(m):
        u[f] += change[f]
    return tilt


@inner
def _inverse_size(minors: Any, m: int) -> Any:
    """The factor for the squares of an atom's minors that keeps a distant one from drowning the others."""
    total = spread(0.0)
    for f in range(m):
        total += minors[f] * minors[f]
    return _ORDINARY / max(total, _ORDINARY)


@inner
def _slopes_left(work: Work, jets: Any, u: Any, weights: Any, k: int, n: int, m: int) -> Any:
    """The largest slope of W − minorant at an atom, and the largest weighted square of one."""
    below, largest, misfit = packs(work.column), spread(0.0), spread(0.0)
    for a in range(k):
        multiply(packs(work.minors[a]), u, below, 1 + n, m)
        share = _inverse_size(packs(work.minors[a, 0]), m)
        for i in range(1, 1 + n):
            residual = jets[a, i, 0] - below[i]
            largest = max(largest, share * abs(residual))
            misfit = max(misfit, weights[a] * residual * residual)
    return largest, misfit


@inner
def _add_atom(batch: Batch, work: Work, jet: Any, b: int, a: int, soft: float, n: int, m: int) -> None:
    """Its weight changes for free, and so does its place along the directions that have no curvature."""
    local, choice, column = packs(work.local), packs(work.choice), packs(work.column)
    minors, weight = packs(work.minors[a]), packs(batch.weights)[b, a]
    for i in range(n):
        for j in range(i + 1):
            local[i, j] = jet[1 + i, 1 + j] - local[i, j]
        for f in range(m):
            local[n + f, i] = minors[1 + i, f]
    mirror(local, n)
    for _ in range(2 if len(batch.along) else 0):
        project_columns(local, packs(batch.along[b, a]), choice, column, n, n)
        for i in range(n):
            for j in range(i):
                local[i, j], local[j, i] = local[j, i], local[i, j]
    for f in range(m):
        column[f] = minors[0, f]
    add_square(packs(work.free), _inverse_size(column, m), column, 0, m)
    for _ in range(n):
        pivot = take_pivot(local, choice, column, n + m, n)
        stiff = where(pivot > soft, 1.0, 0.0)
        if stiff > 0:
            inverse = stiff / max(pivot, soft)
            subtract_dyad(local, inverse, column, column, n + m, n)
            add_square(packs(work.costly), weight * inverse, column, n, m)
        if stiff < 1:
            add_square(packs(work.free), 1.0 - stiff, column, n, m)


@inner
def _condense(work: Work, stiffness: Any, limits: Thresholds, noise: Any, n: int, m: int) -> Any:
    """DᵀC⁻¹D for the compliance C, both modulo the free changes. Returns what no change reaches of D."""
    free, costly = packs(work.free), packs(work.costly)
    choice, column, other = packs(work.choice), packs(work.column), packs(work.other)
    mirror(free, m)
    mirror(costly, m)
    spanned = max(limits.spanned * largest_diagonal(free, m), noise * noise)
    reached = max(_CANCELLED * largest_diagonal(costly, m), max(limits.reached, noise * noise / 100.0))
    # Near the noise a pivot is too coarse. Over the square of its vector, it is close to an eigenvalue.
    noisy = noise * noise > limits.spanned * largest_diagonal(free, m)
    rows = 2 * m if noisy else m
    for f in range(m, rows):
        for g in range(m):
            free[f, g] = 1.0 if f == m + g else 0.0
    for _ in range(m):
        pivot, square = take_pivot(free, choice, column, rows, m), where(noisy, 0.0, 1.0)
        for f in range(m, rows):
            square += where(noisy, column[f] * column[f], 0.0)
        inverse = where(pivot > spanned * square, 1.0, 0.0) / max(pivot, spanned)
        if not inverse > 0:
            break
        subtract_dyad(free, inverse, column, column, rows, m)
        multiply(costly, choice, other, m + n, m)
        subtract_dyad(costly, inverse, other, column, m + n, m)
        corner = spread(0.0)
        for f in range(m):
            corner += choice[f] * other[f]
        for f in range(m):
            other[f] -= inverse * corner * column[f]
        subtract_dyad(costly, inverse, column, other, m, m)
    fill(stiffness, n, n)
    for _ in range(m):
        pivot = take_pivot(costly, choice, column, m + n, m)
        inverse = where(pivot > reached, 1.0, 0.0) / max(pivot, reached)
        if not inverse > 0:
            break
        subtract_dyad(costly, inverse, column, column, m + n, m)
        add_square(stiffness, inverse, column, m, n)
    mirror(stiffness, n)
    unreached = spread(0.0)
    for i in range(m, m + n):
        for f in range(m):
            unreached = max(unreached, abs(costly[i, f]))
    return unreached - noise
