"""Saying why a bracket is open, and what to try."""

import numpy as np

from polyconvex._envelope.brackets import Brackets
from polyconvex._envelope.charts import Chart
from polyconvex._envelope.climb import Climb
from polyconvex._envelope.plan import EXTRA_ORDERS, MOMENT_BUDGET, Plan

_REACHABLE = 1e-7  # the default tolerance; a narrower gap is not the relaxation's fault


def explain(climb: Climb, chart: Chart) -> None:
    brackets = climb.brackets
    for index in chart.indices.tolist():
        if _is_out_of_range(brackets, climb.plan, index):
            reason = "W(F) is beyond the range or the precision of floating point. Rescale the energy"
        else:
            reason = _cause(climb, index)
            if brackets.value[index] == brackets.energy[index] < np.inf and not climb.plan.energy.function:
                reason += ". No measure was found below W(F), and certify may prove W polyconvex"
        brackets.explain(np.array([index]), reason)


def _cause(climb: Climb, index: int) -> str:
    brackets, plan, stages, obstacle = climb.brackets, climb.plan, climb.stages, climb.obstacle
    lower, upper, advice = brackets.lower[index], brackets.upper[index], climb.advice.get(index, "")
    if not stages:
        return f"no lower bound: {obstacle}" + f". {advice}" * bool(advice)
    tangents = plan.cover().needs_contacts
    order = stages[0 if tangents else -1].truncation.order
    if not advice and tangents:
        advice = "Tangents bound log and exp here; intervals need an isotropic energy or at most 4 entries"
    elif not advice:
        bounded = plan.problem().constraints or not plan.energy.is_polynomial
        advice = f"Try order={order + 1}" if bounded else "Try a bounded domain such as |F| <= 10"
        advice += "" if plan.reduce else ", or reduce=True"
    if upper == np.inf:
        return f"no measure on the domain has been found for F, and no proof that there is none. {advice}"
    if lower == -np.inf:
        detail = obstacle or "no solver's answer passed the check"
        return f"no lower bound up to order {order}: {detail}. The envelope may be -inf. {advice}"
    if brackets.closed(index, _REACHABLE):
        return "floating point allows no narrower bracket here. Try a larger tol"
    budget = (
        f" (the automatic budget is {EXTRA_ORDERS} more orders and at most {MOMENT_BUDGET:,} moments)"
        * (not tangents)
    )
    return f"a gap remains at order {order}{budget}. {advice}"


def _is_out_of_range(brackets: Brackets, plan: Plan, index: int) -> bool:
    frame = plan.frame()
    if np.isfinite(brackets.energy[index]):
        return False
    value, error = frame.energies(frame.inward(brackets.points[index]))
    return bool(value != np.inf or error != 0)
