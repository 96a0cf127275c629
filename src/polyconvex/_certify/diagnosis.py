"""What an engineer asks about an energy that is not polyconvex: which term, and at which stretches."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache
from itertools import groupby
from operator import mul
from typing import TypeAlias, cast

import numpy as np
from flint import arb, fmpq

from polyconvex._algebra.floats import Array
from polyconvex._algebra.precision import ball_precision
from polyconvex._algebra.rationals import simplest
from polyconvex._certify.composition.formula_text import respelled, summands
from polyconvex._certify.counterexamples.probes import Probe
from polyconvex._certify.counterexamples.sampled_measures import MeasureSearch
from polyconvex._certify.counterexamples.values import float_values, is_outside
from polyconvex._energy.model import EnergyModel
from polyconvex._errors import ProofError
from polyconvex._language import balls
from polyconvex._language.arithmetic import entries
from polyconvex._language.program import Part, Program
from polyconvex._language.syntax import parse_formula
from polyconvex._proofs.bounds import Measure, energy_at
from polyconvex._proofs.composition.formulas import Reader
from polyconvex._proofs.meter import Meter
from polyconvex._reports.statements import one_line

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
_FINE = np.arange(10, 1001) / 100
_FEW_ROUNDS, _ROUNDS = 6, 20  # of column generation at each stretch; few if it has all 19 minors
_CHORD_STEPS = np.concatenate([np.geomspace(1e-3, 0.04, 8), np.linspace(0.05, 3, 150)])
_MAX_TERMS = 50


def blamed_term(W: EnergyModel, measure: Measure) -> str:
    """The written term that loses most in Jensen's inequality, or what puts the mean outside the domain."""
    mean = entries(measure.mean)
    if is_outside(W, tuple(mean)):
        return _excluding(W, mean)
    reader = Reader(W.shape, W.params, Meter())

    def gap(text: str) -> arb:
        program = reader.program(text)
        points = (measure.mean, *measure.atoms)
        at_mean, *values = cast(list[balls.Real], [energy_at(program, entries(x), Meter()) for x in points])
        with ball_precision():
            return arb(at_mean - sum(map(mul, measure.weights, values))).mid()

    text = respelled(W.text)
    try:
        while len(terms := _varying_terms(text, reader)) == 1:
            text = terms[0]
        return max(terms, key=gap, default=text)
    except ProofError:
        return text


def stable_stretches(W: EnergyModel, known: Measure) -> dict[str, Ranges]:
    """For each load path in the domain, where neither a sampled measure nor the known one beats W."""
    if W.shape not in ((2, 2), (3, 3)):
        return {}
    sampler = _Sampler(W, known)
    found = {
        name: sampler.ranges(np.array(exponents, float)) for name, exponents in PATHS[W.shape[0]].items()
    }
    return {name: ranges for name, ranges in found.items() if ranges is not None}


