"""Newton's method on a measure, and the search for its atoms. `newton.polish` is the plain reference."""

from math import sqrt

from polyconvex._algebra.floats import Array
from polyconvex._kernels.certificates.constants import FAINT_DAMPING, LIGHT, LONGEST_STEP, RESIDUAL, SOFTNESS
from polyconvex._kernels.certificates.data import Functions, Measure, NewtonSpace
from polyconvex._kernels.certificates.local import descend, evaluate, factorise
from polyconvex._kernels.dense import add, backward, cholesky, copy, dot, fill, forward, largest
from polyconvex._kernels.jit import inner


@inner
def polish(f: Functions, mu: Measure, w: NewtonSpace, target: Array, steps: int) -> bool:
    """Stabilised SQP until the minors match and every atom is stationary with height 0."""
    n, size, soft = f.variables, f.size, f.modulus if f.modulus else 1.0
    for step in range(steps):
        copy(target, w.mismatch, size)
        residual, violation = 0.0, 0.0
        for k in range(mu.used[0]):
            if f.modulus and step and mu.weights[k] < LIGHT:
                _to_valley_floor(f, mu, w, k)
            outside = evaluate(f, mu, w, k, SOFTNESS)
            add(w.mismatch, -mu.weights[k], w.minors[k], size)
            residual = max(residual, -w.heights[k] / soft)
            if mu.weights[k] > 0:
                violation = max(violation, outside)
                slope = largest(w.gradients[k], n) * (0.1 if f.constraints else 1.0)
                residual = max(residual, abs(w.heights[k]) / soft, slope / soft)
        mismatch = largest(w.mismatch, size)
        goal = 1e-6 * largest(mu.minorant[1:], size - 1) + 5e-15 / soft if f.modulus else RESIDUAL
        if mismatch < 1e-13 and violation < 4e-16 and residual < goal:
            tidy(f, mu, 0.0, 0.0)
            return True
        residual = max(residual, mismatch, violation)
        damping = min(residual, 0.3) + (FAINT_DAMPING if f.modulus else 1e-9)
        if not (mismatch < 1e3 and residual < 1e3 / soft and _step(f, mu, w, damping, soft)):
            return False
        tidy(f, mu, -1.0, 1e-4)
    return False


@inner
def _to_valley_floor(f: Functions, mu: Measure, w: NewtonSpace, k: int) -> None:
    """Newton steps that are damped enough to go across a valley of W, and hardly along it."""
    n, step = f.variables, w.moves[k]
    for _ in range(8):
        evaluate(f, mu, w, k, SOFTNESS)
        if not factorise(w, k, n, 0.02 * f.modulus):
            return
        copy(w.gradients[k], step, n)
        forward(w.factor[k], step, n)
        backward(w.factor[k], step, n)
        length = largest(step, n)
        add(mu.points[k], -LONGEST_STEP / max(length, LONGEST_STEP), step, n)
        if not length > 1e-8:
            return


