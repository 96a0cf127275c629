"""What an engineer asks about an energy that is not polyconvex: which term, and at which stretches."""

from collections.abc import Callable, Iterator, Sequence
from itertools import groupby
from operator import mul
from typing import TypeAlias, cast

import numpy as np
from flint import fmpq

from polyconvex._algebra.floats import Array
from polyconvex._certify.probes import Probe
from polyconvex._certify.sampled_measures import MeasureSearch
from polyconvex._certify.spelling import respelled, summands
from polyconvex._energy.arithmetic import entries
from polyconvex._energy.energy import Energy
from polyconvex._energy.program import Program
from polyconvex._energy.syntax import parse_formula
from polyconvex._errors import ProofError
from polyconvex._proofs import balls
from polyconvex._proofs.bounds import Measure
from polyconvex._proofs.formulas import Reader
from polyconvex._proofs.meter import Meter
from polyconvex._proofs.statements import one_line

Ranges: TypeAlias = tuple[tuple[float, float], ...]

# Each load path is F = diag(λ^a), for these exponents a.
PATHS: dict[int, dict[str, tuple[float, ...]]] = {
    2: {"uniaxial strain": (1, 0), "volumetric": (1, 1), "pure shear": (1, -1)},
    3: {
        "uniaxial strain": (1, 0, 0),
        "volumetric": (1, 1, 1),
        "isochoric uniaxial": (1, -0.5, -0.5),
        "pure shear": (1, -1, 0),
    },
}
_STRETCHES = (0.1, 0.2, 0.4, 0.6, 0.8, 0.95, 1.0, 1.05, 1.25, 1.6, 2.5, 5.0, 10.0)
_FEW_ROUNDS, _ROUNDS = 6, 20  # of column generation at each stretch; few if it has all 19 minors
_CHORD_STEPS = np.concatenate([np.geomspace(1e-3, 0.04, 8), np.linspace(0.05, 3, 150)])
_MAX_TERMS = 50


def blamed_term(W: Energy, measure: Measure) -> str:
    """The written term that loses most in Jensen's inequality, or what puts the mean outside the domain."""
    mean = entries(measure.mean)
    if Probe(W).is_outside(tuple(mean)):
        return _excluding(W, mean)
    reader = Reader(W.shape, W.params, Meter())

    def gap(text: str) -> fmpq:
        program = reader.program(text)
        points = (measure.mean, *measure.atoms)
        at_mean, *values = cast(
            list[balls.Real], [balls.energy_at(program, entries(x), Meter()) for x in points]
        )
        with balls.precise():
            return balls.upper_rational(at_mean - sum(map(mul, measure.weights, values)))

    text = respelled(W.text)
    try:
        while len(terms := _varying_terms(text, reader)) == 1:
            text = terms[0]
        return max(terms, key=gap, default=text)
    except ProofError:
        return text


def stable_stretches(W: Energy) -> dict[str, Ranges]:
    """For each load path that stays in the domain, where no sampled measure beats the energy."""
    if W.shape not in ((2, 2), (3, 3)):
        return {}
    probe = Probe(W)
    search, found = MeasureSearch(probe), {}
    rounds = _FEW_ROUNDS if len(search.problem.minors) > 7 else _ROUNDS
    normals = probe.normals(1, 100, np.random.default_rng(8))

    def is_stable(point: Array) -> bool:
        if not np.isfinite(probe.values(point[None])[0][0]) or _has_lower_chord(probe, point):
            return False
        return (
            probe.curvatures(point[None], normals)[0].min() > -1e-7
            and search.support(point[search.kept], rounds) is None
        )

    for name, exponents in PATHS[W.shape[0]].items():

        def path(stretch: float, exponents: tuple[float, ...] = exponents) -> Array:
            return np.diag(stretch ** np.array(exponents, dtype=float)).ravel()

        if np.isfinite(probe.values(np.array([path(x) for x in _STRETCHES]))[0]).sum() > 1:
            found[name] = tuple(_ranges(lambda stretch: is_stable(path(stretch))))
    return found


def _has_lower_chord(probe: Probe, point: Array) -> bool:
    """Whether a change of one entry, however far, gives a laminate that beats the energy."""
    steps = np.abs(point).max() * _CHORD_STEPS
    (value,), (error,) = probe.values(point[None])
    offsets = steps[:, None, None] * np.eye(len(point))
    sides = (probe.values(point + sign * offsets) for sign in (1, -1))
    right, left = (((v + e + error - value) / steps[:, None]).min(axis=0) for v, e in sides)
    return bool(np.any(right + left < 0))


def _ranges(is_stable: Callable[[float], bool]) -> Iterator[tuple[float, float]]:
    def edge(k: int, other: int) -> float:
        """The last stable stretch towards an unstable one, to two decimals or 2%."""
        good = _STRETCHES[k]
        bad = _STRETCHES[other] if 0 <= other < len(_STRETCHES) else good
        while abs(good - bad) > max(0.0101, 0.02 * good * (good > 1.6)):
            middle = round((good + bad) / 2, 2)
            good, bad = (middle, bad) if is_stable(middle) else (good, middle)
        return good

    for stable, run in groupby(range(len(_STRETCHES)), key=lambda k: is_stable(_STRETCHES[k])):
        if stable:
            first, *rest = run
            last = (first, *rest)[-1]
            yield edge(first, first - 1), edge(last, last + 1)


def _varying_terms(text: str, reader: Reader) -> list[str]:
    """A product is multiplied out only if it has several such terms, and they mean something one by one."""
    terms = summands(text)
    if len(terms) > _MAX_TERMS:
        return []
    terms = [term for term in terms if not _is_constant(reader.program(term))]
    if parse_formula(text).kind == "sum":
        return terms
    singular = any(part.kind == "singular" for part in reader.program(text).parts)
    return terms if len(terms) > 1 and not singular else []


def _is_constant(program: Program) -> bool:
    varying = any(max(poly.degrees()[: program.variables]) > 0 for poly in program.polynomials)
    return not varying and all(part.kind != "singular" for part in program.parts)


def _excluding(W: Energy, mean: Sequence[fmpq]) -> str:
    for text in W.domain:
        if Probe(Energy("0", W.shape, W.params, [text])).is_outside(tuple(mean)):
            return one_line(text)
    parts = balls.undefined_parts(W._program, mean)
    return one_line(next((part for part in parts if part.required), parts[0]).text)
