"""The public `stable_ranges`."""

import numbers
from itertools import product
from typing import Any, TypeAlias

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
from polyconvex._stability.pointwise_ranges import POINTWISE, Survey
from polyconvex._stability.proofs.fronts import Fronts
from polyconvex._stability.proofs.log_energy import has_plain_domain
from polyconvex._stability.proofs.ranges import CaseProver
from polyconvex._stability.rival_measures import Rivals
from polyconvex._stability.stretch_ranges import Ranges, rounded_inwards
from polyconvex._stability.table import CaseRanges, StableRanges

_USUAL, _WIDEST = (0.1, 10.0), (1e-3, 1e3)

_Found: TypeAlias = dict[str, dict[str, Ranges]]
_Proved: TypeAlias = dict[tuple[str, str], Ranges]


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
    found: _Found = {}
    proved: _Proved = {}
    with one_blas_thread(), deadline.enforced():
        for name, exponents in LOAD_CASES[model.shape[0]].items():
            with doing(f"sampling {name}"):
                survey = Survey(LoadCase(model, exponents, ends), *ends)
                if survey.reach:
                    found[name] = {criterion: survey.ranges(criterion) for criterion in POINTWISE}
                    surveys[name] = survey
        provable = model.isotropic and has_plain_domain(model)
        provers = {name: CaseProver(survey.case) for name, survey in surveys.items() if provable}
        _prove_pointwise(provers, surveys, found, proved)
        _add_polyconvex(model, surveys, found, proved)
        _prove_polyconvex(model, provers, found, proved, ends)
    cases, notes = {}, [f"{deadline.reason}, so the table is not complete"] * bool(deadline.reason)
    for name, survey in surveys.items():
        parts = {criterion: proved.get((name, criterion), ()) for criterion in found[name]}
        cases[name] = CaseRanges(found[name], parts, survey.reach, survey.stretches, survey.tested.stress)
        notes += [f"{name}: {note}" for note in survey.notes()]
    if not cases and not deadline.reason:
        notes.append("no load case lies in the domain at these stretches")
    return StableRanges(cases, ends, tuple(notes))


def _add_polyconvex(W: EnergyModel, surveys: dict[str, Survey], found: _Found, proved: _Proved) -> None:
    rivals = None if quick_proof(W, with_sos=True) else Rivals(W, None)
    for name, survey in surveys.items():
        with doing(f"seeking microstructure in {name}"):
            found[name]["polyconvex"] = rivals.ranges(survey) if rivals else survey.reach
        if not rivals:
            proved[name, "polyconvex"] = survey.reach


def _prove_pointwise(
    provers: dict[str, CaseProver], surveys: dict[str, Survey], found: _Found, proved: _Proved
) -> None:
    """Where a proof fails at its finest, there may be a window that the samples have missed."""
    for (name, prover), criterion in product(provers.items(), POINTWISE):
        with doing(f"proving the {criterion} ranges of {name}"), np.errstate(all="ignore"):
            proved[name, criterion], doubtful = prover.pointwise(criterion, found[name][criterion])
            if len(doubtful):
                surveys[name].add(doubtful)
                found[name][criterion] = surveys[name].ranges(criterion)


def _prove_polyconvex(
    W: EnergyModel, provers: dict[str, CaseProver], found: _Found, proved: _Proved, ends: tuple[float, float]
) -> None:
    wanted = {
        name: (prover, found[name]["polyconvex"])
        for name, prover in provers.items()
        if (name, "polyconvex") not in proved and found[name]["polyconvex"]
    }
    with np.errstate(all="ignore"):
        for name, ranges in Fronts(W).proofs(wanted, ends) if wanted else ():
            proved[name, "polyconvex"] = ranges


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
