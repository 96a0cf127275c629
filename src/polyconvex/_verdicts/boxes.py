"""Verdicts for a whole box of parameters: a proof for each of its cases, or one energy in it that fails."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from fractions import Fraction
from itertools import islice, product
from typing import Any, TypeAlias, cast

from polyconvex._algebra.polynomials import constant_term
from polyconvex._certify.quick_proof import quick_proof
from polyconvex._energy.energy import Energy, model_of
from polyconvex._energy.model import EnergyModel
from polyconvex._energy.parameter_values import parameter_texts
from polyconvex._errors import InputError, ProofError
from polyconvex._language.arithmetic import entries
from polyconvex._language.hints import nearest
from polyconvex._language.parameters import named_parameters, read_parameters
from polyconvex._measures.rational_measures import Mixture
from polyconvex._proofs.boxes.cases import cases_of, read_box
from polyconvex._proofs.meter import Meter
from polyconvex._reports import documents
from polyconvex._reports.arguments import case_lines
from polyconvex._reports.proof import proof_of
from polyconvex._reports.proof_files import document_of
from polyconvex._runtime.activities import doing
from polyconvex._runtime.deadlines import check_time
from polyconvex._verdicts import result
from polyconvex._verdicts.result import Fields, Verdict

Over: TypeAlias = dict[str, list[str]]  # the two ends of each range, as in a proof file
Decide: TypeAlias = Callable[[EnergyModel], Fields]

_FEW_CASES = 8  # past this many corners, the signs of the ranges are tried first
_REACHES = (1, 10, 10**3, 10**6, 10**12)  # how far out an infinite end is tried
_MAX_SAMPLES, _MAX_SEARCHES = 200, 6  # a known measure costs little to try, and a new search much


def checked_over(W: EnergyModel, over: Any) -> Over:
    if not isinstance(over, Mapping) or not over:
        raise InputError(f"over must map parameters to ranges, as in {{'mu': (0, math.inf)}}, not {over!r}")
    pairs = ((getattr(name, "name", name), ends) for name, ends in over.items())
    ranges = named_parameters(pairs, lambda ends: _checked_range(W, ends))
    for name in ranges:
        if name not in W.params:
            raise InputError(f"the energy has no parameter {name!r}{nearest(name, W.params)}")
        if name not in W.names_used:
            raise InputError(f"the energy does not depend on the parameter {name}")
    try:
        read_box(W, ranges)
    except ProofError as error:
        raise InputError(str(error)) from None
    return ranges


def _checked_range(W: EnergyModel, ends: Any) -> list[str]:
    if isinstance(ends, str | Mapping | set) or not hasattr(ends, "__len__") or len(ends) != 2:
        raise InputError(f"a range is a pair of numbers such as (0, math.inf), not {ends!r}")

    def text(end: Any) -> str:
        if (written := str(end).strip().lstrip("+").replace("oo", "inf")) in ("inf", "-inf"):
            return written
        value = read_parameters(parameter_texts({"end": end}), W.outline.ring)["end"]
        if len(entries(value)) > 1:
            raise InputError("the ends of a range must be numbers, not matrices")
        return str(constant_term(value[0][0]))

    low, high = map(text, ends)
    if low == "inf" or high == "-inf":
        raise InputError(f"the range from {low} to {high} is empty")
    return [low, high]


def over_box(W: EnergyModel, over: Over, decide: Decide) -> Fields:
    attempts: list[str] = []
    mixture = None
    for by in _ways(W, over, attempts):
        step: dict[str, Any] = {"step": "box", "by": by, "cases": []}
        for case in (cases := cases_of(W, over, step, Meter())):
            with doing(f"deciding case {len(step['cases']) + 1} of {len(cases)}"):
                found = decide(EnergyModel(case.text, case.shape, case.params, case.domain))
            if found["verdict"] != Verdict.POLYCONVEX:
                attempts.append(f"the case {case.text[:150]} is {found['verdict']}")
                if measure := found.get("_measure"):
                    mixture = Mixture(measure.weights, [tuple(entries(atom)) for atom in measure.atoms], 0)
                break
            step["cases"].append(document_of(found["_proof"])["certificate"])
        else:
            try:
                return _proved(W, over, step, attempts)
            except ProofError as error:
                attempts.append(f"the checker refused what was found: {error}")
    if refuted := _refuted(W, over, mixture, decide):
        return refuted | {"attempts": [*attempts, *refuted["attempts"]]}
    reason = attempts[-1]
    if "stood in the way" not in reason:
        reason = f"{' and '.join(over)} stood in the way: {reason}"
    return result.undecided(f"{reason}; and no value was found that fails. Try a narrower range", attempts)


def _ways(W: EnergyModel, over: Over, attempts: list[str]) -> list[str]:
    """Corners ask for least. Signs ask for more, but never need many cases."""
    counts = {}
    for by in ("signs", "corners"):
        try:
            counts[by] = len(cases_of(W, over, {"step": "box", "by": by, "cases": []}, Meter()))
        except ProofError as error:
            attempts[:] = [str(error)]
    return ["corners"] if counts.get("corners", math.inf) <= _FEW_CASES else list(counts)


def _proved(W: EnergyModel, over: Over, step: dict[str, Any], attempts: list[str]) -> Fields:
    with doing("checking a proof"):
        proof = proof_of(documents.document(W, {"kind": "polyconvex", "over": over}, step))
    count = len(step["cases"])
    return {
        "verdict": Verdict.POLYCONVEX,
        "reason": f"the box comes down to {count} case{'s' * (count > 1)}, checked in exact arithmetic",
        "attempts": attempts,
        "method": "box",
        "residual": 0.0,
        "argument": tuple(case_lines(cases_of(W, over, step, Meter()))),
        "_proof": proof,
    }


@doing("seeking parameters that fail")
def _refuted(W: EnergyModel, over: Over, mixture: Mixture | None, decide: Decide) -> Fields | None:
    """A measure that refutes a case refutes its corner, or a point far out in its direction."""

    def named(found: Fields, energy: Energy) -> Fields:
        values = {name: energy.params[name] for name in over}
        place = ", ".join(f"{name} = {value}" for name, value in values.items())
        return found | {"energy": energy, "parameters": values, "reason": f"at {place}, {found['reason']}"}

    def searched(energies: Iterator[Energy]) -> Fields | None:
        unproved = (energy for energy in energies if not quick_proof(model_of(energy), with_sos=False))
        for energy in islice(unproved, _MAX_SEARCHES):
            if (found := decide(model_of(energy)))["verdict"] == Verdict.NOT_POLYCONVEX:
                return named(found, energy)
        return None

    samples = _samples(W, over)
    if found := searched(islice(samples, 1)):  # the user's own values are the most telling
        return found
    for energy in _samples(W, over) if mixture else ():
        with suppress(ProofError):
            return named(result.refuted(model_of(energy), cast(Mixture, mixture), []), energy)
    return searched(samples)


def _samples(W: EnergyModel, over: Over) -> Iterator[Energy]:
    """Energies in the box: first W's own with one parameter at an end, and then the corners."""
    ranges = read_box(W, over)
    own = [_nearest(Fraction(W.params[name]), *ends) for name, ends in ranges.items()]
    points = [tuple(own)]
    for reach in _REACHES:
        sides = [
            [end if isinstance(end, Fraction) else x + (reach if end > 0 else -reach) for end in ends]
            for x, ends in zip(own, ranges.values(), strict=True)
        ]
        points += [(*own[:k], end, *own[k + 1 :]) for k, side in enumerate(sides) for end in side]
        points += islice(product(*sides), _MAX_SAMPLES // len(_REACHES))
    for point in islice(dict.fromkeys(points), _MAX_SAMPLES):
        # At a corner where a denominator vanishes there is no energy, so a point close by stands in.
        for values in (point, [x + (y - x) / 100 for x, y in zip(point, own, strict=True)]):
            check_time()
            try:
                energy = Energy(W.text, W.shape, W.params | dict(zip(ranges, values, strict=True)), W.domain)
            except InputError:
                continue
            yield energy
            break


def _nearest(value: Fraction, low: Any, high: Any) -> Fraction:
    """The value if it is in the range, and otherwise one well inside."""
    if low <= value <= high:
        return value
    return high - 1 if low == -math.inf else low + 1 if high == math.inf else (low + high) / 2
