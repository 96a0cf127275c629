"""Pairs of floats against exact arithmetic."""

import numpy as np
import pytest

import polyconvex as pc
from polyconvex._algebra.double_floats import precise_values
from polyconvex._algebra.floats import FloatPolys
from polyconvex._algebra.rationals import exact


@pytest.mark.parametrize("text", ["tr(E)^2/7 + |E|^2/3", "(J - 1)^2*1e6/3 + |E|^4", "F11 - 1"])
@pytest.mark.parametrize("strain", [1e-2, 1e-5, 1e-9])
def test_errors_are_bounded_and_small(text, strain):
    energy, rng = pc.Energy(text)._model.problem.energy, np.random.default_rng(0)
    points = (np.eye(3) + strain * rng.standard_normal((30, 3, 3))).reshape(-1, 9)
    values, errors = precise_values(FloatPolys([energy], energy.context()), points)
    for point, value, error in zip(points, values, errors, strict=True):
        assert abs(energy(*map(exact, point)) - exact(value)) <= exact(error)
    assert np.all(errors <= 1e-15 * np.abs(values) + 1e-22)


def test_overflow_claims_nothing():
    energy = pc.Energy("F11^4", (1, 1))._model.problem.energy
    with np.errstate(all="ignore"):
        assert precise_values(FloatPolys([energy], energy.context()), np.array([[1e77]]))[1] == np.inf
