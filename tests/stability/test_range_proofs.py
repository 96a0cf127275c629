"""A proof covers what is true, and nothing else, even when it is asked about a range that is too wide."""

from itertools import islice

import numpy as np
import pytest
from clocks import LIMIT, running_out

import polyconvex as pc
from polyconvex._energy.energy import model_of
from polyconvex._errors import ProofError
from polyconvex._stability.load_cases import LOAD_CASES, LoadCase
from polyconvex._stability.proofs import fronts, stretch_bound
from polyconvex._stability.proofs.centring import Trail
from polyconvex._stability.proofs.equal_stretches import is_least_at_equal_stretches
from polyconvex._stability.proofs.fronts import Fronts
from polyconvex._stability.proofs.ranges import CaseProver
from polyconvex._stability.proofs.volume_terms import VolumeTerms
from polyconvex._stability.stretch_ranges import joined
from polyconvex._stability.table import CaseRanges

SAINT_VENANT = "tr(E)^2/2 + |E|^2"


def prover(W, name):
    return CaseProver(LoadCase(model_of(W), LOAD_CASES[W.shape[0]][name], (0.2, 5)))


@pytest.mark.parametrize("criterion", ["drucker", "elliptic"])
@pytest.mark.parametrize(
    ("W", "name"),
    [
        (pc.Energy(SAINT_VENANT), "uniaxial strain"),
        (pc.Energy(SAINT_VENANT, (2, 2)), "uniaxial stress"),
        (pc.Energy("I1bar - I2bar/5 + 5000*(J - 1)^2"), "planar stress"),
        (pc.Energy("log(s1)^2 + log(s2)^2 + log(s3)^2 + log(J)^2"), "equibiaxial stress"),
        (pc.Energy("s1^0.7 + s2^0.7 + s3^0.7 - I2/30", domain="J == 1"), "pure shear"),
        (pc.Energy("s1^2/3 + s2^2 + s3^2", domain="J == 1"), "isochoric uniaxial"),
    ],
)
def test_pointwise_proofs_against_points(W, name, criterion):
    asked = prover(W, name)
    with np.errstate(all="ignore"):
        proved, _ = asked.pointwise(criterion, ((0.25, 4.0),))
    stretches = np.geomspace(0.2501, 3.999, 200)
    F = asked.case.matrices(stretches)
    exists, holds = np.isfinite(F).all(axis=(1, 2)), np.zeros(200, dtype=bool)
    holds[exists] = getattr(pc.stability(W, F[exists]), criterion)
    covered = np.array([any(low <= x <= high for low, high in proved) for x in stretches])
    assert not (covered & ~holds).any()
    # Where s1 ties with s2 in a formula that tells them apart, W has a kink.
    assert np.sum(holds & ~covered & ((stretches > 1) | ("s1^2/3" not in W.text))) <= 3


def test_a_window_between_the_samples_is_found():
    W = pc.Energy("I1 - 2*log(J) + 1e-7*exp(-1e8*(J - 1.2345)^2)", (2, 2))
    with running_out("proving the polyconvex"):
        case = pc.stable_ranges(W, (1.15, 3), time_limit=LIMIT)["uniaxial strain"]
    assert any(1.2343 < high < 1.2345 for _, high in case["elliptic"])
    assert not any(low <= 1.2345 <= high for ranges in case.values() for low, high in ranges)


def claimed(W, name, ranges):
    """What is proved when the samples are said to have found these ranges."""
    with np.errstate(all="ignore"):
        return dict(Fronts(model_of(W)).proofs({name: (prover(W, name), ranges)}, ranges[0]))[name]


def assert_between(proved, low, high):
    ((start, end),) = proved
    assert low <= start < 1.01 * low and high / 1.01 < end <= high


def test_steps_end_where_a_stress_turns_compressive():
    """Convex in C, so equal to its envelope where the stresses are tensile (Pipkin): here λ² ≥ 3."""
    W = pc.Energy(SAINT_VENANT)
    with np.errstate(all="ignore"):
        steps = Fronts(model_of(W)).steps(prover(W, "pure shear"), np.log(1.9), np.log(1.5), Trail())
        assert_between(np.exp(joined(sum(islice(steps, 40), ()))), 3**0.5, 1.9 + 1e-12)


@pytest.mark.parametrize(
    ("text", "name", "low", "high"),
    [
        (SAINT_VENANT, "pure shear", 3**0.5, 4),
        (SAINT_VENANT + " + 1/100*I1", "volumetric", 0.992**0.5, 4),
        # The free faces collapse at λ² = 5.
        (SAINT_VENANT, "uniaxial stress", 1, 5**0.5),
        # Slower than linear, so only a pressure can be borne.
        ("log(s1)^2 + log(s2)^2 + log(s3)^2 + log(J)^2", "volumetric", 0.5, 1),
        ("I2/I3 + 2*J", "volumetric", 0.5, 4),
    ],
)
def test_rules_of_structure_stop_at_the_true_ends(text, name, low, high):
    W = pc.Energy(text, domain=["J > 0"] * ("I3" in text))
    proved = claimed(W, name, ((0.5, 4.0),))
    assert_between([ends for ends in proved if ends != (1, 1)][-1:], low, high)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("I1bar + 2*I2bar + exp(I1) + log(J)^3", True),
        ("I1bar - I2bar/100", False),
        ("I1bar*log(J)", False),
        ("log(s1)^2 + 2*log(s2)^2 + log(s3)^2 + log(J)", False),
        ("(I1bar - 4)^2", False),
    ],
)
def test_least_at_equal_stretches(text, expected):
    assert is_least_at_equal_stretches(model_of(pc.Energy(text))) == expected


