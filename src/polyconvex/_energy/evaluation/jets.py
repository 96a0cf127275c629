"""First and second derivatives of a program, by the chain rule through its parts."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from polyconvex._algebra.floats import Array
from polyconvex._algebra.polynomials import Shape
from polyconvex._energy.evaluation.rounding import CHOICES, PartPolys, Rounded, choice, contenders
from polyconvex._language.program import TRIGONOMETRIC, Part, Program

APART = 1e-8  # the root of the machine precision, which balances the shift against cancellation
_TIE_STEP = 1e-5  # a slope decides a tie if it stands out from its rounding; otherwise the curvature does


class Jet(NamedTuple):
    """Values (points, functions), with gradients and Hessians along further axes."""

    values: Array
    gradients: Array
    hessians: Array


def preferred_side(program: Program) -> Array:
    """The direction from which derivatives are taken at a switch: near the identity, and with no symmetry."""
    n, (rows, columns) = program.variables, program.shape
    identity = np.eye(rows, columns).ravel() if n == rows * columns else np.ones(n)
    return identity + 0.1 * np.sin(np.arange(1, n + 1) ** 2)


def part_jets(program: Program, tables: Sequence[PartPolys], places: Array, arguments: list[Rounded]) -> Jet:
    """The jets of the variables and the parts. All switches that tie at a point fall to the same side."""
    n, side = program.variables, preferred_side(program)
    inner = Jet(places, np.zeros((*places.shape, n)), np.zeros((*places.shape, n, n)))
    inner.gradients[:, :n] = np.eye(n)
    for k, part in enumerate(program.parts):
        if part.kind == "singular":
            found = _singular_derivatives(places[:, :n], program.shape, int(part.number))
        elif part.kind in ("level", *TRIGONOMETRIC):
            continue
        else:
            found = _derivatives(part, chain(tables[k], inner, arguments[k].values), arguments[k], side)
        inner.gradients[:, n + k], inner.hessians[:, n + k] = found
    return inner


def chain(table: PartPolys, inner: Jet, values: Array) -> Jet:
    """The jets of polynomials whose `values` are known. A part's infinite derivatives count as zero."""
    places, gradients, hessians = (np.where(np.isfinite(part), part, 0) for part in inner)
    first, second = table.gradients(places), table.hessians(places)
    curvature = gradients.mT[:, None] @ second @ gradients[:, None] + np.einsum(
        "cfp,cpij->cfij", first, hessians
    )
    return Jet(values, first @ gradients, curvature)


def _derivatives(part: Part, jet: Jet, arguments: Rounded, side: Array) -> tuple[Array, Array]:
    if part.kind in (*CHOICES, "abs"):
        ahead = (jet.gradients + _TIE_STEP * jet.hessians @ side) @ side
    if part.kind in CHOICES:
        close = contenders(part, arguments)
        scores = (
            ahead if part.kind == "where" else np.where(close, ahead, (-1) ** (part.kind == "max") * np.inf)
        )
        tied = (close.sum(axis=1) > 1) & ~np.isnan(np.where(close, jet.values, 0)).any(axis=1)
        chosen = np.arange(len(close)), np.where(tied, choice(part, scores), choice(part, jet.values))
        return jet.gradients[chosen], jet.hessians[chosen]
    x, gradient, power = jet.values[:, :1], jet.gradients[:, 0], float(part.number)
    if part.kind == "abs":
        first, second = np.copysign(1, np.where(np.abs(x) <= arguments.errors, ahead, x)), 0 * x
    elif part.kind == "power":
        first, second = power * x ** (power - 1), power * (power - 1) * x ** (power - 2)
    else:
        first, second = (1 / x, -1 / x**2) if part.kind == "log" else (np.exp(x),) * 2
    bending = (second * gradient)[..., None] * gradient[:, None]
    return first * gradient, first[..., None] * jet.hessians[:, 0] + bending


def drawn_apart(matrices: Array) -> Array:
    """With equal singular values slightly separated, so that their poles cancel in a symmetric function."""
    left, values, right = np.linalg.svd(np.nan_to_num(matrices), full_matrices=False)
    least, spaced = APART * values[:, 0] + 1e-100, np.pad(values, ((0, 0), (0, 1)))
    for i in reversed(range(values.shape[1])):
        spaced[:, i] = np.maximum(spaced[:, i], spaced[:, i + 1] + least)
    return matrices + left * (spaced[:, :-1] - values)[:, None] @ right


def _singular_derivatives(points: Array, shape: Shape, index: int) -> tuple[Array, Array]:
    """Perturbation theory for the eigenvalues ±s of [[0, F], [Fᵀ, 0]]."""
    count, (rows, columns) = len(points), shape
    left, values, right = np.linalg.svd(np.nan_to_num(points).reshape(count, rows, columns))
    side = values.shape[1]
    hessian = np.zeros((count, rows * columns, rows * columns))

    def dyad(i: int, j: int) -> Array:
        return (left[:, :, i, None] * right[:, None, j]).reshape(count, rows * columns)

    for j in (j for j in range(max(rows, columns)) if j != index):
        if j < side:
            pairs = [
                ((dyad(index, j) + s * dyad(j, index)) / 2**0.5, values[:, index] - s * values[:, j])
                for s in (1, -1)
            ]
        else:
            pairs = [(dyad(j, index) if rows > columns else dyad(index, j), values[:, index])]
        for vector, gap in pairs:
            hessian += vector[:, :, None] * vector[:, None] / gap[:, None, None]
    return dyad(index, index), hessian
