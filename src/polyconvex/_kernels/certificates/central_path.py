"""A primal–dual interior-point method (HKM direction, Mehrotra's corrector) for cold starts.

It starts at the anchor, so every iterate is a certificate and it can stop whenever Newton can take over.
"""

from polyconvex._algebra.floats import Array
from polyconvex._kernels.certificates.data import ConeSpace, Pencil
from polyconvex._kernels.certificates.pencil import add_traces, assemble, factorise_schur, is_definite
from polyconvex._kernels.dense import (
    add,
    backward,
    cholesky,
    copy,
    dot,
    fill,
    forward,
    invert,
    largest,
    multiply,
)
from polyconvex._kernels.jit import inner


@inner
def begin(p: Pencil, c: ConeSpace, target: Array) -> None:
    copy(p.anchor, c.central, len(p.anchor))
    fill(c.objective, 0.0, len(p.anchor))
    for a in range(len(target)):
        add(c.objective, target[a], p.minorant_map[a], len(p.anchor))
    for b in range(len(p.piece)):
        for i in range(p.start[b + 1] - p.start[b]):
            fill(c.moments[p.start[b] + i], 0.0, c.moments.shape[1])
            c.moments[p.start[b] + i, i] = 0.3


@inner
def follow(p: Pencil, c: ConeSpace, accuracy: float) -> bool:
    """Advance `central` and `moments` until gap and residual are below `accuracy`, or progress ends."""
    count, (rows, width) = len(c.central), c.gram.shape
    for _ in range(50):
        assemble(p, c.central, 1.0, c.gram)
        gap = 0.0
        for i in range(rows):
            gap += dot(c.gram[i], c.moments[i], width)
        copy(c.objective, c.step, count)
        add_traces(p, c.moments, c.step)
        if gap < accuracy and largest(c.step, count) < max(accuracy, 1e-8):
            return True
        if not (
            largest(c.central, count) < 1e9
            and _invert_gram(p, c)
            and factorise_schur(p, c, c.moments, c.inverse)
        ):
            return False
        for i in range(rows):
            fill(c.correction[i], 0.0, width)
        primal, dual = _direction(p, c, 1.0)
        predicted = 0.0
        for i in range(rows):
            for j in range(width):
                gram = c.gram[i, j] + primal * c.gram_step[i, j]
                predicted += gram * (c.moments[i, j] + dual * c.moment_step[i, j])
        centring = min(max(predicted / gap, 0.0), 1.0) ** 2 * gap / rows
        _triple_product(p, c, c.moment_step, c.correction)
        for i in range(rows):
            for j in range(width):
                c.correction[i, j] = centring * c.inverse[i, j] - c.correction[i, j]
        primal, dual = _direction(p, c, 0.9 + 0.08 * min(primal, dual))
        if max(primal, dual) < 1e-3:
            return False
        add(c.central, primal, c.step, count)
        for i in range(rows):
            add(c.moments[i], dual, c.moment_step[i], width)
    return False


@inner
def _invert_gram(p: Pencil, c: ConeSpace) -> bool:
    for b in range(len(p.piece)):
        low, side = p.start[b], p.start[b + 1] - p.start[b]
        for i in range(side):
            copy(c.gram[low + i], c.scratch[i], side)
        if not cholesky(c.scratch, side):
            return False
        invert(c.scratch, c.inverse[low:], side)
    return True


@inner
def _direction(p: Pencil, c: ConeSpace, caution: float) -> tuple[float, float]:
    """Step lengths for δG = Σ δtⱼNⱼ, δX = correction − X − X·δG·G⁻¹ with ⟨Nⱼ, X + δX⟩ = −objectiveⱼ."""
    count = len(c.step)
    copy(c.objective, c.step, count)
    add_traces(p, c.correction, c.step)
    forward(c.schur, c.step, count)
    backward(c.schur, c.step, count)
    assemble(p, c.step, 0.0, c.gram_step)
    _triple_product(p, c, c.moments, c.moment_step)
    for b in range(len(p.piece)):
        low = p.start[b]
        step, correction, moments = c.moment_step[low:], c.correction[low:], c.moments[low:]
        for i in range(p.start[b + 1] - low):
            for j in range(i + 1):
                value = (correction[i, j] + correction[j, i] - step[i, j] - step[j, i]) / 2 - moments[i, j]
                step[i, j] = step[j, i] = value
    return _length(p, c, c.gram, c.gram_step, caution), _length(p, c, c.moments, c.moment_step, caution)


@inner
def _triple_product(p: Pencil, c: ConeSpace, left: Array, out: Array) -> None:
    """out ← left·δG·G⁻¹."""
    for b in range(len(p.piece)):
        low, side = p.start[b], p.start[b + 1] - p.start[b]
        multiply(left[low:], c.gram_step[low:], c.scratch, side)
        multiply(c.scratch, c.inverse[low:], out[low:], side)


@inner
def _length(p: Pencil, c: ConeSpace, matrix: Array, step: Array, caution: float) -> float:
    """`caution` times the distance to the cone's boundary, at most 1. Bisection beats eigenvalues."""
    good = 1 / caution
    if is_definite(p, c, matrix, step, good):
        return 1.0
    bad, good = good, good * 0.7
    while not is_definite(p, c, matrix, step, good):
        bad, good = good, good * 0.5
        if good < 1e-6:
            return 0.0
    for _ in range(2 if caution == 1 else 3):
        middle = (good + bad) / 2
        if is_definite(p, c, matrix, step, middle):
            good = middle
        else:
            bad = middle
    return caution * good
