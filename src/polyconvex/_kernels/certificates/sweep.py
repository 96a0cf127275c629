"""The compiled ladder for a run of points: reuse, continuation, new atoms, and last a cold start."""

from polyconvex._algebra.floats import Array
from polyconvex._kernels.certificates.atoms import load, store, successive_laminate
from polyconvex._kernels.certificates.cold_start import cold_start
from polyconvex._kernels.certificates.constants import COLD, FAILED, REUSED
from polyconvex._kernels.certificates.data import Goal, Run
from polyconvex._kernels.certificates.newton import settle, settled_energy
from polyconvex._kernels.certificates.pencil import lower_bound, read_minorant
from polyconvex._kernels.certificates.warm_start import warm_start
from polyconvex._kernels.certificates.workspace import Answers, Workspace
from polyconvex._kernels.dense import copy
from polyconvex._kernels.jit import inner, kernel
from polyconvex._kernels.references import reference

_MOST_CREDIT = 8  # once that many more neighbours have been too far away, only every eighth is tried


@kernel
def sweep(workspace: Workspace, run: Run, out: Answers) -> None:
    """Solve each point from its own warm start, or else from its parent's answer."""
    work, answers = reference(workspace), reference(out)
    last, shared, failures = -1, -1, 0  # `shared` is a point whose certificate has served another
    credit = _MOST_CREDIT
    for done, i in enumerate(run.order):
        goal, rung = Goal(run.targets[i], answers.parameters[i], run.accuracy, run.widest, run.scale), FAILED
        spare = answers.parameters[shared] if shared >= 0 else work.pencil.anchor
        neighbour = run.parents[i] if run.parents[i] >= 0 and answers.counts[run.parents[i]] else last
        source = i if answers.counts[i] else neighbour
        if source == i or (source >= 0 and (credit > 0 or done % _MOST_CREDIT == 0)):
            _start_from(work, goal, answers.parameters[source])
            load(work, answers, source)
            _follow_halfway(work, run.targets[source], goal.target)
            rung = warm_start(work, goal, source != i, spare)
            credit = max(credit - 1, 0) if rung == FAILED else min(credit + 3, _MOST_CREDIT)
        if rung == FAILED and work.pencil.large:  # there is no central path without Schur complements
            _start_from(work, goal, work.pencil.anchor)
            successive_laminate(work, goal.target, 0)
            rung = FAILED if warm_start(work, goal, True, spare) == FAILED else COLD
        elif rung == FAILED and cold_start(work, goal):
            rung = COLD
        answers.rungs[i], answers.counts[i] = rung, 0
        if rung != FAILED and work.measure.used[0] <= answers.weights.shape[1]:
            store(work, answers, i)
            last, shared = i, i if rung == REUSED else shared
            # A laminate has fewer atoms than a cold start tends to find, and neighbours inherit them.
            for levels in range(1, work.functions.variables if work.functions.isotropic else 0):
                if rung == COLD and 2**levels < answers.counts[i] and _laminate_fits(work, goal, levels):
                    store(work, answers, i)
        failures += rung == FAILED
        if failures > run.patience * (8 + done):
            return


@inner
def _start_from(work: Workspace, goal: Goal, t: Array) -> None:
    copy(t, goal.parameters, len(t))
    read_minorant(work.pencil, t, work.measure.minorant)


@inner
def _follow_halfway(work: Workspace, old: Array, new: Array) -> None:
    """Atoms go part of the way with their point, and the weights do the rest."""
    for k in range(work.measure.used[0] if work.functions.direct and not work.functions.isotropic else 0):
        for i in range(work.functions.variables):
            work.measure.points[k, i] += (new[1 + i] - old[1 + i]) / 2


@inner
def _laminate_fits(work: Workspace, goal: Goal, levels: int) -> bool:
    read_minorant(work.pencil, goal.parameters, work.measure.minorant)
    successive_laminate(work, goal.target, levels)
    bound, allowed = lower_bound(work, goal.parameters, goal.target), goal.accuracy * goal.scale
    return settle(work, goal.target, 25) and settled_energy(work, goal.target) - bound <= allowed
