"""The sampled ranges agree with the counterexample, and go on where an energy is merely large."""

import numpy as np
import pytest
from flint import fmpq

import polyconvex as pc
from polyconvex._energy.energy import model_of
from polyconvex._measures.rational_measures import Mixture
from polyconvex._verdicts.result import refuted


@pytest.mark.parametrize(("low", "high"), [(1.1, 1.2), (3, 3.2)])
def test_a_window_between_two_fixed_samples(low, high):
    """The wells differ in F11 alone, so W is relaxed just where that lies between them."""
    result = pc.certify(pc.models["two-well"](A=f"diag({low}, 1)", B=f"diag({high}, 1)"))
    assert len(result.stable_stretches) == 3
    for ranges in result.stable_stretches.values():
        assert np.array(ranges) == pytest.approx(np.array([[0.1, low], [high, 10]]), rel=0.02)
        assert ranges[0][1] <= low and ranges[1][0] >= high


def test_a_counterexample_too_faint_for_floats_is_left_out():
    W = pc.Energy("I1 + where((F11 - 3)^2 > 0, 0, 1e-30)", (2, 2))
    step, mean = np.diag([fmpq(1, 10**20), 0]), np.diag([fmpq(3), fmpq(1)])
    atoms = [tuple(map(fmpq, (mean + sign * step).ravel())) for sign in (1, -1)]
    result = pc.Certification(W, **refuted(model_of(W), Mixture([fmpq(1, 2)] * 2, atoms, fmpq(0)), []))
    (_, below), (above, _) = result.stable_stretches["uniaxial strain"]
    assert 2.9 < below < 3 < above < 3.1


def test_a_stiff_exponential_is_stable_however_large():
    """Convex in C, so stable just where no stress is compressive. It overflows from a stretch of 4.3."""
    ranges = pc.certify(pc.Energy("exp(10*|E|^2)", (2, 2))).stable_stretches
    assert ranges == {"uniaxial strain": ((1, 10),), "volumetric": ((1, 10),), "pure shear": ((1, 1),)}


def test_a_range_still_ends_with_the_domain():
    ranges = pc.certify(pc.Energy("exp(10*|E|^2)", (2, 2), domain=["F11 <= 6"])).stable_stretches
    assert np.array(ranges["uniaxial strain"]) == pytest.approx(np.array([[1, 6]]), rel=0.02)


def test_slow_growth_bears_only_a_pressure():
    """Far and light atoms move the stretches for nothing, which no sampled measure shows."""
    ranges = pc.certify(pc.Energy("log(s1)^2 + log(s2)^2 + log(J)^2", (2, 2))).stable_stretches
    assert ranges == {"uniaxial strain": ((1, 1),), "volumetric": ((0.1, 1),), "pure shear": ((1, 1),)}
