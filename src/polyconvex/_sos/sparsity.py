"""Splitting one large Gram block into several small ones."""

from collections.abc import Container, Sequence

import numpy as np
from scipy.sparse import csgraph

from polyconvex._algebra.polynomials import Poly, degree, terms
from polyconvex._algebra.sign_symmetry import Signs
from polyconvex._algebra.terms import monomials, products
from polyconvex._language.problem import Problem


def sign_blocks(problem: Problem, basis: Sequence[Poly], zeros: Container[int]) -> list[list[Poly]]:
    """The basis by parity under the sign changes that keep the problem and a point with these `zeros`.

    Averaging a certificate over that group shows that nothing is lost.
    """
    fixed = [x for i, x in enumerate(problem.ring.gens()) if i not in zeros]
    signs = Signs((problem.energy, *problem.constraints, *fixed), (*problem.minors, *basis))
    classes: dict[int, list[Poly]] = {}
    for poly in basis:
        classes.setdefault(signs.of(poly), []).append(poly)
    return list(classes.values())


def term_blocks(problem: Problem, order: int) -> list[list[Poly]]:
    """Monomials share a block if their product occurs in the data or is a square (Wang, Magron, Lasserre)."""
    basis = monomials(problem.ring, order)
    # Digits in this base never carry, so a sum of codes is the code of the product.
    digits = np.array([(2 * order + 1) ** i for i in range(problem.variables)], dtype=object)
    codes = [digits @ next(terms(b))[0] for b in basis]
    support = {digits @ e for poly in (problem.energy, *problem.minors) for e, _ in terms(poly)}
    support.update(2 * code for code in codes)
    labels = csgraph.connected_components(np.array([[a + b in support for b in codes] for a in codes]))[1]
    return [[basis[k] for k in np.flatnonzero(labels == label)] for label in range(labels.max() + 1)]


def clique_blocks(problem: Problem, order: int) -> list[list[Poly]]:
    """A block for each group of variables that meet in the energy's higher terms, and one for the minors."""
    ring = problem.ring
    groups = {frozenset(np.flatnonzero(e).tolist()) for e, _ in terms(problem.energy) if sum(e) > 2}
    neighbours = {i: set().union(*(g for g in groups if i in g)) for i in set().union(*groups)}
    cliques: list[set[int]] = []
    while neighbours:  # eliminating by least degree makes the graph chordal
        variable = min(neighbours, key=lambda i: (len(neighbours[i]), i))
        clique = neighbours.pop(variable)
        for other in clique - {variable}:
            neighbours[other] = (neighbours[other] | clique) - {variable}
        if not any(clique <= known for known in cliques):
            cliques.append(clique)
    variables = [[ring.gen(i) for i in sorted(clique)] for clique in cliques]
    shared = [*monomials(ring, 1), *(p for p in problem.minors if 1 < degree(p) <= order)]
    return [shared, *([m for d in range(order + 1) for m in products(x, d, ring)] for x in variables)]
