"""`stable_ranges` against closed forms."""

from unittest import mock

import numpy as np
import pytest
from clocks import LIMIT, running_out
from matplotlib.figure import Figure

import polyconvex as pc
from polyconvex._energy.energy import model_of
from polyconvex._energy.evaluation import evaluator
from polyconvex._stability.load_cases import LOAD_CASES, LoadCase
from polyconvex._stability.rival_measures import Rivals
from polyconvex._stability.table import CaseRanges

LOGISTIC = "0.06/16*exp(8*(I1bar-3)) + 18/32*(exp(16*(C11-1)^2)-1)/(1+exp(-100*(C11-1))) + 50*(J-1)^2"


def assert_ranges(found, expected, rel=1e-4):
    assert np.array(found) == pytest.approx(np.array(expected), rel=rel)


def covers(ranges, stretch):
    return any(low <= stretch <= high for low, high in ranges)


@pytest.fixture(scope="module")
def mooney():
    return pc.stable_ranges(pc.models["mooney-rivlin"](c1=0.2588, c2=-0.0449))


def test_drucker_for_a_negative_second_constant(mooney):
    assert_ranges(mooney["uniaxial stress"]["drucker"], [(0.32960, 2.40082)])
    assert_ranges(mooney["equibiaxial stress"]["drucker"], [(0.64539, 1.74184)])
    assert_ranges(mooney["planar stress"]["drucker"], [(0.43794, 2.28341)])
    assert "volumetric" not in mooney and mooney["planar stress"].is_proved("drucker")
    assert not any(case["polyconvex"] for case in mooney.values())  # the envelope is −∞


def test_the_curve_is_the_nominal_stress(mooney):
    case = mooney["uniaxial stress"]
    x = case.stretches
    np.testing.assert_allclose(case.stress, 2 * (x - x**-2) * (0.2588 - 0.0449 / x), rtol=1e-9, atol=1e-12)


def test_the_picture_has_a_curve_and_bars_for_each_case(mooney):
    figure = pc.plot_stability(mooney, figure=Figure())
    assert [ax.get_title() for ax in figure.axes[::2]] == list(mooney)
    bar = figure.axes[1].collections[0].get_paths()[0].vertices[:, 0]
    assert_ranges([(bar.min(), bar.max())], mooney["uniaxial stress"]["drucker"])


def test_blatz_ko_after_knowles_and_sternberg():
    W = pc.Energy("(I2/I3 + 2*sqrt(I3) - 5)/2", domain="det(F) > 0")
    with running_out("seeking microstructure"):
        table = pc.stable_ranges(W, (0.2, 5), time_limit=LIMIT)
    assert all(case.is_proved("elliptic") for case in table.values())
    assert_ranges(table["uniaxial strain"]["elliptic"], [(2 - 3**0.5, 2 + 3**0.5)])
    # The free faces contract as λ^(−1/4), and the limit is on the ratio of stretches.
    assert_ranges(table["uniaxial stress"]["elliptic"], [((2 - 3**0.5) ** 0.8, (2 + 3**0.5) ** 0.8)])


def test_a_squared_logarithm_loses_ellipticity():
    with running_out("proving"):
        table = pc.stable_ranges(pc.models["neo-hooke-log"](), (3, 4), time_limit=LIMIT)
    assert_ranges(table["uniaxial strain"]["elliptic"], [(3, np.exp(1.2))], rel=1e-6)


def test_a_narrow_window_is_not_missed():
    ranges = pc.stable_ranges(pc.Energy(LOGISTIC), (0.9, 3.5))["uniaxial strain"]["polyconvex"]
    assert [covers(ranges, x) for x in (0.985, 0.99, 0.995, 3)] == [False, False, False, True]


@pytest.mark.parametrize("domain", [None, "det(F) == 1"])
@pytest.mark.parametrize("name", ["uniaxial stress", "equibiaxial stress", "planar stress"])
def test_free_faces_carry_no_traction(name, domain):
    text = "I1 + 3*(|F*a|^2 - 1)^2" + ("" if domain else " - 2*log(J) + 1e4*(J - 1)^2")
    W = model_of(pc.Energy(text, params={"a": [0.8, 0.48, 0.36]}, domain=domain))
    exponents = LOAD_CASES[3][name]
    F = LoadCase(W, exponents, (1, 2)).matrices(np.array([1.7]))[0]
    stress, free = W.jets(F)[1], [k for k, a in enumerate(exponents) if a is None]
    if domain:
        stress = stress - stress[2, 2] * F[2, 2] * np.linalg.inv(F).T
    assert F[0, 0] == pytest.approx(1.7) and np.isfinite(W(F)) and abs(F[0, 2]) > 0.01
    assert np.abs(stress[:, free]).max() < 1e-8 * stress[0, 0]


def test_a_range_ends_where_the_chains_lock():
    table = pc.stable_ranges(pc.models["gent"](Jm=6))
    locked = ((8 + 60**0.5) / 2) ** 0.5
    for criterion in table["pure shear"]:
        assert_ranges(table["pure shear"][criterion], [(1 / locked, locked)])
    assert table["pure shear"].is_proved("polyconvex") and "finite energy" in str(table)


