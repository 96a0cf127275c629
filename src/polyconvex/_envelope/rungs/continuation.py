"""Atoms first, then a certificate that touches them: a search that never calls a conic solver."""

from dataclasses import replace

import numpy as np

from polyconvex._algebra.floats import Array
from polyconvex._measures.landscape import Atoms, Landscape
from polyconvex._measures.newton import Candidate, polish
from polyconvex._sos.relaxation import Relaxation

_ROUNDS = 8


def grow_measure(
    relaxation: Relaxation, target: Array, measure: tuple[Array, Array]
) -> tuple[Candidate, Array] | None:
    """Start from `measure`, its weights and points. While no certificate touches, the best try shows more."""
    landscape, rng, t = relaxation.landscape, np.random.default_rng(0), relaxation.anchor
    assert relaxation.projector is not None
    weights, points = measure
    count, centre = len(landscape.tables), target[1 : 1 + landscape.variables]
    energies = [table(points)[:, 0] for table in landscape.tables]
    atoms = replace(landscape.atoms(np.argmin(energies, axis=0), points), weights=weights)
    minorant, stationary = relaxation.minorant(t), True
    if len(atoms) > 1:
        minorant = _fitted(landscape, atoms, minorant)
        atoms, minorant, stationary = polish(landscape, atoms, minorant, target)
    for _ in range(_ROUNDS):
        vectors = relaxation.touching_vectors(atoms, minorant)
        if not stationary or max(map(len, vectors)) > 12:
            break
        for steps in (20, 150):
            t, positive = relaxation.projector.touching(t, vectors, steps)
            if positive:
                return Candidate(atoms, minorant, stationary), relaxation.repaired(t)
            offsets = 0.3 * rng.standard_normal((4 * count, len(centre)))
            starts = landscape.atoms(np.arange(8 * count) % count, centre + np.vstack([offsets, -offsets]))
            found = landscape.minimisers(starts, relaxation.minorant(t)).merged(1e-4)
            found = found[landscape.lagrangian(found, relaxation.minorant(t), 1.0).value < -1e-9]
            if len(found):
                break
        else:
            break
        atoms, minorant, stationary = polish(landscape, atoms + found, relaxation.minorant(t), target)
    return None


def _fitted(landscape: Landscape, atoms: Atoms, minorant: Array) -> Array:
    """The nearest multipliers at which the atoms have height and slope 0, in the least-squares sense."""
    model = landscape.lagrangian(atoms, minorant, 1.0)
    rows = np.vstack([model.minors, *model.minor_gradients.mT])
    return minorant + np.linalg.lstsq(rows, np.concatenate([model.value, *model.gradient]), rcond=1e-8)[0]