class _Sampler:
    def __init__(self, W: EnergyModel, known: Measure) -> None:
        self.probe = probe = Probe(W)
        self.search, self.normals = MeasureSearch(W), probe.normals(1, 100, np.random.default_rng(8))
        self.mean, self.directions = np.array(known.mean, dtype=float), np.eye(len(probe.identity))
        self.singular = np.linalg.svd(self.mean, compute_uv=False)
        if len(known.atoms) == 2:
            jump = np.subtract(*(np.array(atom, dtype=object) for atom in known.atoms)).ravel()
            self.directions = np.vstack([self.directions, (jump / np.abs(jump).max()).astype(float)])

    def ranges(self, exponents: Array) -> Ranges | None:
        """None if the path leaves the domain at once."""
        on_path = _FINE[:, None, None] ** exponents * np.eye(len(exponents))
        finite = _FINE[np.isfinite(float_values(self.probe.W, on_path.reshape(len(_FINE), -1))[0])]

        @cache
        def is_stable(stretch: float) -> bool:
            diagonal = stretch**exponents
            if self._is_known_to_fail(diagonal):
                return False
            if np.isfinite(float_values(self.probe.W, np.diag(diagonal).reshape(1, -1))[0][0]):
                return self._nothing_beats(np.diag(diagonal).ravel())
            # A value that floats cannot hold is no failure, so the last one that they can hold decides.
            nearest = float(finite[np.abs(finite - stretch).argmin()])
            return nearest != stretch and self._is_inside(stretch, exponents) and is_stable(nearest)

        if not len(finite) or sum(self._is_inside(x, exponents) for x in _STRETCHES) < 2:
            return None
        samples = list(_STRETCHES)
        for suspect in self._suspects(exponents):
            covered = any(low <= suspect <= high for low, high in _ranges(is_stable, samples))
            if covered and not is_stable(suspect):
                samples = sorted([*samples, suspect])
        return tuple(_ranges(is_stable, samples))

    def _suspects(self, exponents: Array) -> list[float]:
        """The stretches at which the path shares a diagonal entry or a singular value with the known mean."""
        sizes = np.abs([*np.diag(self.mean), *self.singular]).clip(1e-9, 1e9)
        return sorted({round(float(x ** (1 / a)), 13) for x in sizes for a in exponents if a})

    def _is_known_to_fail(self, diagonal: Array) -> bool:
        if self.probe.W.isotropic and np.linalg.det(self.mean) > 0:
            return np.allclose(np.sort(diagonal)[::-1], self.singular, rtol=1e-11, atol=0)
        return np.allclose(np.diag(diagonal), self.mean, rtol=1e-11, atol=0)

    def _is_inside(self, stretch: float, exponents: Array) -> bool:
        """At a rational point of the path, which keeps J = 1 exactly."""
        order = 2 if np.any(exponents % 1) else 1
        root = simplest(stretch ** (1 / order), 1e-14)
        matrix = np.diag(np.array([root ** int(order * a) for a in exponents], dtype=object))
        return not is_outside(self.probe.W, tuple(map(fmpq, matrix.ravel())))

    def _nothing_beats(self, point: Array) -> bool:
        rounds = _FEW_ROUNDS if len(self.search.problem.minors) > 7 else _ROUNDS
        return (
            not self._has_lower_chord(point)
            and self.probe.curvatures(point[None], self.normals)[0].min() > -1e-7
            and self.search.support(point[self.search.kept], rounds) is None
        )

    def _has_lower_chord(self, point: Array) -> bool:
        """Whether a laminate in one entry or in the known direction, however wide, beats the energy."""
        steps = np.abs(point).max() * _CHORD_STEPS
        (value,), (error,) = float_values(self.probe.W, point[None])
        offsets = steps[:, None, None] * self.directions
        sides = (float_values(self.probe.W, point + sign * offsets) for sign in (1, -1))
        right, left = (((v + e + error - value) / steps[:, None]).min(axis=0) for v, e in sides)
        return bool(np.any(right + left < 0))


def _ranges(is_stable: Callable[[float], bool], samples: Sequence[float]) -> Iterator[tuple[float, float]]:
    def edge(k: int, other: int) -> float:
        """The last stable stretch towards an unstable one, to two decimals or 2%."""
        good = samples[k]
        bad = samples[other] if 0 <= other < len(samples) else good
        while abs(good - bad) > max(0.0101, 0.02 * good * (good > 1.6)):
            middle = round((good + bad) / 2, 2)
            good, bad = (middle, bad) if is_stable(middle) else (good, middle)
        return good

    for stable, run in groupby(range(len(samples)), key=lambda k: is_stable(samples[k])):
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


def _excluding(W: EnergyModel, mean: Sequence[fmpq]) -> str:
    for text in W.domain:
        if is_outside(EnergyModel("0", W.shape, W.params, [text]), tuple(mean)):
            return one_line(text)
    parts = _undefined_parts(W.program, mean)
    return one_line(next((part for part in parts if part.required), parts[0]).text)


def _undefined_parts(program: Program, entries: Sequence[fmpq]) -> list[Part]:
    with ball_precision():
        values = balls.places_at(program, entries)[program.variables :]
    return [part for part, value in zip(program.parts, values, strict=True) if value is None]