@inner
def _step(f: Functions, mu: Measure, w: NewtonSpace, damping: float, modulus: float) -> bool:
    """With H = LLᵀ and R = L⁻¹∇minors at each atom, λ's step solves (Σ w RᵀR + damping)·δλ = mismatch."""
    n, size, count = f.variables, f.size, mu.used[0]
    for a in range(size):
        fill(w.compliance[a], 0.0, size)
    for k in range(count):
        if not factorise(w, k, n, damping * modulus):
            return False
        factor, response, relaxed, weight = w.factor[k], w.responses[k], w.gradients[k], mu.weights[k]
        forward(factor, relaxed, n)
        w.heights[k] -= dot(relaxed, relaxed, n) / 2
        for i in range(n):
            for j in range(i):
                add(response[i], -factor[i, j], response[j], size)
            for a in range(size):
                response[i, a] *= factor[i, i]
            if weight > 0:
                add(w.mismatch, weight * relaxed[i], response[i], size)
                for a in range(size):
                    add(w.compliance[a], weight * response[i, a], response[i], size)
    for a in range(size):
        w.compliance[a, a] += damping + 1e-14 * w.compliance[a, a]
    if not cholesky(w.compliance, size):
        return False
    forward(w.compliance, w.mismatch, size)
    for k in range(count):
        forward(w.compliance, w.minors[k], size)
    if not _weight_changes(mu, w, size, damping * modulus):
        return False
    backward(w.compliance, w.tilt, size)
    longest = LONGEST_STEP
    for k in range(count):
        for i in range(n):
            w.moves[k, i] = dot(w.responses[k, i], w.tilt, size) - w.gradients[k, i]
        backward(w.factor[k], w.moves[k], n)
        if w.is_free[k] or mu.weights[k] > 0:
            longest = max(longest, largest(w.moves[k], n))
    length = LONGEST_STEP / longest
    for k in range(count):
        add(mu.points[k], LONGEST_STEP / max(longest, largest(w.moves[k], n)), w.moves[k], n)
        mu.weights[k] = max(mu.weights[k] + length * w.changes[k], 0.0)
        for c in range(f.constraints):
            force = w.forces[k, c] - dot(w.normals[k, c], w.moves[k], n) / SOFTNESS
            mu.forces[k, c] += length * (force - mu.forces[k, c])
    add(mu.minorant, length, w.tilt, size)
    return True


@inner
def _weight_changes(mu: Measure, w: NewtonSpace, size: int, damping: float) -> bool:
    """Minimise ½|mismatch − Σ δₖ·minorsₖ|² + ⟨heights, δ⟩ + ½·damping·|δ|² with weights + δ ≥ 0.

    This is Lawson and Hanson's active-set method. It leaves the remaining mismatch in `tilt`.
    """
    count = mu.used[0]
    for k in range(count):
        w.changes[k], w.is_free[k] = 0.0, mu.weights[k] > 0
    entering = -1
    for _ in range(4 * count + 4):
        copy(w.mismatch, w.tilt, size)
        free = 0
        for k in range(count):
            if w.is_free[k]:
                w.free[free] = k
                free += 1
            else:
                add(w.tilt, mu.weights[k], w.minors[k], size)
        for a in range(free):
            column = w.minors[w.free[a]]
            for b in range(a + 1):
                w.system[a, b] = dot(column, w.minors[w.free[b]], size)
            w.system[a, a] += damping + 1e-14 * w.system[a, a]
            w.solution[a] = dot(column, w.tilt, size) - w.heights[w.free[a]]
        if not cholesky(w.system, free):
            return False
        forward(w.system, w.solution, free)
        backward(w.system, w.solution, free)
        length, leaving = 1.0, -1
        for a in range(free):
            k = w.free[a]
            room, fall = mu.weights[k] + w.changes[k], w.changes[k] - w.solution[a]
            if fall * length > room:
                length, leaving = room / fall, k
        for a in range(free):
            k = w.free[a]
            w.changes[k] += length * (w.solution[a] - w.changes[k])
            add(w.tilt, -w.changes[k], w.minors[k], size)
        if leaving >= 0:
            w.is_free[leaving], w.changes[leaving] = False, -mu.weights[leaving]
            if leaving == entering and length == 0:  # round-off called it in
                return True
            continue
        lowest, entering = -damping * (0.01 if free < size else 1.0), -1
        for k in range(count):
            if not w.is_free[k]:
                slack = w.heights[k] - dot(w.minors[k], w.tilt, size) + damping * w.changes[k]
                if slack < lowest:
                    lowest, entering = slack, k
        if entering < 0:
            return True
        w.is_free[entering] = True
    return True


