"""Strong ellipticity and Drucker's criterion at points, from the stress and the tangent."""

import sys
from typing import NamedTuple

import numpy as np

from polyconvex._algebra.floats import Array
from polyconvex._energy.determinant import fixed_determinants
from polyconvex._energy.evaluation.batches import batch_hessians, batch_values
from polyconvex._energy.model import EnergyModel
from polyconvex._errors import InputError
from polyconvex._kernels.ellipticity.data import Forms, Weakest, blank_work
from polyconvex._kernels.ellipticity.search import weakest_directions
from polyconvex._runtime.threads import in_threads, runs
from polyconvex._tolerances import CURVATURE_NOISE, TINY

ANY_ERROR = 1e100  # for samples of W. Where terms cancel, ball arithmetic would take a thousand times as long
_RUN = 256  # points between two checks of the time
_FEW_SQUARES = 300
_WELL_SHAPED = 1e3  # past this ratio of stretches, spatial normals would crowd the material ones too much
_CLOSE, _FARTHER, _CALMER = 1e-4, 30, 10  # a strain; a multiple of it; the tangent's fall there after a pole
_REGULAR = 1e-10  # of the largest entry's power: such a det F is far above a hundred of its rounding errors
_HUGE = 1e200  # nearer to overflow, a term of a derivative may have been lost
_PADDING = 4  # times a tangent's norm: more than any direction can gain by leaving a smaller F


class States(NamedTuple):
    """Matrices with W and its two derivatives there."""

    F: Array
    energy: Array
    stress: Array
    tangent: Array

    def chosen(self, which: Array) -> "States":
        return States._make(part[which] for part in self)

    @property
    def usable(self) -> Array:
        return np.max([abs(self.energy), _sizes(self.stress), _sizes(self.tangent)], axis=0) < _HUGE


class Margin(NamedTuple):
    """A criterion's least curvature, and whether it is positive or negative beyond rounding."""

    value: Array
    holds: Array
    fails: Array


def is_incompressible(W: EnergyModel) -> bool:
    """Refuses what the criteria are not defined for."""
    if max(W.shape) > 3:
        raise InputError(f"stability needs an F of at most 3×3, not {W.shape[0]}×{W.shape[1]}")
    program = W.program
    equations = len(program.equations) + sum(-g in program.inequalities for g in program.inequalities) // 2
    if equations > (fixed := bool(fixed_determinants(W)) and W.shape[0] > 1):
        raise InputError("stability allows one equation in the domain, which must fix det F")
    return fixed


def states_at(W: EnergyModel, F: Array, workers: int = 1, negligible: float = ANY_ERROR) -> States:
    """Where a root's argument vanishes and the tangent has a pole, the derivatives are taken close by."""
    states, points = _states(W, F, workers, negligible), W.frame.inward(F.reshape(-1, W.outline.variables))
    rows = np.flatnonzero(np.isfinite(states.energy) & _may_be_at_root(W, F))
    if len(rows) and len(rows := rows[W.frame.evaluator.is_at_root(points[rows])]):
        strains = _CLOSE * np.linspace(1, -1, W.shape[1])
        near, far = (_states(W, F[rows] * np.exp(k * strains), workers, negligible) for k in (1, _FARTHER))
        own, beside = _sizes(states.tangent[rows]), _sizes(near.tangent)
        # The evaluator may also have left the singular term out.
        pole = near.usable & ((np.maximum(own, beside) > _CALMER * _sizes(far.tangent)) | (own < beside / 2))
        for part, theirs in zip(states, near, strict=True):
            part[rows[pole]] = theirs[pole]
    return states


def _may_be_at_root(W: EnergyModel, F: Array) -> Array:
    """Powers of stretches and of det F vanish only at a singular F. Seeing that is far quicker."""
    program = W.program
    plain = [
        x
        for x, part in zip(program.ring.gens()[program.variables :], program.parts, strict=True)
        if part.kind in ("singular", "power")
    ]
    if W.shape[0] != W.shape[1] or any(
        part.kind == "power" and part.arguments[0] not in (*plain, program.minors[-1])
        for part in program.parts
    ):
        return np.ones(len(F), dtype=bool)
    with np.errstate(all="ignore"):
        return ~(np.abs(np.linalg.det(F)) > _REGULAR * np.abs(F).max(axis=(1, 2), initial=0) ** W.shape[0])


def _states(W: EnergyModel, F: Array, workers: int, negligible: float) -> States:
    points = F.reshape(-1, W.outline.variables)
    with np.errstate(all="ignore"):
        energy, errors, stress = batch_values(W, points, workers, negligible)
        tangent, finite = np.full((len(F), *W.shape, *W.shape), np.nan), np.isfinite(energy + errors)
        if finite.any():
            tangent[finite] = batch_hessians(W, points[finite], workers).reshape(-1, *W.shape, *W.shape)
    # A value that floats cannot hold is unknown, and not infinite.
    return States(F.copy(), np.where(errors < np.inf, energy, np.nan), stress.reshape(F.shape), tangent)


