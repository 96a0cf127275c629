"""The best checked bounds so far for each point of a batch. Searches make offers; the checker decides."""

import threading
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from polyconvex._algebra.floats import Array
from polyconvex._energy.frame import Frame
from polyconvex._energy.problem_values import minor_values
from polyconvex._energy.program_frames import CallableFrame
from polyconvex._envelope.charts import Chart
from polyconvex._envelope.check import (
    Measures,
    lower_bounds,
    minorant_values,
    tangent_minorants,
    upper_bounds,
)
from polyconvex._envelope.closure import allowed_width, contradiction, is_closed, is_rounding
from polyconvex._envelope.padding import PaddedMeasures
from polyconvex._envelope.strain_energy import StrainEnergy
from polyconvex._runtime.deadlines import uninterrupted
from polyconvex._runtime.threads import in_threads, runs
from polyconvex._sos.polar.relaxation import PolarRelaxation
from polyconvex._sos.relaxation import Relaxation
from polyconvex._tolerances import ATOM_ERROR, LEAST_GAIN, STRESS_AGREEMENT, STRESS_GAP

_LOWEST = -np.finfo(float).max  # bounds an energy that is finite, but below all floats
_PADDED = 2**31 - 1  # the source of a measure that is final
_NEAR_BEST = 1e-9  # of the scale: without a minorant, such a measure may supply the stress


@dataclass(frozen=True)
class Route:
    """How a lower bound was obtained."""

    method: str = "none"
    order: int = 0
    reductions: tuple[str, ...] = ()
    blocks: tuple[int, ...] = ()
    ranks: tuple[int, ...] | None = None  # those of the solver's moment matrix, if it had a whole one


PROVED = Route("proof of polyconvexity")


