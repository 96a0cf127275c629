"""Minorants of a proved energy: the slopes of the convex function of the minors that its proof gives."""

from math import comb
from typing import Any

import numpy as np
from flint import arb, fmpq_mat

from polyconvex._algebra.double_floats import precise_values
from polyconvex._algebra.floats import EPS, Array, FloatPolys
from polyconvex._algebra.polynomials import Poly, combination, degree, express
from polyconvex._algebra.precision import ball_precision
from polyconvex._algebra.terms import substitute
from polyconvex._certify.composition.formula_text import Vocabulary
from polyconvex._energy.evaluation.evaluator import Evaluator
from polyconvex._energy.model import EnergyModel
from polyconvex._energy.problem_values import minor_values
from polyconvex._envelope.charts import Chart, isotropic_chart
from polyconvex._language.problem import Problem
from polyconvex._proofs.composition.forms import Form
from polyconvex._proofs.composition.quadratics import squares_in_minors
from polyconvex._proofs.composition.regions import Region
from polyconvex._proofs.composition.rules import RULES
from polyconvex._proofs.lending.rules import distortion_exponent
from polyconvex._proofs.meter import Meter
from polyconvex._proofs.polyconvexity import STEPS
from polyconvex._proofs.reading import matrix, number, polynomial
from polyconvex._proofs.variables import lifted_ring, matrix_shape, pair_ring
from polyconvex._reports.documents import Step

_PROBE = 2.0**-20
_ANY_ERROR = np.finfo(float).max  # balls take over only where floats give no bound at all
_UNTIED = np.array([1 + 2.0**-48, 1, 1 - 2.0**-48])  # tells s1, s2 and s3 apart where they are equal
_EXCESS = 1e-6  # of its rise: a tangent that passes further above a convex function has a wrong slope


def minorants(W: EnergyModel, step: Step, points: Array, lower: Array) -> Array:
    """Rows of v and u, with v + ⟨u, minors⟩ equal to `lower` at each point. u is NaN if W is too steep."""
    with np.errstate(all="ignore"):
        minors = _minors(W.outline, points)
        if step["step"] == "composed":
            region = Region(W, Meter())
            slopes = _Composition(region, points, minors).slopes(
                region.restrict(lambda f: None), step["then"]
            )
        else:
            slopes = _of_polynomial(W.problem, step["then"] if step["step"] == "domain" else step, points)
        rises = np.sum(slopes * minors, axis=1)
    steep = ~np.isfinite(rises)
    slopes[steep], rises[steep] = np.nan, 0
    return np.column_stack([lower - rises, slopes])


def _minors(problem: Problem, points: Array) -> Array:
    """In plain floats, the determinant of a rotated stretch λ would lose the digits of λ³."""
    minors = minor_values(problem)(points)[:, 1:]
    for k, minor in enumerate(problem.minors):
        if degree(minor) > 2:
            minors[:, k] = precise_values(FloatPolys([minor], problem.ring), points)[0]
    return minors


def _of_polynomial(problem: Problem, step: Step, points: Array) -> Array:
    kind, count = step["step"], len(problem.minors)
    if kind == "lifted":
        ring, minors = lifted_ring(problem.ring), _minors(problem, points)
        g = polynomial(step["g"], ring, Meter())
        return FloatPolys([g.derivative(j) for j in range(count)], ring)(np.hstack([minors, 0 * minors]))
    if kind == "first-order":
        ring = pair_ring(problem.ring)
        return FloatPolys([polynomial(q, ring, Meter()) for q in step["q"]], ring)(
            np.hstack([points, 0 * points])
        )
    goals = STEPS[kind](problem, step, Meter())
    if kind == "sum":
        return sum((_of_polynomial(*goal, points) for goal in goals), np.zeros((len(points), count)))
    rows, columns = matrix_shape(problem.ring) or (0, 0)
    if kind == "isotropic":
        chart = isotropic_chart(Chart(np.arange(len(points)), points), rows)
        return chart.lift_minorants(np.pad(_of_polynomial(*goals[0], chart.values), ((0, 0), (1, 0))))[:, 1:]
    inner = _solved_for(problem, step, (rows, columns))
    change = [
        express(substitute(p, inner), [problem.ring.constant(1), *problem.minors]) for p in problem.minors
    ]
    return (
        _of_polynomial(*goals[0], FloatPolys(inner, problem.ring)(points))
        @ np.array(change, dtype=float)[:, 1:]
    )


