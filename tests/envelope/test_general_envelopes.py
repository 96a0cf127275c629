"""Envelopes of energies with minima, norms, singular values and logarithms, and of callables."""

import itertools

import known
import numpy as np
import pytest
from evidence import assert_bracket, assert_evidence, differences
from scipy.optimize import linprog

import polyconvex as pc

SHEARED = np.array([[1.2, 0.1, 0], [0, 0.9, 0.1], [0, 0, 1.1]])


def solved(W, F, truth, known_to=1e-12):
    result = pc.envelope(W, F, tol=1e-6)
    assert_bracket(result, truth, known_to / W.scale)
    assert_evidence(W, F, result)
    return result


@pytest.mark.parametrize(
    "F", [[[0.2, 0.1], [0.1, 0.3]], [[0, 0], [0, 0]], [[0.5, 0], [0, 0]], [[1, 0], [0, -0.5]]]
)
def test_kohn_strang_at_single_points(F):
    solved(pc.Energy(known.KOHN_STRANG, (2, 2)), F, known.kohn_strang_envelope(np.array(F)))


def test_kohn_strang_on_the_compiled_path():
    F = 0.35 * np.random.default_rng(0).standard_normal((1000, 2, 2))
    result = solved(pc.Energy(known.KOHN_STRANG, (2, 2)), F, known.kohn_strang_envelope(F))
    assert np.mean([method.startswith("compiled") for method in result.method]) > 0.99
    np.testing.assert_allclose(result.stress, differences(known.kohn_strang_envelope, F, 1e-7), atol=1e-6)


@pytest.mark.parametrize("count", [2, 200])
@pytest.mark.parametrize("side", [2, 3])
def test_kohns_two_wells(side, count):
    rng = np.random.default_rng(side)
    A, B = rng.standard_normal((2, side, side)).round(2)
    F = (A + B) / 2 + 0.7 * rng.standard_normal((count, side, side))
    W = pc.Energy(known.KOHN_WELLS, (side, side), {"A": A, "B": B})
    result = solved(W, F, known.kohn_wells_envelope(F, A, B))
    np.testing.assert_allclose(
        result.stress, differences(lambda G: known.kohn_wells_envelope(G, A, B), F, 1e-6), atol=1e-6
    )


@pytest.mark.parametrize(("factor", "length"), [(1e9, 1), (1e-9, 1), (1, 1e3), (1, 1e-3)])
def test_units_do_not_matter(factor, length):
    A, B, F = length * np.eye(2), length * np.diag([-1, 0.5]), length * np.array([[0.2, 0.1], [0, 0.6]])
    W = pc.Energy(f"k*{known.KOHN_WELLS}", (2, 2), {"A": A, "B": B, "k": factor})
    result = pc.envelope(W, F)
    assert_bracket(result, factor * known.kohn_wells_envelope(F, A, B))
    assert result.upper - result.lower < 1e-6 * factor * length**2


def test_martensite():
    F = [[0.94, -0.02, 0], [-0.02, 1.1, 0.08], [-0.22, -0.15, 0.99]]
    assert len(solved(pc.Energy(known.MARTENSITE), F, 0.070264, known_to=1e-6).weights) == 6


@pytest.mark.parametrize(
    ("stretches", "value"), [([1, 1, 1], 0), ([0.5, 1.25, 1.6], 0.328427), ([0.5, 0.5, 4], 2)]
)
def test_nematic_elastomer(stretches, value):
    result = pc.envelope(pc.Energy(known.NEMATIC, domain=["det(F) == 1"]), np.diag(stretches), tol=1e-6)
    assert_bracket(result, value, 1e-7)
    np.testing.assert_allclose(np.linalg.det(result.atoms), 1, atol=1e-12)


def test_a_squared_logarithm_on_a_bounded_domain():
    W = pc.Energy(known.LOG_SQUARED, domain=["s1 <= 9"])
    result = solved(W, 2 * np.eye(3), 10.289379, known_to=1e-6)
    # At 2·I the measure may be taken symmetric, which leaves a small linear program on a grid.
    grid = np.array(list(itertools.combinations_with_replacement([*np.geomspace(0.05, 9, 70)[:-1], 9], 3)))
    minors = [
        np.ones(len(grid)),
        grid.mean(axis=1),
        np.mean(grid * np.roll(grid, 1, 1), axis=1),
        grid.prod(axis=1),
    ]
    on_grid = linprog(W(grid[:, None] * np.eye(3)), A_eq=minors, b_eq=[1, 2, 4, 8]).fun
    assert result.lower <= on_grid <= result.upper + 0.02


def test_an_unbounded_tail_is_never_cut_off_silently():
    result = pc.envelope(pc.Energy("log(1 + F11^2) + F11^2/100", (1, 1)), [[2]])
    assert not result.closed
    assert result.lower <= result.upper <= np.log(5) + 0.04
    assert "give the domain a bound" in result.reason


