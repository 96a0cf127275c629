"""An energy as the rest of the package sees it."""

from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from flint import fmpq

from polyconvex._algebra.floats import Array
from polyconvex._algebra.polynomials import Shape, degree
from polyconvex._energy.evaluation.evaluator import Evaluator
from polyconvex._energy.frame import Frame, natural_frame
from polyconvex._energy.parameter_values import parameter_texts
from polyconvex._energy.program_frames import CallableFrame, ProgramFrame, natural_length
from polyconvex._errors import InputError
from polyconvex._language.definition import Definition
from polyconvex._language.isotropy import is_frame_indifferent, is_isotropic
from polyconvex._language.limits import MAX_MAGNITUDE


class EnergyModel(Definition):
    """The definition, with symmetry, scale, values and derivatives. A `function` replaces the formula."""

    def __init__(
        self,
        text: str,
        shape: Shape,
        params: Mapping[Any, Any],
        domain: Iterable[str],
        function: Callable[[Array], Any] | None = None,
    ) -> None:
        super().__init__(text, shape, parameter_texts(params), domain)
        self.function = function
        self.prepared: dict[Any, Any] = {}  # what searches keep between calls
        if function:
            self.text = f"<callable {getattr(function, '__name__', type(function).__name__)}>"
            if self.program.parts:
                raise InputError("a callable's domain must be polynomial; let it return inf outside instead")
            self.is_polynomial = False

    @cached_property
    def isotropic(self) -> bool:
        return not self.function and is_isotropic(self.program.polynomials, self.shape)

    @cached_property
    def planar(self) -> bool:
        """Whether W is 2×2 and frame-indifferent."""
        return (
            not self.function
            and self.shape == (2, 2)
            and is_frame_indifferent(self.program.polynomials, (2, 2))
        )

    @cached_property
    def scale(self) -> float:
        return self.frame.own_scale()

    @cached_property
    def frame(self) -> Frame:
        origin = (fmpq(0),) * self.outline.variables
        if self.function:
            return CallableFrame(self.outline, origin, fmpq(1), self.function, self.shape)
        if self.program.parts:
            return ProgramFrame(self.outline, origin, natural_length(self.program), self.program)
        return natural_frame(self.outline)

    def __call__(self, F: Array) -> Array:
        """W at (..., m, n)."""
        self.check_range(F)
        values, errors = self.values(F.reshape(-1, self.outline.variables))
        return np.where(np.isnan(errors), np.nan, values).reshape(F.shape[:-2])

    def values(self, points: Array, negligible: float = 0.0) -> tuple[Array, Array]:
        """W at rows of entries, and bounds on its errors, as `Evaluator.energies` has them."""
        unit = float(self.frame.unit)
        values, errors = self.frame.energies(self.frame.inward(points), negligible / unit)
        with np.errstate(over="ignore"):
            errors = np.where(np.isinf(values * unit) & np.isfinite(values), np.inf, errors * unit)
            values = values * unit
        if negligible < np.inf and (lost := self._overflows(np.isinf(values) & (errors > 0))).any():
            values[lost], errors[lost] = self._unscaled.energies(points[lost])
        return values, errors

    def derivatives(self, points: Array) -> tuple[Array, Array]:
        """The gradient and the Hessian at rows of entries, whatever the domain."""
        unit, length = self.frame.unit, self.frame.length
        gradients, hessians = self.frame.derivatives(self.frame.inward(points))
        gradients, hessians = gradients * float(unit / length), hessians * float(unit / length**2)
        if (lost := self._overflows(~np.isfinite(np.abs(hessians).max(axis=(1, 2))))).any():
            gradients[lost], hessians[lost] = self._unscaled.derivatives(points[lost])
        return gradients, hessians

    def _overflows(self, infinite: Array) -> Array:
        """Those results that may have left the range of floats only through the frame's small unit."""
        return infinite & (self.frame.unit < 1 and not self.function)

    @cached_property
    def _unscaled(self) -> Evaluator:
        return Evaluator(self.program)

    def jets(self, F: Array) -> tuple[Array, Array, Array]:
        """W with its first and second derivatives at (..., m, n)."""
        points = F.reshape(-1, self.outline.variables)
        gradients, hessians = self.derivatives(points)
        values = self.values(points, self.scale)[0]
        return (
            values.reshape(F.shape[:-2]),
            gradients.reshape(F.shape),
            hessians.reshape(*F.shape, *self.shape),
        )

    def check_range(self, matrices: Array) -> None:
        """Refuse entries whose powers would overflow."""
        limit = 10.0 ** (MAX_MAGNITUDE // max(4, *map(degree, self.program.polynomials))) * min(
            float(self.frame.length), 1
        )
        largest = max(matrices.max(initial=0), -matrices.min(initial=0))
        if largest > limit:
            raise InputError(
                f"F has an entry of size {largest:.3g}; the limit for this energy is {limit:.3g}"
            )
