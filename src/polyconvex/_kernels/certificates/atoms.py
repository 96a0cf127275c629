"""The pool of atoms: filling it, tidying it, and copying it from and to the answers."""

from math import sqrt

from polyconvex._algebra.floats import Array
from polyconvex._kernels.certificates.local import descend
from polyconvex._kernels.certificates.workspace import Answers, Workspace
from polyconvex._kernels.dense import copy, dot, fill
from polyconvex._kernels.jit import inner

_SAME_MINIMISER = 1e-3  # descent stops early, so it reaches one minimiser at places this far apart
_SHARED = 1e-6  # a singular value that differs less from the target's has not been split yet
_LAMINATE_SLOPE = 1e-2  # the minorant is only a guess, so a laminate's atoms descend no further


@inner
def load(work: Workspace, answers: Answers, i: int) -> None:
    measure = work.measure
    measure.used[0] = answers.counts[i]
    for k in range(answers.counts[i]):
        measure.pieces[k], measure.weights[k] = answers.pieces[i, k], answers.weights[i, k]
        copy(answers.points[i, k], measure.points[k], work.functions.variables)
        copy(answers.forces[i, k], measure.forces[k], work.functions.constraints)


@inner
def store(work: Workspace, answers: Answers, i: int) -> None:
    measure = work.measure
    answers.counts[i] = measure.used[0]
    copy(measure.minorant, answers.multipliers[i], work.functions.size)
    for k in range(measure.used[0]):
        answers.pieces[i, k], answers.weights[i, k] = measure.pieces[k], measure.weights[k]
        copy(measure.points[k], answers.points[i, k], work.functions.variables)
        copy(measure.forces[k], answers.forces[i, k], work.functions.constraints)


@inner
def tidy(work: Workspace, lightest: float, distance: float) -> None:
    """Drop the atoms that weigh at most `lightest`, and merge those within `distance` of each other."""
    measure, kept = work.measure, 0
    for k in range(measure.used[0]):
        if measure.weights[k] <= lightest:
            continue
        twin = _twin(work, k, kept, distance)
        if twin >= 0:
            measure.weights[twin] += measure.weights[k]
            continue
        if kept < k:
            _copy_atom(work, k, kept)
        kept += 1
    measure.used[0] = kept


@inner
def _copy_atom(work: Workspace, source: int, k: int) -> None:
    measure = work.measure
    measure.pieces[k], measure.weights[k] = measure.pieces[source], measure.weights[source]
    copy(measure.points[source], measure.points[k], work.functions.variables)
    copy(measure.forces[source], measure.forces[k], work.functions.constraints)


@inner
def _twin(work: Workspace, k: int, before: int, distance: float) -> int:
    for j in range(before):
        close = work.measure.pieces[j] == work.measure.pieces[k]
        for i in range(work.functions.variables):
            if not abs(work.measure.points[j, i] - work.measure.points[k, i]) < distance:
                close = False
                break
        if close:
            return j
    return -1


@inner
def explore(work: Workspace, piece: int, first: int, pairs: int, flat: float) -> None:
    """Add the minimisers reached from mirrored pairs of points of the cloud to the pool.

    Every other pair is thrown far out, to find atoms of small weight.
    """
    measure, n, samples = work.measure, work.functions.variables, work.functions.samples
    for sample in range(2 * first, 2 * (first + pairs)):
        k = measure.used[0]
        if k == len(measure.weights):
            return
        point, normal = measure.points[k], samples[sample // 2 % len(samples)]
        for i in range(n):
            point[i] = dot(work.cloud.spread[i], normal, i + 1)
        size = (1.5 / sqrt(dot(point, point, n)) if sample % 4 >= 2 else 1.0) * (1 - 2 * (sample % 2))
        for i in range(n):
            point[i] = work.cloud.centre[i] + size * point[i]
        measure.pieces[k], measure.weights[k] = piece, 0.0
        fill(measure.forces[k], 0.0, work.functions.constraints)
        if descend(work, k, flat) and _twin(work, k, k, _SAME_MINIMISER) < 0:
            measure.used[0] += 1


@inner
def laminate(work: Workspace, target: Array) -> bool:
    """Split each atom in the sign of the last signed singular value that they all share, keeping the minors.

    That is a rank-one change, and it respects the symmetry of an isotropic energy.
    """
    points, weights = work.measure.points, work.measure.weights
    n, count = work.functions.variables, work.measure.used[0]
    for step in range(n if 2 * count <= len(weights) else 0):
        axis, spread = n - 1 - step, 0.0
        for k in range(count):
            spread = max(spread, abs(points[k, axis] - target[1 + axis]))
        if spread > _SHARED:
            continue
        mean = target[1 + axis]
        reach = abs(mean) * 1.01 + 0.01
        for k in range(count):
            _copy_atom(work, k, count + k)
            points[count + k, axis], weights[count + k] = -reach, weights[k] * (1 - mean / reach) / 2
            points[k, axis], weights[k] = reach, weights[k] * (1 + mean / reach) / 2
        work.measure.used[0] = 2 * count
        return True
    return False


@inner
def successive_laminate(work: Workspace, target: Array, levels: int) -> None:
    """Start afresh from the target itself, split `levels` times."""
    measure = work.measure
    measure.used[0], measure.pieces[0], measure.weights[0] = 1, 0, 1.0
    copy(target[1:], measure.points[0], work.functions.variables)
    fill(measure.forces[0], 0.0, work.functions.constraints)
    for _ in range(levels):
        laminate(work, target)
    for k in range(measure.used[0] if levels else 0):
        descend(work, k, _LAMINATE_SLOPE)
