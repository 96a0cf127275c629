"""The stretches along the usual load paths at which an energy seems to equal its envelope."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache
from itertools import groupby
from typing import TypeAlias

import numpy as np
from flint import fmpq

from polyconvex._algebra.floats import Array
from polyconvex._algebra.rationals import simplest
from polyconvex._certify.counterexamples.curvatures import Curvatures, random_normals
from polyconvex._certify.counterexamples.sampled_atoms import SampledAtoms
from polyconvex._certify.counterexamples.values import float_values, is_outside
from polyconvex._energy.model import EnergyModel
from polyconvex._proofs.bounds import Measure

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
_SUSPECT_RANGE = (1e-9, 1e9)  # of an entry of the known mean, so that each of its roots is finite
_SAME = 1e-11  # a matrix this near to the known mean is that mean, but for the rounding of a root
_ROOT_ROUNDING = 1e-14  # within this, a stretch is read as the simplest fraction
_STEP, _RELATIVE_STEP, _RELATIVE_FROM = (
    0.0101,
    0.02,
    1.6,
)  # bisection ends at two decimals, or at 2% when large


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
        self.W = W
        self.search, self.normals = (
            SampledAtoms(W),
            random_normals(1, 100, W.shape, np.random.default_rng(8)),
        )
        self.mean, self.directions = np.array(known.mean, dtype=float), np.eye(W.outline.variables)
        self.singular = np.linalg.svd(self.mean, compute_uv=False)
        if len(known.atoms) == 2:
            jump = np.subtract(*(np.array(atom, dtype=object) for atom in known.atoms)).ravel()
            self.directions = np.vstack([self.directions, (jump / np.abs(jump).max()).astype(float)])

    def ranges(self, exponents: Array) -> Ranges | None:
        """None if the path leaves the domain at once."""
        on_path = _FINE[:, None, None] ** exponents * np.eye(len(exponents))
        finite = _FINE[np.isfinite(float_values(self.W, on_path.reshape(len(_FINE), -1))[0])]

        @cache
        def is_stable(stretch: float) -> bool:
            diagonal = stretch**exponents
            if self._is_known_to_fail(diagonal):
                return False
            if np.isfinite(float_values(self.W, np.diag(diagonal).reshape(1, -1))[0][0]):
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
        sizes = np.abs([*np.diag(self.mean), *self.singular]).clip(*_SUSPECT_RANGE)
        return sorted({round(float(x ** (1 / a)), 13) for x in sizes for a in exponents if a})

    def _is_known_to_fail(self, diagonal: Array) -> bool:
        if self.W.isotropic and np.linalg.det(self.mean) > 0:
            return np.allclose(np.sort(diagonal)[::-1], self.singular, rtol=_SAME, atol=0)
        return np.allclose(np.diag(diagonal), self.mean, rtol=_SAME, atol=0)

    def _is_inside(self, stretch: float, exponents: Array) -> bool:
        """At a rational point of the path, which keeps J = 1 exactly."""
        order = 2 if np.any(exponents % 1) else 1
        root = simplest(stretch ** (1 / order), _ROOT_ROUNDING)
        matrix = np.diag(np.array([root ** int(order * a) for a in exponents], dtype=object))
        return not is_outside(self.W, tuple(map(fmpq, matrix.ravel())))

    def _nothing_beats(self, point: Array) -> bool:
        rounds = _FEW_ROUNDS if len(self.search.problem.minors) > 7 else _ROUNDS
        return (
            not self._has_lower_chord(point)
            and not Curvatures(self.W.frame, self.W.shape, point[None]).are_clearly_negative(self.normals)[0]
            and not len(self.search.violating_steps(point[self.search.kept], rounds))
        )

    def _has_lower_chord(self, point: Array) -> bool:
        """Whether a laminate in one entry or in the known direction, however wide, beats the energy."""
        steps = np.abs(point).max() * _CHORD_STEPS
        (value,), (error,) = float_values(self.W, point[None])
        offsets = steps[:, None, None] * self.directions
        sides = (float_values(self.W, point + sign * offsets) for sign in (1, -1))
        right, left = (((v + e + error - value) / steps[:, None]).min(axis=0) for v, e in sides)
        return bool(np.any(right + left < 0))


def _ranges(is_stable: Callable[[float], bool], samples: Sequence[float]) -> Iterator[tuple[float, float]]:
    def edge(k: int, other: int) -> float:
        """The last stable stretch towards an unstable one, to two decimals or 2%."""
        good = samples[k]
        bad = samples[other] if 0 <= other < len(samples) else good
        while abs(good - bad) > max(_STEP, _RELATIVE_STEP * good * (good > _RELATIVE_FROM)):
            middle = round((good + bad) / 2, 2)
            good, bad = (middle, bad) if is_stable(middle) else (good, middle)
        return good

    for stable, run in groupby(range(len(samples)), key=lambda k: is_stable(samples[k])):
        if stable:
            first, *rest = run
            last = (first, *rest)[-1]
            yield edge(first, first - 1), edge(last, last + 1)
