"""From a proof document to the claim that it proves. The energy is rebuilt from its text.

A family of rules is loaded only for a file that uses it, so that a reader need trust no other.
"""

from dataclasses import replace
from fractions import Fraction
from typing import Any, NamedTuple

from polyconvex._errors import InputError, ProofError, TooLarge
from polyconvex._language.definition import Definition
from polyconvex._language.shapes import checked_shape
from polyconvex._proofs.bounds import check_measure, check_minorant, check_violation
from polyconvex._proofs.meter import Meter
from polyconvex._proofs.polyconvexity import check_polyconvex
from polyconvex._proofs.reading import fields, items, matrix, number, tag

FORMAT, VERSION = "polyconvex proof", 1
MAX_ENERGY_CHARACTERS = 300_000
_CLAIMS = ("polyconvex", "not polyconvex", "not rank-one convex", "envelope")


class Checked(NamedTuple):
    """A document that proves its claim. Bounds on an envelope are fractions or infinities."""

    definition: Definition
    document: dict[str, Any]
    theorems: tuple[str, ...]
    lower: Fraction | float | None
    upper: Fraction | float | None


def check(document: Any) -> Checked:
    """What the document proves. Raises ProofError if that is not its claim."""
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise ProofError(f'this is not a proof file: it lacks "format": "{FORMAT}"')
    if type(document.get("version")) is not int or document["version"] != VERSION:
        raise ProofError(f"this release reads version {VERSION} of the format, and the file has another")
    _, _, described, claim, step = fields(document, ["format", "version", "energy", "claim", "certificate"])
    W, meter, kind = _energy(described), Meter(), tag(claim, "kind", _CLAIMS)
    bounds: tuple[Any, Any] = (None, None)
    try:
        if kind == "envelope":
            bounds = _check_envelope(W, claim, step, meter)
        elif kind == "polyconvex" and "over" in claim:
            from polyconvex._proofs.boxes.cases import cases_of

            cases = cases_of(W, fields(claim, ["kind", "over"])[1], step, meter)
            for case, proof in zip(cases, items(step["cases"], len(cases)), strict=True):
                _check_polyconvex(case, proof, meter)
        else:
            fields(claim, ["kind"])
            if kind == "polyconvex":
                _check_polyconvex(W, step, meter)
            else:
                _check_counterexample(W, kind, step, meter)
    except (TooLarge, RecursionError):
        raise ProofError("checking it passes the limit on work") from None
    return Checked(W, document, tuple(sorted(meter.theorems)), *bounds)


def _energy(described: Any) -> Definition:
    text, shape, params, domain = fields(described, ["text", "shape"], params={}, domain=[])
    texts = [text, *items(domain), *(params.values() if isinstance(params, dict) else [params])]
    if not isinstance(params, dict) or not all(isinstance(value, str) for value in texts):
        raise ProofError("the energy, the values in its object of parameters, and its domain must be text")
    if sum(map(len, [*texts, *params])) + 100 * len(texts) > MAX_ENERGY_CHARACTERS:
        raise ProofError(f"the energy's description passes the limit of {MAX_ENERGY_CHARACTERS:,} characters")
    try:
        return Definition(text, checked_shape(items(shape, 2)), params, domain)
    except InputError as error:
        raise ProofError(f"the energy cannot be read: {error}") from None


def _check_polyconvex(W: Definition, step: Any, meter: Meter) -> None:
    if W.is_polynomial and not (isinstance(step, dict) and step.get("step") == "composed"):
        check_polyconvex(W.problem, step, meter)
    else:
        from polyconvex._proofs.composition.rules import check_composed

        check_composed(W, step, meter)


def _check_counterexample(W: Definition, kind: str, step: Any, meter: Meter) -> None:
    """Jensen's inequality fails. Two atoms whose minors match differ by a matrix of rank one."""
    measure, _ = check_violation(W, step, meter)
    if kind == "not rank-one convex" and len(measure.atoms) != 2:
        raise ProofError("a rank-one violation has two atoms")


def _check_envelope(W: Definition, claim: Any, step: Any, meter: Meter) -> tuple[Any, Any]:
    _, _, at, lower, upper = fields(claim, ["kind", "envelope", "at", "lower", "upper"])
    tag(step, "step", ["bracket"])
    needed = [side for side, trivial in (("lower", "-inf"), ("upper", "inf")) if claim[side] != trivial]
    fields(step, ["step", *needed])
    if not W.is_polynomial:
        raise ProofError("exact bounds on an envelope are for polynomial energies")
    problem, at = W.problem, matrix(at, W.shape)
    meter.spend(len(problem.minors) * (20 * meter.words([entry for row in at for entry in row])) ** 2)
    if tag(claim, "envelope", ["polyconvex", "convex"]) == "convex":
        problem = replace(problem, minors=problem.minors[: problem.variables])
    if lower == "inf":
        # A function that is ≤ 0 on the domain and positive here: no measure has these minors.
        if check_minorant(replace(problem, energy=0 * problem.energy), at, step["lower"], meter) <= 0:
            raise ProofError("the minorant does not separate the matrix from the domain")
    elif lower != "-inf" and check_minorant(problem, at, step["lower"], meter) < number(lower):
        raise ProofError("the minorant lies below the claimed lower bound")
    if upper != "inf":
        measure = check_measure(W, step["upper"], meter, len(problem.minors))
        if measure.mean != at or measure.average > number(upper):
            raise ProofError("the measure has another mean, or its average passes the claimed upper bound")
    return _bound(lower), _bound(upper)


def _bound(text: str) -> Fraction | float:
    if text in ("inf", "-inf"):
        return float(text)
    value = number(text)
    return Fraction(int(value.p), int(value.q))
