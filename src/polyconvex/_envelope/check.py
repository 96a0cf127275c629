"""The one checker. Every bound in a result comes from here, whichever search proposed it.

It works in floating point with explicit allowances for rounding, in a frame where the data has size one.
"""

from dataclasses import dataclass

import numpy as np

from polyconvex._algebra.floats import EPS, Array
from polyconvex._algebra.polynomials import degree
from polyconvex._algebra.rationals import exact
from polyconvex._energy.frame import Frame
from polyconvex._energy.problem_values import minor_values
from polyconvex._envelope.charts import Chart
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
        return np.add.reduceat(values * self.weights[:, None], np.cumsum(self.counts) - self.counts)


def lower_bounds(frame: Frame, chart: Chart, space: GramSpace, size: int, t: Array) -> tuple[Array, Array]:
    """The minorants that the parameters t certify, and their values at the points; −∞ where t fails."""
    accepted = space.is_certificate(t)
    coefficients, errors = (part[:, :size] for part in space.free_values(np.where(accepted[:, None], t, 0)))
    values, minorants = minorant_values(frame, chart, coefficients, errors)
    return np.where(accepted, values, -np.inf), minorants


def minorant_values(frame: Frame, chart: Chart, coefficients: Array, errors: Array) -> tuple[Array, Array]:
    """Minorants that hold in the chart to within `errors`, lifted and lowered so that they hold for F."""
    minorants = chart.lift_minorants(coefficients)
    minors, minor_errors = minor_values(frame.problem).enclose(chart.points)
    sizes = _minor_sizes(frame, chart.points)
    # Rounding of the sum, of F on its way into the frame, and of the rotations.
    relative = (minors.shape[1] + 4 * frame.offset) * EPS + 2 * ROTATION_ERROR * (type(chart) is not Chart)
    allowances = np.sum(np.abs(minorants) * (minor_errors + relative * sizes), axis=1)
    allowances += errors.sum(axis=1) * sizes.max(axis=1)
    minorants[:, 0] -= allowances
    return np.where(chart.is_sound(), np.sum(minorants * minors, axis=1), -np.inf), minorants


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
        blurred = (measures.weights * minor_errors.max(axis=1) > MINORS_MISMATCH / 16) & (
            measures.weights < 0.1
        )
        for k in np.flatnonzero(blurred & np.isfinite(minor_errors).all(axis=1)):
            entries = list(map(exact, measures.atoms[k]))
            minors[k] = [float(p(*entries)) for p in minor_values(frame.problem).polys]
            minor_errors[k] = EPS * np.abs(minors[k])
        mismatch = np.abs(measures.means(minors) - minor_values(frame.problem)(points))
        mismatch += measures.means(minor_errors)
        errors += np.abs(energies) * EPS * np.repeat(measures.counts, measures.counts)
        energies[~(measures.weights > 0)] = np.inf
        values, allowances = measures.means(np.stack([energies, errors], axis=1)).T
        sizes = _minor_sizes(frame, points)
        allowances = allowances + np.sum(np.abs(slopes) * (mismatch + 4 * frame.offset * EPS * sizes), axis=1)
        admissible = np.all(mismatch <= MINORS_MISMATCH * sizes, axis=1) & np.isfinite(values + allowances)
        return np.where(admissible, values + allowances, np.inf), np.where(admissible, values, np.inf)


def _minor_sizes(frame: Frame, points: Array) -> Array:
    """max(|F|, 1) to the degree of each minor."""
    degrees = [degree(p) for p in minor_values(frame.problem).polys]
    norms = np.sqrt(np.einsum("ki,ki->k", points, points)).clip(1)
    return np.vander(norms, max(degrees) + 1, increasing=True)[:, degrees]
