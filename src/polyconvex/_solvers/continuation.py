"""Atoms first, then a certificate that touches them: a search that never calls a conic solver."""

from dataclasses import replace

import numpy as np

from polyconvex._algebra.floats import Array
from polyconvex._solvers.measures import Candidate
from polyconvex._solvers.newton import polish
from polyconvex._solvers.relaxation import Relaxation

_ROUNDS = 8


def grow_measure(relaxation: Relaxation, target: Array) -> tuple[Candidate, Array] | None:
    """Start with the single atom F. While no certificate touches the atoms, the best try shows new ones."""
    landscape, rng, t = relaxation.landscape, np.random.default_rng(0), relaxation.anchor
    assert relaxation.projector is not None
    centre = target[1 : 1 + landscape.variables]
    atoms = replace(landscape.atoms(np.zeros(1, dtype=int), centre[None]), weights=np.ones(1))
    minorant, stationary = relaxation.minorant(t), True
    for _ in range(_ROUNDS):
        vectors = relaxation.touching_vectors(atoms, minorant)[0]
        if not stationary or len(vectors) > 10:
            break
        t, positive = relaxation.projector.touching(t, vectors)
        if positive:
            return Candidate(atoms, minorant, stationary), relaxation.repaired(t)
        minorant, offsets = relaxation.minorant(t), 0.3 * rng.standard_normal((4, len(centre)))
        starts = landscape.atoms(np.zeros(8, dtype=int), centre + np.vstack([offsets, -offsets]))
        found = landscape.minimisers(starts, minorant).merged(1e-4)
        found = found[landscape.model(found, minorant, 1.0).value < -1e-9]
        if not len(found):
            break
        atoms, minorant, stationary = polish(landscape, atoms + found, minorant, target)
    return None
