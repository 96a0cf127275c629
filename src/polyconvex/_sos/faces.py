"""Recognising, in a solver's output, the exact subspace that every Gram matrix lives on."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import linalg

from polyconvex._algebra.elimination import echelon
from polyconvex._algebra.floats import Array, FloatPolys
from polyconvex._algebra.polynomials import Poly, combination, degree, homogeneous_parts
from polyconvex._algebra.rationals import simplest
from polyconvex._algebra.terms import normalised

_TOLERANCES = (1e-9, 1e-8, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2)  # for rounding a face, strictest first
_MAX_GUESSES = 4000
_NOISE = 1e-11  # the solvers' accuracy; gaps between smaller eigenvalues mean nothing
_LEAST_KEPT = 1e-6  # an eigenvalue above a gap must stand clear of the root of that noise
_LEAST_GAP = 20  # a smaller ratio of neighbouring eigenvalues is no sign of a kernel
_COINCIDENCE = 0.04  # q²·tolerance is about the chance that any number lies so near some p/q
_GUESS_TOLERANCE = 1e-5  # eigenvectors are good to about the root of the noise
_IN_SPAN = 1e-3  # generous, since a wrong guess only costs a solve
_INDEPENDENT = 1e-2  # well above _IN_SPAN, so that noise adds no direction


def exact_faces(
    bases: Sequence[Sequence[Poly]], grams: Sequence[Array], duals: Sequence[Array], hints: Sequence[Poly]
) -> Iterator[list[list[Poly]]]:
    """Guesses at smaller bases, best first, from the kernel of the duals or the range of the Grams."""
    seen: list[list[list[Poly]]] = []
    subspaces = [*_splits(duals, keep_large=False), *_splits(grams, keep_large=True)]
    for use_hints in (False, True):
        for vectors in subspaces:
            face = []
            for basis, span in zip(bases, vectors, strict=True):
                smaller = _rounded(basis, span)
                if smaller is None and use_hints:
                    smaller = _recognised(basis, span, hints)
                if smaller is None:
                    break
                face.append(smaller)
            else:
                if sum(map(len, face)) < sum(map(len, bases)) and face not in seen:
                    seen.append(face)
                    yield face


def _splits(matrices: Sequence[Array], keep_large: bool) -> Iterator[list[Array]]:
    """Eigenvectors on one side of each of the two widest gaps in the joint spectrum."""
    spectra = [np.linalg.eigh(matrix) for matrix in matrices]
    values = np.sort(np.concatenate([[0], *(v for v, _ in spectra)]))[::-1].clip(_NOISE)
    gaps = np.where(values[:-1] > _LEAST_KEPT, values[:-1] / values[1:], 0)
    for k in np.argsort(-gaps)[:2]:
        if gaps[k] > _LEAST_GAP:
            cut = np.sqrt(values[k] * values[k + 1])
            yield [vectors[:, (v > cut) == keep_large] for v, vectors in spectra]


def _rounded(basis: Sequence[Poly], span: Array) -> list[Poly] | None:
    """The subspace, if its echelon form has rational entries that are too simple to be chance."""
    if span.shape[1] in (0, len(basis)):
        return list(basis[: span.shape[1]])
    rows = _echelon_rows(span)
    for tolerance in _TOLERANCES:
        polys = [_rounded_row(basis, row, tolerance) for row in rows]
        if all(p is not None for p in polys):
            return echelon(polys)
    return None


def _echelon_rows(span: Array) -> Array:
    pivots = linalg.qr(span.T, mode="r", pivoting=True)[1][: span.shape[1]]
    return np.linalg.solve(span[pivots].T, span.T)


def _rounded_row(basis: Sequence[Poly], row: Array, tolerance: float) -> Poly | None:
    chosen = np.flatnonzero(np.abs(row) > tolerance).tolist()
    values = [simplest(row[j], tolerance) for j in chosen]
    if any(int(value.q) ** 2 * tolerance > _COINCIDENCE for value in values):
        return None
    return combination(values, [basis[j] for j in chosen], basis[0].context())


def _recognised(basis: Sequence[Poly], span: Array, hints: Sequence[Poly]) -> list[Poly] | None:
    """The span of the exactly known polynomials that lie in the subspace: this copes with any digits."""
    rounded = (_rounded_row(basis, row, _GUESS_TOLERANCE) for row in _echelon_rows(span))
    guesses = [*basis, *_products(hints, basis), *(p for p in rounded if p is not None)]
    table = FloatPolys(guesses, basis[0].context()).coefficients
    inside = np.linalg.qr(table[: len(basis)].T @ span)[0]
    distances = np.linalg.norm(table - table @ inside @ inside.T, axis=1) / np.linalg.norm(table, axis=1)
    rounded_from = len(guesses) - span.shape[1]
    face: list[Poly] = []
    directions = np.zeros((0, table.shape[1]))
    for k in sorted(np.flatnonzero(distances < _IN_SPAN), key=lambda k: (k >= rounded_from, distances[k])):
        rest = table[k] - directions.T @ (directions @ table[k])
        if np.linalg.norm(rest) > _INDEPENDENT * np.linalg.norm(table[k]):
            face.append(guesses[k])
            directions = np.vstack([directions, rest / np.linalg.norm(rest)])
    return echelon(face) if face else None


def _products(hints: Sequence[Poly], basis: Sequence[Poly]) -> list[Poly]:
    """Products of hints, their homogeneous parts and the variables, up to the degree of the basis."""
    parts = (p for hint in hints for p in (hint, *homogeneous_parts(hint).values()))
    factors = {str(p): p for p in map(normalised, (*parts, *basis[0].context().gens())) if degree(p)}
    top = max(map(degree, basis))
    found, newest = dict(factors), list(factors.values())
    while newest and len(found) < _MAX_GUESSES:
        pairs = ((p, q) for p in newest for q in factors.values() if degree(p) + degree(q) <= top)
        newest = []
        for p, q in pairs:
            if len(found) < _MAX_GUESSES and (key := str(product := p * q)) not in found:
                found[key] = product
                newest.append(product)
    return list(found.values())
