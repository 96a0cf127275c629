"""A primal–dual interior-point method on an identity's own equations, one iterate at a time.

It has Nesterov and Todd's scaling and Mehrotra's corrector. The caller decides when an iterate will do.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from polyconvex._algebra.floats import Array
from polyconvex._runtime.deadlines import check_time
from polyconvex._sos.schur import Equations, FaceEquations

_MAX_STEPS = 50
_TO_BOUNDARY = 0.95
_STALLED = 1e-3  # steps this short on both sides make no more progress
_FEASIBLE_GAP = 5.0  # the gap waits here for the identity to hold, since only then can a bound be checked
_FEASIBLE = 1e-6  # above the residual that rounding leaves near the optimum
_REFINEMENTS = 2
_CORRECTORS = 3
_CENTRING, _CENTRING_TO_BOUNDARY = 0.5, 0.9
_NEARLY_MOMENTS = 0.1  # of the dual residual at the start
_SLOWED = 0.4  # of the longest step so far; where there are solutions, steps grow
_START = 4.0, 0.5  # multiples of I, near the largest eigenvalues of the optimal G and S in a frame


@dataclass(frozen=True)
class Iterate:
    """Gram matrices and free unknowns; moments, and the matrices that they equal in the limit."""

    grams: list[Array]
    free: Array
    moments: Array
    duals: list[Array]

    @property
    def gap(self) -> float:
        return sum(float(np.vdot(g, s)) for g, s in zip(self.grams, self.duals, strict=True))

    def moved(self, step: "Iterate", primal: float, dual: float) -> "Iterate":
        return Iterate(
            [g + primal * d for g, d in zip(self.grams, step.grams, strict=True)],
            self.free + primal * step.free,
            self.moments + dual * step.moments,
            [s + dual * d for s, d in zip(self.duals, step.duals, strict=True)],
        )


def central_path(equations: Equations, gain: Array, start: Iterate | None = None) -> Iterator[Iterate]:
    """Iterates towards the largest ⟨gain, free unknowns⟩."""
    grams, duals = ([size * np.eye(side) for side in equations.sides] for size in _START)
    point = start or Iterate(grams, np.zeros(len(gain)), np.zeros(len(equations.b)), duals)
    for _ in range(_MAX_STEPS):
        check_time()
        try:
            newton = _Newton(equations, gain, point)
            step, lengths = newton.best_step(point)
        except np.linalg.LinAlgError:
            return
        if not max(lengths) > _STALLED:
            return
        point = point.moved(step, *lengths)
        yield point


def towards_centre(equations: FaceEquations, grams: list[Array]) -> Iterator[tuple[list[Array], bool]]:
    """Definite matrices on the way from `grams` to the solutions, and whether they have arrived.

    It ends early if it slows down, or once the moments give the right side a value below that of any squares.
    """
    gain = np.zeros(equations.B.shape[1])
    point = Iterate(grams, gain, 0 * equations.b, list(map(np.linalg.inv, grams)))
    miss, longest = 1.0, _STALLED
    for _ in range(_MAX_STEPS):
        check_time()
        try:
            newton = _Newton(equations, gain, point)
            step, lengths = newton.centring_step(_CENTRING * point.gap / sum(equations.sides))
        except np.linalg.LinAlgError:
            return
        point, miss = point.moved(step, *lengths), miss * (1 - lengths[1])
        yield point.grams, lengths[0] == 1
        refuted = miss < _NEARLY_MOMENTS and point.moments @ equations.b < 0
        if refuted or lengths[0] < _SLOWED * longest:
            return
        longest = max(longest, lengths[0])


class _Newton:
    """The linearised conditions at one iterate. Each root R takes G and its dual S to one diagonal matrix,
    R⁻¹GR⁻ᵀ = RᵀSR, whose entries are the `spectra`."""

    def __init__(self, equations: Equations | FaceEquations, gain: Array, point: Iterate) -> None:
        self.equations, self.roots, self.inverses, self.spectra = equations, [], [], []
        for gram, dual in zip(point.grams, point.duals, strict=True):
            lower, other = np.linalg.cholesky(gram), np.linalg.cholesky(dual)
            left, values, right = np.linalg.svd(other.T @ lower)
            self.roots.append(lower @ right.T / np.sqrt(values))
            self.inverses.append((other @ left / np.sqrt(values)).T)
            self.spectra.append(values)
        self.scalings = [root @ root.T for root in self.roots]
        self.schur = equations.schur(self.scalings)
        self.primal_miss = equations.b - equations.apply(point.grams) - equations.B @ point.free
        self.free_miss = gain - point.moments @ equations.B
        self.dual_miss = [m - s for m, s in zip(equations.adjoint(point.moments), point.duals, strict=True)]

    def best_step(self, point: Iterate) -> tuple[Iterate, tuple[float, float]]:
        """Mehrotra's step, and its lengths. Further correctors cost little beside the factorisation."""
        affine = self.step([-np.diag(values) for values in self.spectra])
        shrinkage = point.moved(affine, *self.lengths(affine, 1)).gap / point.gap
        if point.gap < _FEASIBLE_GAP and np.abs(self.primal_miss).max() > _FEASIBLE:
            shrinkage = 1.0
        centre = shrinkage**3 * point.gap / sum(self.equations.sides)
        step = self.step(self.corrected(affine, centre))
        lengths = self.lengths(step, _TO_BOUNDARY)
        for _ in range(_CORRECTORS):
            other = self.step(self.corrected(step, centre))
            longer = self.lengths(other, _TO_BOUNDARY)
            if not sum(longer) > sum(lengths):
                break
            step, lengths = other, longer
        return step, lengths

    def centring_step(self, centre: float) -> tuple[Iterate, tuple[float, float]]:
        """Far from feasibility only a part of a step is taken, so only that part is corrected for."""
        first = self.step([np.diag(centre / values - values) for values in self.spectra])
        primal, dual = self.lengths(first, 1)
        taken = replace(first, grams=[primal * g for g in first.grams], duals=[dual * s for s in first.duals])
        step = self.step(self.corrected(taken, centre))
        return step, self.lengths(step, _CENTRING_TO_BOUNDARY)

    def step(self, sums: Sequence[Array]) -> Iterate:
        """The step that meets the equations, and whose scaled changes of G and S have these sums."""
        equations = self.equations
        grams = [
            r @ (t - r.T @ d @ r) @ r.T for r, t, d in zip(self.roots, sums, self.dual_miss, strict=True)
        ]
        step = Iterate(grams, 0 * self.free_miss, 0 * self.primal_miss, self.dual_miss)
        for _ in range(_REFINEMENTS):
            miss = equations.apply(step.grams) + equations.B @ step.free - self.primal_miss
            moments, free = self.schur.solve(miss, self.free_miss - step.moments @ equations.B)
            duals = equations.adjoint(moments)
            grams = [-w @ d @ w for w, d in zip(self.scalings, duals, strict=True)]
            step = step.moved(Iterate(grams, free, moments, duals), 1, 1)
        return Iterate([(g + g.T) / 2 for g in step.grams], step.free, step.moments, step.duals)

    def corrected(self, affine: Iterate, centre: float) -> list[Array]:
        """The sums that aim at GS = centre·I, allowing for the second-order error of the affine step."""
        sums = []
        for values, gram, dual in zip(self.spectra, *self._scaled(affine), strict=True):
            wanted = np.diag(2 * (centre - values**2)) - gram @ dual - dual @ gram
            sums.append(wanted / np.add.outer(values, values))
        return sums

    def lengths(self, step: Iterate, share: float) -> tuple[float, float]:
        """That share of the way to the boundary, and at most 1, for the Gram matrices and for their duals."""
        primal, dual = (
            min(_least(c / np.sqrt(np.outer(v, v))) for c, v in zip(changes, self.spectra, strict=True))
            for changes in self._scaled(step)
        )
        return share / max(-primal, share), share / max(-dual, share)

    def _scaled(self, step: Iterate) -> tuple[list[Array], list[Array]]:
        return (
            [r @ g @ r.T for r, g in zip(self.inverses, step.grams, strict=True)],
            [r.T @ s @ r for r, s in zip(self.roots, step.duals, strict=True)],
        )


def _least(matrix: Array) -> float:
    return float(np.linalg.eigvalsh(matrix).min(initial=0))