def _solved_for(problem: Problem, step: Step, shape: tuple[int, int]) -> list[Poly]:
    """The entries of G, where F = LGR + A."""
    (m, n), ring = shape, problem.ring
    left, right = (fmpq_mat(matrix(step[key], (k, k))).inv() for key, k in (("left", m), ("right", n)))
    offset = [entry for row in matrix(step["offset"], shape) for entry in row]
    moved = [x - a for x, a in zip(ring.gens(), offset, strict=True)]
    return [
        combination((left[i, a] * right[b, j] for a in range(m) for b in range(n)), moved, ring)
        for i in range(m)
        for j in range(n)
    ]


class _Composition:
    """The chain rule along the rules. At the least value of a norm or a root, 0 is a slope."""

    def __init__(self, region: Region, points: Array, minors: Array) -> None:
        self.region, self.points, self.minors = region, points, minors

    def slopes(self, f: Form, step: Step) -> Array:
        kind, region = step["step"], self.region
        if kind == "affine":
            return self._affine(f)
        if kind == "polynomial":
            return _of_polynomial(region.problem(region.polynomial(f)), step["then"], self.points)
        if kind == "norm":
            return self._norm(region.read(step["square"]))
        if kind.startswith("singular"):
            return self._of_stretches(step)
        if kind == "distortion":
            return self._of_distortion([float(number(weight)) for weight in step["weights"]])
        if kind == "signed-stretches":
            return self._of_signed_stretches(f, int(step["size"]))
        below = [self.slopes(*goal) for goal in RULES[kind](region, f, step)]
        if kind == "terms":
            return sum(below, np.zeros_like(self.minors))
        if kind == "maximum":
            largest = np.argmax([self._value(term["energy"])[:, 0] for term in step["terms"]], axis=0)
            return np.array(below)[largest, np.arange(len(largest))]
        if kind == "quotient":
            x, y = self._value(step["numerator"]), self._value(step["denominator"])
            p, q = float(number(step["p"])), float(number(step["q"]))
            return (
                x ** (p - 1)
                / y**q
                * (p * below[0] - q * x / y * self._affine(region.read(step["denominator"])))
            )
        low, high = (float(end if "inf" in end else number(end)) for end in step["range"])
        root = float(number(step.get("root", "1")))
        factor = self._outer_slopes(step["outer"], self._value(step["inner"]), (low, high), root)
        return factor * (below[0] if below else self._affine(region.read(step["inner"])))

    def _value(self, text: str) -> Array:
        return Evaluator(self.region.reader.program(text)).energies(self.points)[0][:, None]

    def _outer_slopes(self, text: str, inner: Array, ends: tuple[float, float], root: float = 1.0) -> Array:
        """By inner^root. Derivatives leave an infinite term out, so each tangent is tried on both sides."""
        outer, x = Evaluator(self.region.reader.program(text, outer=True)), inner.ravel().clip(*ends)
        slopes = outer.derivatives(x[:, None])[0][:, 0] * np.nan_to_num(x ** (1 - root), posinf=0) / root
        value, error = outer.energies(x[:, None], _ANY_ERROR)
        for side in (1, -1):
            y = (x + side * _PROBE * np.maximum(np.abs(x), 1)).clip(*ends)
            there, doubt = outer.energies(y[:, None], _ANY_ERROR)
            rise = slopes * (y**root - x**root)
            doubt += error + _EXCESS * np.abs(rise) + 4 * EPS * np.abs(slopes * x**root)
            slopes[value + rise - there > doubt] = np.nan
        return slopes.reshape(inner.shape)

    def _affine(self, f: Form) -> Array:
        region, slopes = self.region, np.zeros_like(self.minors)
        span = [region.ring.constant(1), *region.minors]
        for monomial, poly in f.items():
            coefficients: Any = express(poly, span) or express(region.reduced(poly), span)
            with ball_precision():
                slopes += float(region.value({monomial: span[0]})) * np.array(coefficients[1:], dtype=float)
        return slopes

    def _norm(self, square: Form) -> Array:
        """Through the vector itself, since its multiplied-out square cancels near the tip of the cone."""
        region = self.region
        if not (squares := squares_in_minors(region, square, region.minors)):
            return np.zeros_like(self.minors)
        with ball_precision():
            rows = np.array(
                [[float(arb(region.value(d)).sqrt() * region.value(x)) for x in row] for d, row in squares]
            )
        vectors = self.minors[:, : rows.shape[1] - 1] @ rows[:, :-1].T + rows[:, -1]
        slopes = np.nan_to_num(vectors / np.hypot.reduce(vectors, axis=1, keepdims=True)) @ rows[:, :-1]
        return np.pad(slopes, ((0, 0), (0, self.minors.shape[1] - slopes.shape[1])))

    def _of_stretches(self, step: Step) -> Array:
        size, weights = int(step["size"]), np.array([float(number(w)) for w in step["weights"]])
        left, values, right = self._factors(size)
        if "outer" in step:
            ends = 0, float(number(step["high"])) if "high" in step else np.inf
            forces = weights * self._outer_slopes(step["outer"], values, ends)
        elif weights[-1] < 0:  # the last value is signed, also where it vanishes
            forces = np.tile(weights, (len(values), 1))
            forces[:, -1] *= np.linalg.det(left @ right).round()
        else:
            power, values = float(number(step["exponent"])), np.nan_to_num(values / values[:, :1])
            norm = np.sum(weights * values**power, axis=1, keepdims=True) ** (1 / power)
            forces = weights * np.nan_to_num(values / norm) ** (power - 1)
        return self._placed(size, left * forces[:, None] @ right)

    def _of_distortion(self, weights: list[float]) -> Array:
        """Each excess Ī − 3 is a function of v, the largest eigenvalue of a matrix that is linear in ν."""
        total, slopes = np.zeros((len(self.points), 1)), np.zeros_like(self.minors)
        for size, weight in enumerate(weights, 1):
            left, values, right = self._factors(size)
            stretches = _unimodular(values)
            roots, vectors = np.linalg.eigh((np.eye(3) - 1) * stretches[:, [[0, 2, 1], [2, 0, 0], [1, 0, 0]]])
            v, x = roots[:, -1:].clip(1), vectors[:, :, -1]
            forces = -2 * x[:, [1, 0, 0]] * x[:, [2, 2, 1]] * 2 * (v - 1) * (v**2 + v + 1) / v**2
            total += weight * (v - 1) ** 2 * (v + 2) / v
            slopes += weight * self._isochoric(size, (left, values, right), forces)
        power = float(distortion_exponent(self.region))
        return np.where(total > 0, power * total ** (power - 1) * slopes, 0)

    def _of_signed_stretches(self, f: Form, size: int) -> Array:
        """The slopes by p = σ₁ and r = σ₁ + σ₂ − σ₃ follow from the differences of the Kirchhoff stresses."""
        factors = self._factors(size)
        stretches = _unimodular(factors[1]) * _UNTIED
        diagonals = stretches if size == 1 else 1 / stretches
        evaluator = Evaluator(self.region.reader.program(Vocabulary(self.region).form(f)))
        gradients = evaluator.derivatives((diagonals[:, None] * np.eye(3)).reshape(-1, 9))[0]
        (a, b, c), stresses = stretches.T, (diagonals * gradients[:, ::4]).T * (1 if size == 1 else -1)
        by_r = ((stresses[1] - stresses[2]) / (b + c)).clip(0)
        by_p = ((stresses[0] - stresses[1] - (a - b) * by_r) / a).clip(0)
        return self._isochoric(size, factors, np.column_stack([by_p + by_r, by_r, -by_r]))

    def _isochoric(self, size: int, factors: tuple[Array, Array, Array], forces: Array) -> Array:
        """For `forces` by the singular values of the minors of F/J^(1/3)."""
        (left, values, right), volumes = factors, self.minors[:, -1:]
        forces = forces / volumes ** (size / 3)
        slopes = self._placed(size, left * forces[:, None] @ right)
        slopes[:, -1:] = -size / 3 * np.sum(forces * values, axis=1, keepdims=True) / volumes
        return slopes

    def _factors(self, size: int) -> tuple[Array, Array, Array]:
        """The singular value decompositions of the matrices of minors of one size."""
        m, n = self.region.W.shape
        rows, columns = comb(m, size), comb(n, size)
        minors = self.minors[:, m * n * (size - 1) :][:, : rows * columns]
        return np.linalg.svd(minors.reshape(-1, rows, columns), full_matrices=False)

    def _placed(self, size: int, matrices: Array) -> Array:
        """Slopes by the minors of one size, among zeros for the others."""
        slopes, first = np.zeros_like(self.minors), self.points.shape[1] * (size - 1)
        slopes[:, first : first + matrices[0].size] = matrices.reshape(len(slopes), -1)
        return slopes


def _unimodular(values: Array) -> Array:
    return values / np.cbrt(values).prod(axis=1, keepdims=True)
