"""Where a function of det F touches its convex hull. Floats guess, and the exact checker's signs prove."""

import numpy as np
from flint import fmpq

from polyconvex._algebra.floats import Array
from polyconvex._algebra.polynomials import Poly, homogeneous_parts
from polyconvex._algebra.rationals import exact
from polyconvex._energy.evaluation.batches import batch_values
from polyconvex._energy.model import EnergyModel
from polyconvex._errors import ProofError
from polyconvex._kernels.cells.intervals import ROUNDING
from polyconvex._proofs.composition.forms import Form, Sign
from polyconvex._proofs.composition.one_variable import OpenInterval
from polyconvex._proofs.composition.real_signs import End
from polyconvex._proofs.composition.regions import Region
from polyconvex._proofs.meter import Meter

WORK = 10**9  # of the exact algebra: about two seconds
_SPACING = 0.005
_LOGS = np.arange(-4400, 4401) * _SPACING  # of det F, as far as a load case can go
_ROUGH = 1e-4  # of the scale: an error in the samples that a guess can bear
_ROOM = 2  # samples between a guess and what is to be proved


class Hull:
    """Of g(t) = W(t^(1/n)·I) for t > 0. Raises ProofError unless W is finite just where det F > 0.

    A polynomial that is finite elsewhere too is taken for all t, which makes sense if it is one of det F.
    """

    def __init__(self, W: EnergyModel) -> None:
        region, side = Region(W, Meter(WORK)), W.shape[0]
        determinant = region.determinant or {}

        def justify(f: Form) -> None:
            if not region.same(region.scaled(f, -1), determinant):
                raise ProofError("the domain has another condition than det F > 0")

        self.region, self.energy = region, region.restrict(justify)
        self.is_upright = region.sign(determinant) == Sign.POSITIVE
        if region.is_incompressible or not (self.is_upright or W.is_polynomial):
            raise ProofError("the domain was not shown to be det F > 0")
        self._zero = fmpq(0) if self.is_upright else None
        line = OpenInterval(self._zero, None, region.meter)
        line.derivative(line.derivative(self._on(line)))  # raises ProofError if g may have a kink
        stretches = np.exp(_LOGS / side)
        self._values, _, stresses = batch_values(W, np.outer(stretches, np.eye(side)), 1, _ROUGH * W.scale)
        self._slopes = stresses[:, 0] / stretches ** (side - 1)
        self._touching = self._end(-1), self._end(1)

    def touches(self, low: Array, high: Array) -> Array:
        """On these ranges of log det F."""
        return (self._touching[0] <= low) & (high <= self._touching[1])

    def is_least_at_one(self) -> bool:
        line = OpenInterval(self._zero, None, self.region.meter)
        return bool(line.sign(line.minus(self._on(line), line.at(self._on(line), fmpq(1), line))))

    def stiffness(self, log: float) -> float:
        """About the size of the first two derivatives by log det F."""
        sizes = np.exp(_LOGS) * (np.abs(self._slopes) + np.abs(np.gradient(self._slopes, _SPACING)))
        return float(np.interp(log, _LOGS, sizes))

    def _end(self, sign: int) -> float:
        """g is convex from 1 to a `turn`, and beyond that above its tangent at an `end` before it."""
        far = self._zero if sign < 0 else None
        if self._is_nonnegative(fmpq(1), far, sign, None):
            return sign * np.inf
        logs, slopes, first = _LOGS[::sign], sign * self._slopes[::sign], len(_LOGS) // 2
        turn = first + int(np.argmin(np.diff(slopes[first:]) > 0)) - _ROOM
        places, values = sign * np.exp(logs), self._values[::sign]

        def is_undercut(k: int) -> bool:
            return bool(np.any(values[turn:] < values[k] + slopes[k] * (places[turn:] - places[k])))

        end = next((k for k in range(turn - 1, _ROOM, -1) if not is_undercut(k)), turn + _ROOM) - _ROOM
        ends = [exact(float(f"{np.exp(logs[k]):.4g}")) for k in (turn, end)]
        if not (
            sign * ends[0] > max(sign, sign * ends[1])
            and self._is_nonnegative(fmpq(1), ends[0], sign, None)
            and self._is_nonnegative(ends[0], far, sign, ends[1])
        ):
            raise ProofError("the function was not shown to touch its convex hull")
        log = float(np.log(float(ends[1])))
        return log - sign * ROUNDING * (1 + abs(log))

    def _is_nonnegative(self, start: fmpq, stop: End, sign: int, point: End) -> bool:
        """Between the two: the curvature, or else the height above the tangent at the point."""
        low, high = (start, stop)[::sign]
        line = OpenInterval(low, high, self.region.meter)
        slope = line.derivative(g := self._on(line))
        if point is None:
            return line.is_nonnegative(line.derivative(slope))
        rise = line.times(line.at(slope, point, line), line.minus(line.t, line.plain(point)))
        return line.is_nonnegative(line.minus(g, line.add(line.at(g, point, line), rise)))

    def _on(self, line: OpenInterval) -> Form:
        """The form of g."""
        side = self.region.W.shape[0]
        identity = [fmpq(int(x)) for x in np.eye(side).ravel()]

        def image(poly: Poly) -> Form:
            values = ((size, part(*identity)) for size, part in homogeneous_parts(poly).items())
            return line.add(
                *(line.scaled(line.power(line.t, fmpq(size, side)), c) for size, c in values if c)
            )

        stretches = [line.power(line.t, fmpq(1, side))] * side if self.is_upright else []
        return self.region.mapped(self.energy, line, image, stretches)
