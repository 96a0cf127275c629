"""A primal–dual interior-point method (HKM direction, Mehrotra's corrector) for cold starts.

It starts at the anchor, so every iterate is a certificate and it can stop whenever Newton can take over.
"""

from polyconvex._algebra.floats import Array
from polyconvex._kernels.certificates.pencil import add_traces, assemble, factorise_schur, is_definite
from polyconvex._kernels.certificates.workspace import Workspace
from polyconvex._kernels.dense import add, cholesky_of_sum, copy, dot, fill, invert, largest, multiply, solve
from polyconvex._kernels.jit import inner

_LEAST_RESIDUAL = 1e-8  # the moments only suggest atoms, and round-off may allow them no less
_UNBOUNDED = 1e9  # parameters grow like this where the envelope is +∞
_STALLED = 1e-3  # with shorter steps, the remaining ones would not get anywhere
_NO_STEP = 1e-6  # an iterate with less room is on the boundary


@inner
def begin(work: Workspace, target: Array) -> None:
    pencil, path, count = work.pencil, work.path, len(work.pencil.anchor)
    copy(pencil.anchor, path.central, count)
    fill(path.objective, 0.0, count)
    for a in range(len(target)):
        add(path.objective, target[a], pencil.minorant_map[a], count)
    for b in range(len(pencil.sides)):
        for i in range(pencil.sides[b]):
            fill(path.moments[pencil.start[b] + i], 0.0, path.moments.shape[1])
            path.moments[pencil.start[b] + i, i] = 0.3


@inner
def follow(work: Workspace, accuracy: float) -> bool:
    """Advance `central` and `moments` until gap and residual are below `accuracy`, or progress ends."""
    path, gram = work.path, work.cone.gram
    count, (rows, width) = len(path.central), gram.shape
    for _ in range(50):
        assemble(work.pencil, path.central, 1.0, gram)
        gap = 0.0
        for i in range(rows):
            gap += dot(gram[i], path.moments[i], width)
        copy(path.objective, path.residual, count)
        add_traces(work.pencil, path.moments, path.residual)
        if gap < accuracy and largest(path.residual, count) < max(accuracy, _LEAST_RESIDUAL):
            return True
        bounded = largest(path.central, count) < _UNBOUNDED
        if not (bounded and _invert_gram(work) and factorise_schur(work, path.moments, path.inverse)):
            return False
        for i in range(rows):
            fill(path.correction[i], 0.0, width)
        primal, dual = _direction(work, 1.0)
        predicted = 0.0
        for i in range(rows):
            for j in range(width):
                entry = gram[i, j] + primal * path.gram_step[i, j]
                predicted += entry * (path.moments[i, j] + dual * path.moment_step[i, j])
        centring = min(max(predicted / gap, 0.0), 1.0) ** 2 * gap / rows
        _triple_product(work, path.moment_step, path.correction)
        for i in range(rows):
            for j in range(width):
                path.correction[i, j] = centring * path.inverse[i, j] - path.correction[i, j]
        primal, dual = _direction(work, 0.9 + 0.08 * min(primal, dual))
        if max(primal, dual) < _STALLED:
            return False
        add(path.central, primal, path.step, count)
        for i in range(rows):
            add(path.moments[i], dual, path.moment_step[i], width)
    return False


@inner
def _invert_gram(work: Workspace) -> bool:
    for b in range(len(work.pencil.sides)):
        low, side, cone = work.pencil.start[b], work.pencil.sides[b], work.cone
        if not cholesky_of_sum(cone.gram[low:], 0.0, cone.gram[low:], 0.0, cone.factor, side):
            return False
        invert(cone.factor, work.path.inverse[low:], side)
    return True


@inner
def _direction(work: Workspace, caution: float) -> tuple[float, float]:
    """Step lengths for δG = Σ δtⱼNⱼ, δX = correction − X − X·δG·G⁻¹ with ⟨Nⱼ, X + δX⟩ = −objectiveⱼ."""
    pencil, path = work.pencil, work.path
    copy(path.objective, path.step, len(path.step))
    add_traces(pencil, path.correction, path.step)
    solve(work.cone.schur, path.step, len(path.step))
    assemble(pencil, path.step, 0.0, path.gram_step)
    _triple_product(work, path.moments, path.moment_step)
    for b in range(len(pencil.sides)):
        low = pencil.start[b]
        step, correction, moments = path.moment_step[low:], path.correction[low:], path.moments[low:]
        for i in range(pencil.sides[b]):
            for j in range(i + 1):
                value = (correction[i, j] + correction[j, i] - step[i, j] - step[j, i]) / 2 - moments[i, j]
                step[i, j] = step[j, i] = value
    primal = _length(work, work.cone.gram, path.gram_step, caution)
    return primal, _length(work, path.moments, path.moment_step, caution)


@inner
def _triple_product(work: Workspace, left: Array, out: Array) -> None:
    """out ← left·δG·G⁻¹."""
    for b in range(len(work.pencil.sides)):
        low, side = work.pencil.start[b], work.pencil.sides[b]
        multiply(left[low:], work.path.gram_step[low:], work.cone.half_product, side)
        multiply(work.cone.half_product, work.path.inverse[low:], out[low:], side)


@inner
def _length(work: Workspace, matrix: Array, step: Array, caution: float) -> float:
    """`caution` times the distance to the cone's boundary, at most 1. Bisection beats eigenvalues."""
    good = 1 / caution
    if is_definite(work, matrix, good, step, 0.0):
        return 1.0
    bad, good = good, good * 0.7
    while not is_definite(work, matrix, good, step, 0.0):
        bad, good = good, good * 0.5
        if good < _NO_STEP:
            return 0.0
    for _ in range(2 if caution == 1 else 3):
        middle = (good + bad) / 2
        good, bad = (middle, bad) if is_definite(work, matrix, middle, step, 0.0) else (good, middle)
    return caution * good