@pytest.mark.parametrize(
    ("text", "low", "high"),
    [
        ("5*log(J)^2 - log(J)", 0, np.exp(0.1)),  # beyond its least value, the hull is flat
        ("(J - 1)^2*(J - 3)^2 + 3*J", 0, 1),
        ("J^2 + 1/J", 0, np.inf),
    ],
)
def test_a_function_of_the_volume_touches_its_hull(text, low, high):
    hull = VolumeTerms(model_of(pc.Energy(f"I1 + {text}", domain=["J > 0"] * ("1/J" in text)))).hull
    logs = np.linspace(-5, 5, 2001)
    touches, volumes = hull.touches(logs, logs), np.exp(logs)
    assert not touches[(volumes < low) | (volumes > high)].any()
    assert touches[(volumes > 1.03 * low) & (volumes < high / 1.03)].all()


@pytest.mark.parametrize(
    "text", ["1/(J - 2)^2", "J^2 - abs(J - 1)", "-log(2 - J)", "where(J > 1, J^2, J^2 + 1)"]
)
def test_poles_kinks_and_jumps_get_no_hull(text):
    with pytest.raises(ProofError):
        VolumeTerms(model_of(pc.Energy(f"I1 + {text}")))


def test_a_branch_outside_the_domain_lends_no_hull():
    """Multiples of I take the convex branch, but the domain has only the double well."""
    text = "I1 + where(I1bar >= 3.1, (J - 1)^2*(J - 3)^2, (J - 1)^2 - log(J))"
    with pytest.raises(ProofError, match="only within the domain"):
        VolumeTerms(model_of(pc.Energy(text, domain="I1bar >= 3.1")))


@pytest.mark.parametrize("pole", ["2.33e-17", "2.36e-17", "2.38e-17", "2.41e-17", "2.5e-17"])
def test_a_hull_that_leaves_at_the_last_samples(pole):
    """The polynomial is 97 at J = 1, and its chord from 0 to 13 is −299 there. They part near J = 3e-10."""
    W = pc.Energy(f"I1 + J^4 - 24*J^3 + 120*J^2 + {pole}/J", domain="J > 0")
    assert claimed(W, "uniaxial strain", ((0.5, 2.0),)) == ()


@pytest.mark.parametrize("name", ["uniaxial strain", "planar stress"])
def test_steps_do_not_cross_microstructure(name, monkeypatch):
    monkeypatch.setattr(fronts, "_WORK", 4 * 10**6)
    W = pc.models["neo-hooke-damage"]()
    ((low, high),) = claimed(W, name, ((0.7, 1.3),))
    F = prover(W, name).case.matrices(np.array([low / 1.01, low, high, high * 1.01]))
    assert pc.envelope(W, F).equals_energy.tolist() == [False, True, True, False]


def test_a_stiff_bulk_modulus_does_not_shorten_the_steps(monkeypatch):
    monkeypatch.setattr(fronts, "_WORK", 4 * 10**6)
    W = pc.models["mooney-rivlin-isochoric"](kappa=5000)
    assert claimed(W, "uniaxial strain", ((0.7, 2.0),)) == ((0.7, 2.0),)


def test_a_whole_table_is_proved():
    table = pc.stable_ranges(pc.models["neo-hooke-log"](), (1.2, 1.4))
    assert all(case.is_proved(key) for case in table.values() for key in case if case[key])
    case = table["uniaxial strain"]
    inner, outer = case.proved["polyconvex"][0][1], 1.005 * case["polyconvex"][0][1]
    result = pc.envelope(pc.models["neo-hooke-log"](), [np.diag([x, 1, 1]) for x in (inner, outer)])
    assert result.equals_energy.tolist() == [True, False]


def test_the_rest_point_does_not_prove_the_samples_around_it():
    """The short side is compressed, so wrinkles relieve it, but by too little for the samples."""
    W = pc.Energy("|E|^4", (2, 2))
    case = pc.stable_ranges(W, (0.98, 1.02))["pure shear"]
    assert W(np.diag([1.004, 1 / 1.004])) > 3 * ((1.004**2 - 1) / 2) ** 4
    assert case.proved["polyconvex"] == ((1, 1),)
    assert not (case.is_proved("polyconvex") and case["polyconvex"][0][1] > 1.004)


def test_a_range_is_not_proved_by_its_neighbour():
    def is_proved(*ranges):
        empty = np.zeros(0)
        return CaseRanges({"elliptic": ranges}, {"elliptic": ((0.5, 1),)}, (), empty, empty).is_proved(
            "elliptic"
        )

    assert is_proved((0.5, 1.008)) and not is_proved((0.5, 1), (1.005, 1.008))


def test_an_undecided_energy_gets_a_bound_on_its_stretches(monkeypatch):
    monkeypatch.setattr(stretch_bound, "_WORK", 4 * 10**6)
    W = pc.Energy("exp(I1 - 3) - I2/4", domain="J == 1")
    bound = pc.Certification(W, pc.Verdict.UNDECIDED, "", ()).stretch_bound
    assert bound > 1.1 and pc.envelope(W, np.diag([bound, 1, 1 / bound])).equals_energy
    relaxed_at_rest = pc.Certification(pc.Energy(SAINT_VENANT, (2, 2)), pc.Verdict.UNDECIDED, "", ())
    assert relaxed_at_rest.stretch_bound is None
