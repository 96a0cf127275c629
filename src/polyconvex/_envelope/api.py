"""The public `envelope`."""

import numbers
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from polyconvex._algebra.floats import Array
from polyconvex._algebra.polynomials import degree
from polyconvex._energy.determinant import fixed_determinants, rescaling_factors
from polyconvex._energy.energy import Energy, model_of
from polyconvex._energy.matrices import checked_matrices
from polyconvex._energy.model import EnergyModel
from polyconvex._envelope.brackets import PROVED, Brackets
from polyconvex._envelope.climb import Climb
from polyconvex._envelope.closure import is_closed
from polyconvex._envelope.derivatives.tangent import pressure_terms, tangents
from polyconvex._envelope.ladder import climb_all
from polyconvex._envelope.plan import Plan, plan_for
from polyconvex._envelope.reasons import cut_short, explain_determinants
from polyconvex._envelope.result import Details, Envelope, shaped
from polyconvex._envelope.warm_starts import WarmStarts
from polyconvex._errors import InputError
from polyconvex._language.from_sympy import is_sympy
from polyconvex._language.shapes import is_whole
from polyconvex._runtime.deadlines import Deadline
from polyconvex._runtime.notes import collected_notes
from polyconvex._runtime.threads import checked_workers, runs
from polyconvex._sos.moments import measure_ranks

MAX_ORDER = 1000


def envelope(
    W: Energy | Callable[[Array], float],
    F: ArrayLike,
    *,
    order: int | None = None,
    tol: float = 1e-7,
    kind: Literal["polyconvex", "convex"] = "polyconvex",
    reduce: bool = True,
    workers: int | None = None,
    start: Envelope | None = None,
    exact: bool = False,
    rescale: bool = False,
    time_limit: float | None = None,
) -> Envelope:
    """Bracket the envelope of W at one matrix F, or at a batch of shape (..., m, n).

    The order rises by itself until upper − lower ≤ tol·max(|upper|, W.scale) or the budget ends; an open
    bracket is still valid and carries its reason. `reduce=False` solves the plain moment relaxation with a
    conic solver. `workers` is the number of threads for a batch, by default one for each core.
    `start` is the result for the same points at the last load step; it only saves time.
    With `exact=True`, for one matrix, the bounds are fractions with a proof that can be saved.
    `rescale=True` first scales each F onto the determinant that the domain fixes.
    After `time_limit` seconds, the result has the best brackets so far.

    >>> r = envelope(Energy("(|F|^2 - 1)^2", shape=(2, 2)), [[0.5, 0], [0, 0.5]])
    >>> r.closed, round(abs(r.value), 12), r.energy
    (True, 0.0, 0.25)
    """
    deadline = Deadline(time_limit)
    if callable(W) and not isinstance(W, Energy) and not is_sympy(W):
        W = Energy(W, checked_matrices(F).shape[-2:])
    model = model_of(W)
    matrices = checked_matrices(F, model.shape)
    _check_flags(exact, rescale)
    if rescale:
        matrices = matrices * rescaling_factors(model, matrices)[..., None, None]
    model.check_range(matrices)
    check_relaxation_options(order, kind, reduce)
    _check_options(tol, start, matrices.shape)
    threads = checked_workers(workers)
    if exact:
        from polyconvex._envelope.exact.bounds import rational_point, with_exact_bounds

        point = rational_point(model, F)
    plan = plan_for(model, kind, bool(reduce))
    points = matrices.reshape(-1, model.shape[0] * model.shape[1])
    brackets = Brackets(points, len(plan.frame().original.minors), float(tol), model.scale, threads)
    brackets.certificates = {} if exact else None
    warm_starts, previous = (
        WarmStarts(len(points), plan.isotropic),
        start._details.warm_starts if start else None,
    )
    compiled = plan.reduce and (start is not None or plan.history.uses_kernels(points))
    climb = Climb(plan, order, brackets, warm_starts, previous, compiled)
    with collected_notes() as notes, deadline.enforced():
        if order is not None:
            plan.stages(order)  # refuses an order that is too low or too high
        climb_all(climb)
    if deadline.reason:
        notes.append(
            f"{deadline.reason}, so the stress may be less accurate than usual even in a closed bracket"
        )
        cut_short(plan, brackets, deadline.reason)
    explain_determinants(model, brackets)
    result = replace(_result(climb, matrices.shape[:-2]), notes=tuple(notes))
    return with_exact_bounds(result, model, plan, brackets, point, deadline) if exact else result


