"""Solving a point from nothing."""

from math import inf, sqrt

from polyconvex._algebra.floats import Array
from polyconvex._kernels.certificates.atoms import explore, successive_laminate, tidy
from polyconvex._kernels.certificates.central_path import begin, follow
from polyconvex._kernels.certificates.constants import ROUGH_SOFTNESS
from polyconvex._kernels.certificates.data import Goal
from polyconvex._kernels.certificates.local import evaluate
from polyconvex._kernels.certificates.mixing import mix
from polyconvex._kernels.certificates.newton import (
    LEAST_DAMPING,
    match_minors,
    settle,
    settled_energy,
    weight_changes,
)
from polyconvex._kernels.certificates.pencil import lower_bound, read_minorant
from polyconvex._kernels.certificates.repair import repair
from polyconvex._kernels.certificates.workspace import Workspace
from polyconvex._kernels.dense import add, cholesky, copy, dot, fill
from polyconvex._kernels.jit import inner

_GAPS = (1e-4, 1e-7, 1e-11)  # the first usually shows the atoms, and the last is near round-off
_SAME_ENERGY, _ROUNDED_ENERGY = 1e-9, 1e-12  # two runs of Newton's method differ by less; and two sums
_RETRY = 8  # repairs keep failing where W is touched along curves, so only this often are they tried
_EMPTY = 1e-6  # the moments of a piece with less mass show the barrier, and no atoms
_LEAST_VARIANCE = 1e-9  # the covariance of a few atoms is singular


@inner
def cold_start(work: Workspace, goal: Goal) -> bool:
    """Follow the central path a little, let Newton finish, and go further only if it cannot."""
    target, t = goal.target, goal.parameters
    begin(work, target)
    on_path, energy = True, inf
    for stage, gap in enumerate(_GAPS):
        on_path = on_path and follow(work, gap)
        copy(work.path.central, t, len(t))
        bound = lower_bound(work, t, target)
        size = max(abs(bound), goal.scale)
        slack, widest = goal.accuracy * size, goal.widest * size
        ceiling = bound + 3 * gap + widest  # a measure that costs more is not the best one
        if not energy <= (bound + 3 * gap + slack if on_path else ceiling):
            energy, is_confirmed = _find_measure(work, goal, stage, ceiling)
            if is_confirmed and on_path and energy > ceiling:
                return False  # the relaxation is too weak here
        if energy < inf:
            allowed = widest if stage == len(_GAPS) - 1 else slack
            setbacks = work.path.setbacks[stage]
            if (setbacks < 2 or setbacks % _RETRY == 0 or allowed > slack) and _certify(work, goal, energy):
                work.path.setbacks[stage] = 0
                return True
            work.path.setbacks[stage] += 1
            if mix(work, goal, t, energy, allowed):
                return True
    return False


@inner
def _find_measure(work: Workspace, goal: Goal, stage: int, ceiling: float) -> tuple[float, bool]:
    """The energy of a stationary measure that is left in the pool, or ∞; and whether two tries agree on it.

    The tries get ever more thorough, until one ends below the ceiling. A laminate must be certified too,
    since one more level may be better by very little.
    """
    n, best = work.functions.variables, 0
    lowest = before = energy = inf
    for attempt in range(0 if work.functions.isotropic else n + 1, n + 4):
        before, energy = energy, _try(work, goal, stage, attempt)
        if energy < lowest - _ROUNDED_ENERGY:
            best, lowest = attempt, energy
        if energy <= ceiling and (attempt > n or _certify(work, goal, energy)):
            break
    is_confirmed = abs(energy - before) < _SAME_ENERGY
    if lowest < min(energy - _ROUNDED_ENERGY, ceiling):
        energy = _try(work, goal, stage, best)
    return energy, is_confirmed


@inner
def _try(work: Workspace, goal: Goal, stage: int, attempt: int) -> float:
    """First come laminates of each depth, then ever more atoms drawn from the moments."""
    n, size = work.functions.variables, work.functions.size
    read_minorant(work.pencil, goal.parameters, work.measure.minorant)
    if attempt <= n:
        successive_laminate(work, goal.target, attempt)
    else:
        pairs = (2, size, 3 * size)[attempt - n - 1]
        _explore_moments(work, 31 * stage + pairs, pairs, 0.3 * sqrt(_GAPS[stage]))
        if not _choose_weights(work, goal.target):
            return inf
    found = settle(work, goal.target, 25 + 10 * stage)
    if not (found or work.functions.constraints) and stage == len(_GAPS) - 1:
        found = match_minors(work, goal.target)  # a measure that is nearly the best may do
    return settled_energy(work, goal.target) if found else inf


@inner
def _certify(work: Workspace, goal: Goal, energy: float) -> bool:
    """Repair the goal's parameters until they certify the measure. If that fails, they stay as they were."""
    copy(goal.parameters, work.cone.trial, len(goal.parameters))
    for _ in range(3):
        if not repair(work, work.cone.trial):
            return False
        if mix(work, goal, work.cone.trial, energy, goal.accuracy * max(abs(energy), goal.scale)):
            read_minorant(work.pencil, goal.parameters, work.measure.minorant)
            return True
    return False


@inner
def _explore_moments(work: Workspace, first_sample: int, pairs: int, flat: float) -> None:
    """Fill the pool afresh with atoms found around each piece's mean, along its covariance."""
    pencil, n, cloud = work.pencil, work.functions.variables, work.cloud
    centre, spread, second, row = cloud.centre, cloud.spread, cloud.second_moments, cloud.moment_row
    work.measure.used[0] = 0
    for b in range(len(pencil.sides)):
        if not pencil.leading[b]:
            continue
        side, reader, moments = pencil.sides[b], pencil.readers[b], work.path.moments[pencil.start[b] :]
        for i in range(n + 1):
            fill(row, 0.0, side)
            for k in range(side):
                add(row, reader[i, k], moments[k], side)
            for j in range(i + 1):
                second[i, j] = dot(row, reader[j], side)
        mass = second[0, 0] if second[0, 0] > 0 else 1.0
        if mass < _EMPTY:
            continue
        for i in range(n):
            centre[i] = second[1 + i, 0] / mass
            for j in range(i + 1):
                spread[i, j] = second[1 + i, 1 + j] / mass - centre[i] * centre[j]
            spread[i, i] += _LEAST_VARIANCE if second[1 + i, 1 + i] > 0 else 1.0
        if cholesky(spread, n):
            for i in range(n):
                spread[i, i] = 1 / spread[i, i]
            share = max(int(pairs * sqrt(min(mass, 1.0)) + 0.5), 1)
            explore(work, pencil.piece[b], first_sample, share, flat)


@inner
def _choose_weights(work: Workspace, target: Array) -> bool:
    """Keep the atoms of the pool, all weightless so far, that fit the minors best for the least height."""
    for k in range(work.measure.used[0]):
        evaluate(work, k, ROUGH_SOFTNESS)
        work.models.heights[k] *= 0.01
    copy(target, work.newton.mismatch, len(target))
    if not weight_changes(work, LEAST_DAMPING):
        return False
    copy(work.newton.changes, work.measure.weights, work.measure.used[0])
    tidy(work, 0.0, 0.0)
    return work.measure.used[0] > 0