class Brackets:
    """Bounds in the user's units. Threads may make offers at once if their points differ."""

    def __init__(self, points: Array, minors: int, tol: float, scale: float, workers: int = 1) -> None:
        count = len(points)
        self.points, self.tol, self.scale, self.workers = points, tol, scale, workers
        self.lower, self.upper, self.value = (
            np.full(count, -np.inf),
            np.full(count, np.inf),
            np.full(count, np.inf),
        )
        self.energy = np.full(count, np.inf)
        self.minorant = np.zeros((count, 1 + minors))
        self.minorant[:, 0] = -np.inf
        self.stress = np.full(points.shape, np.nan)
        # How far the minorant's stress was from that of a stationary measure, in the frame's units;
        # 0 once the stress is resolved by other means.
        self.doubt = np.full(count, np.inf, dtype=np.float32)
        self.route, self.routes = np.zeros(count, dtype=np.int32), {Route(): 0}
        self.reason, self.reasons = np.zeros(count, dtype=np.int32), {"": 0}
        self.certificates: dict[int, tuple[Frame, Chart, Relaxation, Array]] | None = None
        self._source = np.full(count, -1, dtype=np.int32)  # −1 stands for the single atom F
        self._measures: list[tuple[Array, Measures]] = []
        self._contradictions: dict[int, tuple[float, float]] = {}
        self._padded = PaddedMeasures(*points.shape)
        self._lock = threading.Lock()

    def closed(self, indices: Any = slice(None), tol: float | None = None) -> Array:
        return is_closed(self.lower[indices], self.upper[indices], tol or self.tol, self.scale)

    def progress(self) -> str:
        return f"{np.count_nonzero(~self.closed()):,} of {len(self.points):,} open"

    def width(self, value: Any) -> Any:
        """How wide a closed bracket around this value may be."""
        return allowed_width(value, self.tol, self.scale)

    def offer_points(self, frame: Frame, chart: Chart) -> None:
        """The first upper bound: W(F) itself."""

        def offer(run: slice) -> None:
            indices, (values, errors) = chart.indices[run], frame.energies(chart.points[run])
            with np.errstate(over="ignore", invalid="ignore"):
                values, bounds = values * float(frame.unit), (values + errors) * float(frame.unit)
            with uninterrupted():
                self.energy[indices] = np.where(np.isnan(errors), np.nan, values)
                self.value[indices] = values
                self.upper[indices] = np.where(values == -np.inf, _LOWEST, np.fmin(bounds, np.inf))

        is_foreign = isinstance(frame, CallableFrame)  # a user's function may not bear threads
        in_threads(offer, [slice(None)] if is_foreign else runs(len(chart)), self.workers)

    def offer_energy(self, indices: Array, values: Array, errors: Array, stress: Array) -> None:
        """W is proved polyconvex, so its value bounds the envelope from both sides."""
        lower = np.maximum(self.lower[indices], values - errors)
        upper = np.minimum(self.upper[indices], values + errors)
        for k in np.flatnonzero((upper < lower) & ~is_rounding(lower, upper, self.scale)):
            self._contradictions[int(indices[k])] = (lower[k], upper[k])
        self.energy[indices] = self.value[indices] = values
        self.lower[indices], self.upper[indices] = values - errors, values + errors
        self.stress[indices], self.doubt[indices], self._source[indices] = stress, 0, -1
        # The minorant comes from the proof, when someone asks for it.
        self.minorant[indices, 0], self.route[indices] = 0, self._code(self.routes, PROVED)

    def offer_overflow(self, indices: Array) -> None:
        """W is proved polyconvex, and is finite but above all floats. So is the slope of its minorant."""
        self.lower[indices], self.minorant[indices, 1:] = -_LOWEST / 2, np.nan
        self.route[indices] = self._code(self.routes, PROVED)
        self.explain(indices, "the envelope is W(F), which is beyond the range of floats. Rescale the energy")

    @uninterrupted()
    def offer_certificates(
        self,
        frame: Frame,
        chart: Chart,
        relaxation: Relaxation | PolarRelaxation,
        t: Array,
        route: Route,
        concession: float = 0.0,
    ) -> None:
        """Take the lower bounds that improve on ours, or lose less than `concession` of the tolerance."""
        lower, minorants = lower_bounds(frame, chart, relaxation.space, relaxation.size, t)
        better = self._take_lower(frame, chart, lower, minorants, route, concession)
        if self.certificates is not None and isinstance(relaxation, Relaxation):
            for k in np.flatnonzero(better):
                self.certificates[int(chart.indices[k])] = (frame, chart[k : k + 1], relaxation, t[k])

    def offer_tangents(
        self, frame: Frame, chart: Chart, strain: StrainEnergy, contacts: Array, factors: Array, route: Route
    ) -> Array:
        """Take the bounds of `tangent_minorants`, and return their coefficients."""
        accepted, coefficients, errors = tangent_minorants(chart, strain, contacts, factors)
        lower, minorants = minorant_values(frame, chart, coefficients, errors)
        self._take_lower(frame, chart, np.where(accepted, lower, -np.inf), minorants, route, 0)
        return coefficients

    def offer_minorant(
        self, frame: Frame, chart: Chart, multipliers: Array, height: float, route: Route
    ) -> None:
        """For one point: `boxes.least_height` has proved that W − ⟨multipliers, minors⟩ ≥ height."""
        if np.isfinite(height):
            coefficients = multipliers[None].copy()
            coefficients[0, 0] += height
            self.offer_minorants(frame, chart, coefficients, route)

    def offer_minorants(self, frame: Frame, chart: Chart, coefficients: Array, route: Route) -> None:
        """One for each point, which intervals have proved to lie below W in the chart."""
        errors = np.spacing(np.abs(coefficients))
        self._take_lower(frame, chart, *minorant_values(frame, chart, coefficients, errors), route, 0)

    @uninterrupted()
    def _take_lower(
        self, frame: Frame, chart: Chart, lower: Array, minorants: Array, route: Route, concession: float
    ) -> Array:
        lower = lower * float(frame.unit)
        slack = concession * self.width(np.nan_to_num(lower)) if concession else 0
        better = np.isfinite(lower) & (lower + slack > self.lower[chart.indices])
        indices = chart.indices[better]
        self.lower[indices], self.route[indices] = lower[better], self._code(self.routes, route)
        self.minorant[indices] = minorants[better] @ frame.minorant_map[: minorants.shape[1]]
        self.stress[indices] = _stress(frame, chart.points[better], minorants[better])
        return better

    @uninterrupted()
    def offer_measures(self, frame: Frame, chart: Chart, measures: Measures, multipliers: Array) -> Array:
        """Take the upper bounds that improve on ours, and return those of all the measures."""
        atoms = chart.lift_atoms(np.repeat(np.arange(len(chart)), measures.counts), measures.atoms)
        slopes = chart.lift_minorants(multipliers)
        negligible = ATOM_ERROR * frame.softness * np.abs(self.energy[chart.indices]) / float(frame.unit)
        upper, value = upper_bounds(
            frame, chart.points, Measures(measures.counts, measures.weights, atoms), slopes, negligible
        )
        upper *= float(frame.unit)
        # A single atom can only be F itself, which we hold already and without rounding.
        better = (upper < self._to_beat(chart.indices)) & (measures.counts > 1)
        indices = chart.indices[better]
        self.upper[indices], self.value[indices] = upper[better], value[better] * float(frame.unit)
        unguided = (upper <= self.upper[chart.indices] + _NEAR_BEST * self.scale) & (
            self.lower[chart.indices] == -np.inf
        )
        unguided &= np.isfinite(upper)
        self.stress[chart.indices[unguided]] = _stress(frame, chart.points[unguided], slopes[unguided])
        with self._lock:
            self._source[indices] = len(self._measures)
            self._measures.append(
                (indices, Measures(measures.counts, measures.weights, frame.outward(atoms))[better])
            )
        return upper

    def _to_beat(self, indices: Array) -> Array:
        """A measure means microstructure, so it has to lie below W(F) by more than the rounding of both."""
        upper, energy = self.upper[indices], self.energy[indices]
        with np.errstate(invalid="ignore"):
            below = energy - (upper - energy) - LEAST_GAIN * np.abs(energy)
        return np.where(self.is_single(indices) & np.isfinite(below), below, upper)

    def is_single(self, indices: Array) -> Array:
        """Whether the best measure is the single atom F."""
        return self._source[indices] < 0

    def refine_stress(
        self,
        frame: Frame,
        chart: Chart,
        multipliers: Array,
        single: Array,
        costs: Array | float = np.inf,
        conceded: float = 0.0,
    ) -> None:
        """A minorant that closes the bracket fixes the stress only to the root of the gap.

        A stationary measure's multipliers fix it to round-off, and so does ∇W where the measure is `single`.
        They are taken where they agree with the minorant, which rules out kinks and the edge of the domain.
        Beside a large bulk modulus, a measure may change the stress though its gain is lost in rounding. So
        one whose `costs` tie with W(F) counts too. At a single atom, the share of the gap that a search has
        `conceded` on purpose casts no doubt on it.
        """
        stress = _stress(frame, chart.points, chart.lift_minorants(multipliers))
        energy, unbeaten = self.energy[chart.indices], self.is_single(chart.indices)
        tied = ~single & (costs < energy + ATOM_ERROR * np.abs(energy))
        stale, single = single & ~unbeaten, unbeaten & ~tied
        if single.any():
            stress[single] = frame.derivatives(chart.points[single])[0] * float(frame.unit / frame.length)
        change = np.abs(stress - self.stress[chart.indices]).max(axis=1) * float(frame.length / frame.unit)
        narrow = self.closed(chart.indices, STRESS_GAP)
        if conceded:
            narrow |= single & self.closed(chart.indices, STRESS_GAP + conceded)
        agrees = (change < STRESS_AGREEMENT) & narrow
        # A single atom says nothing where a better measure is known.
        self.stress[chart.indices[agrees & ~stale]] = stress[agrees & ~stale]
        self.doubt[chart.indices] = np.where(stale, np.inf, np.nan_to_num(change, nan=1).clip(1e-30, 1))

    def trust_stress(self, indices: Array) -> None:
        """Newton's method has resolved the stress, unless a better measure than its own is known."""
        self.doubt[indices[self.doubt[indices] < np.inf]] = 0

    def settle(self, indices: Array, infinity: float, reason: str, route: Route) -> None:
        """Record an envelope that was proved to be ±∞. A finite bound on the other side contradicts that."""
        clash = self.upper[indices] < infinity if infinity > 0 else self.lower[indices] > infinity
        for index in indices[clash].tolist():
            self._contradictions[index] = (max(self.lower[index], infinity), min(self.upper[index], infinity))
        self.lower[indices] = self.upper[indices] = self.value[indices] = infinity
        self.minorant[indices], self.stress[indices], self._source[indices] = 0, np.nan, -1
        self.minorant[indices, 0] = infinity
        self.route[indices] = self._code(self.routes, route)
        self.explain(indices, reason)

    def reconcile(self) -> None:
        """Close the gap where rounding has put `upper` below `lower`. Anything more is a contradiction."""
        crossed = np.flatnonzero(self.upper < self.lower)
        excused = is_rounding(self.lower[crossed], self.upper[crossed], self.scale)
        self.upper[crossed[excused]] = self.lower[crossed[excused]]
        self._contradictions |= {i: (self.lower[i], self.upper[i]) for i in crossed[~excused].tolist()}
        for index, bounds in self._contradictions.items():
            self.lower[index], self.upper[index], self.value[index] = -np.inf, np.inf, np.inf
            self.minorant[index], self.stress[index], self._source[index], self.route[index] = (
                0,
                np.nan,
                -1,
                0,
            )
            self.minorant[index, 0] = -np.inf
            self.explain(np.array([index]), contradiction(*bounds))

    def rename(self, indices: Array, old: Route, new: Route) -> None:
        self.route[indices[self.route[indices] == self._code(self.routes, old)]] = self._code(
            self.routes, new
        )

    def explain(self, indices: Array, reason: str) -> None:
        self.reason[indices] = self._code(self.reasons, reason)

    def measure_at(self, index: int) -> tuple[Array, Array]:
        """The weights and atoms of one point."""
        if self._source[index] < 0:
            return np.ones(1), self.points[index, None]
        indices, measures = self._measures[self._source[index]]
        measure = measures[indices == index]
        return measure.weights, measure.atoms

    def consolidate(self) -> None:
        """End the offers of measures for the points that have had some, and let go of all but the best."""
        stored, self._measures = self._measures, []
        if not stored:
            return
        rows = [
            (indices, measures, self._source[indices] == k) for k, (indices, measures) in enumerate(stored)
        ]
        self._padded.reserve(
            max(measures.counts[best].max(initial=1) for _, measures, best in rows),
            max(indices.max(initial=-1) + 1 for indices, _, _ in rows),
        )
        with uninterrupted():
            in_threads(lambda row: self._padded.write(*row), rows, self.workers)
        for indices, _, best in rows:
            self._source[indices[best]] = _PADDED

    @cached_property
    def padded_measures(self) -> tuple[Array, Array]:
        """The weights and atoms of `PaddedMeasures`. This ends all offers."""
        self.consolidate()
        single = np.flatnonzero(self._source < 0)
        for indices in (single[run] for run in runs(len(single))):
            self._padded.write_points(indices, self.points[indices], np.isfinite(self.upper[indices]))
        return self._padded.weights, self._padded.atoms

    def _code(self, table: dict[Any, int], key: Any) -> int:
        with self._lock:
            return table.setdefault(key, len(table))


def _stress(frame: Frame, points: Array, minorants: Array) -> Array:
    if minorants.shape[1] == 1 + points.shape[1]:
        return minorants[:, 1:] * float(frame.unit / frame.length)
    gradients = minor_values(frame.problem).gradients(points)
    return (minorants[:, None, :] @ gradients)[:, 0] * float(frame.unit / frame.length)
