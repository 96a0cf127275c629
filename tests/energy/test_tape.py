"""The compiled formula against the multiplied-out program, and against balls."""

import numpy as np
import pytest

import polyconvex as pc
from polyconvex._energy.evaluation import batches
from polyconvex._energy.evaluation.precise import precise_energy

FORMULAS = [
    ("I1bar^5 + I2bar/7 - log(J) + 1e6*(J - 1)^2", (3, 3)),
    ("s1^1.3/s3 + log(s2)^2 + (s1 - s2)^2", (3, 3)),
    ("s1^3 + s2^3 - s1*s2", (2, 2)),
    ("tr(C^-1) + inner(cof(F), F.T) + |F - I|^3 + |F*[1, 2]|", (2, 2)),
    ("log(1 + exp(900*F11) + 2*exp(F12)*exp(-900*F11)) + exp(F12^2)", (1, 2)),
    ("min(F11, F12^2, 0.3)*max(F11^3, -F12) - abs(F11 - F12)*F11", (1, 2)),
    ("where(F11 > F12, log(F11 - F12), F11^2) + where(F12 <= 0, 1/F12, F12^2.5)", (1, 2)),
    ("0*log(F11) + sqrt(F12 + 0.2)^2 + F11^0 + (F12 + 1)^-3", (1, 2)),
    ("pi*F11^2 + (cos(0.7)*F11 + sin(2*pi/9)*F12)^2 + exp(atan(3)*F12) + cos(pi/2)*F12^3", (1, 2)),
    ("sqrt(det(C)) + s1", (3, 2)),
]


def scattered(shape):
    F = np.eye(*shape) + 0.4 * np.random.default_rng(0).standard_normal((70, *shape))
    F[:2] = np.eye(*shape), 1.5 * np.eye(*shape)
    return F.reshape(len(F), -1)


@pytest.mark.parametrize(("text", "shape"), FORMULAS)
def test_values_and_derivatives(text, shape):
    W, points = pc.Energy(text, shape)._model, scattered(shape)
    values, _, gradients = batches.batch_values(W, points, workers=2)
    np.testing.assert_allclose(values, W.values(points)[0], rtol=2e-9)
    # An unsymmetric function of equal singular values has no derivative.
    smooth = np.isfinite(values) & (
        (np.arange(len(points)) > 1) | (text not in (FORMULAS[1][0], FORMULAS[-1][0]))
    )
    for found, expected in zip(
        (gradients, batches.batch_hessians(W, points, 2)), W.derivatives(points), strict=True
    ):
        for a, b in zip(found[smooth], expected[smooth], strict=True):
            np.testing.assert_allclose(a, b, atol=1e-6 * np.abs(b).max())


@pytest.mark.parametrize(("text", "shape"), FORMULAS[:-1])
def test_error_bounds_hold(text, shape):
    W, points = pc.Energy(text, shape)._model, scattered(shape)[:40]
    points[20:] = points[0] + 1e-5 * points[20:]
    found = batches._evaluated(batches._tape(W), W, points, 1, with_hessians=False)
    claimed = np.flatnonzero(np.isfinite(found.values[:, 0] + found.errors[:, 0]))
    assert len(claimed) > 20
    for k in claimed:
        value, error = precise_energy(W.program, points[k], 0.0)
        assert abs(found.values[k, 0] - value) <= found.errors[k, 0] + error


def test_thin_and_exact_domains():
    W = pc.Energy("I1", (2, 2), domain=["abs(J - 1) <= 1e-8", "F12 == F21"])._model
    points = np.array([[1, 0, 0, 1], [1, 0, 0, 1 - 8e-8], [1, 0, 0, 1 + 9e-9], [1, 1e-12, 0, 1]], dtype=float)
    assert np.isfinite(batches.batch_values(W, points, 1)[0]).tolist() == [True, False, True, False]