@inner
def choose_weights(f: Functions, mu: Measure, w: NewtonSpace, target: Array) -> bool:
    """Keep the atoms of the pool that fit the minors best for the least height."""
    for k in range(mu.used[0]):
        evaluate(f, mu, w, k, 1e-3)
        w.heights[k] *= 0.01
        mu.weights[k] = 0
    copy(target, w.mismatch, f.size)
    if not _weight_changes(mu, w, f.size, 1e-9):
        return False
    copy(w.changes, mu.weights, mu.used[0])
    tidy(f, mu, 0.0, 0.0)
    return mu.used[0] > 0


@inner
def tidy(f: Functions, mu: Measure, lightest: float, distance: float) -> None:
    """Drop the atoms that weigh at most `lightest`, and merge those within `distance` of each other."""
    kept = 0
    for k in range(mu.used[0]):
        if mu.weights[k] <= lightest:
            continue
        twin = _twin(f, mu, k, kept, distance)
        if twin >= 0:
            mu.weights[twin] += mu.weights[k]
            continue
        if kept < k:
            mu.pieces[kept], mu.weights[kept] = mu.pieces[k], mu.weights[k]
            copy(mu.points[k], mu.points[kept], f.variables)
            copy(mu.forces[k], mu.forces[kept], f.constraints)
        kept += 1
    mu.used[0] = kept


@inner
def _twin(f: Functions, mu: Measure, k: int, before: int, distance: float) -> int:
    for j in range(before):
        close = mu.pieces[j] == mu.pieces[k]
        for i in range(f.variables):
            if not abs(mu.points[j, i] - mu.points[k, i]) < distance:
                close = False
                break
        if close:
            return j
    return -1


@inner
def explore(
    f: Functions, mu: Measure, w: NewtonSpace, piece: int, first: int, pairs: int, flat: float
) -> None:
    """Add the minimisers reached from mirrored pairs of points to the pool.

    Row n + 1 of `trial` holds their centre, and rows 1 … n a Cholesky factor of their covariance. Every
    other pair is thrown far out, to find atoms of small weight.
    """
    n = f.variables
    for sample in range(2 * first, 2 * (first + pairs)):
        k = mu.used[0]
        if k == len(mu.weights):
            return
        point, normal = mu.points[k], f.normals[sample // 2 % len(f.normals)]
        for i in range(n):
            point[i] = dot(w.trial[1 + i], normal, i + 1)
        size = (1.5 / sqrt(dot(point, point, n)) if sample % 4 >= 2 else 1.0) * (1 - 2 * (sample % 2))
        for i in range(n):
            point[i] = w.trial[n + 1, i] + size * point[i]
        mu.pieces[k], mu.weights[k] = piece, 0.0
        fill(mu.forces[k], 0.0, f.constraints)
        if descend(f, mu, w, k, flat) and _twin(f, mu, k, k, 1e-3) < 0:
            mu.used[0] += 1


@inner
def laminate(f: Functions, mu: Measure, target: Array) -> bool:
    """Split each atom in the sign of the last signed singular value that they all share, keeping the minors.

    That is a rank-one change, and it respects the symmetry of an isotropic energy.
    """
    count = mu.used[0]
    for step in range(f.variables if 2 * count <= len(mu.weights) else 0):
        axis, spread = f.variables - 1 - step, 0.0
        for k in range(count):
            spread = max(spread, abs(mu.points[k, axis] - target[1 + axis]))
        if spread > 1e-6:
            continue
        mean = target[1 + axis]
        reach = abs(mean) * 1.01 + 0.01
        for k in range(count):
            copy(mu.points[k], mu.points[count + k], f.variables)
            copy(mu.forces[k], mu.forces[count + k], f.constraints)
            mu.pieces[count + k], weight = mu.pieces[k], mu.weights[k]
            mu.points[k, axis], mu.weights[k] = reach, weight * (1 + mean / reach) / 2
            mu.points[count + k, axis], mu.weights[count + k] = -reach, weight * (1 - mean / reach) / 2
        mu.used[0] = 2 * count
        return True
    return False
