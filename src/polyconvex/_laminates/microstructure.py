"""The public `microstructure`."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from polyconvex._algebra.floats import EPS
from polyconvex._energy.determinant import rescaling_factors
from polyconvex._energy.energy import Energy, checked_energy, model_of
from polyconvex._energy.matrices import checked_matrices
from polyconvex._envelope.api import envelope
from polyconvex._envelope.closure import is_closed, is_rounding
from polyconvex._envelope.result import Envelope
from polyconvex._errors import InputError
from polyconvex._laminates.laminates import Laminate, build, has_measure, recognise
from polyconvex._laminates.search import MAX_DEPTH, Search
from polyconvex._language.shapes import is_whole
from polyconvex._runtime.activities import doing
from polyconvex._runtime.deadlines import Deadline


@dataclass(frozen=True, eq=False, repr=False)
class Microstructure:
    """The best laminate found at one point, and the bracket that it leaves on the quasiconvex envelope.

    `lower` is the polyconvex envelope's lower bound and `upper` the mean energy of `laminate`. Where they
    meet, `envelopes_agree`: the polyconvex, quasiconvex and rank-one convex envelopes are equal to within
    the tolerance. `is_laminate` says whether the measure of `envelope` is itself that of `laminate`.
    `reason` is empty unless a time limit ended the search.
    """

    __module__ = "polyconvex"

    envelope: Envelope
    is_laminate: bool
    laminate: Laminate
    lower: float
    upper: float
    envelopes_agree: bool
    reason: str = ""

    def __repr__(self) -> str:
        return (
            f"Microstructure(lower={self.lower:.12g}, upper={self.upper:.12g}, "
            f"envelopes_agree={self.envelopes_agree}, is_laminate={self.is_laminate}, "
            f"laminate={self.laminate!r})"
        )

    def __str__(self) -> str:
        if self.lower < self.envelope.lower:
            return f"The laminate contradicts the envelope's lower bound, so neither counts.\n{self.laminate}"
        if self.envelopes_agree:
            claim = "The polyconvex, quasiconvex and rank-one convex envelopes agree here"
        else:
            claim = "No laminate that was found meets the lower bound. The quasiconvex envelope lies"
        cause = f": {self.reason}" if self.reason else ""
        return f"{claim} in [{self.lower:.10g}, {self.upper:.10g}]{cause}.\n{self.laminate}"


def microstructure(
    W: Energy,
    F: ArrayLike,
    *,
    tol: float = 1e-7,
    depth: int = 4,
    rescale: bool = False,
    time_limit: float | None = None,
) -> Microstructure:
    """Find a laminate with mean F that attains the polyconvex envelope, or else the best one within reach.

    The search tries up to `depth` levels of layers within layers. `rescale` and `time_limit` are those of
    `envelope`.

    >>> found = microstructure(Energy("(|F|^2 - 1)^2", shape=(2, 2)), [[0.5, 0], [0, 0.5]])
    >>> found.envelopes_agree
    True
    """
    deadline = Deadline(time_limit)
    matrix = checked_matrices(F, checked_energy(W).shape)
    if matrix.ndim != 2:
        raise InputError(f"microstructure takes one matrix, not a batch of shape {matrix.shape[:-2]}")
    if not (is_whole(depth) and 1 <= depth <= MAX_DEPTH):
        raise InputError(f"depth must be a whole number from 1 to the limit of {MAX_DEPTH}, not {depth!r}")
    result = envelope(W, matrix, tol=tol, rescale=rescale, time_limit=deadline.left())
    if rescale:
        matrix = matrix * rescaling_factors(model_of(W), matrix)
    weights, atoms = result.weights[result.weights > 0], result.atoms[result.weights > 0]
    found, best = _judged(W, result, build(None, matrix)), None
    with deadline.enforced(), doing("seeking a laminate"):
        own = recognise(weights, atoms) if len(weights) > 1 else None
        found = _judged(W, result, build(own, matrix))
        if not found.envelopes_agree and found.lower == result.lower < np.inf:
            for split in Search(model_of(W), matrix, result).improvements(own, int(depth)):
                best = split
    if best:
        searched = _judged(W, result, build(best, matrix))
        found = searched if searched.upper < found.upper or searched.lower < found.lower else found
    return found if found.envelopes_agree else replace(found, reason=deadline.reason)


def _judged(W: Energy, result: Envelope, laminate: Laminate) -> Microstructure:
    """Only the tree and W itself enter the upper bound, so no search can make it wrong."""
    weights, leaves = (np.array([getattr(leaf, n) for leaf in laminate.leaves]) for n in ("weight", "matrix"))
    energies = W(leaves)
    upper = float(weights @ energies)
    if np.isfinite(upper):
        # The rounding of the leaves, and of W's value there.
        slopes = np.nan_to_num(np.abs(model_of(W).jets(leaves)[1]).sum(axis=(1, 2)), posinf=0)
        upper += 64 * EPS * float(weights @ (np.abs(energies) + W.scale + slopes * np.abs(leaves).max()))
    lower = float(result.lower)
    if upper < lower:
        lower, upper = (lower, lower) if is_rounding(lower, upper, W.scale) else (-np.inf, np.inf)
    agree = bool(is_closed(lower, upper, result.tol, W.scale))
    used = result.weights > 0
    own = bool(used.any()) and has_measure(laminate, result.weights[used], result.atoms[used])
    return Microstructure(result, own, laminate, lower, upper, agree)
