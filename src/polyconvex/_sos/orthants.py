"""Splitting a domain by signs, which lets a relaxation of low order see that det F keeps its own."""

from dataclasses import replace
from itertools import product

import numpy as np

from polyconvex._algebra.floats import Array
from polyconvex._algebra.polynomials import combination, constant_term
from polyconvex._algebra.rationals import simplest
from polyconvex._algebra.terms import common_sign, substitute
from polyconvex._language.problem import Problem

_DIRECTION_TOLERANCE = 0.01  # any direction gives a valid split, and short rationals keep it cheap


def orthant_pieces(problem: Problem) -> list[Problem]:
    """An isotropic problem in ν as one piece for each orthant that its domain enters.

    The domain is symmetric under even changes of sign, so all orthants with one sign of det go together.
    Their boundaries then belong to the others.
    """
    pieces = []
    for signs in product((1, -1), repeat=problem.variables):
        walls = [sign * x for sign, x in zip(signs, problem.ring.gens(), strict=True)]
        inequalities = [(g, common_sign(substitute(g, walls))) for g in problem.inequalities]
        equations = [substitute(h, walls) for h in problem.equations]
        if any(s < 0 for _, s in inequalities) or any(common_sign(h) and constant_term(h) for h in equations):
            continue
        pieces.append(replace(problem, inequalities=(*walls, *(g for g, s in inequalities if s == 0))))
    return pieces


def quadrant_pieces(problem: Problem, matrix: Array) -> list[Problem]:
    """Four pieces, by the signs of the least stretch of a square `matrix` and of the minor opposite it.

    This is the orthant split as far as it carries over to an anisotropic problem.
    """
    left, _, right = np.linalg.svd(matrix)
    dyad = np.outer(
        [simplest(x, _DIRECTION_TOLERANCE) for x in left[:, -1]],
        [simplest(x, _DIRECTION_TOLERANCE) for x in right[-1]],
    ).ravel()
    entries, determinant = problem.ring.gens(), problem.minors[-1]
    cofactors = [determinant.derivative(i) for i in range(len(entries))]
    stretch, opposite = (combination(dyad, polys, problem.ring) for polys in (entries, cofactors))
    return [
        replace(problem, inequalities=(*problem.inequalities, a * stretch, b * opposite))
        for a, b in product((1, -1), repeat=2)
    ]
