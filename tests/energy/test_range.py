"""Values, derivatives and enclosures where floats underflow, overflow or cancel."""

import math

import mpmath
import numpy as np
import pytest
from flint import ctx

import polyconvex as pc
from polyconvex._energy.evaluation.batches import batch_values
from polyconvex._energy.evaluation.intervals import Interval, enclose
from polyconvex._energy.evaluation.log_sums import with_levelled_logarithms

SOFT_WELLS = "-log(exp(-1000*(F11-1)^2) + exp(-1000*((F11+1)^2+1)))/1000"
exp, log, sqrt = mpmath.exp, mpmath.log, mpmath.sqrt
EXTREME = {
    SOFT_WELLS: lambda x: -log(exp(-1000 * (x - 1) ** 2) + exp(-1000 * ((x + 1) ** 2 + 1))) / 1000,
    "log(1 + exp(900*F11))": lambda x: log(1 + exp(900 * x)),
    "log(1 + exp(3*log(1 + exp(900*F11))))": lambda x: log(1 + (1 + exp(900 * x)) ** 3),
    "log(F11^2*exp(800*F11)^2 + exp(-900*F11^2))": lambda x: log(x**2 * exp(1600 * x) + exp(-900 * x**2)),
    "F11^2*exp(900*F11)/(1 + exp(900*F11))": lambda x: x**2 / (1 + exp(-900 * x)),
    "sqrt(exp(-900*F11^2))*exp(449*F11^2)": lambda x: exp(-(x**2)),
    "log(log(2 + exp(exp(10*F11))))": lambda x: log(log(2 + exp(exp(10 * x)))),
    "1e32*(F11 - 1.0625)^16": lambda x: 10**32 * (x - 1.0625) ** 16,
}
POINTS = [-1.75, -1.0, -0.125, 0.25, 1.0, 1.5]


def at(W, x):
    return W(np.reshape(x, (-1, 1, 1)))


@pytest.mark.parametrize("text", EXTREME)
def test_values_match_high_precision(text):
    with mpmath.workdps(1000):
        expected = [float(EXTREME[text](mpmath.mpf(x))) for x in POINTS]
    np.testing.assert_allclose(at(pc.Energy(text, (1, 1)), POINTS), expected, rtol=1e-8, atol=1e-70)


