"""Solving a point from the measure and the certificate of one nearby."""

from polyconvex._algebra.floats import Array
from polyconvex._kernels.certificates.ascent import ascend
from polyconvex._kernels.certificates.atoms import explore, laminate
from polyconvex._kernels.certificates.constants import CONTINUED, FAILED, REUSED, ROUGH_SOFTNESS
from polyconvex._kernels.certificates.data import Goal
from polyconvex._kernels.certificates.local import evaluate
from polyconvex._kernels.certificates.mixing import mix
from polyconvex._kernels.certificates.newton import settle, settled_energy
from polyconvex._kernels.certificates.pencil import lower_bound, read_minorant
from polyconvex._kernels.certificates.repair import repair
from polyconvex._kernels.certificates.workspace import Workspace
from polyconvex._kernels.dense import copy, fill
from polyconvex._kernels.jit import inner

_CROSSED = -1e-9  # a lower height is more than the residual that Newton's method leaves
_SEARCH_SLOPE = 1e-4  # near enough to a minimiser to tell the sign of its height


@inner
def warm_start(work: Workspace, goal: Goal, certified: bool, spare: Array) -> int:
    """Newton from the pool, and repair from the goal's parameters, `certified` if we made them ourselves.

    Where the envelope is flat one certificate serves a whole region, so the `spare` one is tried too.
    """
    target, trial, ascends = goal.target, work.cone.trial, work.pencil.orthonormal
    rounds = 6 if ascends else 3
    for attempt in range(rounds):
        if not settle(work, target, 40 if ascends else 20):
            return FAILED
        energy = settled_energy(work, target)
        allowed = goal.accuracy * max(abs(energy), goal.scale)
        if certified and energy - lower_bound(work, goal.parameters, target) <= allowed:
            return REUSED
        if energy - lower_bound(work, spare, target) <= allowed:
            copy(spare, goal.parameters, len(spare))
            return REUSED
        copy(goal.parameters, trial, len(trial))
        for step in range(6):
            if not (ascend(work, trial) if ascends else repair(work, trial)):
                return FAILED
            if mix(work, goal, trial, energy, allowed):
                return CONTINUED
            if (step == 0 or ascends) and attempt < rounds - 1:
                read_minorant(work.pencil, trial, work.measure.minorant)
                if _grow(work, target, 4 * attempt + 2 * step):
                    break
        else:
            break
    return FAILED


@inner
def _grow(work: Workspace, target: Array, first_sample: int) -> bool:
    """Add atoms where the minorant has crossed W, if there is such a place nearby."""
    functions, measure = work.functions, work.measure
    n, count = functions.variables, measure.used[0]
    for axis in range(n if functions.isotropic else 0):
        copy(measure.points[0], measure.points[count], n)
        measure.points[count, axis] *= -1
        measure.pieces[count] = 0
        fill(measure.forces[count], 0.0, functions.constraints)
        evaluate(work, count, ROUGH_SOFTNESS)
        if work.models.heights[count] < _CROSSED:
            return laminate(work, target)
    for i in range(n):
        fill(work.cloud.spread[i], 0.0, n)
        work.cloud.centre[i] = target[1 + i] if functions.direct else measure.points[0, i]
        work.cloud.spread[i, i] = 0.3
    for piece in range(len(functions.is_equation)):
        explore(work, piece, first_sample, 2, _SEARCH_SLOPE)
    for k in range(count, measure.used[0]):
        if work.models.heights[k] < _CROSSED:
            return True
    measure.used[0] = count
    return False
