"""Whether an energy is plainly bounded below, which refutes an envelope of −∞."""

import math
from typing import NamedTuple

from audit.case import Case
from audit.terms import Term


class Bounded(NamedTuple):
    below: bool
    above: bool


def is_bounded_below(case: Case) -> bool:
    """True is certain; False only means that the form of the tree does not show it."""
    return _bounded(case.energy, any(math.isfinite(condition.reach) for condition in case.domain)).below


def _bounded(node: Term, compact: bool) -> Bounded:
    parts = [_bounded(operand, compact) for operand in node.operands]
    below, above = [part.below for part in parts], [part.above for part in parts]
    both = all(below + above)
    match node.operation:
        case "constant":
            return Bounded(True, True)
        case "entry" | "singular":
            return Bounded(compact or node.operation == "singular", compact)
        case "add":
            return Bounded(all(below), all(above))
        case "subtract":
            return Bounded(below[0] and above[1], above[0] and below[1])
        case "multiply" | "divide":
            for position in (1, 0) if node.operation == "multiply" else (1,):
                if (factor := node.operands[position]).operation == "constant":
                    other = parts[1 - position]
                    return other if factor.detail > 0 else Bounded(other.above, other.below)
            finite = both and node.operation == "multiply"
            return Bounded(finite or all(map(_is_nonnegative, node.operands)), finite)
        case "power":
            finite = both and node.detail > 0
            return Bounded(finite or _is_nonnegative(node), finite)
        case "abs" | "norm" | "exp":
            return Bounded(True, both)
        case "log":
            return Bounded(False, above[0])
        case "max" | "log_sum_exp":
            return Bounded(any(below), all(above))
        case "min":
            return Bounded(all(below), any(above))
    return Bounded(all(below[1:]), all(above[1:]))  # the branches of `where`


def _is_nonnegative(node: Term) -> bool:
    if node.operation == "power":
        return node.detail.denominator > 1 or node.detail % 2 == 0 or _is_nonnegative(node.operands[0])
    return node.operation in ("abs", "norm", "exp", "singular")
