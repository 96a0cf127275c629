"""A proof of polyconvexity, if one comes cheaply. Envelopes ask for it, so failing must be cheaper still."""

from collections.abc import Callable
from typing import Any

import numpy as np

from polyconvex._certify.composition.composer import Composer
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
_SEGMENTS = 400
_CLEAR = 1e-9  # of the values: a smaller bend may be rounding


def quick_proof(W: EnergyModel, with_sos: bool) -> Step | None:
    """The certificate of a document that the checker has accepted. SOS programs take seconds to fail."""
    with one_blas_thread(), doing("seeking a proof of polyconvexity"):
        if W.function or _once(W, _has_concave_segment):
            return None
        return _once(W, _by_rules) or (_once(W, _by_sos) if with_sos else None)


def _once(W: EnergyModel, search: Callable[[EnergyModel], Any]) -> Any:
    if search not in W.prepared:
        W.prepared[search] = search(W)
    return W.prepared[search]


def _by_rules(W: EnergyModel) -> Step | None:
    prover = Prover()
    found = _checked(W, Composer(W, prover, None).search(_WORK))
    return found or _on_domain(W, lambda: prover.quadratic(W.problem))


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
    steps = a * b * 10 ** chance.uniform(-2, -0.3, spread.shape)
    points = np.stack([middles, middles + steps, middles - steps]).reshape(-1, m * n)
    values, errors = (part.reshape(3, -1) for part in W.values(points, negligible=np.inf))
    with np.errstate(all="ignore"):
        margin = 2 * errors.sum(axis=0) + _CLEAR * np.abs(values).sum(axis=0)
        return bool(np.any(2 * values[0] > values[1] + values[2] + margin))
