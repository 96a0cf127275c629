"""Evaluating a program in floating point: values with rounding errors, and derivatives."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from polyconvex._algebra.floats import EPS, Array, FloatPolys
from polyconvex._energy.program import Part, Program


class Jet(NamedTuple):
    """Values (points, functions), with gradients and Hessians along further axes."""

    values: Array
    gradients: Array
    hessians: Array


class _Table(FloatPolys):
    """An undefined part makes NaN of just those polynomials that use it."""

    @cached_property
    def uses(self) -> Array:
        return np.array([[power > 0 for power in poly.degrees()] for poly in self.polys]).reshape(
            -1, self.variables
        )

    def _evaluate(self, points: Array, with_errors: bool) -> Array:
        undefined = np.isnan(points)
        result = super()._evaluate(np.where(undefined, 0, points), with_errors)
        return np.where(undefined @ self.uses.T, np.nan, result) if undefined.any() else result


class Evaluator:
    """The functions of a program, in the order energy, 1, minors, constraints. NaN means undefined."""

    def __init__(self, program: Program) -> None:
        self.program, ring = program, program.ring
        self._arguments = [_Table(part.arguments, ring) for part in program.parts]
        self._outputs = _Table([program.energy, *program.constraints], ring)

    @cached_property
    def _table(self) -> _Table:
        program = self.program
        return _Table(
            [program.energy, program.ring.constant(1), *program.minors, *program.constraints], program.ring
        )

    def energies(self, points: Array) -> tuple[Array, Array]:
        """W at (count, variables), +∞ outside the domain, and first-order bounds on the rounding errors."""
        with np.errstate(all="ignore"):
            places, errors = self._places(points, with_errors=True)
            values, value_errors = _enclose(self._outputs, places, errors, self.program.variables)
            # A point counts as inside if moving its entries by round-off would bring it there.
            slack = (
                value_errors[:, 1:]
                + 16 * EPS * _sensitivity(self._outputs, places, self.program.variables)[:, 1:]
            )
            values[:, 1 + len(self.program.inequalities) :] = -np.abs(
                values[:, 1 + len(self.program.inequalities) :]
            )
            inside = (
                np.all(values[:, 1:] >= -slack, axis=1) & self._defined(places) & np.isfinite(values[:, 0])
            )
        return np.where(inside, values[:, 0], np.inf), np.where(inside, value_errors[:, 0], 0)

    def values(self, points: Array) -> Array:
        with np.errstate(all="ignore"):
            places = self.places(points)
            return np.where(self._defined(places)[:, None], self._table(places), np.nan)

    def places(self, points: Array) -> Array:
        """The variables, then the value of each part."""
        with np.errstate(all="ignore"):
            return self._places(points, with_errors=False)[0]

    def jets(self, points: Array) -> Jet:
        """At a kink the derivatives are those of one side."""
        count, n = points.shape
        with np.errstate(all="ignore"):
            if any(part.kind == "singular" for part in self.program.parts):
                points = _drawn_apart(points.reshape(count, *self.program.shape)).reshape(count, n)
            places = self.places(points)
            inner = Jet(places, np.zeros((*places.shape, n)), np.zeros((*places.shape, n, n)))
            inner.gradients[:, :n] = np.eye(n)
            for k, part in enumerate(self.program.parts):
                if part.kind == "singular":
                    gradient, hessian = _singular_derivatives(
                        points.reshape(count, *self.program.shape), int(part.number)
                    )
                else:
                    gradient, hessian = _derivatives(part, _chain(self._arguments[k], inner))
                inner.gradients[:, n + k], inner.hessians[:, n + k] = gradient, hessian
            result = _chain(self._table, inner)
        result.values[~self._defined(places)] = np.nan
        return result

    def _defined(self, places: Array) -> Array:
        required = [self.program.variables + k for k, part in enumerate(self.program.parts) if part.required]
        return np.count_nonzero(np.isnan(places[:, required]), axis=1) == 0

    def _places(self, points: Array, with_errors: bool) -> tuple[Array, Array]:
        n, program = self.program.variables, self.program
        places = np.zeros((len(points), n + len(program.parts)))
        places[:, :n], errors = points, np.zeros_like(places)
        if any(part.kind == "singular" for part in program.parts):
            singular = np.linalg.svd(np.nan_to_num(points).reshape(-1, *program.shape), compute_uv=False)
        for k, (part, table) in enumerate(zip(program.parts, self._arguments, strict=True)):
            if part.kind == "singular":
                places[:, n + k], errors[:, n + k] = singular[:, int(part.number)], 8 * EPS * singular[:, 0]
            elif with_errors:
                places[:, n + k], errors[:, n + k] = _with_error(part, *_enclose(table, places, errors, n))
            else:
                places[:, n + k] = _value(part, table(places))
        return places, errors


def _enclose(table: _Table, places: Array, errors: Array, variables: int) -> tuple[Array, Array]:
    values, rounding = table.enclose(places)
    if not table.uses[:, variables:].any():
        return values, rounding
    inherited = np.nan_to_num(np.abs(table.gradients(np.nan_to_num(places))) * errors[:, None]).sum(axis=2)
    return values, rounding + 2 * inherited


def _sensitivity(table: _Table, places: Array, variables: int) -> Array:
    """The change in each polynomial if every entry moves by the largest entry, and each part by itself."""
    if len(table) == 1:
        return np.zeros((len(places), 1))
    sizes = np.abs(np.nan_to_num(places))
    sizes[:, :variables] = sizes[:, :variables].max(axis=1, keepdims=True)
    return np.nan_to_num(np.abs(table.gradients(np.nan_to_num(places))) * sizes[:, None]).sum(axis=2)


def _choice(part: Part, arguments: Array) -> Array:
    """Which argument a min, max or where takes."""
    if part.kind == "where":
        return np.where(np.isnan(arguments[:, 0]), 0, np.where(arguments[:, 0] >= 0, 1, 2))
    return arguments.argmin(axis=1) if part.kind == "min" else arguments.argmax(axis=1)


def _value(part: Part, arguments: Array) -> Array:
    if part.kind in ("min", "max", "where"):
        return arguments[np.arange(len(arguments)), _choice(part, arguments)]
    if part.kind == "power":
        values = arguments[:, 0] ** float(part.number)
    else:
        values = {"log": np.log, "exp": np.exp, "abs": np.abs}[part.kind](arguments[:, 0])
    return np.where(np.isfinite(values), values, np.nan)


def _with_error(part: Part, arguments: Array, errors: Array) -> tuple[Array, Array]:
    if part.kind in ("min", "max", "where"):
        return _value(part, arguments), np.nan_to_num(errors).max(axis=1)
    if part.kind == "power" and part.number > 0:
        arguments = np.where(np.abs(arguments) <= errors, np.abs(arguments), arguments)
    values = _value(part, arguments)
    changes = [np.abs(_value(part, arguments + sign * errors) - values) for sign in (1, -1)]
    # An exponent that is no float adds an error in proportion to the logarithm.
    own = 4 * EPS * np.abs(values) * (1 + np.abs(np.log(np.abs(values) + 1e-300)) * (part.kind == "power"))
    return values, np.fmax(*changes) + own


def _chain(table: _Table, inner: Jet) -> Jet:
    places = np.nan_to_num(inner.values)
    first, second = table.gradients(places), table.hessians(places)
    gradients, hessians = (np.nan_to_num(part, posinf=0, neginf=0) for part in inner[1:])
    curvature = gradients.mT[:, None] @ second @ gradients[:, None] + np.einsum(
        "cfp,cpij->cfij", first, hessians
    )
    return Jet(table(inner.values), first @ gradients, curvature)


def _derivatives(part: Part, jet: Jet) -> tuple[Array, Array]:
    if part.kind in ("min", "max", "where"):
        chosen = np.arange(len(jet.values)), _choice(part, jet.values)
        return jet.gradients[chosen], jet.hessians[chosen]
    x, gradient, power = jet.values[:, 0, None], jet.gradients[:, 0], float(part.number)
    if part.kind == "power":
        first, second = power * x ** (power - 1), power * (power - 1) * x ** (power - 2)
    else:
        first, second = {"log": (1 / x, -1 / x**2), "exp": (np.exp(x),) * 2, "abs": (np.sign(x), 0 * x)}[
            part.kind
        ]
    return first * gradient, first[..., None] * jet.hessians[:, 0] + (second * gradient)[
        ..., None
    ] * gradient[:, None]


def _drawn_apart(matrices: Array) -> Array:
    """With equal singular values slightly separated, so that their poles cancel in a symmetric function."""
    left, values, right = np.linalg.svd(np.nan_to_num(matrices), full_matrices=False)
    least, spaced = 1e-8 * values[:, 0] + 1e-100, np.pad(values, ((0, 0), (0, 1)))
    for i in reversed(range(values.shape[1])):
        spaced[:, i] = np.maximum(spaced[:, i], spaced[:, i + 1] + least)
    return matrices + left * (spaced[:, :-1] - values)[:, None] @ right


def _singular_derivatives(matrices: Array, index: int) -> tuple[Array, Array]:
    """Perturbation theory for the eigenvalues ±s of [[0, F], [Fᵀ, 0]]."""
    count, rows, columns = matrices.shape
    left, values, right = np.linalg.svd(np.nan_to_num(matrices))
    side = values.shape[1]
    hessian = np.zeros((count, rows * columns, rows * columns))

    def dyad(i: int, j: int) -> Array:
        return (left[:, :, i, None] * right[:, None, j]).reshape(count, -1)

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