def test_a_time_limit_keeps_what_is_done():
    with running_out("seeking microstructure"):
        table = pc.stable_ranges(pc.Energy("tr(E)^2/2 + |E|^2", (2, 2)), time_limit=LIMIT)
    assert "polyconvex" not in table["volumetric"] and table["volumetric"]["elliptic"]
    assert "time limit" in table.notes[0] and "not tested" in str(table)


@pytest.mark.parametrize("stretches", [(2, 1), (0, 1), (1, np.inf), 3, (1, 2, 3), ("1", "2"), (np.nan, 2)])
def test_bad_stretches(stretches):
    with pytest.raises(pc.InputError, match="stretches must be"):
        pc.stable_ranges(pc.Energy("I1"), stretches)


def ogden(*terms):
    powers = (f"2*({mu})/({a})^2*((s1^({a}) + s2^({a}) + s3^({a}))/J^({a}/3) - 3)" for mu, a in terms)
    return " + ".join(powers) + " + 100*(J - 1)^2"


def test_a_tiny_exponent_has_the_ranges_of_its_logarithmic_limit_without_ball_arithmetic():
    shape = " + ".join(f"(log(s{k}) - log(J)/3)^2" for k in (1, 2, 3))
    limit = pc.stable_ranges(pc.Energy(f"0.6*({shape}) + 100*(J - 1)^2"), (4, 5))
    with mock.patch.object(evaluator, "precise_energy", wraps=evaluator.precise_energy) as in_balls:
        found = pc.stable_ranges(pc.Energy(ogden((0.6, 0.0003))), (4, 5))
    assert_ranges(found["isochoric uniaxial"]["elliptic"], limit["isochoric uniaxial"]["elliptic"], rel=1e-3)
    assert found["isochoric uniaxial"].is_proved("elliptic")
    assert in_balls.call_count < 100


def test_a_well_at_a_vanishing_volume_is_not_missed():
    """A tiny, flat matrix has a negative energy, so a little of it relieves the state at rest."""
    W = pc.Energy(ogden((0.6, 1.3), (0.0012, 5), (-0.01, -2)))
    assert W(1e-3 * np.diag([20, 20, 1 / 400])) < -10
    case = pc.stable_ranges(W, (0.99, 1.01))["isochoric uniaxial"]
    assert case["elliptic"] == ((0.99, 1.01),)
    assert case["polyconvex"] == ()


def test_the_table_makes_no_range_of_a_single_stretch():
    def printed(ranges, proved):
        case = CaseRanges({"polyconvex": ranges}, {"polyconvex": proved}, (), np.zeros(0), np.zeros(0))
        return str(pc.StableRanges({"volumetric": case}, (0.1, 10), ())).split("not tested")[-1].split()

    assert printed(((0.5, 2.0),), ((1.0, 1.0),)) == ["0.5", "to", "2,", "sampled"]
    assert printed(((0.5, 2.0),), ((0.9999, 1.0001),)) == ["0.5", "to", "2,", "sampled"]
    assert printed(((0.5, 2.0),), ((1.0, 1.5),))[4:] == ["(1", "to", "1.5", "proved)"]
    assert printed(((1.0, 1.0),), ((1.0, 1.0),)) == ["only", "1,", "proved"]


def test_a_tiny_exponent_beside_an_ordinary_one_is_proved_and_closes():
    """Its terms cancel a constant of 4e7. The limit in logarithms has none, and nearly the same envelope."""
    ordinary, F = "0.01*(s1^3.1 + s2^3.1 + s3^3.1 - 3)", np.diag([9, 1, 1 / 9])
    tiny, limit = (
        "1.2/0.0003^2*(s1^0.0003 + s2^0.0003 + s3^0.0003 - 3)",
        "0.6*(log(s1)^2 + log(s2)^2 + log(s3)^2)",
    )
    W, near = (pc.Energy(f"{term} + {ordinary}", domain=["det(F) == 1"]) for term in (tiny, limit))
    assert pc.stable_ranges(W, (0.9, 1.1))["pure shear"].is_proved("polyconvex")
    found, expected = (pc.envelope(energy, F, tol=1e-5) for energy in (W, near))
    assert (found.lower, found.upper) == pytest.approx((expected.upper, expected.upper), rel=1e-3)
    assert found.upper < found.energy


def test_a_tiny_exponent_does_not_inflate_the_scale_of_tolerances():
    assert pc.Energy(ogden((0.6, 0.0003))).scale == pytest.approx(0.6 * 2 * np.log(2) ** 2, rel=1e-3)


@pytest.mark.parametrize("exponent", [1e-5, 1e-6])
def test_the_rounding_of_a_tiny_exponent_is_not_taken_for_microstructure(exponent):
    """In floats, W is wrong by 1e-5 and more. The limit in logarithms has no such error."""
    shape = " + ".join(f"(log(s{k}) - log(J)/3)^2" for k in (1, 2, 3))
    limit, W = pc.Energy(f"0.6*({shape}) + {ogden((0.01, 3))}"), pc.Energy(ogden((0.6, exponent), (0.01, 3)))
    F = [np.diag([x, 1, 1 / x]) for x in (1, 1.1, 1.25, 1.5, 2, 2.5, 8, 12)]
    expected = pc.envelope(limit, F).equals_energy.tolist()
    assert set(expected) == {True, False}
    rivals = Rivals(model_of(W), None)
    assert [rivals._nothing_beats(point) for point in F] == expected
