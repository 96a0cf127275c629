"""Checks of a result's evidence that do not rest on the package's own checker."""

import numpy as np
import pytest

import polyconvex as pc
from polyconvex import check_proof
from polyconvex._reports.proof import proof_of


def check_twice(document):
    """The package's answer. What it refuses, the second checker must refuse; conftest.py has the converse."""
    try:
        return proof_of(document)
    except pc.ProofError:
        with pytest.raises((check_proof.Fails, check_proof.Unreadable)):
            check_proof.check(document)
        raise


def assert_bracket(result, truth, digits=1e-12):
    """Closed, and around a true value that is known to within `digits` of the scale."""
    slack = digits * np.maximum(np.abs(truth), result.scale)
    assert np.all(result.closed), result.reason
    assert np.all(result.lower <= truth + slack)
    assert np.all(truth - slack <= result.upper)
    assert np.all(result.upper - result.lower <= result.tol * np.maximum(np.abs(result.upper), result.scale))


def assert_evidence(W, F, result):
    """The measure gives `upper`, the minorant gives `lower`, and it lies below W at scattered matrices."""
    F = np.asarray(F, dtype=float)
    size = np.maximum(np.abs(result.upper), result.scale)
    kept = F.shape[-1] * F.shape[-2] if result.kind == "convex" else None
    minors = pc.minors(F)
    means = np.einsum("...k,...kn->...n", result.weights, pc.minors(result.atoms))
    reach = 1 + np.abs(pc.minors(result.atoms)).max(axis=(-2, -1))
    assert np.all(result.weights >= 0)
    np.testing.assert_allclose(result.weights.sum(axis=-1), 1, atol=1e-11)
    assert np.all(np.abs(means - minors)[..., :kept].max(axis=-1) <= 1e-10 * reach)
    assert np.all(np.abs(np.sum(result.weights * W(result.atoms), axis=-1) - result.upper) <= 1e-9 * size)
    assert np.all((result.lower <= result.value) & (result.value <= result.upper))

    constant, slopes = result.minorant[..., 0], result.minorant[..., 1:]
    assert np.all(np.abs(constant + np.sum(slopes * minors, axis=-1) - result.lower) <= 1e-9 * size)
    rng = np.random.default_rng(0)
    for spread in (1e-3, 0.1, 1):
        for _ in range(10):
            near = result.atoms + spread * rng.standard_normal(result.atoms.shape)
            below = constant[..., None] + np.einsum("...n,...kn->...k", slopes, pc.minors(near))
            assert np.all(below <= W(near) + 1e-11 * (np.asarray(size)[..., None] + np.abs(below)))


def differences(function, F, step):
    """Central differences with respect to each entry of F, which become the last two axes."""
    F = np.asarray(F, dtype=float)
    shape = F.shape[-2:]
    units = np.eye(shape[0] * shape[1]).reshape(-1, *shape)
    slopes = np.stack(
        [(function(F + step * e) - function(F - step * e)) / (2 * step) for e in units], axis=-1
    )
    return slopes.reshape(*slopes.shape[:-1], *shape)
