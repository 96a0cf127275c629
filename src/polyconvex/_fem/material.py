"""The public `RelaxedMaterial`."""

import numbers
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from polyconvex._algebra.floats import Array
from polyconvex._energy.determinant import fixed_determinants, rescaling_factors
from polyconvex._energy.energy import Energy, checked_energy, model_of
from polyconvex._energy.matrices import checked_matrices
from polyconvex._envelope.api import envelope
from polyconvex._envelope.result import Envelope
from polyconvex._errors import InputError
from polyconvex._fem.errors import OpenBracketError
from polyconvex._fem.isochoric import isochoric_stress, isochoric_tangent
from polyconvex._fem.plane_strain import for_energy, resized

_REMEMBERED = 4  # batch shapes, so that several bodies can share a material


class RelaxedMaterial:
    """The polyconvex envelope of W as a hyperelastic material. Each call starts from the last one's answer.

    `evaluate`, `energy`, `stress` and `tangent` take F with its batch axes first. `function`, `gradient` and
    `hessian` take [F, state] with the batch axes last, as FElupe does. A 2×2 F with a 3×3 energy, or the
    reverse, means plane strain. An open bracket raises OpenBracketError.

    Wherever there is microstructure, `regularisation`·W.scale times the identity is added to the tangent,
    which is singular there. Energy and stress stay exact, and so do equilibria.

    With `rescale`, the material is the envelope on det F = 1 at F/(det F)^(1/n), as a nearly incompressible
    body needs it. That is the default if W's domain fixes det F, at 1 or elsewhere.

    >>> material = RelaxedMaterial(Energy("(|F|^2 - 1)^2", shape=(2, 2)))
    >>> material.stress([[1, 0], [0, 1]]).round(6).diagonal().tolist()
    [4.0, 4.0]
    """

    __module__ = "polyconvex"

    def __init__(
        self,
        W: Energy,
        *,
        tol: float = 1e-7,
        regularisation: float = 1e-3,
        workers: int | None = None,
        rescale: bool | None = None,
    ) -> None:
        self._W = checked_energy(W)
        if isinstance(regularisation, bool) or not (
            isinstance(regularisation, numbers.Real) and 0 <= float(regularisation) < np.inf
        ):
            raise InputError(f"regularisation must be a finite number, 0 or more, not {regularisation!r}")
        is_fixed = bool(fixed_determinants(model_of(W)))
        self._rescale: bool = is_fixed if rescale is None else rescale
        self._relaxed: Energy = _at_constant_volume(W) if self._rescale and not is_fixed else W
        # This refuses bad options now.
        envelope(self._relaxed, np.empty((0, *W.shape)), tol=tol, workers=workers, rescale=self._rescale)
        self._tol: float = tol
        self._regularisation: float = float(regularisation)
        self._workers: int | None = workers
        self._last: dict[tuple[int, ...], tuple[Array, Envelope]] = {}

    @property
    def W(self) -> Energy:
        return self._W

    @property
    def rescale(self) -> bool:
        return bool(self._rescale)

    @property
    def x(self) -> list[Array]:
        """[F, state] at rest, from which FElupe's wrappers learn that there are no state variables."""
        return [np.eye(*self._W.shape), np.zeros(0)]

    @property
    def kwargs(self) -> dict[str, Any]:
        """The parameters, which FElupe shows above its plots."""
        return dict(self._W.params)

    def __and__(self, other: Any) -> Any:
        """The sum with one of FElupe's materials, which that material's own `&` makes."""
        if isinstance(other, RelaxedMaterial):
            raise InputError("a sum of envelopes is not the envelope of the sum; add the energies instead")
        if not (hasattr(other, "gradient") and hasattr(type(other), "__and__")):
            return NotImplemented
        return type(other).__and__(self, other)

    def evaluate(self, F: ArrayLike) -> Envelope:
        """The envelope at F, or at the rescaled F, in the energy's own shape, with every bracket closed."""
        matrices = for_energy(checked_matrices(F), self._W.shape)
        points, result = self._last.get(matrices.shape, (None, None))
        if result is None or points is None or not np.array_equal(points, matrices):
            result = envelope(
                self._relaxed,
                matrices,
                tol=self._tol,
                workers=self._workers,
                start=result,
                rescale=self._rescale,
            )
            # Finite-element codes overwrite their F in place.
            kept = [item for item in self._last.items() if item[0] != matrices.shape][1 - _REMEMBERED :]
            self._last = dict([*kept, (matrices.shape, (matrices.copy(), result))])
        _require(result.closed, "the bracket is open", matrices, result)
        return result

    def energy(self, F: ArrayLike) -> Any:
        """The relaxed energy density, (...). It may be infinite."""
        return self.evaluate(F).value

    def stress(self, F: ArrayLike) -> Array:
        """The first Piola–Kirchhoff stress, with the shape of F."""
        result = self.evaluate(F)
        _require(np.isfinite(result.stress).all(axis=(-2, -1)), "there is no stress", F, result)
        stress = isochoric_stress(*self._rescaled(F, result)) if self._rescale else result.stress
        return resized(stress, np.shape(F)[-2:])

    def tangent(self, F: ArrayLike) -> Array:
        """The regularised derivative of the stress, (..., m, n, m, n)."""
        result, (m, n) = self.evaluate(F), self._W.shape
        _require(np.isfinite(result.tangent).all(axis=(-4, -3, -2, -1)), "there is no tangent", F, result)
        added = self._regularisation * self._W.scale * (np.count_nonzero(result.weights, axis=-1) > 1)
        tangent = result.tangent + np.multiply.outer(added, np.eye(m * n).reshape(m, n, m, n))
        if self._rescale:
            tangent = isochoric_tangent(*self._rescaled(F, result), tangent)
        return resized(tangent, np.shape(F)[-2:] * 2)

    def _rescaled(self, F: ArrayLike, result: Envelope) -> tuple[Array, Array, Array]:
        """F, its factors, and the stress at their product."""
        matrices, model = for_energy(checked_matrices(F), self._W.shape), model_of(self._relaxed)
        return matrices, rescaling_factors(model, matrices), result.stress

    def function(self, x: Sequence[Any]) -> list[Any]:
        """[energy density] for x = [F, state], where F has shape (m, n, ...)."""
        return [np.array(self.energy(_batch_first(x)))]

    def gradient(self, x: Sequence[Any], out: Array | None = None) -> list[Any]:
        """[stress, state] for x = [F, state]. The material has no history, so the state passes through."""
        return [_batch_last(self.stress(_batch_first(x)), 2, out), x[-1] if len(x) > 1 else None]

    def hessian(self, x: Sequence[Any], out: Array | None = None) -> list[Any]:
        """[tangent] for x = [F, state], with shape (m, n, m, n, ...)."""
        return [_batch_last(self.tangent(_batch_first(x)), 4, out)]

    def __reduce__(self) -> tuple[Any, ...]:
        options = {"_tol": self._tol, "_regularisation": self._regularisation, "_workers": self._workers}
        return partial(type(self), rescale=self._rescale), (self._W,), options

    def __repr__(self) -> str:
        rescale = ", rescale=True" if self._rescale else ""
        return (
            f"RelaxedMaterial({self._W!r}, tol={self._tol}, regularisation={self._regularisation}{rescale})"
        )


