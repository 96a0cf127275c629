"""Splitting signed singular values by their signs, which lets a domain close at low order."""

from dataclasses import replace
from itertools import product

from polyconvex._algebra.polynomials import common_sign, constant_term, substitute
from polyconvex._energy.problem import Problem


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
