"""The bounds behind the cell checker, against W in balls from its multiplied-out program."""

from itertools import permutations

import numba
import numpy as np
import pytest
from flint import fmpq
from known import SINGLE_SLIP, damage

import polyconvex as pc
from polyconvex._energy.energy import model_of
from polyconvex._energy.steps import Recorder
from polyconvex._envelope.cells.checker import Checker, Hole, _models
from polyconvex._envelope.cells.growth import growth_on
from polyconvex._envelope.cells.layouts import Layout
from polyconvex._envelope.cells.sheets import sheets_of, stacked, tapes_of
from polyconvex._kernels.cells.data import HIGH, LOW, MODEL, RADIUS
from polyconvex._kernels.cells.jets import differentiate
from polyconvex._kernels.cells.quadratics import nonnegative, value_at
from polyconvex._kernels.lanes import LANES, rows

ENERGIES = [
    ("exp((log(s1)^2 + log(s2)^2 + log(s3)^2 - log(J)^2/3)/4) + exp(log(J)^2/8)", 3, []),
    (damage(3), 3, []),
    ("-10*log(1 - (I1 - 3)/20) + I2bar^(3/2) + log(J)^2", 3, []),
    ("(s1^1.3 + s2^1.3 + s3^1.3) + sqrt(I2)/(1 + I1) - exp(-I1)", 3, ["det(F) == 1"]),
    ("abs(J - 1) + max(s1 - 2, s2)^3 + log(1 + exp(I1 - 3*J))", 2, []),
    ("where(J >= 0.5, (s1 - s2)^(3/2), I1^2 - 3) + exp(log(s1)^2)", 2, ["s2 <= 3"]),
    ("min(|C - diag(1.44, 0.81)|^2, (C12 - 1)^2 + I1) + J - log(J)", 2, []),
    ("(|F*[0.6, 0.8]| - 1)^2 + s1*s2^2 - sqrt(C11 + J^2) + ((C11 - C22)^2 - 1)^2", 2, []),
    ("sqrt(I1 - 2*J) - I1^(-0.7) + (s1 - 1.5)^3 + (s2 - 1)^4 + (s1 - 2)^5/9 + I1^3.5/(s1 - s2 + 1)^2", 2, []),
]
EVEN_SIGNS = [(1, 1, 1), (1, -1, -1), (-1, 1, -1), (-1, -1, 1)]
QUOTIENTS = [SINGLE_SLIP, "I1 - C12^2/(C11 + 0.2) + J^2 - log(J)", "I1 - min(C12, 0.3)^2/(C22 + 1) + 1/J^2"]


def checker_of(W, soft=False):
    model = model_of(W)
    return Checker(
        sheets_of(model, Layout(W.shape[0], False) if model.isotropic else Layout(3, True), -1, soft), 1.0
    )


def matrices(checker, folded, places):
    """And the products of their stretches."""
    s = np.exp(places @ np.array([list(map(float, row)) for row in folded.cone.logs]).T)
    nu = np.stack(folded.images[-1](s.T), axis=-1)
    products = np.abs(checker.layout.minors(s) / checker.layout.factors)
    if checker.layout.planar:
        return checker.layout.minors(nu)[:, 1:5].reshape(-1, 2, 2), products
    return nu[:, None] * np.eye(nu.shape[1]), products


def boxes(folded, rng, count, widths):
    for _ in range(count):
        free, width = folded.cone.high > folded.cone.low, rng.choice(widths, 3)
        offset = rng.choice([0, 0.5, 1, 3], 3) * free
        low = np.where(np.isfinite(folded.cone.low), folded.cone.low + offset, -5 - offset)
        yield low, np.minimum(low + width, folded.cone.high)


