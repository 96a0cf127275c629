"""Saying why a bracket is open, and what to try."""

import numpy as np

from polyconvex._algebra.floats import EPS, Array
from polyconvex._energy.determinant import fixed_determinants, nearest_determinants
from polyconvex._energy.model import EnergyModel
from polyconvex._envelope.brackets import Brackets
from polyconvex._envelope.charts import Chart
from polyconvex._envelope.climb import Climb
from polyconvex._envelope.plan import EXTRA_ORDERS, MOMENT_BUDGET, Plan
from polyconvex._runtime.deadlines import check_time
from polyconvex._runtime.threads import runs

_NARROWEST = "floating point allows no narrower bracket here. Try a larger tol"
_REACHABLE = 1e-7  # the default tolerance; a narrower gap is not the relaxation's fault
_SAME_DETERMINANT = 16 * EPS  # a point this near is outside the domain for another reason


def explain(climb: Climb, chart: Chart) -> None:
    brackets = climb.brackets
    for index in chart.indices.tolist():
        check_time()
        if _is_out_of_range(brackets, climb.plan, index):
            reason = "W(F) is beyond the range or the precision of floating point. Rescale the energy"
        else:
            reason = _cause(climb, index)
            if brackets.value[index] == brackets.energy[index] < np.inf and not climb.plan.energy.function:
                reason += ". No measure was found below W(F), and certify may prove W polyconvex"
        brackets.explain(np.array([index]), reason)


def cut_short(plan: Plan, brackets: Brackets, reason: str) -> None:
    """End a climb that ran out of time. Points that it never reached still get W(F)."""
    unfinished, frame = np.flatnonzero(~brackets.closed()), plan.frame()
    unbounded = unfinished[brackets.upper[unfinished] == np.inf]
    for run in runs(len(unbounded)):
        brackets.offer_points(frame, Chart(unbounded[run], frame.inward(brackets.points[unbounded[run]])))
    brackets.explain(unfinished, f"{reason}. Try a larger time_limit")


def explain_determinants(W: EnergyModel, brackets: Brackets) -> None:
    """Add to the reason of each point without an upper bound that misses the domain's determinant."""
    indices = np.flatnonzero(brackets.upper == np.inf)
    if not len(indices) or not (fixed := fixed_determinants(W)):
        return
    determinants = np.linalg.det(brackets.points[indices].reshape(-1, *W.shape))
    nearest = nearest_determinants(W, determinants)
    off = ~(np.abs(determinants / nearest - 1) <= _SAME_DETERMINANT)
    shown = _rounded_beside(np.nan_to_num(nearest[off]), determinants[off])
    cases = np.column_stack([brackets.reason[indices[off]], shown, np.isfinite(nearest[off])])
    distinct, places = np.unique(cases, axis=0, return_inverse=True)
    earlier, wanted = list(brackets.reasons), " or ".join(f"{value:.12g}" for value in fixed)
    groups = np.split(indices[off][np.argsort(places.ravel())], np.cumsum(np.bincount(places.ravel())))
    for (code, determinant, scalable), group in zip(distinct.tolist(), groups, strict=False):
        advice = "; rescale=True (--rescale) scales F onto that" if scalable else ""
        hint = f"Here det F = {determinant:.15g}, and the domain needs det F = {wanted}{advice}"
        brackets.explain(group, f"{earlier[int(code)]}. {hint}")


def _rounded_beside(centres: Array, values: Array) -> Array:
    """To four digits of their distance, which shows how they differ, and lets many points share a text."""
    distances = values - centres
    steps = 10.0 ** (np.floor(np.log10(np.abs(distances).clip(1e-300))) - 3)
    return centres + np.round(distances / steps) * steps


def polar_gap(brackets: Brackets, index: int) -> str:
    if brackets.closed(index, _REACHABLE):
        return _NARROWEST
    return "a gap remains in the polar form, whose next order is too large to solve. Try a larger tol"


def _cause(climb: Climb, index: int) -> str:
    brackets, plan, stages, obstacle = (
        climb.brackets,
        climb.plan,
        climb.stages,
        climb.obstacle or climb.plan.obstacle,
    )
    lower, upper, advice = brackets.lower[index], brackets.upper[index], climb.advice.get(index, "")
    if climb.needs_underestimates and np.isfinite(upper - lower) and not brackets.closed(index, _REACHABLE):
        return "a gap remains between the best measure and the polynomials that lie below W"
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
        return _NARROWEST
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
