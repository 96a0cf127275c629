"""Evaluating a program: in floating point, and in ball arithmetic at the points where that is in doubt."""

from collections.abc import Iterator
from functools import cached_property
from typing import TypeAlias

import numpy as np

from polyconvex._algebra.double_floats import precise_values
from polyconvex._algebra.floats import Array, row_maxima
from polyconvex._energy.evaluation.jets import Jet, chain, drawn_apart, part_jets, preferred_side
from polyconvex._energy.evaluation.log_sums import with_levelled_logarithms
from polyconvex._energy.evaluation.precise import limit_derivatives, precise_energy
from polyconvex._energy.evaluation.rounding import PartPolys, Rounded, rounded_places
from polyconvex._language.program import Program
from polyconvex._tolerances import ROUNDING_OF_F, VALUE_ERROR, WELL_CONDITIONED

_Parts: TypeAlias = tuple[Rounded, list[Rounded]]  # as `rounded_places` returns them
_PROBE_STEP = 1e-4  # a root whose argument is exactly 0 here and this far away is taken to be constant
_MANY = 8  # for fewer points, balls are as quick as pairs of floats
_STEEP = 1e-6  # a constraint of size 1 that the rounding of F moves by more may be near a pole


class Evaluator:
    """The functions of a program, in the order energy, 1, minors, constraints.

    `offset` is the size of a centre that was subtracted from the points, and rounded with them.
    """

    def __init__(self, program: Program, offset: float = 0.0) -> None:
        self._source, self._offset = program, offset
        self._program = program = with_levelled_logarithms(program)
        self._arguments = [PartPolys(part.arguments, program.ring) for part in program.parts]
        self._outputs = PartPolys([program.energy, *program.constraints], program.ring)
        self._required = [program.variables + k for k, part in enumerate(program.parts) if part.required]

    @cached_property
    def _table(self) -> PartPolys:
        program = self._program
        polys = [program.energy, program.ring.constant(1), *program.minors, *program.constraints]
        return PartPolys(polys, program.ring)

    def energies(self, points: Array, negligible: Array | float = 0.0) -> tuple[Array, Array]:
        """W at (count, variables), +∞ outside the domain, and bounds on its errors.

        An error is at most `negligible`, or a small share of the value. It is ∞ past the range of floats,
        and NaN, beside the value +∞, where not even balls can tell. With `negligible` = ∞, for searches
        that sample widely, any value that floats have lost counts as past their range.
        """
        with np.errstate(all="ignore"):
            places, _ = self._rounded(points)
            outputs = self._outputs.rounded(places)
            reach = ROUNDING_OF_F * (row_maxima(np.abs(points)) + self._offset)
            outside, doubtful = self._placed(points, places, outputs, reach)
            values, errors = outputs.values[:, 0].copy(), outputs.errors[:, 0].copy()
            rough = (errors > np.maximum(VALUE_ERROR * np.abs(values), negligible)) & ~doubtful
            if np.count_nonzero(rough) >= _MANY and not self._program.parts:
                values[rough], errors[rough] = precise_values(self._outputs, points[rough])
            doubtful |= errors > np.maximum(VALUE_ERROR * np.abs(values), negligible)
        if np.all(negligible == np.inf):
            lost = np.isnan(values)
            values[lost], errors[lost], doubtful[lost] = np.inf, np.inf, False
        values[outside], errors[outside] = np.inf, 0
        for rows, point in _distinct(points, doubtful & ~outside):
            values[rows], errors[rows] = precise_energy(self._source, point, reach[rows[0]])
        return values, errors

    def values(self, points: Array) -> Array:
        """For searches: floating point alone, with NaN where a function is undefined or out of range."""
        with np.errstate(all="ignore"):
            return self._values(self._rounded(points)[0])

    def jets(self, points: Array, rounded: _Parts | None = None) -> Jet:
        """Like `values`. At a switch, the derivatives are those of one side."""
        with np.errstate(all="ignore"):
            jet = self._jets(points, rounded)
            if any(part.kind == "singular" for part in self._program.parts):
                apart = drawn_apart(points.reshape(-1, *self._program.shape)).reshape(points.shape)
                if (moved := (apart != points).any(axis=1)).any():
                    jet.hessians[moved] = self._jets(apart[moved]).hessians
        return jet

    def derivatives(self, points: Array) -> tuple[Array, Array]:
        """W's gradient and Hessian, also past overflow and where a root vanishes. The domain is ignored.

        Where the Hessian has no limit, as for |F| at 0, the singular term is left out.
        """
        side = preferred_side(self._program)
        with np.errstate(all="ignore"):
            places, arguments = self._rounded(points)
            values, gradients, hessians = (part[:, 0] for part in self.jets(points, (places, arguments)))
            doubtful = np.isnan(values) | ~np.isfinite(hessians).all(axis=(1, 2))
            doubtful &= ~self._is_undefined(places)
            vanishes = not all(x.all() for x, _ in arguments)
            beside = self._rounded(points + _PROBE_STEP * side)[1] if vanishes else arguments
            for part, (x, error), (near, _) in zip(self._program.parts, arguments, beside, strict=True):
                if part.kind == "power" and part.number < 2:
                    doubtful |= ((VALUE_ERROR * np.abs(x) <= error) & ((x != 0) | (near != 0)))[:, 0]
                if part.kind in ("power", "log"):  # the jets take a curvature that overflows for none
                    doubtful |= (np.isinf(np.abs(x) ** (float(part.number) - 2)) & (x != 0))[:, 0]
        for rows, point in _distinct(points, doubtful):
            found = limit_derivatives(self._source, point, side)
            # The jets leave out a part that overflows. Where none does, their finite answer stands.
            if found and (np.isnan(values[rows[0]]) or np.isfinite(found[1]).all()):
                gradients[rows], hessians[rows] = found
        return gradients, hessians

    def is_at_root(self, points: Array) -> Array:
        """Whether the argument of a root is 0, to within a hundred of its rounding errors."""
        found, parts = np.zeros(len(points), dtype=bool), self._program.parts
        if roots := [k for k, part in enumerate(parts) if part.kind == "power" and 0 < part.number < 2]:
            with np.errstate(all="ignore"):
                arguments = self._rounded(points)[1]
                for x, error in (arguments[k] for k in roots):
                    found |= (np.abs(x) / 100 <= error)[:, 0]
        return found

    def places(self, points: Array) -> Array:
        """The variables, then the value of each part of the program as it was given."""
        tables = [PartPolys(part.arguments, self._source.ring) for part in self._source.parts]
        with np.errstate(all="ignore"):
            return rounded_places(self._source, tables, points)[0].values

    def _rounded(self, points: Array) -> _Parts:
        return rounded_places(self._program, self._arguments, points)

    def _values(self, places: Rounded) -> Array:
        undefined = np.isnan(places.values[:, self._required]).any(axis=1, keepdims=True)
        return np.where(undefined, np.nan, self._table.rounded(places).values)

    def _jets(self, points: Array, rounded: _Parts | None = None) -> Jet:
        places, arguments = rounded or self._rounded(points)
        inner = part_jets(self._program, self._arguments, places.values, arguments)
        return chain(self._table, inner, self._values(places))

    def _is_undefined(self, places: Rounded) -> Array:
        return (np.isnan(places.values) & (places.errors == 0))[:, self._required].any(axis=1)

    def _placed(self, points: Array, places: Rounded, outputs: Rounded, reach: Array) -> tuple[Array, Array]:
        """Which points are surely outside the domain, and for which floating point cannot tell."""
        values, errors = outputs
        undefined = np.isnan(values)
        outside = self._is_undefined(places) | (undefined & (errors == 0)).any(axis=1)
        doubtful = undefined.any(axis=1) | np.isnan(places.values + 0 * places.errors)[:, self._required].any(
            1
        )
        margins, errors = values[:, 1:].copy(), errors[:, 1:]
        equations = slice(len(self._program.inequalities), None)
        margins[:, equations] = -np.abs(margins[:, equations])
        if len(near := np.flatnonzero((margins < errors).any(axis=1) & ~outside)):
            margins, errors = margins[near], errors[near]
            slack = reach[near, None] * np.abs(self._normals(points[near])).sum(axis=2)
            outside[near] = (margins + errors + slack < 0).any(axis=1)
            steep = (slack > _STEEP) & self._outputs.uses[1:, self._program.variables :].any(axis=1)
            doubtful[near] |= ((margins < errors) & (steep | ~(errors <= WELL_CONDITIONED * slack))).any(1)
        return outside, doubtful

    def _normals(self, points: Array) -> Array:
        if not self._outputs.uses[1:, self._program.variables :].any():
            padded = np.pad(points, ((0, 0), (0, len(self._program.parts))))
            return self._constraints.gradients(padded)
        return self._jets(points).gradients[:, -len(self._program.constraints) :]

    @cached_property
    def _constraints(self) -> PartPolys:
        return PartPolys(self._program.constraints, self._program.ring)


def _distinct(points: Array, chosen: Array) -> Iterator[tuple[list[int], Array]]:
    """The chosen points, each with its rows. A body at rest has the same point everywhere."""
    rows: dict[bytes, list[int]] = {}
    for row in np.flatnonzero(chosen & np.isfinite(points).all(axis=1) if chosen.any() else chosen).tolist():
        rows.setdefault(points[row].tobytes(), []).append(row)
    return ((same, points[same[0]]) for same in rows.values())
