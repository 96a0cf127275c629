"""The envelope's second derivative for a batch: that of W itself, or else the stiffness of the measure."""

from functools import partial

import numpy as np

from polyconvex._algebra.floats import Array
from polyconvex._energy.model import EnergyModel
from polyconvex._energy.problem_values import minor_values
from polyconvex._envelope.derivatives.contacts import Contacts, Taped
from polyconvex._envelope.derivatives.isotropic import in_singular_values, without_limits
from polyconvex._envelope.derivatives.stiffness import Shortcut, derivatives
from polyconvex._envelope.plan import Plan
from polyconvex._runtime.threads import in_threads, runs

_RUN = 2048


def tangents(
    plan: Plan, points: Array, weights: Array, atoms: Array, minorants: Array, workers: int
) -> Array:
    """(count, entries, entries). NaN where there is no finite minorant or no stationary measure.

    Without workers, nothing is compiled.
    """
    W, counts = plan.energy, np.count_nonzero(weights, axis=1) * np.isfinite(minorants[:, 0])
    if len(points) and (counts == 1).all():
        return _hessians(W, workers, points)
    result = np.empty((*points.shape, points.shape[1]))
    result[counts == 0] = np.nan
    spread = counts > 1
    shortcut, taped = _kernels(W) if workers and spread.any() and not W.function else (None, None)

    def unrelaxed(run: Array) -> None:
        result[run] = _hessians(W, workers, points[run])

    def relaxed(zoom: int, run: Array) -> None:
        frame, width = plan.frame(zoom), counts[run].max()
        shares, places = weights[run, :width], atoms[run, :width]
        pinned = np.zeros((len(run), minorants.shape[1]), dtype=bool)
        if plan.isotropic:
            natural = plan.frame()
            shares, places, pinned = without_limits(
                natural.problem,
                shares,
                places,
                minorants[run],
                float(natural.length),
                W.scale,
                bool(shortcut),
            )
        owners, absent = np.nonzero(shares == 0)
        places[owners, absent] = places[owners, 0]
        multipliers = minorants[run] @ np.linalg.inv(frame.minorant_map)
        inside = frame.inward(points[run]), shares, frame.inward(places)
        contacts = Contacts(frame, frame.problem, *inside, multipliers, pinned, taped)
        if plan.isotropic:
            hessians, askew = in_singular_values(plan.problem(zoom), contacts, shortcut)
            if askew.any():
                hessians[askew] = derivatives(contacts[askew], shortcut)[1]
        else:
            hessians = derivatives(contacts, shortcut)[1]
        hessians *= float(frame.unit / frame.length**2)
        result[run] = hessians

    jobs = [partial(unrelaxed, run) for run in _runs(np.flatnonzero(counts == 1))]
    zooms, order = plan.frame().zooms(points, W.scale), np.argsort(counts, kind="stable")
    # In singular values, filling up the shorter measures costs less than a run for each number of atoms.
    widths = spread * (1 if plan.isotropic else counts)
    for zoom in np.unique(zooms[spread]).tolist():
        for width in np.unique(widths[spread & (zooms == zoom)]).tolist():
            chosen = (zooms == zoom) & (widths == width)
            jobs += [partial(relaxed, zoom, run) for run in _runs(order[chosen[order]])]
    if workers > 1 and shortcut:
        in_threads(lambda job: job(), jobs, workers)
    else:
        for job in jobs:
            job()
    return result


def pressure_terms(W: EnergyModel, points: Array, weights: Array, minorants: Array, stress: Array) -> Array:
    """What `tangents` lack where the domain fixes det F, so that any pressure p may be part of the stress.

    They belong to the slope of W, or of the minorant. A stress with p·cof F more has p·∇²det F more.
    """
    minors = minor_values(W.outline)
    gradients = minors.gradients(points)
    slopes = np.einsum("cf,cfe->ce", minorants[:, 1:], gradients[:, 1 : minorants.shape[1]])
    if (single := ~weights[:, 1:].any(axis=1)).any():
        slopes[single] = W.derivatives(points[single])[0]
    cofactors = gradients[:, -1]
    with np.errstate(all="ignore"):
        pressures = np.sum((stress - slopes) * cofactors, axis=1) / np.sum(cofactors**2, axis=1)
    return np.where(np.isfinite(pressures), pressures, 0)[:, None, None] * minors.hessians(points)[:, -1]


def _hessians(W: EnergyModel, workers: int, points: Array) -> Array:
    if not workers:
        return W.derivatives(points)[1]
    from polyconvex._energy.evaluation.batches import batch_hessians

    return batch_hessians(W, points, workers)


def _kernels(W: EnergyModel) -> tuple[Shortcut, Taped | None]:
    from polyconvex._envelope.derivatives.compiled import compiled, taped_jets

    return compiled, None if W.is_polynomial else partial(taped_jets, W)


def _runs(indices: Array) -> list[Array]:
    return [indices[run] for run in runs(len(indices), _RUN)]
