"""An isotropic W that is least at equal stretches, among all F with the same det F > 0.

Then W ≥ g(det F) for g(t) = W(t^(1/n)·I), so a multiple of I needs only the convex hull of g. That takes no
margin, so it also serves an energy which grows too slowly for any multiplier but the pressure.
"""

from enum import IntEnum

from polyconvex._energy.model import EnergyModel
from polyconvex._energy.steps import Value
from polyconvex._envelope.cells.sheets import closure
from polyconvex._kernels import operations as op
from polyconvex._kernels.cells.data import MONOMIAL
from polyconvex._stability.proofs.log_energy import DIRECTIONS, LogEnergy


class _Shape(IntEnum):
    """Of a step, in the logarithms of the stretches at a fixed det F."""

    CONSTANT, AFFINE, CONVEX, UNKNOWN = range(4)


def is_least_at_equal_stretches(W: EnergyModel) -> bool:
    """It is, if it is symmetric and convex in those logarithms. Its domain must be all of det F > 0."""
    energy, shapes = LogEnergy(W, DIRECTIONS[W.shape[0]]), dict[int, _Shape]()
    for step in closure([energy.energy], required=False):
        shapes[step.place] = _shape(step, [shapes[argument.place] for argument in step.arguments])
    return not energy.ordered and shapes[energy.energy.place] < _Shape.UNKNOWN


def _shape(step: Value, inner: list[_Shape]) -> _Shape:
    operation, worst = step.operation, max(inner, default=_Shape.CONSTANT)
    if operation == op.VARIABLE:
        return _Shape.AFFINE if step.number else _Shape.CONSTANT
    if operation == MONOMIAL:
        return _Shape.CONVEX if any(a.number for a in step.arguments[1:]) else _Shape.CONSTANT
    if not worst or operation in (op.ADD, op.SHIFT):
        return worst
    if operation == op.SCALE and (step.number > 0 or worst == _Shape.AFFINE):
        return worst
    if operation == op.MULTIPLY and not min(inner):
        factor = step.arguments[inner.index(_Shape.CONSTANT)]
        return worst if factor.nonnegative or worst == _Shape.AFFINE else _Shape.UNKNOWN
    if operation == op.EXP or (operation == op.WHOLE_POWER and step.number == 2 and worst == _Shape.AFFINE):
        return max(worst, _Shape.CONVEX)
    return _Shape.UNKNOWN