@pytest.mark.parametrize(
    ("text", "F"),
    [
        ("(I1-3)/2 - log(J) + 5*(J-1)^2", SHEARED),
        ("I1bar - 3 + 5*(J-1)^2", SHEARED[:2, :2]),
        ("I1bar - 3 + 5*(J-1)^2", SHEARED),
        ("I1bar + I2bar/5 + J^2 - 2*log(J)", SHEARED),
        ("J^(-1/2) + I1", SHEARED[:2, :2]),
        ("|F|^3 + 1/J^(1/2)", SHEARED[:2, :2]),
        ("exp(I1 - 2) - log(J)", SHEARED[:2, :2]),
        ("I1 - log(J) + exp(max(C11 - 1, 0)^2)", SHEARED[:2, :2]),
        ("s1^3 + s2^3", SHEARED[:2, :2]),
        ("sqrt(2)*F11^2 + sqrt(3)*F11*F12 + F12^2", [[1, -2]]),
        ("(3.36^0.35)^2*F11^2 + exp(sqrt(2))*F12^4", [[1, -2]]),
        ("abs(F11) + |F - [[1, 2]]|", [[0.3, 0.4]]),
    ],
)
def test_polyconvex_energies_equal_their_envelopes(text, F):
    W = pc.Energy(text, np.shape(F))
    result = solved(W, F, W(F))
    np.testing.assert_allclose(result.stress, differences(W, F, 1e-6), atol=2e-3)


@pytest.mark.parametrize(
    ("text", "domain", "x", "value"),
    [
        ("abs(abs(F11) - 1)", [], 0.3, 0),
        ("sqrt(F11)", ["F11 <= 4"], 1, 0.5),
        ("log(F11)", ["1 <= F11 <= 3"], 2, np.log(3) / 2),
        ("exp(-F11^2)", ["abs(F11) <= 2"], 0.5, np.exp(-4)),
        ("where(F11 <= 0, 0, 1) + F11^2", [], 0.5, 1),
        ("1/(1 + F11^2)", ["F11^2 <= 9"], 1, 0.1),
        ("F11^0.37", ["F11 <= 1"], 0.25, 0.25),
    ],
)
def test_convex_hulls_on_a_line(text, domain, x, value):
    solved(pc.Energy(text, (1, 1), domain=domain), [[x]], value)


@pytest.mark.parametrize("stretches", [[1, 1, -1], [1, 1, 0]])
def test_a_logarithm_forbids_inversion_in_the_mean(stretches):
    result = pc.envelope(pc.Energy(known.LOG_SQUARED), np.diag(stretches))
    assert result.lower == result.upper == np.inf


def test_singular_values_of_an_anisotropic_energy_give_a_true_bracket():
    W, F = pc.Energy("s1^2 + s2 + F11^2 + F12^2", (2, 2), domain=["|F| <= 3"]), [[1, 0.2], [0.3, 2]]
    result = pc.envelope(W, F, order=2)
    assert 1.04 <= result.lower <= result.upper <= W(F) + 1e-12
    assert result.closed or result.reason


def test_a_callable_gets_an_upper_bound_atoms_and_a_stress():
    A, B, F = np.eye(2), np.array([[1, 1], [0, 1.1]]), np.array([[1, 0.4], [0.1, 1]])
    result = pc.envelope(lambda G: np.sum((G - A) ** 2) * np.sum((G - B) ** 2), F)
    assert (result.lower, result.closed) == (-np.inf, False)
    assert "callable" in result.reason
    assert result.upper == pytest.approx(known.two_well_envelope(F, A, B), abs=1e-9)
    np.testing.assert_allclose(result.weights @ pc.minors(result.atoms), pc.minors(F), atol=1e-11)
    np.testing.assert_allclose(
        result.stress, differences(lambda G: known.two_well_envelope(G, A, B), F, 1e-6), atol=1e-5
    )


def test_a_callable_with_a_kink_and_one_that_is_its_own_envelope():
    def kohn_strang(G):
        size = np.linalg.norm(G)
        return 8**0.5 * size if size <= 2**0.5 - 1 else 1 + size**2

    kinked = pc.envelope(kohn_strang, [[0.2, 0.1], [0.1, 0.3]])
    assert 0.9 <= kinked.upper <= 0.901
    convex = pc.envelope(lambda G: np.sum(G**4), [[1, 2.0]])
    assert convex.upper == pytest.approx(17)
    np.testing.assert_allclose(convex.stress, [[4, 32]], atol=1e-4)


@pytest.mark.parametrize("domain", ["J*(s1 - s2) <= 0", "s1 <= s2"])
def test_a_domain_on_the_walls_between_orders_of_singular_values_is_not_lost(domain):
    W = pc.Energy("(s1 - 1)^2 + (s2 - 1)^2 - J", (2, 2), domain=[domain])
    result = pc.envelope(W, np.eye(2), order=2)
    assert result.lower <= W(np.eye(2)) == -1


def test_the_stress_of_a_single_atom_is_the_gradient():
    x = np.linspace(0.99, 1.01, 32).reshape(-1, 1, 1)
    result = pc.envelope(pc.Energy("sqrt(3)*(F11-0.75)^2 + (F11-1)^2", (1, 1)), x, order=1)
    np.testing.assert_allclose(result.stress, 2 * 3**0.5 * (x - 0.75) + 2 * (x - 1), rtol=1e-9)
