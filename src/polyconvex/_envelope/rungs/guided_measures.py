"""Searching for a measure, with or without a relaxation's guidance."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from polyconvex._algebra.floats import Array
from polyconvex._measures.landscape import Landscape
from polyconvex._measures.newton import Candidate, polish
from polyconvex._measures.nonnegative import nonnegative_change
from polyconvex._sos.moments import extract_points, sample_points
from polyconvex._sos.relaxation import Attempt, Relaxation


def guided_measures(
    relaxation: Relaxation, attempt: Attempt, target: Array, laminates: bool
) -> Iterator[Candidate]:
    """Measures on the points where the minorant touches W, from ever more starting points.

    Where the moment matrix is flat the first one is its measure. Where it is not, the touching set is a
    continuum, and non-negative least squares picks a few of its points. `laminates` says that the
    variables are signed singular values, so that simple laminates are worth trying before that.
    """
    landscape, rng = relaxation.landscape, np.random.default_rng(0)
    minorant = relaxation.minorant(attempt.parameters)
    pool = landscape.atoms(np.zeros(0, dtype=int), np.zeros((0, landscape.variables)))
    for count in (0, 8, 4 * landscape.size, 12 * landscape.size):
        if count == 8 and laminates:
            yield from _laminates(landscape, minorant, target)
        for piece in range(len(relaxation.pieces)):
            second_moments = relaxation.second_moments(attempt.moments, piece)
            if 0 < abs(second_moments[0, 0]) < 1e-8:
                continue
            if count:
                points = sample_points(second_moments, count, rng)
            else:
                k = next(k for k, block in enumerate(relaxation.blocks) if block.piece == piece)
                points = extract_points(attempt.moments[k], relaxation.blocks[k].basis, landscape.variables)
            starts = landscape.atoms(np.full(len(points), piece), points.clip(-10, 10))
            pool = (pool + landscape.minimisers(starts, minorant, flat=attempt.error**0.5)).merged(1e-4)
        if len(pool):
            energies, minors = landscape.columns(pool)
            rows = np.vstack([minors.T, 10 * (energies - minors @ minorant)])
            weights = nonnegative_change(rows, np.append(target, 0), np.zeros(len(pool)))
            misfit = np.linalg.norm(rows @ weights - np.append(target, 0))
            if weights.any() and (count > 8 or misfit < 1e-2):
                yield Candidate(
                    *polish(landscape, replace(pool, weights=weights)[weights > 0], minorant, target)
                )


def _laminates(landscape: Landscape, minorant: Array, target: Array) -> Iterator[Candidate]:
    """Split the last signed singular value into ±r, then the one before it too, and so on."""
    points, weights = target[None, 1 : 1 + landscape.variables], np.ones(1)
    for axis in reversed(range(landscape.variables)):
        mean, signs = points[0, axis], np.repeat([1, -1], len(points))
        reach = 1.01 * abs(mean) + 0.01
        points, weights = np.tile(points, (2, 1)), np.tile(weights, 2) * (1 + signs * mean / reach) / 2
        points[:, axis] = signs * reach
        atoms = replace(landscape.atoms(np.zeros(len(points), dtype=int), points), weights=weights)
        if len(atoms := landscape.minimisers(atoms, minorant)) == len(points):
            yield Candidate(*polish(landscape, atoms, minorant, target))
