"""An energy at many points, in compiled code. What that leaves in doubt goes to the energy's evaluator."""

import numpy as np

from polyconvex._algebra.floats import Array
from polyconvex._energy.evaluation.jets import APART, drawn_apart
from polyconvex._energy.model import EnergyModel
from polyconvex._energy.tape import Tape, tape_of
from polyconvex._kernels import operations
from polyconvex._kernels.formulas.data import Evaluated, Factors, blank_lanes
from polyconvex._kernels.formulas.evaluate import evaluate
from polyconvex._kernels.svd import signed_svd
from polyconvex._runtime.threads import in_threads, runs
from polyconvex._tolerances import ROTATION_ERROR, ROUNDING_OF_F, TAPE_ERROR, TAPE_WIDTH, WELL_CONDITIONED

_MISS = 100  # a constraint that is missed by more of its own errors may be near a pole, where slopes mislead


def batch_values(
    W: EnergyModel, points: Array, workers: int, negligible: float = 0.0
) -> tuple[Array, Array, Array]:
    """At rows of entries: W and a bound on its error, as `W.values` has them, and its gradient."""
    if (tape := _tape(W)) is None:
        return *W.values(points, negligible), W.derivatives(points)[0]
    found = _evaluated(tape, W, points, workers, with_hessians=False)
    values, errors = found.values[:, 0].copy(), found.errors[:, 0].copy()
    with np.errstate(invalid="ignore", over="ignore"):
        allowed = np.minimum(TAPE_ERROR * np.abs(values), TAPE_WIDTH * np.maximum(np.abs(values), W.scale))
        sure = (errors <= allowed.clip(negligible)) & np.isfinite(values) & _is_inside(tape, found, points)
    if not sure.all():
        values[~sure], errors[~sure] = W.values(points[~sure], negligible)
    if (
        rough := (found.rough | ~np.isfinite(found.slopes[:, 0] + found.values[:, 0])) & (values < np.inf)
    ).any():
        found.gradients[rough] = _each_once(W, points[rough], 0)
    return values, errors, found.gradients


def batch_hessians(W: EnergyModel, points: Array, workers: int) -> Array:
    if (tape := _tape(W)) is None:
        return W.derivatives(points)[1]
    needed = max(tape.outputs[0] + 1, tape.variables)  # the domain's own steps come after these
    tape = tape._replace(operations=tape.operations[:needed], outputs=tape.outputs[:1])
    found = _evaluated(tape, W, points, workers, with_hessians=True)
    rough = found.rough | ~np.isfinite(np.einsum("kii->k", found.hessians) + found.values[:, 0])
    if rough.any():
        found.hessians[rough] = _each_once(W, points[rough], 1)
    return found.hessians


def batch_jets(W: EnergyModel, points: Array, tape: Tape | None = None) -> Evaluated | None:
    """What the kernel alone says, perhaps for a tape in other variables. None if it cannot do W."""
    tape = tape or _tape(W)
    return None if tape is None else _evaluated(tape, W, points, 1, with_hessians=True)


def rough_values(W: EnergyModel, points: Array) -> Array | None:
    """W and its errors by the kernel alone, for searches that sample widely. A doubtful value is infinite."""
    if (tape := _tape(W)) is None:
        return None
    found = _evaluated(tape, W, points, 1, with_hessians=False)
    sure = _is_inside(tape, found, points) & np.isfinite(found.values[:, 0])
    return np.array([np.where(sure, found.values[:, 0], np.inf), found.errors[:, 0]])


def _tape(W: EnergyModel) -> Tape | None:
    """None for what the kernels cannot do: callables, and singular values unless F is 2×2 or 3×3."""
    if Tape not in W.prepared:
        tape = None if W.function else tape_of(W)
        usable = tape and (W.shape in ((2, 2), (3, 3)) or operations.SINGULAR not in tape.operations)
        W.prepared[Tape] = tape if usable else None
    return W.prepared[Tape]


def _evaluated(tape: Tape, W: EnergyModel, points: Array, workers: int, with_hessians: bool) -> Evaluated:
    count, n = points.shape
    found = Evaluated._make(
        [
            *np.empty((3, count, len(tape.outputs))),
            np.empty((count, n)),
            np.empty((count * with_hessians, n, n)),
            np.empty(count, dtype=np.bool_),
        ]
    )

    def job(run: slice) -> None:
        rows, factors = np.array(points[run], order="C"), _factors(tape, W, points[run])
        if with_hessians and len(factors.values):
            gaps = -np.diff(factors.values, append=0).max(axis=1)
            if (close := gaps <= APART * factors.values[:, 0]).any():
                rows[close] = drawn_apart(rows[close].reshape(-1, *W.shape)).reshape(-1, n)
                factors = _factors(tape, W, rows)
        part = Evaluated._make(field[run] for field in found)
        evaluate(tape, rows, factors, 2 * ROTATION_ERROR, blank_lanes(len(tape.operations), n), part)

    in_threads(job, runs(count), workers)
    return found


def _factors(tape: Tape, W: EnergyModel, points: Array) -> Factors:
    side, count = W.shape[0], len(points) * (operations.SINGULAR in tape.operations)
    found = Factors(np.empty((count, side, side)), np.empty((count, side)), np.empty((count, side, side)))
    if count:
        # The kernel takes fourth powers of the entries, which must not underflow.
        exponents = np.frexp(np.abs(points).max(axis=1, keepdims=True))[1]
        signed_svd(np.ldexp(points, -exponents, order="C").reshape(-1, side, side), *found)
        found.left[:] *= np.copysign(1, found.values)[:, None]
        np.ldexp(np.abs(found.values), exponents, out=found.values)
    return found


def _is_inside(tape: Tape, found: Evaluated, points: Array) -> Array:
    """Surely so, by the rule of `Evaluator`."""
    if len(tape.outputs) == 1:
        return np.ones(len(points), dtype=bool)
    values, errors = found.values[:, 1:], found.errors[:, 1:]
    slack = ROUNDING_OF_F * np.abs(points).max(axis=1, keepdims=True) * found.slopes[:, 1:]
    clear = (values >= errors) & (np.arange(values.shape[1]) < tape.inequalities) & (errors < np.inf)
    near = np.abs(values) <= np.minimum(slack, _MISS * errors)
    return (clear | (near & (errors <= WELL_CONDITIONED * slack) & (slack < np.inf))).all(axis=1)


def _each_once(W: EnergyModel, points: Array, which: int) -> Array:
    """A body at rest has the same point everywhere."""
    distinct, copies = np.unique(points, axis=0, return_inverse=True)
    return W.derivatives(distinct)[which][copies.ravel()]