def ellipticity(
    states: States, incompressible: bool, workers: int = 1, proved: bool = True
) -> tuple[Margin, Array, Array]:
    """With unit amplitudes, and unit normals in the reference body. Unless `proved`, a short search does."""
    count, m, n = states.F.shape
    sizes = _sizes(states.tangent)
    tensors, (axes, frames) = np.zeros((count, 3, 3, 3, 3)), np.tile(np.eye(3), (2, count, 1, 1))
    tensors[:, :m, :n, :m, :n] = states.tangent / sizes[:, None, None, None, None]
    for i, j in np.ndindex(3, 3):
        if i >= m or j >= n:
            tensors[:, i, j, i, j] = _PADDING * m * n
    if m == n:  # in any axes but those of F, rounding would swamp the normals along its smallest stretch
        left, stretches, right = np.linalg.svd(states.F)
        spatial = (stretches[:, 0] < _WELL_SHAPED * stretches[:, -1]) | incompressible
        axes[spatial, :m, :m] = left[spatial]
        frames[spatial, :m, :m] = right[spatial].mT * (stretches[spatial] / stretches[spatial, :1])[:, None]
    for turn in (axes, frames, axes, frames):
        tensors = np.moveaxis(tensors, 1, -1).reshape(count, 27, 3) @ turn
        tensors = tensors.reshape(count, 3, 3, 3, 3)
    found = Weakest(np.empty(count), np.empty((count, 3)), np.empty((count, 3)), np.empty(count))

    def job(run: slice) -> None:
        noise, budget = np.full(len(frames[run]), CURVATURE_NOISE), sys.maxsize if proved else _FEW_SQUARES
        forms = Forms(tensors[run], frames[run], noise, incompressible, budget)
        weakest_directions(forms, blank_work(), Weakest._make(field[run] for field in found))

    in_threads(job, runs(count, _RUN), workers)
    amplitudes = (axes @ found.amplitudes[..., None])[:, :m, 0]
    normals = (frames @ found.normals[..., None])[:, :n, 0]
    holds = found.floors > 0 if proved else found.values > CURVATURE_NOISE
    margin = Margin(found.values * sizes, holds, found.values < -CURVATURE_NOISE)
    return margin, _unit(amplitudes), _unit(normals)


def drucker(states: States, incompressible: bool) -> Margin:
    """The least d²/dt² W(exp(tD)·F) over symmetric D of norm 1."""
    side = min(states.F.shape[1:])
    rates = _symmetric_basis(side)[int(incompressible) :]
    axes = np.linalg.svd(states.F)[0][:, None, :, :side]  # a membrane stretches within its plane
    rates = axes @ rates @ axes.mT
    moves = rates @ states.F[:, None]
    sizes = np.maximum(_sizes(states.tangent), _sizes(states.stress))[:, None, None]
    tangent, stress = states.tangent / sizes[..., None, None], states.stress / sizes
    material = np.einsum("kaij,kijpq,kbpq->kab", moves, tangent, moves, optimize=True)
    geometric = np.einsum("kaij,kbij->kab", rates @ stress[:, None], moves)
    least = np.linalg.eigvalsh(material + (geometric + geometric.mT) / 2)[:, 0]
    terms = np.einsum("kaij,kijpq,kapq->k", abs(moves), abs(tangent), abs(moves), optimize=True)
    noise = CURVATURE_NOISE * (terms + _sizes(geometric))
    return Margin(least * sizes[:, 0, 0], least > noise, least < -noise)


def _symmetric_basis(side: int) -> Array:
    """Orthonormal, with the multiple of the identity first."""
    diagonals = np.linalg.qr(np.ones((side, 1)), mode="complete")[0].T[:, None] * np.eye(side)
    dyads = [np.outer(*np.eye(side)[[i, j]]) for i in range(side) for j in range(i)]
    return np.array([*diagonals, *((dyad + dyad.T) / np.sqrt(2) for dyad in dyads)])


def _sizes(arrays: Array) -> Array:
    largest = np.abs(arrays).max(axis=tuple(range(1, arrays.ndim)))
    return np.where(largest == 0, TINY, largest)


def _unit(vectors: Array) -> Array:
    """With the largest component positive."""
    signs = np.sign(np.take_along_axis(vectors, np.abs(vectors).argmax(axis=1)[:, None], axis=1))
    return vectors * signs / np.linalg.norm(vectors, axis=1, keepdims=True) + 0.0
