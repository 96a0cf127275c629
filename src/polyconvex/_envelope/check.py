"""The one checker. Every bound in a result comes from here, whichever search proposed it.

It works in floating point with explicit allowances for rounding, in a frame where the data has size one.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from polyconvex._algebra.floats import EPS, TINY, Array, FloatPolys, row_maxima
from polyconvex._algebra.rationals import exact
from polyconvex._energy.frame import Frame
from polyconvex._energy.problem_values import leading_minors, minor_values
from polyconvex._envelope.charts import Chart
from polyconvex._envelope.strain_energy import StrainEnergy
from polyconvex._sos.gram_space import GramSpace
from polyconvex._tolerances import MINORS_MISMATCH, ROTATION_ERROR


@dataclass(frozen=True)
class Measures:
    """One measure for each point, end to end: point i has the next `counts[i]` ≥ 1 weights and atoms."""

    counts: Array
    weights: Array
    atoms: Array

    def __getitem__(self, chosen: Array) -> "Measures":
        """The measures of the points that a mask selects."""
        atoms = np.repeat(chosen, self.counts)
        return Measures(self.counts[chosen], self.weights[atoms], self.atoms[atoms])

    def means(self, values: Array) -> Array:
        return self.weights[None] @ values if len(self.counts) == 1 else self._averaging @ values

    @cached_property
    def _averaging(self) -> sparse.csr_array:
        starts = np.append(0, np.cumsum(self.counts))
        return sparse.csr_array((self.weights, np.arange(len(self.weights)), starts))


def lower_bounds(frame: Frame, chart: Chart, space: GramSpace, size: int, t: Array) -> tuple[Array, Array]:
    """The minorants that the parameters t certify, and their values at the points; −∞ where t fails."""
    accepted = space.is_certificate(t)
    coefficients, errors = (part[:, :size] for part in space.free_values(np.where(accepted[:, None], t, 0)))
    values, minorants = minorant_values(frame, chart, coefficients, errors)
    return np.where(accepted, values, -np.inf), minorants


def tangent_minorants(
    chart: Chart, strain: StrainEnergy, contacts: Array, factors: Array
) -> tuple[Array, Array, Array]:
    """Affine minorants from f's tangent planes at `contacts`: which hold, their coefficients, and errors.

    The convex f lies above intercept + ⟨stress, ZᵀZ⟩. If stress − LLᵀ is diagonally dominant for the
    `factors` L, that is at least intercept + |ZL|², and |ZL|² ≥ 2⟨Y, ZL⟩ − |Y|² for any Y. We take Y near FL.
    """
    rounding = (chart.coordinates.shape[1] + 3) * EPS
    with np.errstate(all="ignore"):
        tangent, errors = strain.tangent.enclose(contacts)
        rest = strain.matrices(tangent[:, 1:]) - factors @ factors.mT
        doubt = strain.matrices(errors[:, 1:]) + rounding * (np.abs(factors) @ np.abs(factors).mT) + TINY
        dominant = 2 * np.einsum("kbii->kbi", rest) >= (np.abs(rest) + doubt).sum(axis=3) * (1 + rounding)
        Y = strain.in_blocks(chart.coordinates) @ factors
        squares = np.einsum("kbij,kbij->k", Y, Y)
        slopes, sizes = (2 * Y @ factors.mT, 2 * np.abs(Y) @ np.abs(factors).mT)
        coefficients = np.column_stack([tangent[:, 0] - squares, slopes.reshape(len(Y), -1)])
        sizes = np.column_stack([np.abs(tangent[:, 0]) + squares, sizes.reshape(len(Y), -1)])
        bounds = rounding * sizes + TINY
        bounds[:, 0] += errors[:, 0]
    accepted = dominant.all(axis=(1, 2)) & np.isfinite(np.einsum("ki->k", bounds))
    return accepted, np.where(accepted[:, None], coefficients, 0), np.where(accepted[:, None], bounds, 0)


def minorant_values(frame: Frame, chart: Chart, coefficients: Array, errors: Array) -> tuple[Array, Array]:
    """Minorants that hold in the chart to within `errors`, lifted and lowered so that they hold for F.

    Affine ones may leave out the coefficients of the higher minors.
    """
    minorants = chart.lift_minorants(coefficients)
    table = leading_minors(frame.problem, minorants.shape[1])
    minors, minor_errors = table.enclose(chart.points)
    sizes = _minor_sizes(table, chart.points)
    # Rounding of the sum, of F on its way into the frame, and of the rotations.
    relative = (minors.shape[1] + 4 * frame.offset) * EPS + 2 * ROTATION_ERROR * (type(chart) is not Chart)
    allowances = np.vecdot(np.abs(minorants), minor_errors + relative * sizes)
    minorants[:, 0] -= allowances + np.einsum("ki->k", errors) * sizes.max(axis=1)
    return np.where(chart.is_sound(), np.vecdot(minorants, minors), -np.inf), minorants


def upper_bounds(
    frame: Frame, points: Array, measures: Measures, slopes: Array, negligible: Array
) -> tuple[Array, Array]:
    """Each measure's mean energy, with and without the allowance; +∞ where it is not admissible.

    The minors can only match to round-off. What is left of the mismatch is priced by `slopes`, the best
    estimate of the envelope's derivative with respect to the minors. Energies with errors above
    `negligible` are computed again, more precisely.
    """
    with np.errstate(all="ignore"):
        energies, errors = frame.energies(
            measures.atoms, np.repeat(np.nan_to_num(negligible), measures.counts)
        )
        minors, minor_errors = minor_values(frame.problem).enclose(measures.atoms)
        # The minors of a large, flat atom cancel to nothing in floating point, however light it is.
        light = np.flatnonzero(measures.weights < 0.1)
        blur = measures.weights[light] * row_maxima(minor_errors[light])
        for k in light[(blur > MINORS_MISMATCH / 16) & (blur < np.inf)]:
            entries = list(map(exact, measures.atoms[k]))
            minors[k] = [float(p(*entries)) for p in minor_values(frame.problem).polys]
            minor_errors[k] = EPS * np.abs(minors[k])
        mismatch = np.abs(measures.means(minors) - minor_values(frame.problem)(points))
        mismatch += measures.means(minor_errors)
        errors += np.abs(energies) * EPS * np.repeat(measures.counts, measures.counts)
        energies[~(measures.weights > 0)] = np.inf
        values, allowances = measures.means(np.stack([energies, errors], axis=1)).T
        sizes = _minor_sizes(minor_values(frame.problem), points)
        priced = (mismatch + 4 * frame.offset * EPS * sizes if frame.offset else mismatch)[
            :, : slopes.shape[1]
        ]
        allowances = allowances + np.vecdot(np.abs(slopes), priced)
        admissible = np.all(mismatch <= MINORS_MISMATCH * sizes, axis=1) & np.isfinite(values + allowances)
        return np.where(admissible, values + allowances, np.inf), np.where(admissible, values, np.inf)


def _minor_sizes(minors: FloatPolys, points: Array) -> Array:
    """max(|F|, 1) to the degree of each minor."""
    norms = np.sqrt(np.einsum("ki,ki->k", points, points)).clip(1)
    powers = np.array([norms**power for power in range(minors.degree + 1)])
    return powers[minors.degrees].T
