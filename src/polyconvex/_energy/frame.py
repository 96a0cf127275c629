"""Centring and scaling: solvers need data of size one, and users work in Pa as well as in GPa."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from flint import fmpq

from polyconvex._algebra.floats import EPS, Array, row_maxima
from polyconvex._algebra.polynomials import (
    Exponent,
    Poly,
    constant_term,
    degree,
    express,
    homogeneous_parts,
    terms,
)
from polyconvex._algebra.rationals import log2, power_of_two, simplest
from polyconvex._algebra.terms import substitute
from polyconvex._energy.evaluation.evaluator import Evaluator
from polyconvex._energy.problem_values import energy_values
from polyconvex._language.problem import Problem
from polyconvex._language.rewriting import as_program, substituted

_MAX_CENTRED_TERMS = 5000
_SOFTEST = 1e-10  # a smaller share of the largest curvature may be rounding


@dataclass(frozen=True, eq=False)
class Frame:
    """The problem `original` seen through F = centre + length·z and W = unit·w.

    The minors of z span the same affine space as those of F, so envelopes carry over unchanged.
    """

    original: Problem
    centre: tuple[fmpq, ...]
    length: fmpq

    @cached_property
    def _unscaled(self) -> Problem:
        return _moved(self.original, self.centre, self.length)

    @cached_property
    def unit(self) -> fmpq:
        energy = self._unscaled.energy
        return power_of_two(_varying_size(energy) or tensor_size(energy) or fmpq(1))

    @cached_property
    def problem(self) -> Problem:
        return replace(self._unscaled, energy=self._unscaled.energy / self.unit)

    @cached_property
    def origin(self) -> Array:
        return np.array([float(c) for c in self.centre])

    def zoomed(self, factor: fmpq) -> "Frame":
        return self if factor == 1 else replace(self, length=self.length * factor)

    def inward(self, points: Array) -> Array:
        return (points - self.origin) / float(self.length)

    def outward(self, points: Array) -> Array:
        return self.origin + float(self.length) * points

    @property
    def offset(self) -> float:
        """The size of the centre in this frame. Entries of F were rounded at that size."""
        return float(np.abs(self.origin).max()) / float(self.length)

    @cached_property
    def evaluator(self) -> Evaluator:
        return Evaluator(as_program(self.problem), self.offset)

    @cached_property
    def _domain(self) -> Evaluator:
        return Evaluator(as_program(replace(self.problem, energy=self.problem.ring.constant(0))), self.offset)

    def contains(self, points: Array) -> Array:
        """Whether points of this frame meet the polynomial constraints, up to the rounding of F."""
        return (self._domain.energies(points.reshape(-1, points.shape[-1]))[0] == 0).reshape(
            points.shape[:-1]
        )

    def energies(self, points: Array, negligible: Array | float = 0.0) -> tuple[Array, Array]:
        """The energy at points of this frame, and bounds on its errors, as `Evaluator.energies` has them."""
        flat = points.reshape(-1, points.shape[-1])
        values, errors = self.evaluator.energies(flat, negligible)
        if self.offset:
            table, shift = energy_values(self.problem), 2 * EPS * self.offset
            # At a well the slope vanishes, so its change over the shift counts too.
            slopes, changes = table.derivatives.enclose(flat, np.full_like(flat, shift))
            errors += shift * (np.abs(slopes) + changes).sum(axis=-1)
        return values.reshape(points.shape[:-1]), errors.reshape(points.shape[:-1])

    def jets(self, points: Array) -> tuple[Array, ...]:
        """The energy, its gradient and its Hessian at (count, variables), whatever the domain."""
        table = energy_values(self.problem)
        return table(points)[:, 0], table.gradients(points)[:, 0], table.hessians(points)[:, 0]

    def derivatives(self, points: Array) -> tuple[Array, ...]:
        """The last two of these for a result, with more care than a search needs."""
        return self.jets(points)[1:]

    @cached_property
    def softness(self) -> float:
        """A typical modulus in this frame's unit: about μ/κ for a nearly incompressible energy.

        It is the median curvature at the identity. One or two stiff modes leave that unchanged.
        """
        n = self.original.variables
        side = math.isqrt(n)
        rest = np.eye(side).ravel() if side**2 == n else np.ones(n)
        with np.errstate(all="ignore"):
            hessian = np.nan_to_num(self.jets(self.inward(rest)[None])[2][0], posinf=0, neginf=0)
        curvatures = np.sort(np.abs(np.linalg.eigvalsh(hessian)))
        curvatures = curvatures[curvatures > _SOFTEST * curvatures[-1]]
        return float(np.clip(curvatures[(len(curvatures) - 1) // 2], _SOFTEST, 1)) if len(curvatures) else 1.0

    def own_scale(self) -> float:
        """The largest entry of W's Taylor tensors at the centre, over steps of this length or of 1.

        The shorter step counts: a faint term of high degree must not loosen the meaning of `closed`.
        """
        return float(tensor_size(_moved(self.original, self.centre, min(self.length, fmpq(1))).energy)) or 1.0

    def zooms(self, points: Array, scale: float) -> Array:
        """For each F, the power of two by which to zoom so that it has entries of size one."""
        sizes = row_maxima(np.abs(self.inward(points)))
        zooms = np.ceil(np.log2(sizes.clip(1e-300) / 1.5)).astype(int)
        return np.where(zooms >= -2, zooms.clip(0), zooms.clip(self._least_zoom(scale)))

    @cached_property
    def _has_length(self) -> bool:
        return _length(self.problem) is not None

    def _least_zoom(self, scale: float) -> int:
        """Points inside the natural length stay in this frame, where their atoms are.

        The exceptions are energies with no such length, or far larger there than the tolerance's `scale`.
        """
        if not self._has_length:
            return -40 // max(degree(self.problem.energy), 1)
        return -max(round(log2(self.length)), 0) if float(self.unit) > 1e3 * scale else 0

    @cached_property
    def minorant_map(self) -> Array:
        """The matrix that takes a minorant's coefficients in this frame to those for W and F."""
        ring = self.original.ring
        back = [(x - c) / self.length for x, c in zip(ring.gens(), self.centre, strict=True)]
        basis = [ring.constant(1), *self.original.minors]
        if not any(self.centre):
            return np.diag([float(self.unit / self.length ** degree(p)) for p in basis])
        rows = [express(substitute(p, back), basis) or [] for p in basis]
        return np.array([[float(self.unit * c) for c in row] for row in rows])