@pytest.mark.parametrize("text", list(EXTREME)[:6])
def test_derivatives_match_high_precision(text):
    _, gradients, hessians = pc.Energy(text, (1, 1))._model.jets(np.reshape(POINTS, (-1, 1, 1)))
    with mpmath.workdps(60):
        for order, found in ((1, gradients), (2, hessians)):
            expected = [float(mpmath.diff(EXTREME[text], mpmath.mpf(x), order)) for x in POINTS]
            np.testing.assert_allclose(found.ravel(), expected, rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize("levelled", [False, True])
@pytest.mark.parametrize("text", [*EXTREME, "log((F11*exp(-400))^3 + F11^4*exp(-2000))"])
def test_enclosures_hold_out_of_range(text, levelled):
    W, low = pc.Energy(text, (1, 1)), np.linspace(-2, 2, 41)[None]
    program = with_levelled_logarithms(W._model.program) if levelled else W._model.program
    (found,), undefined = enclose(program, [program.energy], Interval(low, low + 1e-3))
    values = at(W, low + 4e-4)
    defined = np.isfinite(values)
    assert defined.any()
    assert not np.any(defined & (undefined | found.empty))
    assert np.all(((found.value.low <= values) & (values <= found.value.high))[defined])


def test_soft_wells_close_on_their_common_tangent():
    result = pc.envelope(pc.Energy(SOFT_WELLS, (1, 1), domain="-2 <= F11 <= 2"), [[0.3]])
    assert result.closed
    assert result.lower <= 0.2875 <= result.upper + 1e-12


def test_underflow_does_not_bound_a_domain():
    assert pc.envelope(pc.Energy("-log(exp(-F11^2)) - F11^4/1e4", (1, 1)), [[0.3]]).lower == -math.inf


def test_tiny_entries_stay_in_the_domain():
    assert pc.Energy("log(F11^4)", (1, 1))([[1e-200]]) == pytest.approx(-800 * math.log(10))
    assert pc.Energy("sqrt(-exp(-F11^2))", (1, 1))([[40]]) == math.inf


@pytest.mark.parametrize("sign", [1, -1])
def test_an_energy_past_all_floats_is_not_called_infinite(sign):
    result = pc.envelope(pc.Energy(f"{sign}*exp(F11^2)", (1, 1)), [[40]])
    assert not result.closed
    assert "beyond the range" in result.reason


@pytest.mark.parametrize(
    ("domain", "inside", "outside"),
    [
        ("(F11-1)^16 <= 1e-32", [0.99, 1, 1.01], [0.9, 0.9899, 1.0101]),
        ("abs(F11-1) <= 1e-8", [1 - 1e-8, 1 + 1e-8], [1 - 1.001e-8, 1 - 8e-8]),
        ("(F11-0.3)^4 == 0", [0.3, 0.1 + 0.2], [0.3 + 1e-13, 0.3001]),
        ("log(F11)^2 <= 1e-20", [1 + 0.9e-10], [1 + 1.1e-10]),
        ("sqrt(1e-24 - (F11-1)^8) >= 0", [0.9991, 1.0009], [0.998, 1.0011]),
        ("(F11-1000)^6 <= 1e-6", [999.9, 1000.1], [999.89, 1001]),
    ],
)
def test_the_slack_of_a_domain_is_the_rounding_of_F(domain, inside, outside):
    W = pc.Energy("F11^2", (1, 1), domain=domain)
    assert np.isfinite(at(W, inside)).all()
    assert (at(W, outside) == math.inf).all()


@pytest.mark.parametrize(
    "domain", ["log(J) >= 0", "log(J) == 0", "I1bar <= 4", "1/J^2 <= 2", "J^(1/9) >= 0.5"]
)
def test_a_pole_lends_no_slack(domain):
    W, turn = pc.Energy("I1", (2, 2), domain=domain), np.array([[0.6, -0.8], [0.8, 0.6]])
    flat = [
        left @ np.diag([1, x]) @ left for x in (1e-14, 1e-15, 1e-20, 1e-200) for left in (np.eye(2), turn)
    ]
    expected = [2] + [math.inf] * len(flat)
    np.testing.assert_allclose(W([turn, *flat]), expected)
    np.testing.assert_allclose(batch_values(W._model, np.reshape([turn, *flat], (-1, 4)), 1)[0], expected)


@pytest.mark.parametrize("distance", [1e-7, 1e-9, 1e-11, 1e-13])
def test_derivatives_near_the_tip_of_a_cone(distance):
    F = np.eye(2) + distance * np.array([[1, -2], [0.5, 3]])
    length = np.linalg.norm(F - np.eye(2))
    normal = (F - np.eye(2)).ravel() / length
    result = pc.envelope(pc.Energy("|F - I|", (2, 2)), F)
    np.testing.assert_allclose(result.stress.ravel(), normal, atol=1e-8)
    np.testing.assert_allclose(
        result.tangent.reshape(4, 4) * length, np.eye(4) - np.outer(normal, normal), atol=1e-4
    )


def test_a_curvature_that_overflows_on_the_way():
    tangent = pc.Energy("(F11^30 + F12^30)^(1/30)", (1, 2))._model.jets(np.full((1, 2), 1e-6))[2]
    np.testing.assert_allclose(
        tangent.ravel(), 29e6 / 4 * 2 ** (1 / 30) * np.array([1, -1, -1, 1]), rtol=1e-6
    )


def test_a_thin_slab_in_J():
    W = pc.Energy("I1", (2, 2), domain="abs(J-1) <= 1e-8")
    assert W(np.diag([1, 1 - 8e-8])) == pc.envelope(W, np.diag([1, 1 - 8e-8])).upper == math.inf
    assert W(np.diag([1, 1 - 0.9e-8])) == pytest.approx(2)


def test_results_ignore_the_callers_precision():
    def bracket():
        result = pc.envelope(pc.Energy("sqrt(2)*F11^2 - log(F11)", (1, 1)), [[1.5]])
        return result.lower, result.upper

    expected = bracket()
    with ctx.workprec(5):
        assert bracket() == expected
        assert ctx.prec == 5


@pytest.mark.parametrize("faint", ["1e-8", "1e-20"])
def test_a_faint_cubic_term_does_not_move_the_frame(faint):
    W = pc.Energy(f"(F11-0.7)^2 + {faint}*(F11-0.7)^3", (1, 1), domain="-2 <= F11 <= 2")
    assert (W([[1]]), W([[-19]])) == (pytest.approx(0.09), math.inf)
    assert W.scale < 10
    result = pc.envelope(W, [[1]])
    assert result.lower <= W([[1]]) == pytest.approx(result.value)


def test_a_quotient_near_its_pole_and_a_negative_overflow():
    assert pc.Energy("(F11-1.375)^3/(F11-1.375)", (1, 1))([[1.375 - 2**-30]]) == pytest.approx(2**-60, abs=0)
    assert pc.Energy("-exp(F11)", (1, 1))([[1000]]) == -math.inf


@pytest.mark.parametrize(
    ("text", "domain", "modulus"),
    [
        ("2e8*(s1^1e-4 + s2^1e-4 - 2)", ["det(F) == 1"], 2),
        ("2e8*(s1^1e-4 + s2^1e-4 - 2)", ["det(F) == 1", "|F| <= 1.5"], 2),
        ("1e4*(J^0.01 - 1)^2", [], 4),
    ],
    ids=["a shear", "a small domain", "a fluid"],
)
def test_the_scale_with_a_tiny_exponent_is_that_of_the_logarithmic_limit(text, domain, modulus):
    """That limit is modulus·log(λ)², in a pure shear or else a dilation by λ."""
    assert pc.Energy(text, (2, 2), domain=domain).scale == pytest.approx(modulus * np.log(2) ** 2, rel=0.02)


def test_a_second_well_in_pure_shear_does_not_take_the_scale_for_zero():
    W = pc.Energy("(|F| - sqrt(2))^2*(|F|^2/J^0.01 - 4.25)^2", (2, 2))
    assert W.scale > W(np.diag([1.2, 1 / 1.2]))
    assert pc.envelope(W, 1.1 * np.eye(2)).closed
