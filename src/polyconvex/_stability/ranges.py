"""The public `stable_ranges`."""

import numbers
from typing import Any

import numpy as np

from polyconvex._certify.quick_proof import quick_proof
from polyconvex._energy.energy import Energy, model_of
from polyconvex._energy.model import EnergyModel
from polyconvex._errors import InputError
from polyconvex._proofs.bounds import Measure
from polyconvex._runtime.activities import doing
from polyconvex._runtime.blas import one_blas_thread
from polyconvex._runtime.deadlines import Deadline
from polyconvex._stability.criteria import is_incompressible
from polyconvex._stability.load_cases import LOAD_CASES, LoadCase
from polyconvex._stability.pointwise_ranges import Survey
from polyconvex._stability.rival_measures import Rivals
from polyconvex._stability.stretch_ranges import Ranges, rounded_inwards
from polyconvex._stability.table import CaseRanges, StableRanges

_USUAL, _WIDEST = (0.1, 10.0), (1e-3, 1e3)


def stable_ranges(
    W: Energy, stretches: tuple[float, float] = _USUAL, *, time_limit: float | None = None
) -> StableRanges:
    """The ranges of stretch in which W is stable, as `result[load case][criterion]`.

    The criteria are "drucker" and "elliptic", as `stability` has them, and "polyconvex": W equals its
    envelope. What is not done after `time_limit` seconds is left out, or stays sampled.

    >>> W = Energy("tr(E)^2/2 + |E|^2", (2, 2))
    >>> [round(end, 4) for end in stable_ranges(W, (0.5, 2))["uniaxial strain"]["elliptic"][0]]
    [0.6667, 2.0]
    """
    deadline, model, ends = Deadline(time_limit), model_of(W), _checked(stretches)
    if model.shape not in ((2, 2), (3, 3)):
        raise InputError(f"load cases need an F of 2×2 or 3×3, not {model.shape[0]}×{model.shape[1]}")
    is_incompressible(model)
    surveys: dict[str, Survey] = {}
    found: dict[str, dict[str, Ranges]] = {}
    proved: dict[tuple[str, str], Ranges] = {}
    with one_blas_thread(), deadline.enforced():
        for name, exponents in LOAD_CASES[model.shape[0]].items():
            with doing(f"sampling {name}"):
                survey = Survey(LoadCase(model, exponents, ends), *ends)
                if survey.reach:
                    found[name] = {
                        criterion: survey.ranges(criterion) for criterion in ("drucker", "elliptic")
                    }
                    surveys[name] = survey
        is_polyconvex, rivals = quick_proof(model, with_sos=True) is not None, Rivals(model, None)
        for name, survey in surveys.items():
            with doing(f"seeking microstructure in {name}"):
                found[name]["polyconvex"] = survey.reach if is_polyconvex else rivals.ranges(survey)
            proved[name, "polyconvex"] = survey.reach if is_polyconvex else ()
    cases, notes = {}, [f"{deadline.reason}, so the table is not complete"] * bool(deadline.reason)
    for name, survey in surveys.items():
        parts = {criterion: proved.get((name, criterion), ()) for criterion in found[name]}
        cases[name] = CaseRanges(found[name], parts, survey.reach, survey.stretches, survey.tested.stress)
        notes += [f"{name}: {note}" for note in survey.notes()]
    if not cases and not deadline.reason:
        notes.append("no load case lies in the domain at these stretches")
    return StableRanges(cases, ends, tuple(notes))


def stable_stretches(W: EnergyModel, known: Measure) -> dict[str, Ranges]:
    """The polyconvex ranges, sampled, on those load cases that prescribe all of F."""
    try:
        is_incompressible(W)
    except InputError:
        return {}
    cases, rivals = LOAD_CASES.get(W.shape[0] if W.shape[0] == W.shape[1] else 0, {}), Rivals(W, known)
    surveys = {name: Survey(LoadCase(W, a, _USUAL), *_USUAL) for name, a in cases.items() if None not in a}
    return {
        name: rounded_inwards(rivals.ranges(survey), 3) for name, survey in surveys.items() if survey.reach
    }


def _checked(stretches: Any) -> tuple[float, float]:
    ends = (
        list(stretches) if isinstance(stretches, tuple | list | np.ndarray) and np.iterable(stretches) else []
    )
    are_numbers = all(isinstance(end, numbers.Real) and not isinstance(end, bool) for end in ends)
    if len(ends) != 2 or not are_numbers or not _WIDEST[0] <= ends[0] < ends[1] <= _WIDEST[1]:
        limits = f"{_WIDEST[0]:g} <= low < high <= {_WIDEST[1]:g}"
        raise InputError(f"stretches must be (low, high) with {limits}, not {stretches!r}")
    return float(ends[0]), float(ends[1])
