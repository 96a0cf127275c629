"""Polynomials that lie below an energy and touch it at a point: each convex part gives way to its tangent.

They are combinations of a few fixed terms, so one relaxation serves all points. Their coefficients are exact,
and the point only chooses among valid inequalities.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from flint import arb, fmpq, fmpq_mat

from polyconvex._algebra.ball_ends import lower_rational, upper_rational
from polyconvex._algebra.floats import Array
from polyconvex._algebra.polynomials import Poly, constant_term, degree, express, ring_of, terms
from polyconvex._algebra.precision import ball_precision
from polyconvex._algebra.rationals import exact
from polyconvex._energy.evaluation.evaluator import Evaluator
from polyconvex._language.isotropy import is_frame_indifferent
from polyconvex._language.problem import Problem
from polyconvex._language.program import Part, Program
from polyconvex._proofs.composition.quadratics import gram_in_minors
from polyconvex._proofs.meter import Meter
from polyconvex._sos.pieces.tangents import is_convex, tangent
from polyconvex._sos.polar.volumes import (
    in_isochoric_variables,
    keeps_orientation,
    volume_power,
    without_fixed_powers,
)

SHIFT = fmpq(1, 2)  # in 1/(J + SHIFT), which then has the curvature of −log J at J = 1
_LARGEST, _LARGEST_EXPONENT = 10**40, 200  # in a frame; larger coefficients leave no room in floating point


@dataclass
class Underestimate:
    """W ≥ ⟨affine, (1, minors)⟩ + ⟨weights, terms⟩ + bend[0] + bend[1]·J + bend[2]/(J + SHIFT).

    The bend is ≥ 0 and may be left out. It keeps most of the curvature of −log J, which is why J > 0 then.
    """

    affine: list[fmpq]
    weights: list[fmpq]
    bend: list[fmpq]


@dataclass(frozen=True)
class _Sum:
    """A polynomial of a program: what is free of parts, and (k, j, c) for each summand c·(part k)ʲ."""

    plain: Poly
    powers: list[tuple[int, int, fmpq]]


class Underestimates:
    """`problem` has the minors and the domain. Its variables are Z, or else Y and t of the isochoric form."""

    def __init__(self, program: Program) -> None:
        self._program, self._evaluator = program, Evaluator(program)
        self.is_isochoric = program.variables > 9
        self._oriented = self.is_isochoric or keeps_orientation(program)
        self.has_parts = bool(program.parts)
        self.is_curved = self.is_isochoric or any(p.kind in ("power", "log", "exp") for p in program.parts)
        ring = ring_of(program.ring.names()[: program.variables])

        def plain(polys: Sequence[Poly]) -> tuple[Poly, ...]:
            return tuple(p.project_to_context(ring) for p in polys if not program.parts_in(p))

        # Leaving out the constraints that have parts can only lower the envelope.
        self.problem = Problem(
            ring.constant(0), *map(plain, (program.minors, program.inequalities, program.equations))
        )
        sources = [program.energy, *(p for part in program.parts for p in part.arguments)]
        self._sums = [_as_sum(program, p) for p in sources]
        self.terms = plain([s.plain for s in self._sums])
        self._first = np.cumsum([1, *(len(part.arguments) for part in program.parts)]).tolist()
        self._affine = [express(p, [ring.constant(1), *self.problem.minors]) for p in self.terms]
        self._volumes = [volume_power(program, part.arguments[0]) for part in program.parts]
        self._norms = [self._gram(k) for k in range(len(program.parts))]

    def coordinates(self, points: Array) -> Array:
        if not self.is_isochoric:
            return points
        sizes = np.cbrt(np.linalg.det(points.reshape(-1, 3, 3)))[:, None]
        return np.hstack([points / sizes, sizes])

    def at(self, point: Array) -> Underestimate | None:
        """None if a part bends the wrong way and has no other bound, or if W is huge here."""
        program, zero = self._program, fmpq(0)
        found = Underestimate([zero] * (1 + len(program.minors)), [zero] * len(self.terms), [zero] * 3)
        place = self._evaluator.places(self.coordinates(point[None]))[0] if program.parts else point
        if not np.isfinite(place).all():
            return None
        values = list(map(exact, place))
        found.weights[0] += 1
        for k in reversed(range(len(program.parts))):
            slope = self._slope(found, k, values[program.variables + k])
            if slope is None or (slope and not self._replace(found, k, slope, values)):
                return None
        for i, affine in enumerate(self._affine):
            if affine is not None:
                found.affine = [a + found.weights[i] * b for a, b in zip(found.affine, affine, strict=True)]
                found.weights[i] = zero
        return found if max(map(abs, (*found.affine, *found.weights, *found.bend))) < _LARGEST else None

    def _slope(self, found: Underestimate, k: int, value: fmpq) -> fmpq | None:
        """What part k is multiplied by, once its powers have given way to their tangents."""
        part, powers = self._program.parts[k], dict[int, fmpq]()
        for weight, source in zip(found.weights, self._sums, strict=True):
            for _, j, c in (power for power in source.powers if power[0] == k):
                powers[j] = powers.get(j, fmpq(0)) + weight * c
        slope = powers.pop(1, fmpq(0))
        if any(c < 0 or (c > 0 and j % 2 and not _is_nonnegative(part)) for j, c in powers.items()):
            return None
        # A logarithm needs a slope ≤ 0, which the tangent of its square at 0 has.
        value = min(value, fmpq(0)) if part.kind == "log" else value
        value = max(value, fmpq(0)) if _is_nonnegative(part) else value
        for j, c in powers.items():
            slope += c * j * value ** (j - 1)
            found.affine[0] -= c * (j - 1) * value**j
        return slope

    def _replace(self, found: Underestimate, k: int, slope: fmpq, values: list[fmpq]) -> bool:
        """Add something below slope·(part k), if there is any."""
        part, first = self._program.parts[k], self._first[k]
        arguments = [p(*values) for p in part.arguments]
        if part.kind in ("max", "min"):
            found.weights[first + arguments.index((max if slope > 0 else min)(arguments))] += slope
            return bool((slope > 0) == (part.kind == "max"))
        if part.kind == "abs":
            found.weights[first] += slope * (1 if arguments[0] > 0 else -1) * bool(arguments[0])
            return bool(slope > 0)
        if self._oriented and (volume := self._volumes[k]) and part.kind != "exp":
            return self._replace_volume(found, part, slope, *volume, self._program.minors[-1](*values))
        if line := _line(part, slope, arguments[0], part.number.q > 1):
            found.weights[first] += line[0]
            found.affine[0] += line[1]
            return True
        if slope > 0 and (gram := self._norms[k]) and arguments[0] > 0:
            self._replace_norm(found, slope, gram, values)
        return bool(slope > 0 and _is_nonnegative(part))

    def _replace_volume(
        self, found: Underestimate, part: Part, slope: fmpq, factor: fmpq, count: int, volume: fmpq
    ) -> bool:
        """For the argument factor·J^count, a line in J itself lies higher."""
        with ball_precision():
            if part.kind == "log":
                found.affine[0] += lower_rational(slope * arb(factor).log())
                slope *= count
            else:
                slope = lower_rational(slope * arb(factor) ** arb(part.number))
                part = replace(part, number=part.number * count)
        line = (
            (slope, fmpq(0))
            if part.kind == "power" and part.number == 1
            else _line(part, slope, volume, True)
        )
        if line is None:
            return bool(slope > 0 and part.kind == "power")
        found.affine[-1] += line[0]
        found.affine[0] += line[1]
        if part.kind == "log":
            # y − 1 − log y ≥ ¾(y − 1)²/(y + ½), by Jensen's inequality in the integral of `log_quadrature`.
            weight, far = -slope * fmpq(3, 4) * min(fmpq(1), 2 * SHIFT / volume) / volume, volume + SHIFT
            bend = (SHIFT - 2 * far, 1, far**2)
            found.bend = [a + weight * b for a, b in zip(found.bend, bend, strict=True)]
        return True

    def _replace_norm(self, found: Underestimate, slope: fmpq, gram: fmpq_mat, values: list[fmpq]) -> None:
        """√(bᵀGb) ≥ aᵀGb/√(aᵀGa), by Cauchy and Schwarz."""
        here = fmpq_mat([[*(p(*values) for p in self._program.minors), 1]])
        row = here * gram
        with ball_precision():
            length = upper_rational(arb((row * here.transpose())[0, 0]).sqrt())
        *linear, constant = row.entries()
        found.affine = [
            a + slope * b / length for a, b in zip(found.affine, [constant, *linear], strict=True)
        ]

    def _gram(self, k: int) -> fmpq_mat | None:
        """G ⪰ 0, if part k is √(bᵀGb), where b lists the minors and then 1."""
        part, first = self._program.parts[k], self._first[k]
        if part.kind != "power" or part.number != fmpq(1, 2) or self._sums[first].powers or self.is_isochoric:
            return None
        gram = gram_in_minors(self.terms[first], self.problem.minors, Meter())
        return fmpq_mat(gram) if gram else None


def underestimates(program: Program) -> Underestimates | None:
    """For a frame-indifferent 3×3 program whose parts are only added up, inside and outside each other."""
    kinds, polys = {part.kind for part in program.parts}, program.polynomials
    if (
        kinds & {"where", "singular"}
        or max(map(degree, polys)) > 8
        or not is_frame_indifferent(polys, (3, 3))
    ):
        return None
    guards = [g for g in program.guards() if (found := volume_power(program, g)) and found[1] % 2]
    if guards and not keeps_orientation(program):
        program = replace(program, inequalities=(*program.inequalities, program.minors[-1]))
    changed: Program | None = without_fixed_powers(program)
    if changed and (factors := _factors(changed)):
        changed = in_isochoric_variables(changed, [k for k in factors if changed.parts[k].has_pole])
    return Underestimates(changed) if changed and not _factors(changed) else None


def _factors(program: Program) -> list[int]:
    """The parts that are multiplied by something other than a constant or themselves."""
    exponents = (e for poly in program.polynomials for e, _ in terms(poly) if sum(e) > max(e))
    return sorted({k for e in exponents for k, power in enumerate(e[program.variables :]) if power})


def _as_sum(program: Program, poly: Poly) -> _Sum:
    parts = ((e[program.variables :], c) for e, c in terms(poly))
    powers = [(e.index(max(e)), max(e), c) for e, c in parts if any(e)]
    return _Sum(poly - sum(c * program.symbol(k) ** j for k, j, c in powers), powers)


def _line(part: Part, factor: fmpq, contact: fmpq, is_one_sided: bool) -> tuple[fmpq, fmpq] | None:
    """Slope and constant of a tangent below factor·part. A whole power may have a second branch."""
    usable = abs(contact) < _LARGEST_EXPONENT if part.kind == "exp" else contact > 0
    if not usable or (factor > 0) != is_convex(part) or (part.kind == "power" and not is_one_sided):
        return None
    slope, constant = tangent(part, contact)
    return factor * slope, factor * constant


def _is_nonnegative(part: Part) -> bool:
    if part.kind == "max":
        return any(p.is_constant() and constant_term(p) >= 0 for p in part.arguments)
    return part.kind in ("exp", "abs") or (part.kind == "power" and part.number.q > 1)
