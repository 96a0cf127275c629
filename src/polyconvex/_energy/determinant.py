"""Domains that fix det F, and scaling matrices onto them."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from polyconvex._algebra.floats import Array
from polyconvex._algebra.polynomials import Poly
from polyconvex._energy.evaluation.evaluator import Evaluator
from polyconvex._energy.model import EnergyModel
from polyconvex._errors import InputError
from polyconvex._language.program import Program

_SIZES = 2.0 ** (np.arange(-1280, 1281) / 32)  # of the determinants between which roots are sought
_HALVINGS = 52
_SAMPLES = 16
_SAME = 1e-6  # far above rounding, and far below the effect of any other entry


def fixed_determinants(W: EnergyModel) -> tuple[float, ...]:
    """The nonzero roots of an equation of the domain in det F alone. Empty if there is no such equation."""
    if fixed_determinants not in W.prepared:
        program, square = W.program, W.shape[0] == W.shape[1]
        equations = (*program.equations, *(g for g in program.inequalities if -g in program.inequalities))
        found = (_roots(program, h) for h in equations if square)
        W.prepared[fixed_determinants] = min(filter(None, found), key=len, default=())
    roots: tuple[float, ...] = W.prepared[fixed_determinants]
    return roots


def nearest_determinants(W: EnergyModel, determinants: Array) -> Array:
    """For each determinant, the fixed one of the same sign that is the least factor away, or else NaN."""
    fixed = np.array([*fixed_determinants(W), np.nan])
    with np.errstate(all="ignore"):
        distances = np.abs(np.log(determinants[..., None] / fixed))
    distances[~np.isfinite(distances)] = np.inf
    return np.where(distances.min(axis=-1) < np.inf, fixed[distances.argmin(axis=-1)], np.nan)


def rescaling_factors(W: EnergyModel, F: Array) -> Array:
    """The s > 0 for which s·F has a determinant that the domain allows; 1 where there is none."""
    if not fixed_determinants(W):
        raise InputError(
            "rescale needs a domain with an equation that fixes det F; add one such as 'det(F) == 1'"
        )
    determinants = np.asarray(np.linalg.det(F))
    ratios = nearest_determinants(W, determinants) / determinants
    return np.where(np.isfinite(ratios), ratios, 1.0) ** (1 / W.shape[0])


def _roots(program: Program, equation: Poly) -> tuple[float, ...]:
    """Empty unless the equation takes the same value at F and at diag(det F, 1, …, 1).

    Samples will do for that, since no claim rests on it: a rescaled point is placed like any other.
    """
    side, values = program.shape[0], _function(program, equation)

    def along(determinants: Array) -> Array:
        matrices = np.tile(np.eye(side), (len(determinants), 1, 1))
        matrices[:, 0, 0] = determinants
        return values(matrices)

    samples = np.random.default_rng(0).standard_normal((_SAMPLES, side, side))
    if not np.allclose(values(samples), along(np.linalg.det(samples)), rtol=_SAME, atol=0, equal_nan=True):
        return ()
    grid = np.concatenate([-_SIZES[::-1], _SIZES])
    signs = np.sign(along(grid))
    changes = np.flatnonzero((signs[:-1] * signs[1:] < 0) & (grid[:-1] * grid[1:] > 0))
    low, high = grid[changes], grid[changes + 1]
    for _ in range(_HALVINGS if len(changes) else 0):
        middle = (low + high) / 2
        before = np.sign(along(middle)) == signs[changes]
        low, high = np.where(before, middle, low), np.where(before, high, middle)
    return tuple(sorted([*grid[signs == 0].tolist(), *high.tolist()]))


def _function(program: Program, equation: Poly) -> Callable[[Array], Array]:
    """The equation's side without repeated factors, so that it changes sign. NaN where it is undefined."""
    factors = (factor for factor, _ in equation.factor_squarefree()[1])
    simple = math.prod(factors, start=program.ring.constant(1))
    parts = tuple(replace(part, required=False) for part in program.parts)
    evaluator = Evaluator(replace(program, energy=simple, inequalities=(), equations=(), parts=parts))
    return lambda F: evaluator.values(F.reshape(len(F), -1))[:, 0]
