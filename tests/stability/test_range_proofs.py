"""A proof covers what is true, and nothing else, even when it is asked about a range that is too wide."""

import numpy as np
import pytest
from clocks import LIMIT, running_out

import polyconvex as pc
from polyconvex._energy.energy import model_of
from polyconvex._stability.load_cases import LOAD_CASES, LoadCase
from polyconvex._stability.proofs import stretch_bound
from polyconvex._stability.proofs.contact import Contact
from polyconvex._stability.proofs.ranges import CaseProver
from polyconvex._stability.rival_measures import cells_of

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


def test_contact_ends_where_a_stress_turns_compressive():
    """Convex in C, so equal to its envelope where the stresses are tensile (Pipkin): here λ² ≥ 3."""
    W = pc.Energy(SAINT_VENANT)
    contact = Contact(model_of(W), cells_of(model_of(W)))
    with np.errstate(all="ignore"):
        steps = list(prover(W, "pure shear")._steps(contact, np.log(1.9), np.log(1.5), 5 * 10**6))
    assert 3**0.5 < np.exp(steps[-1][1]) < 1.01 * 3**0.5


def test_a_whole_table_is_proved():
    table = pc.stable_ranges(pc.models["neo-hooke-log"](), (1.2, 1.4))
    case = table["uniaxial strain"]
    assert all(map(case.is_proved, case))
    inner, outer = case.proved["polyconvex"][0][1], 1.005 * case["polyconvex"][0][1]
    result = pc.envelope(pc.models["neo-hooke-log"](), [np.diag([x, 1, 1]) for x in (inner, outer)])
    assert result.equals_energy.tolist() == [True, False]


def test_an_undecided_energy_gets_a_bound_on_its_stretches(monkeypatch):
    monkeypatch.setattr(stretch_bound, "_WORK", 4 * 10**6)
    W = pc.Energy("exp(I1 - 3) - I2/4", domain="J == 1")
    bound = pc.Certification(W, pc.Verdict.UNDECIDED, "", ()).stretch_bound
    assert bound > 1.1 and pc.envelope(W, np.diag([bound, 1, 1 / bound])).equals_energy
    relaxed_at_rest = pc.Certification(pc.Energy(SAINT_VENANT, (2, 2)), pc.Verdict.UNDECIDED, "", ())
    assert relaxed_at_rest.stretch_bound is None
