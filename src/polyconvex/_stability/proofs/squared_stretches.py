"""An isotropic W that is convex in the squares of the signed stretches ν, after Pipkin.

Where no principal stress is compressive, it lies above a sum Σ cᵢνᵢ² + c with cᵢ ≥ 0 that touches it, and so
above that sum's tangent. This needs no margin, so it holds with a free face too.
"""

import numpy as np

from polyconvex._algebra.floats import Array
from polyconvex._energy.model import EnergyModel
from polyconvex._envelope.strain_energy import strain_energy
from polyconvex._language.problem import Problem
from polyconvex._language.rewriting import on_diagonals
from polyconvex._stability.proofs.models import bounds
from polyconvex._stability.proofs.paths import Path


def is_convex_in_squares(W: EnergyModel) -> bool:
    """For a polynomial. A domain can only raise W, so it is left out."""
    if not W.is_polynomial:
        return False
    problem = on_diagonals(Problem(W.outline.energy, W.outline.minors, (), ()), W.shape[0])
    return bool((found := strain_energy(problem, W.shape[0], (1, 1))) and found.is_convex)


def is_free_of_stress(W: EnergyModel) -> bool:
    """At I, for an isotropic polynomial."""
    return W.outline.energy.derivative(0)(*map(int, np.eye(W.shape[0]).ravel())) == 0


def is_tensile(path: Path, low: Array, high: Array) -> Array:
    """On boxes of `Path.boxes`. The stress on a free face is zero."""
    driven = np.eye(path.side)[~path.free]
    stresses = path.energy.enclosure([path.energy.slope(path.energy.energy, axis) for axis in driven])
    return np.all(bounds(stresses(low, high))[0] > 0, axis=1)
