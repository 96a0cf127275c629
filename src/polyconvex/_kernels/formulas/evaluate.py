"""A tape at many points. Gradients go forwards; the Hessian sums each step's curvature times its adjoint."""

from math import isfinite
from typing import Any

from polyconvex._algebra.floats import Array
from polyconvex._kernels import operations as op
from polyconvex._kernels.formulas import steps
from polyconvex._kernels.formulas.data import LANES, Evaluated, Factors, Lanes
from polyconvex._kernels.jit import inner, kernel
from polyconvex._kernels.references import reference

_EPS = 2.0**-52


@kernel
def evaluate(
    whole: Any, points: Array, factors: Factors, error: float, scratch: Lanes, found: Evaluated
) -> None:
    """`whole` is a `Tape`, and `error` that of a singular value, as a share of the largest."""
    tape, svd, lanes, out = reference(whole), reference(factors), reference(scratch), reference(found)
    for start in range(0, len(points), LANES):
        count = min(LANES, len(points) - start)
        for i in range(LANES):
            lanes.rough[i] = False
        for k in range(len(tape.operations)):
            if tape.operations[k] <= op.SINGULAR:
                _load(tape, lanes, k, points, svd, error, start)
            else:
                _step(tape, lanes, k)
        _store(tape, lanes, out, start, count)
        if len(out.hessians):
            _backwards(tape, lanes)
            _store_hessians(tape, lanes, svd, out.hessians, start, count)


@inner
def _load(tape: Any, lanes: Lanes, k: int, points: Array, svd: Factors, error: float, start: int) -> None:
    """Lanes past the last point repeat it."""
    operation, number, side = tape.operations[k], tape.numbers[k], svd.values.shape[1]
    value, last = lanes.values[k], len(points) - 1
    if operation == op.VARIABLE:
        for i in range(LANES):
            value[i], lanes.gradients[k, k, i] = points[min(start + i, last), k], 1.0
    elif operation == op.CONSTANT:
        for i in range(LANES):
            value[i], lanes.errors[k, i] = number, _EPS * abs(number) * tape.rounded[k]
    else:
        which = int(number)
        for i in range(LANES):
            row = min(start + i, last)
            value[i], lanes.errors[k, i] = svd.values[row, which], error * svd.values[row, 0]
            for a in range(side):
                for b in range(side):
                    lanes.gradients[k, a * side + b, i] = svd.left[row, a, which] * svd.right[row, which, b]


@inner
def _step(tape: Any, lanes: Lanes, k: int) -> None:
    operation, arguments, number = tape.operations[k], tape.arguments[k], tape.numbers[k]
    if operation <= op.MULTIPLY:
        steps.arithmetic(lanes, k, operation, arguments, number)
    elif operation == op.WHOLE_POWER and number > 0:
        steps.whole_power(lanes, k, arguments[0], int(number))
    elif operation <= op.EXP:
        steps.function(lanes, k, operation, arguments[0], number)
    elif operation == op.LOG_ADD_EXP:
        steps.log_add_exp(lanes, k, arguments)
    else:
        steps.switch(lanes, k, operation, arguments)
    first, second, value = lanes.by_first[k], lanes.by_second[k], lanes.values[k]
    if operation == op.SHIFT and tape.rounded[k]:
        for i in range(LANES):
            lanes.errors[k, i] += _EPS * abs(number)
    if op.MULTIPLY <= operation <= op.LOG_ADD_EXP:
        # An undefined step may stand in an unused branch, whose weight 0 must leave no NaN.
        for i in range(LANES):
            if not isfinite(value[i]):
                first[i] = second[i] = lanes.curvatures[k, i] = 0.0
    one, other = _operands(tape, k)
    for v in range(tape.variables):
        if tape.supports[k] >> v & 1:
            gradient, a, b = lanes.gradients[k, v], lanes.gradients[one, v], lanes.gradients[other, v]
            for i in range(LANES):
                gradient[i] = first[i] * a[i] + second[i] * b[i]


@inner
def _operands(tape: Any, k: int) -> tuple[int, int]:
    skipped = 1 if tape.operations[k] == op.WHERE else 0
    return tape.arguments[k, skipped], tape.arguments[k, skipped + 1]


