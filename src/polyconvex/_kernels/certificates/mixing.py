"""Mixing a certificate with the anchor, so that the checker will accept it."""

from polyconvex._algebra.floats import EPS, Array
from polyconvex._kernels.certificates.data import Goal
from polyconvex._kernels.certificates.pencil import assemble, is_definite, lower_bound
from polyconvex._kernels.certificates.workspace import Workspace
from polyconvex._kernels.dense import copy, largest
from polyconvex._kernels.jit import inner

_LEAST_LOSS = 1e-300  # where the anchor is no worse than t, mixing is free


@inner
def mix(work: Workspace, goal: Goal, t: Array, energy: float, allowed: float) -> bool:
    """Give the goal a mixture of t and the anchor, if the checker will accept one with the gap `allowed`."""
    anchor, mixed, gram = work.pencil.anchor, work.cone.mixed, work.cone.gram
    value = lower_bound(work, t, goal.target)
    loss = max(value - lower_bound(work, anchor, goal.target), _LEAST_LOSS)
    least = 2 * _checker_margin(work, t) / work.pencil.margin
    most = (allowed - (energy - value)) / loss
    if not most > -least:
        return False
    for share in (least, most / 30, most / 1.5):
        if least <= share <= 1:
            for j in range(len(t)):
                mixed[j] = t[j] + share * (anchor[j] - t[j])
            if is_definite(work, gram, 0.0, gram, -_checker_margin(work, mixed)):
                copy(mixed, goal.parameters, len(t))
                return True
    return False


@inner
def _checker_margin(work: Workspace, t: Array) -> float:
    """A little more than the checker will take off the diagonal of G(t), which is left in `cone.gram`."""
    pencil, margin = work.pencil, 0.0
    assemble(pencil, t, 1.0, work.cone.gram)
    for b in range(len(pencil.sides)):
        side = pencil.sides[b]
        for i in range(side):
            margin = max(margin, side * (side + 2) * EPS * abs(work.cone.gram[pencil.start[b] + i, i]))
    return 1.5 * (margin + pencil.rounding * (1 + largest(t, len(t))))