def natural_frame(problem: Problem) -> Frame:
    """The frame in which the energy's wells, or else the domain's features, lie at a distance near 1."""
    centre = (fmpq(0),) * problem.variables
    length = _length(problem)
    candidate = _centre(problem.energy) if len(problem.energy) <= _MAX_CENTRED_TERMS else centre
    if any(candidate):
        # Centring destroys symmetry and sparsity, so it has to earn its place.
        moved = _moved(problem, candidate, fmpq(1))
        centred = _length(moved)
        # A faint cubic term has its point of inflection far up a slope, where nothing of interest lies.
        calmer = _varying_size(moved.energy) <= 2 * _varying_size(problem.energy)
        if calmer and length is not None and (centred is None or 4 * centred < length):
            centre, length = candidate, centred
    return Frame(problem, centre, length or fmpq(1))


def _varying_size(poly: Poly) -> fmpq:
    return tensor_size(poly - constant_term(poly))


def _moved(problem: Problem, centre: Sequence[fmpq], length: fmpq) -> Problem:
    values = [c + length * z for c, z in zip(centre, problem.ring.gens(), strict=True)]
    return substituted(problem, values, problem.minors)


def tensor_size(poly: Poly) -> fmpq:
    """The largest entry of the polynomial's symmetric coefficient tensors."""
    return max((abs(c) / _orderings(e) for e, c in terms(poly)), default=fmpq(0))


@lru_cache(2**12)
def _orderings(exponent: Exponent) -> int:
    return math.factorial(sum(exponent)) // math.prod(map(math.factorial, exponent))


def _length(problem: Problem) -> fmpq | None:
    """A bound on the size of roots. Affine terms of the energy do not shape its envelope and are left out."""
    of_energy = root_bounds(problem.energy, lowest=2)
    bounds = of_energy or [b for g in problem.constraints for b in root_bounds(g, lowest=0)]
    return fmpq(2) ** math.floor(max(bounds) + 0.25) if bounds else None


def root_bounds(poly: Poly, lowest: int) -> list[float]:
    parts, top = homogeneous_parts(poly), degree(poly)
    return [
        log2(tensor_size(p) / tensor_size(parts[top])) / (top - d)
        for d, p in parts.items()
        if lowest <= d < top
    ]


def _centre(energy: Poly) -> tuple[fmpq, ...]:
    """The shift that removes as much as possible of the second highest degree."""
    parts, top, count = homogeneous_parts(energy), degree(energy), energy.context().nvars()
    if top < 2 or top - 1 not in parts:
        return (fmpq(0),) * count
    size = tensor_size(parts[top])
    columns = [dict(terms(p / size)) for p in (*map(parts[top].derivative, range(count)), -parts[top - 1])]
    exponents = sorted(set().union(*columns))
    table = np.array([[float(column.get(e, 0)) for column in columns] for e in exponents])
    shift = np.linalg.lstsq(table[:, :-1], table[:, -1], rcond=1e-9)[0]
    return tuple(simplest(c, 1e-11 * np.abs(shift).max()) for c in shift)