def _at_constant_volume(W: Energy) -> Energy:
    """Even if W is isochoric, its microstructure could otherwise change the volume of its phases for free."""
    if W.shape[0] != W.shape[1]:
        raise InputError(f"rescale needs a square F, not one of shape {W.shape}")
    return Energy(model_of(W).function or W.text, W.shape, W.params, [*W.domain, "det(F) == 1"])


def _require(good: Any, fault: str, F: ArrayLike, result: Envelope) -> None:
    if np.all(good):
        return
    bad = np.flatnonzero(~np.asarray(good))
    first = np.unravel_index(bad[0], np.shape(good))
    lower, upper, reason = (np.asarray(a)[first] for a in (result.lower, result.upper, result.reason))
    place = f" (index {', '.join(map(str, first))})" if first else ""
    raise OpenBracketError(
        f"{fault} at {len(bad):,} of {np.size(good):,} points. At F = {np.asarray(F)[first].tolist()}{place} "
        f"the envelope lies in [{lower:.10g}, {upper:.10g}]{f': {reason}' if reason else ''}"
    )


def _batch_first(x: Sequence[Any]) -> Array:
    if not (isinstance(x, list | tuple) and x and isinstance(x[0], np.ndarray) and x[0].ndim >= 2):
        raise InputError(
            "x must be a list [F, state] with an array F of shape (m, n, ...); "
            "energy, stress and tangent take F itself, with its batch axes first"
        )
    return np.moveaxis(np.asarray(x[0]), (0, 1), (-2, -1))


def _batch_last(values: Array, order: int, out: Array | None) -> Array:
    moved = np.moveaxis(values, range(-order, 0), range(order))
    if out is None or out.shape != moved.shape:
        return moved.copy()
    out[...] = moved
    return out
