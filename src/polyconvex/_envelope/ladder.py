"""The order in which searches are tried. A new rung is a file in `rungs`, and a line in `RUNGS`."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from importlib import import_module
from types import ModuleType
from typing import NamedTuple

import numpy as np

from polyconvex._algebra.floats import Array
from polyconvex._algebra.polynomials import degree
from polyconvex._envelope.call_history import COMPILED_FROM
from polyconvex._envelope.cells_turn import Turn, cells_turn
from polyconvex._envelope.charts import Chart, isotropic_chart
from polyconvex._envelope.climb import Climb
from polyconvex._envelope.reasons import explain
from polyconvex._runtime.activities import doing

_BLOCK = 2**15  # points at a time, which bounds the memory beyond the results
_MAJORITY = 10  # times as many


class Rung(NamedTuple):
    """A module with a function `attempt(climb, chart)`, which makes offers to `climb.brackets`.

    It loads when first needed, since some import Numba or scipy.optimize.
    """

    module: str
    applies: Callable[[Climb], bool] = lambda climb: True
    sees_closed: bool = False
    takes_guests: bool = True  # a slow rung leaves them to their own frame, and so do all later ones


RUNGS = (
    Rung("infinite", lambda climb: bool(climb.plan.energy.domain) or not climb.plan.energy.is_polynomial),
    Rung("proved", lambda climb: climb.is_proved),
    Rung("wrinkles", lambda climb: climb.is_convex_in_strain),
    Rung("cells", lambda climb: cells_turn(climb) is Turn.FIRST),
    Rung("polar", lambda climb: climb.suits_polar_form, takes_guests=False),
    Rung("compiled", lambda climb: climb.compiled and not climb.cover.needs_contacts),
    Rung("cells", lambda climb: cells_turn(climb) is Turn.AFTER_KERNELS),
    Rung("conic", lambda climb: not climb.cover.needs_contacts, takes_guests=False),
    Rung("proved", lambda climb: climb.may_use_proof),
    Rung("cells", lambda climb: cells_turn(climb) is Turn.LAST),
    Rung("pointwise", takes_guests=False),
    Rung("columns"),
    Rung("polar_atoms", lambda climb: climb.needs_underestimates),
    Rung("faint", sees_closed=True),
)


def climb_all(climb: Climb) -> None:
    brackets, natural = climb.brackets, climb.plan.frame()
    for start in range(0, len(brackets.points), _BLOCK):
        indices = np.arange(start, min(start + _BLOCK, len(brackets.points)))
        if _proves_first(climb):  # ahead of the frames and charts, which would cost more than the answer
            climb.is_proved = _module("proved").evaluate(climb, indices) is not None
            indices = indices[~brackets.closed(indices)]
        own_zooms = natural.zooms(brackets.points[indices], brackets.scale)
        zooms = _shared(own_zooms)
        for zoom in np.unique(zooms).tolist():
            zoomed, guests = _zoomed(climb, zoom), indices[(zooms == zoom) & (own_zooms != zoom)]
            chart = _chart(zoomed, indices[zooms == zoom])
            brackets.offer_points(zoomed.frame, chart)
            _climb_chart(zoomed, chart, guests)
            if len(guests) and len(guests := guests[~brackets.closed(guests)]):
                _climb_chart(home := _zoomed(climb, zoom + 1), _chart(home, guests))
            if zoom < 0 and len(chart := climb.still_open(chart)):
                # The atoms may lie far beyond these points, at the natural length.
                _climb_chart(replace(climb), _chart(climb, chart.indices))
        if len(brackets.points) > _BLOCK:
            brackets.consolidate()


def _zoomed(climb: Climb, zoom: int) -> Climb:
    return replace(climb, zoom=zoom, outgrown=set())


def _shared(own_zooms: Array) -> Array:
    """Each frame takes a set-up, so a few points just beyond the frame of many are its guests at first."""
    if len(own_zooms) <= _MAJORITY:
        return own_zooms
    zooms, (levels, counts) = own_zooms.copy(), np.unique(own_zooms, return_counts=True)
    for k in range(1, len(levels)):
        if levels[k] == levels[k - 1] + 1 and _MAJORITY * counts[k] <= counts[k - 1]:
            zooms[own_zooms == levels[k]], counts[k] = levels[k - 1], 0
    return zooms


def _climb_chart(climb: Climb, whole: Chart, guests: Array | tuple[()] = ()) -> None:
    unfinished = climb.still_open(whole)
    for rung in RUNGS:
        if len(guests) and not rung.takes_guests and len(unfinished) and rung.applies(climb):
            unfinished = unfinished[~np.isin(unfinished.indices, guests)]
        if len(chart := whole if rung.sees_closed else unfinished) and rung.applies(climb):
            with doing(f"trying the {rung.module} rung", climb.brackets.progress):
                _module(rung.module).attempt(climb, chart)
            unfinished = climb.still_open(unfinished) if len(unfinished) else unfinished
    explain(climb, unfinished)


@cache
def _module(name: str) -> ModuleType:
    return import_module(f"{__package__}.rungs.{name}")


def _proves_first(climb: Climb) -> bool:
    """For a few points of a quartic, a relaxation is as quick as a proof, and says more."""
    W = climb.plan.energy
    worthwhile = climb.compiled or not W.is_polynomial or degree(W.outline.energy) > 4
    return climb.may_use_proof and worthwhile


def _chart(climb: Climb, indices: Array) -> Chart:
    chart, side = Chart(indices, climb.frame.inward(climb.brackets.points[indices])), climb.plan.shape[0]
    if not climb.plan.isotropic:
        return chart
    if not climb.compiled or len(chart) < COMPILED_FROM:
        return isotropic_chart(chart, side)
    from polyconvex._envelope.rungs import compiled

    return compiled.isotropic_chart(chart, side, climb.brackets.workers)