@inner
def _store(tape: Any, lanes: Lanes, out: Evaluated, start: int, count: int) -> None:
    slopes = lanes.weights
    for j in range(len(tape.outputs)):
        k = tape.outputs[j]
        for i in range(LANES):
            slopes[i] = 0.0
        for v in range(tape.variables):
            for i in range(LANES):
                slopes[i] += abs(lanes.gradients[k, v, i])
        for i in range(count):
            out.values[start + i, j], out.errors[start + i, j] = lanes.values[k, i], lanes.errors[k, i]
            out.slopes[start + i, j] = slopes[i]
    gradients = lanes.gradients[tape.outputs[0]]
    for i in range(count):
        out.rough[start + i] = lanes.rough[i]
        for v in range(tape.variables):
            out.gradients[start + i, v] = gradients[v, i]


@inner
def _backwards(tape: Any, lanes: Lanes) -> None:
    adjoints, energy = lanes.adjoints, tape.outputs[0]
    for k in range(len(adjoints)):
        for i in range(LANES):
            adjoints[k, i] = k == energy
    for v in range(tape.variables):
        for w in range(tape.variables):
            for i in range(LANES):
                lanes.hessian[v, w, i] = 0.0
    for k in range(energy, tape.variables - 1, -1):
        operation = tape.operations[k]
        if operation <= op.SINGULAR or not tape.supports[k]:
            continue
        one, other = _operands(tape, k)
        for i in range(LANES):
            adjoints[one, i] += adjoints[k, i] * lanes.by_first[k, i]
        for i in range(LANES):
            adjoints[other, i] += adjoints[k, i] * lanes.by_second[k, i]
        for i in range(LANES):
            lanes.weights[i] = adjoints[k, i] * (2.0 if operation == op.MULTIPLY else lanes.curvatures[k, i])
        if op.MULTIPLY <= operation <= op.LOG_ADD_EXP:
            _add_dyad(tape, lanes, 1.0, one, other if operation == op.MULTIPLY else one)
        if operation == op.LOG_ADD_EXP:
            _add_dyad(tape, lanes, -2.0, one, other)
            _add_dyad(tape, lanes, 1.0, other, other)


@inner
def _add_dyad(tape: Any, lanes: Lanes, factor: float, one: int, other: int) -> None:
    """hessian ← hessian + factor·weights·∇one ⊗ ∇other."""
    for v in range(tape.variables):
        for w in range(tape.variables if tape.supports[one] >> v & 1 else 0):
            if tape.supports[other] >> w & 1:
                entry, a, b = lanes.hessian[v, w], lanes.gradients[one, v], lanes.gradients[other, w]
                for i in range(LANES):
                    entry[i] += factor * lanes.weights[i] * a[i] * b[i]


@inner
def _store_hessians(tape: Any, lanes: Lanes, svd: Factors, hessians: Array, start: int, count: int) -> None:
    for v in range(tape.variables):
        for w in range(v):
            lower, upper = lanes.hessian[v, w], lanes.hessian[w, v]
            for i in range(LANES):
                lower[i] = upper[i] = (lower[i] + upper[i]) / 2
    for i in range(count):
        for v in range(tape.variables):
            for w in range(tape.variables):
                hessians[start + i, v, w] = lanes.hessian[v, w, i]
    side = svd.values.shape[1] if len(svd.values) else 0
    for a in range(side):
        for b in range(a):
            for sign in (1.0, -1.0):
                for i in range(LANES):
                    lanes.weights[i] = 0.0
                for k in range(len(tape.operations)):
                    if tape.operations[k] == op.SINGULAR:
                        share = (tape.numbers[k] == a) - sign * (tape.numbers[k] == b)
                        for i in range(LANES):
                            lanes.weights[i] += share * lanes.adjoints[k, i]
                for i in range(count):
                    _add_shear(svd, start + i, a, b, sign, lanes.weights[i], hessians[start + i])


@inner
def _add_shear(svd: Factors, row: int, a: int, b: int, sign: float, force: float, hessian: Array) -> None:
    """The shear uₐ⊗v_b ± u_b⊗vₐ has the stiffness (∂W/∂sₐ ∓ ∂W/∂s_b)/(sₐ ∓ s_b)."""
    left, right, side = svd.left[row], svd.right[row], svd.values.shape[1]
    stiffness = force / (svd.values[row, a] - sign * svd.values[row, b]) / 2
    for p in range(side):
        for q in range(side):
            size = stiffness * (left[p, a] * right[b, q] + sign * left[p, b] * right[a, q])
            for r in range(side):
                for s in range(side):
                    shear = left[r, a] * right[b, s] + sign * left[r, b] * right[a, s]
                    hessian[p * side + q, r * side + s] += size * shear
