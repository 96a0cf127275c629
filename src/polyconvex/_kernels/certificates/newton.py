"""Newton's method on a measure. `_measures.newton.polish` is the plain reference."""

from math import inf

from polyconvex._algebra.floats import Array
from polyconvex._kernels.certificates.atoms import load, store, tidy
from polyconvex._kernels.certificates.constants import FAINT_DAMPING, LIGHT, LONGEST_STEP, RESIDUAL, SOFTNESS
from polyconvex._kernels.certificates.local import evaluate, factorise, to_valley_floor
from polyconvex._kernels.certificates.workspace import Answers, Workspace
from polyconvex._kernels.dense import (
    add,
    add_squares,
    backward,
    cholesky,
    copy,
    dot,
    fill,
    forward,
    forward_rows,
    largest,
    solve,
)
from polyconvex._kernels.jit import inner, kernel
from polyconvex._kernels.references import reference

LEAST_DAMPING = 1e-9  # neither λ nor the weights need be unique
_MISMATCH, _VIOLATION = 1e-13, 4e-16  # round-off in the minors and constraints, which the checker must absorb
_FAINT_DIGITS, _HEIGHT_ROUNDING = 1e-6, 5e-15  # a faint minorant is found to this share, or to round-off
_PIVOT_ROUNDING = 1e-14  # this share of the diagonal keeps a semidefinite matrix factorisable
_DIVERGED = 1e3  # in a frame, a useful start has residuals below 1
_STALLING = 1e-7  # below this residual, a regular root is reached in one step
_NEAR = 3e-3  # above this residual, more damping would only slow the steps
_MERGE = 1e-4  # closer atoms are converging to the same point


@kernel
def polish_measures(workspace: Workspace, targets: Array, modulus: float, out: Answers) -> None:
    """Polish each row's measure and multipliers. Where that fails, its count becomes 0."""
    work, answers = reference(workspace), reference(out)
    for i in range(len(targets)):
        load(work, answers, i)
        copy(answers.multipliers[i], work.measure.minorant, work.functions.size)
        answers.counts[i] = 0
        if polish(work, targets[i], 60, modulus):
            store(work, answers, i)


@inner
def polish(work: Workspace, target: Array, steps: int, modulus: float) -> bool:
    """Stabilised SQP until the minors match and every atom is stationary with height 0.

    `modulus` is 0, or the energy's softest modulus where the stress is faint.
    """
    functions, measure, models = work.functions, work.measure, work.models
    n, size, soft = functions.variables, functions.size, modulus if modulus else 1.0
    last_mismatch = last_residual = inf
    for step in range(steps):
        copy(target, work.newton.mismatch, size)
        residual, violation = 0.0, 0.0
        for k in range(measure.used[0]):
            if modulus and step and measure.weights[k] < LIGHT:
                to_valley_floor(work, k, modulus)
            outside = evaluate(work, k, SOFTNESS)
            add(work.newton.mismatch, -measure.weights[k], models.minors[k], size)
            residual = max(residual, -models.heights[k] / soft)
            if measure.weights[k] > 0:
                violation = max(violation, outside)
                slope = largest(models.gradients[k], n) * (0.1 if functions.constraints else 1.0)
                residual = max(residual, abs(models.heights[k]) / soft, slope / soft)
        mismatch, enough = largest(work.newton.mismatch, size), RESIDUAL
        if modulus:
            enough = _FAINT_DIGITS * largest(measure.minorant[1:], size - 1) + _HEIGHT_ROUNDING / soft
        if mismatch < _MISMATCH and violation < _VIOLATION and residual < enough:
            tidy(work, 0.0, 0.0)
            return True
        residual = max(residual, mismatch, violation)
        stalls = _STALLING > residual > last_residual / 10 and mismatch > last_mismatch / 3
        if stalls and not (modulus or functions.constraints):
            return match_minors(work, target)
        last_mismatch, last_residual, damping = mismatch, residual, min(residual, 0.3)
        if measure.used[0] > 2 and not modulus:
            # Many measures may be as good, and a damping of just the residual would let the steps stay long.
            damping = max(damping, min(10 * residual, _NEAR))
        damping += FAINT_DAMPING if modulus else LEAST_DAMPING
        if not (mismatch < _DIVERGED and residual < _DIVERGED / soft and _step(work, damping, soft)):
            return False
        tidy(work, -1.0, _MERGE)
    return False


@inner
def match_minors(work: Workspace, target: Array) -> bool:
    """Gauss–Newton on the minors alone, where there are no constraints.

    At laminates of laminates they have a double root, and the multipliers would drift for ever.
    """
    measure, models, size = work.measure, work.models, work.functions.size
    tidy(work, 0.0, 0.0)
    copy(measure.minorant, work.newton.held, size)
    for _ in range(16):
        copy(target, work.newton.mismatch, size)
        height = 0.0
        for k in range(measure.used[0]):
            evaluate(work, k, SOFTNESS)
            add(work.newton.mismatch, -measure.weights[k], models.minors[k], size)
            height, models.heights[k] = height + measure.weights[k] * models.heights[k], 0.0
            fill(models.gradients[k], 0.0, work.functions.variables)
        if largest(work.newton.mismatch, size) < 3 * _MISMATCH:
            tidy(work, 0.0, 0.0)
            measure.minorant[0] += height  # so that it gives the mean energy
            return True
        if not _step(work, _PIVOT_ROUNDING, LEAST_DAMPING / _PIVOT_ROUNDING):
            break
        copy(work.newton.held, measure.minorant, size)
    return False


