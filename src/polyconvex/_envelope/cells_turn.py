"""Where in the ladder the cells come: they take any formula, but sums of squares are often quicker."""

from enum import Enum, auto

from polyconvex._algebra.polynomials import degree
from polyconvex._energy.evaluation.rounding import CHOICES
from polyconvex._envelope.climb import Climb

_MANY = 2000  # points, which repay the cells that a planar energy needs


class Turn(Enum):
    FIRST = auto()
    AFTER_KERNELS = auto()  # which then try the least order alone
    LAST = auto()
    NEVER = auto()


def cells_turn(climb: Climb) -> Turn:
    if not climb.is_free or not (climb.plan.isotropic or climb.plan.energy.planar):
        return Turn.NEVER
    known = climb.plan.energy.prepared
    key = Turn, climb.plan.kind, climb.zoom, climb.compiled, len(climb.brackets.points) < _MANY
    if key not in known:
        turn = _isotropic_turn if climb.plan.isotropic else _planar_turn
        known[key] = Turn.FIRST if climb.cover.needs_contacts else turn(climb)
    return known[key]


def _isotropic_turn(climb: Climb) -> Turn:
    W, parts = climb.plan.energy, climb.plan.energy.program.parts
    hopeless = any(part.has_pole and part.number.q > 1 for part in parts)
    slow = any(part.has_pole or part.kind == "singular" for part in parts)
    slow |= bool(W.domain) and degree(W.outline.energy) > 6
    # A domain that tells the signs of the stretches apart takes a relaxation for each orthant.
    slow |= any(power % 2 for g in climb.cover.problem.constraints for e in g.monoms() for power in e)
    return Turn.FIRST if hopeless or (slow and climb.compiled) else Turn.LAST


def _planar_turn(climb: Climb) -> Turn:
    W, parts = climb.plan.energy, climb.plan.energy.program.parts
    if not (parts or W.domain):
        return Turn.LAST
    if degree(W.outline.energy) > 4:
        return Turn.FIRST
    if not climb.compiled:
        return Turn.LAST
    quartic = all(part.kind in CHOICES for part in parts) and max(map(degree, W.program.polynomials)) <= 4
    return Turn.AFTER_KERNELS if quartic and len(climb.brackets.points) < _MANY else Turn.FIRST
