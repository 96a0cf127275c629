"""All three criteria at the points of a simulation, as named columns."""

from collections.abc import Iterator

import numpy as np

from polyconvex._algebra.floats import Array
from polyconvex._energy.determinant import rescaling_factors
from polyconvex._energy.energy import Energy, model_of
from polyconvex._envelope.api import envelope
from polyconvex._envelope.call_history import without_history
from polyconvex._runtime.deadlines import Deadline
from polyconvex._stability.criteria import is_incompressible
from polyconvex._stability.points import stability

_FIELDS = ("energy", "drucker", "drucker_modulus", "elliptic", "ellipticity", "normal", "amplitude")
_TOL = 1e-6


class Columns:
    """No simulation keeps det F exactly, so points of an incompressible material are scaled onto it."""

    def __init__(self, with_envelope: bool, workers: int | None, deadline: Deadline) -> None:
        self._with_envelope, self._workers, self._deadline = with_envelope, workers, deadline
        self._most_rescaled, self._outside, self._undecided = 0.0, 0, 0

    def __call__(self, W: Energy, F: Array) -> dict[str, Array]:
        if is_incompressible(model := model_of(W)):
            factors = rescaling_factors(model, F)
            self._most_rescaled = np.abs(factors ** -len(F[0]) - 1).max(initial=self._most_rescaled)
            F = F * factors[:, None, None]
        found = stability(W, F, workers=self._workers)
        columns = {name: getattr(found, name) for name in _FIELDS}
        self._outside += int(np.count_nonzero(~np.isfinite(found.energy)))
        if not self._with_envelope:
            return columns
        # Where ellipticity is lost, W is above its envelope, and no bracket is needed to say so.
        asked = np.isfinite(found.energy) & ~(found.ellipticity < 0)
        with without_history():
            result = envelope(W, F[asked], tol=_TOL, workers=self._workers, time_limit=self._deadline.left())
        equal, undecided = np.zeros((2, len(F)), dtype=bool)
        equal[asked] = result.equals_energy
        undecided[asked] = ~result.equals_energy & (result.upper >= result.energy)
        self._undecided += int(np.count_nonzero(undecided))
        return columns | {"polyconvex": equal, "undecided": undecided}

    def notes(self) -> Iterator[str]:
        if self._most_rescaled > _TOL:
            yield f"the material is incompressible, so det F was corrected by up to {self._most_rescaled:.2%}"
        if self._outside:
            yield f"W is not finite at {self._outside:,} point(s), so no criterion holds there"
        if self._undecided:
            why = (
                "the time limit was reached"
                if self._deadline.has_passed()
                else "`polyconvex envelope` says why"
            )
            yield f"whether W equals its envelope is undecided at {self._undecided:,} point(s): {why}"
