"""A polynomial energy written as f(C), with C = FᵀF, and the proof that f is convex."""

from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np

from polyconvex._algebra.floats import Array, FloatPolys
from polyconvex._algebra.ldl import ldl
from polyconvex._algebra.polynomials import (
    Poly,
    Shape,
    combination,
    constant_term,
    degree,
    entry_names,
    ring_of,
)
from polyconvex._algebra.rationals import exact
from polyconvex._algebra.terms import substitute
from polyconvex._energy.model import EnergyModel
from polyconvex._errors import InputError
from polyconvex._language.problem import Problem

_FLAT = 1e-12  # a smaller share of the largest curvature may be rounding
_MAX_TERMS = 210  # of f; an SOS proof of convexity would take longer than a relaxation


class StrainEnergy:
    """The variables form `blocks` matrices Z of one `shape`; f has the upper triangles of each ZᵀZ.

    F is one block. Each of its signed singular values is a block of shape (1, 1).
    """

    def __init__(self, f: Poly, blocks: int, shape: Shape, length: float) -> None:
        self._f, self.blocks, self.shape, ring = f, blocks, shape, f.context()
        self.rows, self.columns = np.triu_indices(shape[1])
        places = np.zeros((shape[1], shape[1]), dtype=int)
        places[self.rows, self.columns] = places[self.columns, self.rows] = range(len(self.rows))
        self.places = places + len(self.rows) * np.arange(blocks)[:, None, None]
        slopes = [f.derivative(i) for i in range(ring.nvars())]
        stresses = [p / int(count) for p, count in zip(slopes, np.bincount(self.places.ravel()), strict=True)]
        # The tangent plane at C* is C ↦ intercept + ⟨stress, C⟩.
        self.tangent = FloatPolys([f - combination(ring.gens(), slopes, ring), *stresses], ring)
        self.stress = FloatPolys(stresses, ring)
        self.identity = np.tile(self.rows == self.columns, blocks).astype(float)
        # Searches measure C from its value at rest, where small strains keep their digits, unless the frame
        # is too small to hold that value.
        self.rest = self.identity / length**2 * (length > 0.1)
        moved = [c + exact(at_rest) for c, at_rest in zip(ring.gens(), self.rest, strict=True)]
        self.stress_from_rest = FloatPolys([substitute(p, moved) for p in stresses], ring)

    @cached_property
    def is_convex(self) -> bool:
        """Whether that has been proved, in exact arithmetic."""
        f, variables = self._f, range(len(self.identity))
        if degree(f) == 2:
            hessian = [[constant_term(f.derivative(i).derivative(j)) for j in variables] for i in variables]
            return ldl(hessian) is not None
        from polyconvex._certify.quick_proof import quick_proof

        try:  # for a single row, polyconvex means convex
            return quick_proof(EnergyModel(str(f), (1, len(variables)), {}, ()), with_sos=True) is not None
        except InputError:
            return False

    @cached_property
    def modulus(self) -> float:
        """A typical curvature of f. One or two stiff modes leave the median unchanged."""
        curvatures = np.linalg.svd(self.stress.gradients(2 * self.identity), compute_uv=False)
        curvatures = curvatures[curvatures > _FLAT * curvatures[0]]
        return float(curvatures[len(curvatures) // 2]) if len(curvatures) else 1.0

    def matrices(self, triangles: Array) -> Array:
        """(points, variables of f) → (points, blocks, n, n)."""
        return triangles[:, self.places]

    def triangles(self, matrices: Array) -> Array:
        return matrices[..., self.rows, self.columns].reshape(len(matrices), -1)

    def in_blocks(self, coordinates: Array) -> Array:
        return coordinates.reshape(len(coordinates), self.blocks, *self.shape)


def strain_energy(problem: Problem, blocks: int, shape: Shape, length: float = 1.0) -> StrainEnergy | None:
    """None unless the energy is f(C) on all matrices, with an f that is not affine."""
    if problem.constraints or shape[0] < shape[1] or (f := _in_strains(problem.energy, shape)) is None:
        return None
    return StrainEnergy(f, blocks, shape, length) if degree(f) > 1 else None


def _in_strains(energy: Poly, shape: Shape) -> Poly | None:
    """Terms are matched on triangular matrices, where distinct products of C have distinct last terms."""
    ring, (m, n) = energy.context(), shape
    z, entries = ring.gens(), np.arange(ring.nvars()).reshape(-1, m, n)
    places = [(b, i, j) for b in range(len(entries)) for i, j in combinations_with_replacement(range(n), 2)]
    strains: list[Poly] = [sum(z[row[i]] * z[row[j]] for row in entries[b].tolist()) for b, i, j in places]
    below = [str(z[k]) for block in entries for k in block[np.tril_indices(m, -1, n)]]
    rest, *triangular = (p.subs(dict.fromkeys(below, 0)) for p in (energy, *strains))
    names = ring_of(entry_names((1, len(places))))
    f = names.constant(0)
    while rest and len(f) < _MAX_TERMS:
        powers = np.array(list(map(int, rest.monomial(len(rest) - 1)))).reshape(entries.shape)
        exponent = [
            int(powers[b, i, j] if i < j else (powers[b, i, i] - powers[b, i, i + 1 :].sum()) // 2)
            for b, i, j in places
        ]
        if min(exponent) < 0 or f[tuple(exponent)]:
            return None
        term = names.from_dict({tuple(exponent): rest.coefficient(len(rest) - 1)})
        f, rest = f + term, rest - substitute(term, triangular)
    return f if not rest and substitute(f, strains) == energy else None
