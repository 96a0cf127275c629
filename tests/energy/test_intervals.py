"""Interval enclosures and tangent bounds must hold at every sampled point."""

import numpy as np
import pytest

import polyconvex as pc
from polyconvex._energy.evaluation.evaluator import Evaluator
from polyconvex._energy.evaluation.intervals import Interval, enclose
from polyconvex._envelope.rungs.branch_and_bound import enclosing_box, least_height

FORMULAS = pytest.mark.parametrize(
    "text",
    [
        "log(F11 + F12^2)^2 - 3*exp(F11*F12)",
        "(F11 + 1)^1.37 - (F12 + 0.5)^(-2/3) + |F|",
        "1/F11 + F12/(F11 - F12)^2",
        "min(F11, F12^2, 0.3)*max(F11^3, -F12) - abs(F11 - F12)",
        "where(F11 > F12, log(F11 - F12), F11^2 - 2)",
    ],
)


@FORMULAS
def test_enclosures_hold(text):
    program, rng = pc.Energy(text, (1, 2))._model.program, np.random.default_rng(0)
    low = rng.uniform(-2, 2, (2, 4000))
    high = low + 10 ** rng.uniform(-6, 0.5, low.shape)
    (found,), undefined = enclose(program, [program.energy], Interval(low, high))
    for share in (0, 1, *rng.random((4, 2, 1))):
        values, gradients, _ = (
            part[:, 0] for part in Evaluator(program).jets((low + share * (high - low)).clip(low, high).T)
        )
        defined = np.isfinite(values)
        assert not np.any(defined & (undefined | found.empty))
        assert np.all(defined[found.smooth])
        assert np.all(((found.value.low <= values) & (values <= found.value.high))[defined])
        assert np.all(
            ((found.gradient.low <= gradients.T) & (found.gradient.high >= gradients.T))[:, found.smooth]
        )


@pytest.mark.parametrize(
    "domain", [["|F| <= 0.4"], ["|F|^2 == 0.16"], ["abs(F11) <= 0.4", "F11^2 <= F12 <= 0.3"]]
)
def test_branch_and_bound_meets_a_fine_grid(domain):
    W, minorant = pc.Energy("exp(3*F11)*log(1 + F12) - 1", (1, 2), domain=domain), np.array([0.5, 0.3, -0.2])
    angles, radii = np.meshgrid(np.linspace(0, 2 * np.pi, 2000), np.linspace(0, 0.8, 401))
    circles = np.stack([radii * np.cos(angles), radii * np.sin(angles)], axis=-1).reshape(-1, 1, 2)
    on_grid = np.min(W(circles) - minorant[0] - circles[:, 0] @ minorant[1:])
    # A first pass finds the depth; lowered by it, the minorant is then checked closely.
    lowered = minorant + np.array([on_grid - 5e-3, 0, 0])
    boxes = [enclosing_box(W._model.program)]
    assert least_height([W._model.program], boxes, minorant, 1e-6)[0] <= on_grid
    assert least_height([W._model.program], boxes, lowered, 1e-6)[0] >= -1e-6


def test_an_unbounded_domain_has_no_box():
    assert enclosing_box(pc.Energy("exp(F11)", (1, 2), domain=["abs(F11) <= 1"])._model.program) is None
