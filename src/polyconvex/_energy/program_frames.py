"""Frames for energies that are no polynomials. `original` holds the minors and plain constraints."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from flint import fmpq

from polyconvex._algebra.floats import EPS, Array
from polyconvex._algebra.polynomials import Poly, Shape
from polyconvex._algebra.rationals import exact, log2, power_of_two
from polyconvex._algebra.terms import height, normalised, substitute
from polyconvex._energy.evaluation.evaluator import Evaluator
from polyconvex._energy.frame import Frame, root_bounds, tensor_size
from polyconvex._errors import InputError
from polyconvex._language.program import Program
from polyconvex._language.rewriting import with_part
from polyconvex._runtime.deadlines import check_time


@dataclass(frozen=True, eq=False)
class ProgramFrame(Frame):
    source: Program

    @cached_property
    def _unscaled_program(self) -> Program:
        return _rescaled(self.source, self.length)

    @cached_property
    def unit(self) -> fmpq:
        return power_of_two(_program_size(self._unscaled_program))

    @cached_property
    def program(self) -> Program:
        program = self._unscaled_program
        minors = self.source.minors[: len(self.original.minors)]
        return replace(
            program,
            energy=program.energy / self.unit,
            minors=minors,
            inequalities=tuple(map(normalised, program.inequalities)),
            equations=tuple(map(normalised, program.equations)),
        )

    @cached_property
    def evaluator(self) -> Evaluator:
        return Evaluator(self.program)

    def own_scale(self) -> float:
        size = float(_program_size(_rescaled(self.source, min(self.length, fmpq(1)))))
        least = min((abs(part.number) for part in self.source.parts if part.kind == "power"), default=1)
        if 50 * least < 1:
            # Such a power is nearly 1, so its coefficient, as Ogden's 1/α², says nothing about the moduli.
            n, rounding = self.source.shape[1], size * min(1e-11, float(least) ** 2 / 1000)
            for rates in np.r_[1, -1, np.zeros(n)][:n], np.ones(n):  # a pure shear, and a dilation
                if (change := self._change(rates, rounding)) > 0:
                    return min(size, change)
        return size

    def _change(self, rates: Array, rounding: float) -> float:
        """Of W, from rest to the stretches 2^rates. Smaller steps count as if W were quadratic.

        Any one step may leave the domain, or end in another well.
        """
        steps = np.array([0, 1, 1 / 4, 1 / 32])
        points = np.eye(*self.source.shape) * 2 ** (steps[:, None, None] * rates)
        values = self.energies(self.inward(points.reshape(len(steps), -1)))[0]
        with np.errstate(invalid="ignore", over="ignore"):
            changes = np.abs(values[1:] - values[0]) * float(self.unit)
            return float((changes / steps[1:] ** 2)[(rounding < changes) & (changes < np.inf)].max(initial=0))

    def jets(self, points: Array) -> tuple[Array, ...]:
        return tuple(part[:, 0] for part in self.evaluator.jets(points))

    def derivatives(self, points: Array) -> tuple[Array, ...]:
        return self.evaluator.derivatives(points)

    def _least_zoom(self, scale: float) -> int:
        return 0


@dataclass(frozen=True, eq=False)
class CallableFrame(Frame):
    function: Callable[[Array], Any]
    shape: Shape

    @cached_property
    def unit(self) -> fmpq:
        return power_of_two(exact(self._typical_size(float(self.length))))

    def own_scale(self) -> float:
        return self._typical_size(1.0)

    def energies(self, points: Array, negligible: Array | float = 0.0) -> tuple[Array, Array]:
        values = self.values(points.reshape(-1, points.shape[-1])).reshape(points.shape[:-1])
        return np.where(self.contains(points), values, np.inf), 4 * EPS * np.abs(
            np.nan_to_num(values, posinf=0)
        )

    def values(self, points: Array) -> Array:
        return self._call(self.outward(points)) / float(self.unit)

    def jets(self, points: Array) -> tuple[Array, ...]:
        """Central differences for the gradient, and forward ones for the mixed second derivatives."""
        n, step = points.shape[1], 2e-5
        rows, columns = np.triu_indices(n, 1)
        offsets = step * np.vstack([np.zeros(n), np.eye(n), -np.eye(n), np.eye(n)[rows] + np.eye(n)[columns]])
        values = self.values((points[:, None] + offsets).reshape(-1, n)).reshape(len(points), len(offsets))
        here, up, down, both = np.split(values, [1, n + 1, 2 * n + 1], axis=1)
        hessians = np.zeros((len(points), n, n))
        with np.errstate(invalid="ignore"):
            hessians[:, rows, columns] = hessians[:, columns, rows] = (
                both - up[:, rows] - up[:, columns] + here
            )
            hessians[:, range(n), range(n)] = up + down - 2 * here
            return here[:, 0], (up - down) / (2 * step), hessians / step**2

    def _least_zoom(self, scale: float) -> int:
        return 0

    def _typical_size(self, length: float) -> float:
        noise = np.random.default_rng(0).standard_normal((15, *self.shape))
        sizes = np.abs(self._call(length * (np.eye(*self.shape) + 0.4 * noise)))
        sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
        return float(np.median(sizes)) if len(sizes) else 1.0

    def _call(self, points: Array) -> Array:
        """NaN, and the errors that `math` raises in its place, mean that W is +∞ there."""
        values = np.empty(len(points))
        with np.errstate(all="ignore"):
            for k, matrix in enumerate(points.reshape(-1, *self.shape).copy()):
                check_time()
                try:
                    value = self.function(matrix)
                except (ArithmeticError, ValueError, np.linalg.LinAlgError) as error:
                    if (
                        type(error) is ValueError
                        and "domain" not in str(error)
                        and "expected a" not in str(error)
                    ):
                        raise
                    value = np.inf
                if np.size(value) != 1 or np.asarray(value).dtype.kind not in "iufc":
                    raise InputError(f"the callable must return one number for one matrix, not {value!r:.60}")
                value = np.asarray(value).item()
                values[k] = value.real if value.imag == 0 else np.inf
        return np.where(np.isnan(values), np.inf, values)


def natural_length(program: Program) -> fmpq:
    """The size of the roots of the polynomials inside, unless that is within a factor of 8 of 1."""
    plain = [p for p in program.polynomials if p and not program.parts_in(p) and p not in program.constraints]
    bounds = [bound for poly in plain for bound in root_bounds(poly, lowest=0)]
    return fmpq(2) ** math.floor(max(bounds)) if bounds and abs(max(bounds)) > 3 else fmpq(1)


def _rescaled(program: Program, length: fmpq) -> Program:
    """In the variables F/length, with each part divided by a power of two that brings it to size one."""
    n, gens = program.variables, program.ring.gens()
    values, parts = [length * x for x in gens[:n]] + list(gens[n:]), []
    for k, part in enumerate(program.parts):
        arguments = [substitute(p, values) for p in part.arguments]
        size = fmpq(1)
        if part.kind == "singular":
            size = length
        elif part.kind == "power" and part.number.q <= 12:
            steps = round(log2(tensor_size(arguments[0])) / int(part.number.q))
            arguments, size = (
                [arguments[0] / fmpq(2) ** (steps * int(part.number.q))],
                fmpq(2) ** (steps * int(part.number.p)),
            )
        elif part.kind in ("abs", "min", "max", "where"):
            skipped = int(part.kind == "where")
            size = power_of_two(max(map(tensor_size, arguments[skipped:])) or fmpq(1))
            arguments = [*map(normalised, arguments[:skipped]), *(p / size for p in arguments[skipped:])]
        values[n + k] = size * gens[n + k]
        parts.append(replace(part, arguments=tuple(arguments)))
    return replace(
        replace(program, parts=()).mapped(lambda poly: substitute(poly, values)), parts=tuple(parts)
    )


def _program_size(program: Program) -> fmpq:
    """The size of the energy, with each choice replaced by its largest branch so that its constants count."""
    energy: Poly = program.energy
    for k in reversed(range(len(program.parts))):
        part = program.parts[k]
        if part.kind in ("min", "max", "where") and energy.degrees()[program.variables + k] == 1:
            branch = max(part.arguments[int(part.kind == "where") :], key=tensor_size)
            energy = with_part(replace(program, energy=energy), k, branch).energy
    return tensor_size(energy) or height(program.energy) or fmpq(1)
