"""Where no sampled measure beats W along a load case, so that it seems to equal its envelope."""

from functools import cached_property

import numpy as np

from polyconvex._algebra.floats import Array
from polyconvex._certify.counterexamples.sampled_atoms import SampledAtoms
from polyconvex._certify.counterexamples.values import float_values, is_costly
from polyconvex._energy.evaluation.batches import batch_values
from polyconvex._energy.model import EnergyModel
from polyconvex._envelope.cells.layouts import Layout
from polyconvex._envelope.cells.search import Searcher
from polyconvex._envelope.cells.solver import Prepared, prepared
from polyconvex._proofs.bounds import Measure
from polyconvex._runtime.deadlines import check_time
from polyconvex._stability.criteria import ANY_ERROR
from polyconvex._stability.pointwise_ranges import Survey
from polyconvex._stability.stretch_ranges import Ranges, ranges_where

_STRETCHES = (0.01, 0.1, 0.2, 0.4, 0.6, 0.8, 0.95, 1.0, 1.05, 1.25, 1.6, 2.5, 5.0, 10.0, 100.0)
_DENSE = tuple(np.exp(np.arange(-46, 47) * 0.15).tolist())
_PRECISION, _FINE = 0.005, 5e-4  # of an end; the cells find a measure far more quickly
_TOL, _LOOSE, _MISMATCH = 1e-7, 1e-3, 1e-5  # of the energy, twice, and of the minors
_MATCHED = 1e-9  # of each minor, by a measure that counts on its own
_VISITS = 10_000
_FEW_ROUNDS, _ROUNDS = 6, 20  # of column generation at each stretch; few if it has all 19 minors
_CHORD_STEPS = np.concatenate([np.geomspace(1e-3, 0.04, 8), np.linspace(0.05, 3, 150)])
_SUSPECT_RANGE = (1e-9, 1e9)  # of an entry of the known mean, so that each of its roots is finite
_SAME = 1e-11  # a matrix this near to the known mean is that mean, but for the rounding of a root


def cells_of(W: EnergyModel) -> Prepared | str | None:
    if not W.isotropic or is_costly(W):
        return None
    return prepared(W, Layout(W.shape[0], False), 2 ** W.shape[0])


class Rivals:
    """The `known` measure is a counterexample. No range covers its mean, however faint it is.

    A verdict comes with one, and must not wait a minute for the cells' search to compile. So then the cells
    only tell how W grows.
    """

    def __init__(self, W: EnergyModel, known: Measure | None) -> None:
        self.W, self.directions = W, np.eye(W.outline.variables)
        self.cells, self._is_plain = cells_of(W), bool(known)
        self.mean = np.array(known.mean, dtype=float) if known else None
        if known and len(known.atoms) == 2:
            jump = np.subtract(*(np.array(atom, dtype=object) for atom in known.atoms)).ravel()
            self.directions = np.vstack([self.directions, (jump / np.abs(jump).max()).astype(float)])

    def suspects(self, slopes: Array) -> Array:
        """The stretches at which a path shares a diagonal entry or a singular value with the known mean."""
        if self.mean is None:
            return np.zeros(0)
        sizes = np.abs([*np.diag(self.mean), *np.linalg.svd(self.mean)[1]]).clip(*_SUSPECT_RANGE)
        return np.unique([round(float(x ** (1 / a)), 13) for x in sizes for a in slopes if a])

    def ranges(self, survey: Survey) -> Ranges:
        """Only within the ranges of weak ellipticity, which dense samples find far more cheaply."""
        if isinstance(self.cells, str):  # the envelope is −∞
            return ()
        case, finite = survey.case, survey.stretches[np.isfinite(survey.tested.stress)]

        def holds(stretches: Array) -> Array:
            return np.array([is_unbeaten(x) for x in stretches.tolist()])

        def is_unbeaten(stretch: float) -> bool:
            if stretch not in verdicts:
                F = case.matrices(np.array([stretch]))[0]
                if np.isnan(F).any() or self._is_known_to_fail(F):
                    verdicts[stretch] = False
                elif np.isfinite(float_values(self.W, F.reshape(1, -1))[0][0]):
                    verdicts[stretch] = self._nothing_beats(F)
                else:  # a value that floats cannot hold is no failure, so the last one that they can decides
                    verdicts[stretch] = len(usable) > 0 and is_unbeaten(
                        usable[np.abs(usable - stretch).argmin()]
                    )
            return verdicts[stretch]

        verdicts: dict[float, bool] = {}
        usable = finite[np.isfinite(float_values(self.W, case.matrices(finite).reshape(len(finite), -1))[0])]
        found: Ranges = ()
        stretches, precision = (
            (_DENSE, _FINE) if self.cells and not self._is_plain else (_STRETCHES, _PRECISION)
        )
        for low, high in survey.ranges("elliptic", strict=False, precision=_FINE):
            inner = [x for x in (*stretches, *self.suspects(case.slopes)) if low < x < high]
            samples = np.unique([low, high, *(inner or [(low * high) ** 0.5])])
            found += ranges_where(holds, samples, holds(samples), precision)
        return found

    @cached_property
    def _search(self) -> SampledAtoms:
        return SampledAtoms(self.W)

    def _is_known_to_fail(self, F: Array) -> bool:
        if self.mean is None:
            return False
        if self.W.isotropic and np.linalg.det(self.mean) > 0:
            return np.allclose(np.linalg.svd(F)[1], np.linalg.svd(self.mean)[1], rtol=_SAME, atol=0)
        return np.allclose(F, self.mean, rtol=_SAME, atol=0)

    def _nothing_beats(self, F: Array) -> bool:
        check_time()
        if isinstance(self.cells, Prepared):
            if _is_outgrown(self.W, self.cells, F):
                return False
            if not self._is_plain and (verdict := _by_cells(self.W, self.cells, F)) is not None:
                return verdict
        rounds = _FEW_ROUNDS if len(self._search.problem.minors) > 7 else _ROUNDS
        point = F.ravel()
        return not self._has_lower_chord(point) and not len(
            self._search.violating_steps(point[self._search.kept], rounds)
        )

    def _has_lower_chord(self, point: Array) -> bool:
        """Whether a laminate in one entry or in the known direction, however wide, beats the energy."""
        steps = np.abs(point).max() * _CHORD_STEPS
        (value,), (error,) = float_values(self.W, point[None])
        offsets = steps[:, None, None] * self.directions
        sides = (float_values(self.W, point + sign * offsets) for sign in (1, -1))
        right, left = (((v + e + error - value) / steps[:, None]).min(axis=0) for v, e in sides)
        return bool(np.any(right + left < 0))


