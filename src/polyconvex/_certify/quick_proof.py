"""A proof of polyconvexity, if one comes cheaply. Envelopes ask for it, so failing must be cheaper still."""

from collections.abc import Callable
from typing import Any

import numpy as np

from polyconvex._algebra.floats import Array
from polyconvex._certify.composition.composer import NETWORK_PARTS, Composer
from polyconvex._certify.counterexamples.curvatures import looks_elliptic
from polyconvex._certify.domains import domain_proofs, on_domain
from polyconvex._certify.sos.ansatz import Found
from polyconvex._certify.sos.prover import QUICK_ENTRIES, Prover
from polyconvex._certify.sos.splitting import written_terms
from polyconvex._energy.model import EnergyModel
from polyconvex._errors import ProofError
from polyconvex._proofs.checker import check
from polyconvex._reports import documents
from polyconvex._reports.documents import Step
from polyconvex._runtime.activities import doing
from polyconvex._runtime.blas import one_blas_thread

_WORK = 10**9  # for composition: about two seconds, and three times what any published model has needed
_LENDING_WORK = 2 * _WORK  # the extended tube model needs two thirds of it
_SEGMENTS, _FAR_SEGMENTS = 400, 1500
_CLEAR = 1e-9  # of the values: a smaller bend may be rounding


def quick_proof(W: EnergyModel, with_sos: bool, with_lending: bool = False) -> Step | None:
    """The certificate of a document that the checker has accepted.

    Lending curvature takes up to a second to fail. SOS programs take several, and so come after it.
    """
    with one_blas_thread(), doing("seeking a proof of polyconvexity"):
        if W.function or _once(W, _has_negative_curvature) or _once(W, _has_concave_segment):
            return None
        if (found := _once(W, _by_rules)) or not (with_sos or with_lending):
            return found
        if W.shape == (3, 3) and _once(W, _has_far_concave_segment):
            return None
        return _once(W, _by_lending) or (_once(W, _by_sos) if with_sos else None)


def _once(W: EnergyModel, search: Callable[[EnergyModel], Any]) -> Any:
    if search not in W.prepared:
        W.prepared[search] = search(W)
    return W.prepared[search]


def _by_rules(W: EnergyModel) -> Step | None:
    prover = Prover()
    found = _checked(W, Composer(W, prover, None).search(_WORK))
    return found or _on_domain(W, lambda: prover.quadratic(W.problem))


def _by_lending(W: EnergyModel) -> Step | None:
    """Its rules need J > 0, which a polynomial can say only in its domain."""
    if W.shape != (3, 3) or len(W.program.parts) > NETWORK_PARTS or (W.is_polynomial and not W.domain):
        return None
    return _checked(W, Composer(W, Prover(), None, lends=True).search(_LENDING_WORK))


def _by_sos(W: EnergyModel) -> Step | None:
    prover = Prover()
    if W.is_polynomial:
        return _on_domain(W, lambda: prover.prove(W.problem, written_terms(W), QUICK_ENTRIES))
    return _checked(W, Composer(W, prover, QUICK_ENTRIES).search(_WORK))


def _on_domain(W: EnergyModel, search: Callable[[], Step | None]) -> Step | None:
    if not (W.is_polynomial and (step := search())) or (proofs := domain_proofs(W.problem)) is None:
        return None
    return _checked(W, on_domain(W.problem, Found(step), proofs).step)


def _checked(W: EnergyModel, step: Step | None) -> Step | None:
    try:
        if step:
            check(documents.document(W, {"kind": "polyconvex"}, step))
    except ProofError:
        return None
    return step


def _has_concave_segment(W: EnergyModel) -> bool:
    """One look at rank-one segments. Every second one is a shear of a matrix with det F = 1."""
    (m, n), chance = W.shape, np.random.default_rng(0)
    spread = 10 ** chance.uniform(-1, 0.3, (_SEGMENTS, 1, 1))
    middles = chance.uniform(0, 1.3, spread.shape) * np.eye(m, n) + spread * chance.standard_normal(
        (_SEGMENTS, m, n)
    )
    a, b = chance.standard_normal((_SEGMENTS, m, 1)), chance.standard_normal((_SEGMENTS, 1, n))
    if m == n > 1:
        volumes = np.linalg.det(middles[::2])[:, None, None]
        middles[::2, :1] *= np.sign(volumes)
        middles[::2] /= np.abs(volumes) ** (1 / n)
        a[::2] = middles[::2] @ (a - b.mT * (b @ a) / (b @ b.mT))[::2]
    return _is_any_concave(W, middles, a * b * 10 ** chance.uniform(-2, -0.3, spread.shape))


def _has_negative_curvature(W: EnergyModel) -> bool:
    return W.is_polynomial and not looks_elliptic(W.frame)


def _has_far_concave_segment(W: EnergyModel) -> bool:
    """Through diagonal 3×3 matrices at large stretches, where many fitted energies first fail."""
    chance = np.random.default_rng(0)
    logarithms, a, b = chance.standard_normal((3, _FAR_SEGMENTS, 3, 1))
    logarithms[::2] -= logarithms[::2].mean(axis=1, keepdims=True)
    stretches = np.exp(logarithms * chance.uniform(0, 4, (_FAR_SEGMENTS, 1, 1)))
    b *= stretches  # weak normals lean towards the largest stretch
    a[::2] -= (b * (a.mT @ b) / (b.mT @ b))[::2]  # these keep det F = 1
    shears = a * b.mT / np.abs(a * b.mT).max(axis=(1, 2), keepdims=True)
    sizes = 10 ** chance.uniform(-2, 0, (_FAR_SEGMENTS, 1, 1))
    return _is_any_concave(W, stretches * np.eye(3), stretches * shears * sizes)


def _is_any_concave(W: EnergyModel, middles: Array, steps: Array) -> bool:
    points = np.stack([middles, middles + steps, middles - steps]).reshape(-1, middles[0].size)
    values, errors = (part.reshape(3, -1) for part in W.values(points, negligible=np.inf))
    with np.errstate(all="ignore"):
        margin = 2 * errors.sum(axis=0) + _CLEAR * np.abs(values).sum(axis=0)
        return bool(np.any(2 * values[0] > values[1] + values[2] + margin))
