"""The public `stability`."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from polyconvex._algebra.floats import Array
from polyconvex._energy.determinant import rescaling_factors
from polyconvex._energy.energy import Energy, model_of
from polyconvex._energy.matrices import checked_matrices
from polyconvex._envelope.result import shaped
from polyconvex._errors import InputError
from polyconvex._runtime.activities import doing
from polyconvex._runtime.threads import checked_workers, runs
from polyconvex._stability.criteria import drucker, ellipticity, is_incompressible, states_at

_BLOCK = 2**14  # points at a time, which bounds the memory beyond the results


@dataclass(frozen=True, eq=False, repr=False)
class Stability:
    """Pointwise criteria, with the batch axes of F. Where W is not finite, numbers are NaN and flags False.

    `ellipticity` is the least D²W[a⊗n, a⊗n] over unit vectors, which `amplitude` and `normal` attain.
    `drucker_modulus` is the least d²/dt² W(exp(tD)·F) over symmetric D of norm 1. `elliptic` and `drucker`
    say that these are positive beyond rounding. If the domain fixes det F, directions have to keep it.
    """

    __module__ = "polyconvex"

    energy: Any
    ellipticity: Any
    elliptic: Any
    amplitude: Array
    normal: Array
    drucker_modulus: Any
    drucker: Any

    def __repr__(self) -> str:
        if np.ndim(self.energy):
            counts = f"elliptic={np.sum(self.elliptic)}, drucker={np.sum(self.drucker)}"
            return f"Stability(points={np.shape(self.energy)}, {counts})"
        return (
            f"Stability(elliptic={self.elliptic}, ellipticity={self.ellipticity:.6g}, "
            f"drucker={self.drucker}, drucker_modulus={self.drucker_modulus:.6g})"
        )


def stability(W: Energy, F: ArrayLike, *, workers: int | None = None, rescale: bool = False) -> Stability:
    """Strong ellipticity and Drucker's criterion at one matrix F, or at a batch of shape (..., m, n).

    `workers` and `rescale` are those of `envelope`.

    >>> s = stability(Energy("tr(E)^2/2 + |E|^2", (2, 2)), [[0.5, 0], [0, 1]])
    >>> s.elliptic, round(s.ellipticity, 9)
    (False, -0.5)
    """
    model, threads = model_of(W), checked_workers(workers)
    incompressible, matrices = is_incompressible(model), checked_matrices(F, model.shape)
    if not isinstance(rescale, bool | np.bool_):
        raise InputError(f"rescale must be True or False, not {rescale!r}")
    batch, matrices = matrices.shape[:-2], matrices.reshape(-1, *model.shape)
    if rescale:
        matrices = matrices * rescaling_factors(model, matrices)[:, None, None]
    model.check_range(matrices)
    count, run = len(matrices), slice(0, 0)
    energy, least, modulus = np.full((3, count), np.nan)
    elliptic, monotone = np.zeros((2, count), dtype=bool)
    amplitude, normal = (np.full((count, side), np.nan) for side in model.shape)
    with doing("testing stability", lambda: f"{run.start:,} of {count:,} points"):
        for run in runs(count, _BLOCK):
            states = states_at(model, matrices[run], threads, negligible=0)
            energy[run], rows = states.energy, run.start + np.flatnonzero(states.usable)
            states = states.chosen(states.usable)
            margin, amplitude[rows], normal[rows] = ellipticity(states, incompressible, threads)
            least[rows], elliptic[rows], _ = margin
            modulus[rows], monotone[rows], _ = drucker(states, incompressible)
    fields = energy, least, elliptic, amplitude, normal, modulus, monotone
    return Stability(*(shaped(field, batch) for field in fields))