def _is_outgrown(W: EnergyModel, cells: Prepared, F: Array) -> bool:
    """If W grows less than the stretches, far and light atoms relieve it of any stress but a pressure."""
    terrain = cells.terrain
    if terrain.used[1:-1].any():
        return False
    stresses = np.diag(batch_values(W, F.reshape(1, -1), 1, ANY_ERROR)[2].reshape(F.shape) * F)
    allowed = _TOL * max(cells.modulus, np.abs(stresses).max())
    return bool(np.ptp(stresses) > allowed or terrain.ray * stresses[0] > allowed)


def _by_cells(W: EnergyModel, cells: Prepared, F: Array) -> bool | None:
    """Whether the highest minorant reaches W; None if the search stalls. A loose check adds wells."""
    point, energy, searcher = np.diag(F).copy(), float(W(F)), Searcher(cells.checker, cells.terrain)
    minors, unit = cells.checker.layout.minors(point), max(cells.modulus, abs(energy))
    # The search has only floats, in which the terms of an Ogden card with a tiny exponent cancel.
    rounding = W.frame.energies(W.frame.inward(F.reshape(1, -1)), np.inf)[1][0] * float(W.frame.unit)
    tight, loose = np.fmax(np.array([_TOL, _LOOSE]) * unit, rounding if rounding < np.inf else 0)
    with cells.lock, np.errstate(all="ignore"):
        searcher.restart(point)
        for _ in range(_FEW_ROUNDS):
            depth, mismatch = searcher.settle(point, unit, tight / 100)
            if not (depth < tight and mismatch < _MISMATCH):
                # A search also stalls on its way to a well at infinity, long after it has beaten W.
                _, weights, atoms = searcher.measures(searcher.memory)
                missed = np.abs(weights @ cells.checker.layout.minors(atoms) - minors) / np.abs(minors)
                values = batch_values(W, (atoms[:, None] * np.eye(len(F))).reshape(-1, F.size), 1)[0]
                if missed.max() < _MATCHED and weights @ values < energy - loose:
                    return False
                continue
            if searcher.minorant @ minors < energy - tight:
                return False
            lowered = searcher.minorant * cells.terrain.used - loose * np.eye(len(minors))[0]
            verdict = cells.checker.check(lowered, budget=_VISITS)
            if not verdict.crossed or verdict.atom is None:
                return True
            searcher.suggest(verdict.atom)
    return None