@pytest.mark.parametrize(("text", "side", "domain"), ENERGIES)
def test_taylor_models_enclose_the_energy(text, side, domain):
    W, rng, tight = pc.Energy(text, (side, side), domain=domain), np.random.default_rng(0), 0
    checker = checker_of(W)
    for number, folded in enumerate(checker.sheets.folded):
        for low, high in boxes(folded, rng, 96 // len(checker.sheets.folded), [1e-3, 0.03, 0.5]):
            d = rng.uniform(-1.3, 1.3, (12, 3)).clip(-1, 1)
            values = W(matrices(checker, folded, (low + high + d * (high - low)) / 2)[0])
            model, inside = checker.models(number, low[None], high[None])[0, 0], np.isfinite(values)
            slack, values = 1e-9 * (1 + np.abs(values[inside])), values[inside]
            assert np.all(np.abs(value_at(model, d[inside].T) - values) <= model[RADIUS] + slack)
            assert np.all((model[LOW] - slack <= values) & (values <= model[HIGH] + slack))
            tight += inside.any() and model[RADIUS] < 0.1 * np.ptp(values)
    assert tight >= 10


@pytest.mark.parametrize("zero", [0.0, -0.0])
@pytest.mark.parametrize("end", [-2.0, 2.0])
def test_powers_are_enclosed_on_a_cell_that_ends_at_zero(zero, end):
    x, d = Recorder(3).variables[0], np.linspace(-0.99, 0.99, 23)
    low, high = np.sort([[[zero, 0, 0]], [[end, 0, 0]]], axis=0)
    places = value_at(_models(tapes_of([x]), 0, low, high, None)[0, 0], [d, 0, 0])
    for base, values in ((x, places), (-x, -places), (abs(x), np.abs(places))):
        for p in [*range(-5, 7), *([-0.5, 0.5, 2.5, 3.5] if values[0] > 0 else [])]:
            model = _models(tapes_of([base ** fmpq(int(2 * p), 2)]), 0, low, high, None)[0, 0]
            assert np.all((model[LOW] <= values**p) & (values**p <= model[HIGH]))
            assert np.all(np.abs(value_at(model, [d, 0, 0]) - values**p) <= model[RADIUS])


@pytest.mark.parametrize("well", ["1/log(J) + 50", "abs(log(J))^-2 - 2500"])
def test_a_narrow_well_beside_a_pole_is_not_missed(well):
    W = pc.Energy(f"I1 + J^2 - log(J) - 9*exp(-({well})^2)", (2, 2), domain=["log(J) <= 0"])
    assert W(np.exp(-0.01) * np.eye(2)) < -6
    checker = checker_of(W)
    assert not checker.check(np.zeros(4)).proved
    assert checker.check(np.array([-7.0, 0, 0, 0])).proved


@pytest.mark.parametrize(("text", "side", "domain"), ENERGIES)
def test_bounds_on_growth_hold_far_out(text, side, domain):
    W, rng, useful = pc.Energy(text, (side, side), domain=domain), np.random.default_rng(1), 0
    checker = checker_of(W)
    for number, folded in enumerate(checker.sheets.folded):
        for low, high in boxes(folded, rng, 64 // len(checker.sheets.folded), [0.5, 5, np.inf, np.inf]):
            spans = checker.models(number, low[None], high[None], np.arange(len(folded.steps)))[0, :, LOW:]
            (kappa, *_), *rows = growth_on(folded, low, high, spans, 1.0)
            F, products = matrices(checker, folded, np.minimum(low + 8 * rng.random((12, 3)) ** 3, high))
            values = W(F)
            if kappa == -np.inf or not (inside := np.isfinite(values)).any():
                continue
            (least, most, theta, ratio), products, values = (
                np.transpose(rows),
                products[inside],
                values[inside],
            )
            with np.errstate(divide="ignore", over="ignore"):
                P_from, P_to = (products / most).max(axis=1), (products / least).min(axis=1)
            assert np.all(P_from <= P_to * (1 + 1e-9))
            assert np.all(values >= kappa * (P_from * (1 - 1e-8) if kappa > 0 else P_to * (1 + 1e-8)))
            if kappa > 0:
                means = (values[:, None] / kappa) ** theta * products[:, -1:] ** (1 - theta)
                assert np.all(products / ratio <= means * (1 + 1e-8))
                useful += 1
    assert useful >= 3


@pytest.mark.parametrize("text", QUOTIENTS)
def test_pieces_with_a_quotient_stay_below_the_energy(text):
    """Each place is in a piece, whose lowered model and whose bound on the growth hold there."""
    W, rng, useful = pc.Energy(text, (2, 2)), np.random.default_rng(4), 0
    checker = checker_of(W)
    sheets, tapes = checker.sheets, stacked(checker.sheets.pieces)
    assert any(piece.quotient for piece in sheets.pieces)
    for number, folded in enumerate(sheets.folded):
        for low, high in boxes(folded, rng, 4, [0.3, 5, np.inf, np.inf]):
            places = np.minimum(low + 6 * rng.random((12, 3)) ** 2, high)
            F, products = matrices(checker, folded, places)
            values, covered = W(F), np.zeros(len(F), dtype=bool)
            slack = 1e-9 * (np.abs(values) + np.sum(F**2, axis=(1, 2)))
            for k in range(number, len(sheets.pieces), len(sheets.folded)):
                found = _models(tapes, k, places, places, None)
                inside = np.all(found[:, 7:, HIGH] > 0, axis=1) & np.isfinite(values)
                covered |= inside
                assert np.all(np.abs(found[:, 0, 0] - values)[inside] <= slack[inside])
                growth = checker._growth(k, low, high)
                if growth[0, 0] > 0:
                    least = growth[0, 0] * (products / growth[1:, 1]).max(axis=1)
                    assert np.all((least <= values + slack)[inside])
                    useful += 1
            assert np.all(covered | ~np.isfinite(values))
    assert useful >= 10


@pytest.mark.parametrize(
    ("kinked", "domain"),
    [("min(J, C11 - 4)", ["J >= 0", "min(J, C11 - 4) <= 0"]), ("sqrt(-min(J^2, C11 - 4))", [])],
)
def test_a_piece_that_meets_the_domain_only_at_zero_volume_is_checked(kinked, domain):
    text = f"I1 + J^2 - C12^2/(C11 + 0.2) - 30*exp(-(C11 - 9)^2) + {kinked}/(C22 + 9)"
    W = pc.Energy(text, (2, 2), domain=domain)
    assert W(np.diag([3.0, 0.0])) == pytest.approx(9 - 30)
    assert not checker_of(W).check(np.array([-5.0, 0, 0, 0, 0, 0])).proved


@pytest.mark.parametrize("factor", ["J^2/(J^2 + {}e-90)", "1/(1 + {}e90*J^2)"])
def test_a_quotient_stays_as_written_if_floats_cannot_hold_its_coefficients(factor):
    factors = "*".join(map(factor.format, range(1, 5)))
    checker = checker_of(pc.Energy(f"I1 + J^2 - C12^2/(C11 + 1)*{factors}", (2, 2)))
    assert np.isfinite(stacked(checker.sheets.pieces).numbers).all()
    assert not checker.check(np.array([0.01, 0, 0, 0, 0, 0]), budget=300).proved  # W(0) = 0


@pytest.mark.parametrize(("text", "side", "domain"), ENERGIES)
def test_jets_agree_with_the_taylor_models_of_a_small_cell(text, side, domain):
    checker, compared = checker_of(pc.Energy(text, (side, side), domain=domain)), 0
    tapes = checker.tapes
    steps, factors = np.zeros((1 + tapes.steps[0], MODEL)), np.repeat([1, 1e4, 2e8, 1e8], [1, 3, 3, 3])
    for x in np.random.default_rng(6).uniform(0.05, 0.7, (8, 3)):
        model = checker.models(0, x[None] - 1e-4, x[None] + 1e-4)[0, 0]
        if model[RADIUS] < 1e-7:
            with np.errstate(all="ignore"):
                differentiate(tapes, 0, x, steps)
            jet, compared = steps[tapes.outputs[0, 0], :RADIUS], compared + 1
            np.testing.assert_allclose(jet, model[:RADIUS] * factors, atol=1e-4 * np.abs(jet).max())
    assert compared


@numba.njit(error_model="numpy")
def nonnegative_lanes(models, place):
    return nonnegative(rows(models), rows(place), 2**LANES - 1)


def test_a_quadratic_is_only_proved_where_a_grid_finds_no_negative_value():
    rng, grid = np.random.default_rng(2), np.stack(np.meshgrid(*[np.linspace(-1, 1, 21)] * 3)).reshape(3, -1)
    proved = 0
    for q in rng.standard_normal((40, 13, LANES)) + 1.5 * np.isin(np.arange(13), [4, 5, 6])[:, None]:
        lifted = rng.random(LANES) < 0.5
        q[0] += np.where(lifted, 0.05, -1e-9) - value_at(q[..., None], grid).min(axis=1)
        q[RADIUS] = 0
        found = nonnegative_lanes(q, np.zeros((3, LANES))) >> np.arange(LANES) & 1
        assert not found[~lifted].any()
        proved += found.sum()
    assert proved > 80


@pytest.mark.parametrize(
    ("text", "side", "cubic"),
    [
        (damage(3), 3, False),
        (ENERGIES[6][0], 2, False),
        ("(I1 - 3)^2 - log(J) + (s1 - 2*s2)^2", 2, False),
        ("|C - I|^2 + C12", 2, False),
        (SINGLE_SLIP, 2, False),
        ("|C - I|^2 + C12", 2, True),
        ("|E|^2 + tr(E)^2/2", 3, True),
        ("(I1 - 3)^2 + (s1 - 2*s3)^2 + abs(J - 1)", 3, True),
        ("(I1 - 9)^2/9 + (s1 - 2*s2)^2 + J", 2, True),
    ],
)
def test_no_minorant_is_proved_that_a_sample_refutes(text, side, cubic):
    """Any slopes, with the constant just above the least height on a dense sample, and then well below."""
    W, rng = pc.Energy(text, (side, side)), np.random.default_rng(3)
    checker = checker_of(W, cubic)
    assert checker.sheets.folded[-1].cone.linear == cubic
    F = rng.standard_normal((20_000, side, side)) * rng.choice([0.3, 0.7, 1.5], (20_000, 1, 1))
    if checker.layout.planar:
        minors = np.insert(pc.minors(F), 0, 1, axis=1)
    else:
        minors, F = checker.layout.minors(F[:, 0]), F[:, :1] * np.eye(side)
    values = W(F)
    slopes = 0.03 * rng.standard_normal((35, minors.shape[1]))
    slopes[:, 0] += (values - slopes @ minors.T).min(axis=1)
    refuted = rng.random(len(slopes)) < 0.5
    slopes[:, 0] += np.where(refuted, 1e-9, -0.2)
    together = checker.check_all(slopes)
    assert [verdict.proved for verdict in together] == list(~refuted)
    for minorant, verdict in zip(slopes[:6], together, strict=False):
        np.testing.assert_equal(checker.check(minorant), verdict)


@pytest.mark.parametrize("soft", [False, True])
@pytest.mark.parametrize(
    "well", [(1.5, 0.9, 0.4), (1.1, 1.1, 0.7), (1.3, 0.8, 0), (2.7, 2.7, 0.1), (3.5, 1, 1)]
)
def test_the_highest_image_is_checked_at_a_narrow_well(well, soft):
    """The minorants cross W only there, with one image or a few. Many have ties between their images."""
    distance = " + ".join(f"(s{i + 1} - {s})^2" for i, s in enumerate(well))
    W = pc.Energy(f"(I1 - 3)^2/99 + 20 - 30*exp(-99*({distance}))", domain=["det(F) >= 0"])
    checker, rng = checker_of(W, soft), np.random.default_rng(5)
    slopes = 0.01 * np.vstack([rng.standard_normal((40, 8)), rng.integers(-1, 2, (40, 8))])
    atoms = [np.array(well)[list(order)] * signs for order in permutations(range(3)) for signs in EVEN_SIGNS]
    slopes[:, 0] += W(np.diag(well)) - (slopes @ checker.layout.minors(np.array(atoms)).T).max(axis=1) + 1e-9
    assert not any(verdict.proved for verdict in checker.check_all(slopes))
    assert all(verdict.proved for verdict in checker.check_all(slopes - 0.01 * np.eye(8)[0]))


@pytest.mark.parametrize("soft", [False, True])
def test_an_image_does_not_hide_behind_one_with_a_hole(soft):
    W = pc.Energy("(I1 - 2)^2/99 + 9 - 19*exp(-99*((s1 - 1.5)^2 + (s2 - 1)^2))", (2, 2), domain=["J >= 0"])
    checker, least = checker_of(W, soft), W(np.diag([1.5, 1]))
    hole = Hole(np.eye(2), np.log([1.2, 0.8]), np.log([1.8, 1.25]))
    # At the well, the images add 0.4 where the hole is, and 0.35 with the stretches exchanged.
    assert checker.check(np.array([least - 0.36, 0.2, 0.1, 0]), hole).proved
    assert not checker.check(np.array([least - 0.36, 0.2, 0.1, 0])).proved
    assert not checker.check(np.array([least - 0.34, 0.2, 0.1, 0]), hole).proved


def test_a_crossing_beyond_any_sample_is_not_missed():
    checker = checker_of(pc.Energy("I1 - log(J)", (2, 2)))
    assert checker.check(np.array([-30, 0, 0, 1.999])).proved
    assert not checker.check(np.array([-30, 0, 0, 2 + 1e-12])).proved
    assert (
        not checker_of(pc.Energy("log(s1)^2 + log(s2)^2", (2, 2))).check(np.array([-1, 1e-90, 0, 0])).proved
    )