def check_relaxation_options(order: Any, kind: Any, reduce: Any) -> None:
    if order is not None and not (is_whole(order) and 1 <= order <= MAX_ORDER):
        raise InputError(
            f"order must be None or a whole number from 1 to the limit of {MAX_ORDER}, not {order!r}"
        )
    if kind not in ("polyconvex", "convex"):
        raise InputError(f"kind must be 'polyconvex' or 'convex', not {kind!r}")
    if not isinstance(reduce, bool | np.bool_):
        raise InputError(f"reduce must be True or False, not {reduce!r}")


def _check_flags(exact: Any, rescale: Any) -> None:
    for name, flag in (("exact", exact), ("rescale", rescale)):
        if not isinstance(flag, bool | np.bool_):
            raise InputError(f"{name} must be True or False, not {flag!r}")
    if exact and rescale:
        raise InputError("exact does not go with rescale, whose points are irrational; give F as fractions")


def _check_options(tol: Any, start: Any, shape: tuple[int, ...]) -> None:
    if isinstance(tol, bool) or not isinstance(tol, numbers.Real) or not 0 < float(tol) < 1:
        raise InputError(f"tol must be a number between 0 and 1, not {tol!r}")
    if start is not None and not isinstance(start, Envelope):
        raise InputError(f"start must be an earlier result of envelope, not {type(start).__name__}")
    if start is not None and start.stress.shape != shape:
        raise InputError(f"start was computed for F of shape {start.stress.shape}, and F has shape {shape}")


def _result(climb: Climb, batch: tuple[int, ...]) -> Envelope:
    plan, brackets, W = climb.plan, climb.brackets, climb.plan.energy
    brackets.reconcile()
    weights, atoms = brackets.padded_measures
    closed = brackets.closed()
    brackets.reason[closed & np.isfinite(brackets.upper)] = 0
    # A measure is kept only if it beats W(F) beyond rounding, and then the tolerance has no say.
    touches = is_closed(brackets.lower, brackets.energy, brackets.tol, W.scale) & ~weights[:, 1:].any(axis=1)
    proved = (brackets.route == brackets.routes.get(PROVED)) & np.isfinite(brackets.lower)
    workers = brackets.workers if climb.compiled else 0
    details = Details(
        brackets.route,
        list(brackets.routes),
        brackets.reason,
        list(brackets.reasons),
        max([1, *((degree(g) + 1) // 2 for g in W.outline.constraints)]),
        partial(_ranks, weights, atoms),
        partial(_tangents, plan, weights, atoms, brackets.minorant, brackets.stress, proved, workers),
        partial(_minorants, W, atoms[:, 0], brackets.lower, brackets.minorant, proved),
        climb.warm_starts,
    )
    per_point = (
        brackets.energy,
        brackets.lower,
        brackets.upper,
        brackets.value.clip(brackets.lower, brackets.upper, out=brackets.value),
        closed,
        touches & np.isfinite(brackets.energy),
        weights,
        atoms.reshape(*weights.shape, *W.shape),
        brackets.stress.reshape(-1, *W.shape),
    )
    fields: list[Any] = [*(shaped(values, batch) for values in per_point), details]
    return Envelope(plan.kind, brackets.tol, W.scale, *fields)


def _tangents(
    plan: Plan, weights: Array, atoms: Array, minorants: Array, stress: Array, proved: Array, workers: int
) -> Array:
    """Each point is the mean of its measure, so a result need not keep a copy of F."""
    points = atoms[:, 0].copy()
    for run in runs(len(points)):
        if (spread := weights[run, 1:].any(axis=1, keepdims=True)).any():
            points[run] = np.where(spread, (weights[run, None] @ atoms[run])[:, 0], points[run])
    found = tangents(plan, points, weights, atoms, minorants, workers)
    if fixed_determinants(plan.energy):
        for run in runs(len(points), 1024):
            if len(rows := run.start + np.flatnonzero(np.isfinite(stress[run]).all(axis=1) & ~proved[run])):
                found[rows] += pressure_terms(
                    plan.energy, points[rows], weights[rows], minorants[rows], stress[rows]
                )
    return found


def _ranks(weights: Array, atoms: Array, chosen: Array, order: int) -> Array:
    return measure_ranks(weights[chosen], atoms[chosen], order)


def _minorants(W: EnergyModel, points: Array, lower: Array, found: Array, proved: Array) -> Array:
    """The polyconvex minorant's layout also serves the convex one, whose higher coefficients are zero."""
    if missing := 1 + len(W.outline.minors) - found.shape[1]:
        return np.pad(found, ((0, 0), (0, missing)))
    if proved.any():
        from polyconvex._certify.quick_proof import quick_proof
        from polyconvex._envelope.proof_slopes import minorants

        found = found.copy()
        found[proved] = minorants(W, quick_proof(W, with_sos=True) or {}, points[proved], lower[proved])
    return found