@inner
def settle(work: Workspace, target: Array, steps: int) -> bool:
    """Newton's method, except that a single atom in the interior of the domain can only be F itself."""
    functions, measure = work.functions, work.measure
    is_known = functions.direct and measure.used[0] == 1 and not functions.constraints
    if not (is_known or polish(work, target, steps, 0.0)):
        return False
    if functions.direct and measure.used[0] == 1:
        copy(target[1:], measure.points[0], functions.variables)
        measure.weights[0] = 1
        evaluate(work, 0, 1.0)
    return True


@inner
def settled_energy(work: Workspace, target: Array) -> float:
    """At a stationary measure the mean energy is the multipliers' value at the target."""
    if work.functions.direct and work.measure.used[0] == 1:
        return work.models.energies[0]
    return dot(work.measure.minorant, target, work.functions.size)


@inner
def _step(work: Workspace, damping: float, modulus: float) -> bool:
    """With H = LLᵀ and R = L⁻¹∇minors at each atom, λ's step solves (Σ w RᵀR + damping)·δλ = mismatch.

    The elimination is done in place, which spoils the models.
    """
    measure, models, newton = work.measure, work.models, work.newton
    n, size, count = work.functions.variables, work.functions.size, measure.used[0]
    for a in range(size):
        fill(newton.compliance[a], 0.0, size)
    for k in range(count):
        if not factorise(work, k, 3 * damping * modulus):
            return False
        factor, response, relaxed = models.factors[k], models.minor_gradients[k], models.gradients[k]
        weight = measure.weights[k]
        forward(factor, relaxed, n)
        forward_rows(factor, response, n, size)
        models.heights[k] -= dot(relaxed, relaxed, n) / 2
        if weight > 0:
            for i in range(n):
                add(newton.mismatch, weight * relaxed[i], response[i], size)
            add_squares(newton.compliance, weight, response, n, size)
    for a in range(size):
        newton.compliance[a, a] += damping + _PIVOT_ROUNDING * newton.compliance[a, a]
    if not cholesky(newton.compliance, size):
        return False
    forward(newton.compliance, newton.mismatch, size)
    for k in range(count):
        forward(newton.compliance, models.minors[k], size)
    if not weight_changes(work, damping * modulus):
        return False
    backward(newton.compliance, newton.tilt, size)
    longest, moves = LONGEST_STEP, models.moves
    for k in range(count):
        for i in range(n):
            moves[k, i] = dot(models.minor_gradients[k, i], newton.tilt, size) - models.gradients[k, i]
        backward(models.factors[k], moves[k], n)
        if newton.is_free[k] or measure.weights[k] > 0:
            longest = max(longest, largest(moves[k], n))
    length = LONGEST_STEP / longest
    for k in range(count):
        add(measure.points[k], LONGEST_STEP / max(longest, largest(moves[k], n)), moves[k], n)
        measure.weights[k] = max(measure.weights[k] + length * newton.changes[k], 0.0)
        for c in range(work.functions.constraints):
            force = models.forces[k, c] - dot(models.normals[k, c], moves[k], n) / SOFTNESS
            measure.forces[k, c] += length * (force - measure.forces[k, c])
    add(measure.minorant, length, newton.tilt, size)
    return True


@inner
def weight_changes(work: Workspace, damping: float) -> bool:
    """Minimise ½|mismatch − Σ δₖ·minorsₖ|² + ⟨heights, δ⟩ + ½·damping·|δ|² with weights + δ ≥ 0.

    This is Lawson and Hanson's active-set method. It leaves the remaining mismatch in `tilt`.
    """
    weights, minors, heights = work.measure.weights, work.models.minors, work.models.heights
    newton, changes = work.newton, work.newton.changes
    size, count, entering = work.functions.size, work.measure.used[0], -1
    for k in range(count):
        changes[k], newton.is_free[k] = 0.0, weights[k] > 0
    for _ in range(4 * count + 4):
        copy(newton.mismatch, newton.tilt, size)
        free = 0
        for k in range(count):
            if newton.is_free[k]:
                newton.free[free] = k
                free += 1
            else:
                add(newton.tilt, weights[k], minors[k], size)
        for a in range(free):
            column = minors[newton.free[a]]
            for b in range(a + 1):
                newton.system[a, b] = dot(column, minors[newton.free[b]], size)
            newton.system[a, a] += damping + _PIVOT_ROUNDING * newton.system[a, a]
            newton.solution[a] = dot(column, newton.tilt, size) - heights[newton.free[a]]
        if not cholesky(newton.system, free):
            return False
        solve(newton.system, newton.solution, free)
        length, leaving = 1.0, -1
        for a in range(free):
            k = newton.free[a]
            room, fall = weights[k] + changes[k], changes[k] - newton.solution[a]
            if fall * length > room:
                length, leaving = room / fall, k
        for a in range(free):
            k = newton.free[a]
            changes[k] += length * (newton.solution[a] - changes[k])
            add(newton.tilt, -changes[k], minors[k], size)
        if leaving >= 0:
            newton.is_free[leaving], changes[leaving] = False, -weights[leaving]
            if leaving == entering and length == 0:  # round-off called it in
                return True
            continue
        lowest, entering = -damping * (0.01 if free < size else 1.0), -1
        for k in range(count):
            if not newton.is_free[k]:
                slack = heights[k] - dot(minors[k], newton.tilt, size) + damping * changes[k]
                if slack < lowest:
                    lowest, entering = slack, k
        if entering < 0:
            return True
        newton.is_free[entering] = True
    return True
