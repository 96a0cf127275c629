"""The polar form: what its identity claims, the solvers that it uses, and its place on the ladder."""

import known
import numpy as np
import pytest
from evidence import assert_evidence, differences
from flint import fmpq
from scipy import optimize
from scipy.spatial.transform import Rotation

import polyconvex as pc
from polyconvex._algebra.floats import FloatPolys
from polyconvex._algebra.polynomials import ring_of
from polyconvex._envelope.brackets import Brackets
from polyconvex._envelope.charts import Chart
from polyconvex._envelope.covers import Cover
from polyconvex._envelope.plan import plan_for
from polyconvex._envelope.rungs.polar_contact import ContactSearch
from polyconvex._kernels.schur.blocks import add_block
from polyconvex._sos.central_path import central_path, towards_centre
from polyconvex._sos.gram_space import gram_space
from polyconvex._sos.identity import Identity, MatrixSquares, Squares
from polyconvex._sos.polar.form import Bases, PolarForm
from polyconvex._sos.polar.pieces import log_quadrature
from polyconvex._sos.polar.underestimates import SHIFT
from polyconvex._sos.schur import Equations, FaceEquations

CRYSTAL = known.CUBIC_CRYSTAL
COMPRESSED = np.diag([0.5, 1.05, 1.2]) + 0.02
VARIANTS = ("1.44, 0.81, 0.81", "0.81, 1.44, 0.81", "0.81, 0.81, 1.44")
FUNG = "8*E11^2 + 2*(E22^2 + E33^2 + 2*E23^2) + 8*(E12^2 + E13^2)"
FIBRE = "(9*C11 + 24*C12 + 16*C22)/25"
MYOCARDIUM = f"exp(8*(I1 - 3))/250 + exp(16*max({FIBRE} - 1, 0)^2)/2 + exp(11*C13^2)/100"


def cover_of(text, domain):
    return plan_for(pc.Energy(text, domain=domain)._model, "polyconvex", True).cover()


def scattered(count, spread=0.08, isochoric=False):
    F = np.eye(3) + spread * np.random.default_rng(0).standard_normal((count, 3, 3))
    return F / np.cbrt(np.linalg.det(F))[:, None, None] if isochoric else F


def assert_minorant_survives_descent(W, minorant, atoms, isochoric=False):
    """Descent in R·LLᵀ, which covers det Z ≥ 0, from the atoms and from far away."""
    rng = np.random.default_rng(0)

    def heights(x):
        factors = np.zeros((len(x), 3, 3))
        factors[:, *np.tril_indices(3)] = x[:, 3:]
        Z = Rotation.from_rotvec(x[:, :3]).as_matrix() @ (factors @ factors.mT + 1e-9 * np.eye(3))
        Z = Z / np.cbrt(np.linalg.det(Z))[:, None, None] if isochoric else Z
        return np.minimum(W(Z), 1e6) - minorant[0] - pc.minors(Z) @ minorant[1:]

    def with_slope(x):
        values = heights(x + 1e-6 * np.vstack([np.zeros(9), np.eye(9), -np.eye(9)]))
        return values[0], (values[1:10] - values[10:]) / 2e-6

    starts = np.hstack([rng.normal(0, 1.5, (2000, 3)), rng.normal([0.8, 0, 0.8, 0, 0, 0.8], 0.3, (2000, 6))])
    left, values, right = np.linalg.svd(atoms[0] + 1e-3 * np.eye(3))
    factor = np.linalg.cholesky(right.T * values @ right)[np.tril_indices(3)]
    near = np.append(Rotation.from_matrix(left @ right * np.linalg.det(left @ right)).as_rotvec(), factor)
    for start in (near, *starts[np.argsort(heights(starts))[[0, 5, 20]]]):
        least = optimize.minimize(with_slope, start, jac=True, options={"maxiter": 40}).fun
        assert least > -1e-11 * W.scale


def test_martensite_closes_with_smaller_bases():
    W = pc.Energy(f"min({', '.join(f'|C - diag({d})|^2' for d in VARIANTS)})", domain=["J >= 0"])
    F = np.array([[0.6, -0.1, 0], [-0.45, 0.8, -0.25], [-0.15, -0.1, 0.8]]) + np.multiply.outer(
        [0, 0.005], np.eye(3)
    )
    result = pc.envelope(W, F, tol=1e-6)
    assert np.all(result.closed) and np.all(result.upper < 0.9 * result.energy)
    assert result.reductions[0] == ("medium polar form", "pieces")
    assert_evidence(W, F, result)
    assert_minorant_survives_descent(W, result.minorant[1], result.atoms[1])


def test_the_crystal_with_volumetric_terms_has_its_known_values():
    """They come from column generation."""
    W = pc.Energy(CRYSTAL + " + 10*(J-1)^2 + 2*(J-1-log(J))")
    result = pc.envelope(
        W, [[[0.7, 0.1, -0.05], [0.02, 0.65, 0.12], [-0.1, 0.03, 1.1]], COMPRESSED], tol=1e-6
    )
    assert result.upper == pytest.approx([9.417130, 6.122227], abs=1e-6)
    assert result.closed.all() and "cubics in a ball" in result.reductions[0]
    assert result.equals_energy.tolist() == [False, True]
    assert_minorant_survives_descent(W, result.minorant[0], result.atoms[0])


def test_the_full_form_touches_at_the_edge_of_the_relaxed_region():
    W, F = pc.Energy(CRYSTAL + " + 10*(J-1)^2", domain="J >= 0"), scattered(11)[10]
    result = pc.envelope(W, F, tol=1e-6)
    assert (result.method, result.reductions, result.equals_energy) == ("touching", ("polar form",), True)
    assert_minorant_survives_descent(W, result.minorant, result.atoms)


@pytest.mark.parametrize(
    ("text", "domain"),
    [
        (f"exp({FUNG}) - 1", ["J == 1"]),
        (MYOCARDIUM, ["J == 1"]),
        (f"exp({FUNG}) + 10*(J^2 - 1 - 2*log(J))", []),
        (f"(I1bar - 3)/2 + 50*(J - 1)^2 + ({FIBRE}/J^(2/3) - 1)^2", []),
    ],
)
def test_a_minorant_touches_where_the_energy_is_its_envelope(text, domain):
    W, F = pc.Energy(text, domain=domain), scattered(5, isochoric=bool(domain))
    result = pc.envelope(W, F)
    assert np.all(result.equals_energy) and set(result.method) == {"touching"}
    assert_evidence(W, F, result)
    assert_minorant_survives_descent(W, result.minorant[1], result.atoms[1], bool(domain))
    if not domain:
        np.testing.assert_allclose(result.stress, differences(W, F, 1e-6), atol=1e-6)


def test_stable_points_of_the_crystal_need_no_full_form(monkeypatch):
    monkeypatch.setattr(Cover, "polar_relaxation", lambda *_: pytest.fail("the full form was set up"))
    W, F = pc.Energy(CRYSTAL + " + 10*(J-1)^2 + 2*(J-1-log(J))"), scattered(11)[[5, 6, 10]]
    result = pc.envelope(W, F)
    assert np.all(result.equals_energy)
    assert [names[0] for names in result.reductions] == [
        "invariant basis",
        "lean polar form",
        "medium polar form",
    ]
    assert_minorant_survives_descent(W, result.minorant[2], result.atoms[2])


def test_stress_free_and_faintly_strained_points_close():
    W = pc.Energy(f"exp({FUNG}) - 1 + 20*(J - 1)^2", domain=["J > 0"])
    F = np.array([np.eye(3), np.eye(3), *scattered(2, 1e-5)])
    result = pc.envelope(W, F)
    assert np.all(result.equals_energy)
    np.testing.assert_allclose(result.stress, differences(W, F, 1e-6), atol=1e-8)


def test_no_minorant_touches_where_a_fibre_buckles():
    """Shears of ±γ across the fibre stretch it back, and γ = 0.55 gives the bound."""
    W, F = pc.Energy("(I1-3)/20 + exp(3*(C11-1)^2)", domain=["J == 1"]), np.diag([0.8, 1, 1.25])
    plan = plan_for(W._model, "polyconvex", True)
    brackets = Brackets(F.reshape(1, 9), 19, 1e-6, W.scale)
    brackets.offer_points(plan.frame(), Chart(np.array([0]), plan.frame().inward(brackets.points)))
    search, sheared = ContactSearch(brackets, plan.cover()), F + np.outer([0, 0.55, 0], [1, 0, 0])
    assert not search.touch(0) and not search.bound(0)
    first = brackets.lower[0]
    search.bound(0, contact=sheared.ravel())
    assert -np.inf < first < W(sheared) - 0.05 < brackets.lower[0] <= W(sheared) < W(F) - 0.4


@pytest.mark.parametrize(
    ("text", "domain", "touches"),
    [
        (f"exp({FUNG})", ["J == 1"], True),
        (MYOCARDIUM, ["J == 1"], True),
        ("exp(I1bar*C11)", ["J == 1"], True),
        ("exp(3*(I1bar - 3)) + (C11/J^(2/3) - 1)^2 + C22 - log(J) + J^-2", [], True),
        ("exp(C11) - 3*log(3*J)", [], True),
        ("exp(C11) - log(I3/5) + 2*(2*I3)^(-1/3) + I3^(3/2) + sqrt(I3) - J^(1/3) + 1/J", ["J > 0"], True),
        ("sqrt(I2) + max(sqrt(C11) - 1, 0)^3 + exp((sqrt(C22) - 1)^2) - log(9 - C33/9)", [], True),
        ("exp(abs(C12)) - min(C11, 2*C22) + C33^(-5/2) + exp(-C11)^3", [], True),
        ("exp(C11) + log(J)^2 + C22^(1/3) + log(C33)^2", [], False),
    ],
)
def test_underestimates_lie_below_the_energy(text, domain, touches):
    cover, isochoric = cover_of(text, domain), "J == 1" in domain
    family, frame = cover.underestimates, cover.frame
    F = np.vstack([scattered(500, spread) for spread in (0.15, 0.4, 1.5)])
    F = F / np.cbrt(np.linalg.det(F))[:, None, None] if isochoric else F
    points = frame.inward(F.reshape(-1, 9))
    energies = frame.energies(points, np.inf)[0]
    points, energies = points[np.isfinite(energies)], energies[np.isfinite(energies)]
    problem = family.problem
    table = FloatPolys([problem.ring.constant(1), *problem.minors, *family.terms], problem.ring)
    values = table(family.coordinates(points))
    np.testing.assert_allclose(values[:, 1:20], pc.minors(points.reshape(-1, 3, 3)), atol=1e-9)
    for k in range(8):
        below = family.at(points[k])
        bend = np.array(below.bend, dtype=float) @ [
            values[:, 0],
            values[:, 19],
            1 / (values[:, 19] + float(SHIFT)),
        ]
        heights = energies - values @ np.array([*below.affine, *below.weights], dtype=float) - bend
        assert bend.min() > -1e-12 and np.all(heights > -1e-11 * (1 + np.abs(energies)))
        assert (heights[k] < 1e-11) == touches


@pytest.mark.parametrize(
    "text",
    [
        "-exp(C11)",
        "log(C11)",
        "C22*exp(C11)",
        "1/C12",
        "exp(C11) + 1/J",
        "exp(C11) + log(C22)^3",
        "exp(C11) - exp(C22)^2",
        "exp(C11) + min(C11, C22)",
        "exp(C11) - abs(C12)",
        "exp(C11) + F12",
        "exp(C11) + s1",
        "exp(C11) + where(C11 > 1, C22, C33)",
        "C11/J^(1/3) + C22/J",
    ],
)
def test_other_energies_have_no_underestimates(text):
    family = cover_of(text, []).underestimates
    assert family is None or family.at(scattered(1).ravel()) is None


def test_the_compiled_schur_complement_matches_its_formula():
    rng = np.random.default_rng(0)
    upper = np.triu(rng.standard_normal((30, 6, 6)) * (rng.random((30, 6, 6)) < 0.2))
    matrices, scaling = (upper + upper.mT) / 2, np.cov(rng.standard_normal((6, 20)))
    schur, places = np.zeros((30, 30)), np.array(upper.nonzero(), dtype=np.uint32)
    add_block(schur, scaling, places, upper[upper != 0], np.empty((13, 7)))
    expected = np.einsum("rij,cij->rc", matrices, scaling @ matrices @ scaling)
    np.testing.assert_allclose(np.triu(schur), np.triu(expected), atol=1e-12)


def test_a_crystal_in_compression_closes_and_its_neighbours_follow():
    W = pc.Energy(CRYSTAL, domain=["J >= 0"])
    F = COMPRESSED + np.multiply.outer([0, 1e-4, 0.02, 0.04], np.eye(3) - COMPRESSED)
    result = pc.envelope(W, F, tol=1e-6)
    assert np.all(result.closed)
    assert result.lower[0] <= 4.4835975 and result.upper[0] == pytest.approx(4.483597, abs=5e-7)
    assert list(result.method) == ["interior point", "reused certificate", "continuation", "continuation"]
    assert all("polar form" in reductions for reductions in result.reductions)
    assert np.all(np.linalg.det(result.atoms) >= -1e-12)
    assert_evidence(W, F, result)
    assert_minorant_survives_descent(W, result.minorant[0], result.atoms[0])


@pytest.mark.parametrize(
    ("text", "F"),
    [
        (CRYSTAL, np.diag([1.1, 1.05, 1.2]) + 0.02),
        (CRYSTAL, np.diag([1.4, 0.85, 0.9]) + 0.02),
        (CRYSTAL + " + 2*(J-1-log(J))", np.diag([1.1, 1.05, 1.2]) + 0.02),
    ],
)
def test_easy_points_never_set_it_up(monkeypatch, text, F):
    monkeypatch.setattr(Cover, "polar_relaxation", lambda *_: pytest.fail("the polar form was set up"))
    assert pc.envelope(pc.Energy(text, domain=["J >= 0"]), F, tol=1e-6).closed


@pytest.mark.parametrize(
    ("text", "domain", "signs"),
    [
        (CRYSTAL, ["J >= 0"], [1]),
        (CRYSTAL + " + (J - 3)^2", ["J == 1"], [1]),
        (CRYSTAL + " + 10*(J-1)^2 + J*C12", [], [1, -1]),
        (CRYSTAL + " + 10*(J-1)^2", ["J >= -1"], [1, -1]),
        (CRYSTAL + " + 10*(J-1)^2 - 2*log(3*J)", [], [1]),
        (CRYSTAL + " + 5/J", ["J > 0", "C11 <= 9"], [1]),
        ("min(|C - diag(2, 1, 1)|^2, |C - diag(1, 2, 1)|^2)", ["J >= 0"], [1, 1]),
    ],
)
@pytest.mark.parametrize("bases", Bases)
def test_the_identity_speaks_of_the_energy_and_its_minors(text, domain, signs, bases):
    cover = cover_of(text, domain)
    form, frame = PolarForm(cover.polar_pieces, bases), cover.frame
    identity = form.identity()
    assert [piece.sign for piece in form.pieces] == signs
    F = np.random.default_rng(0).standard_normal((40, 3, 3))
    volumes = 1 if "J == 1" in domain else np.linspace(-0.9 if -1 in signs else 0.2, 2, len(F))
    F *= np.cbrt(volumes / np.linalg.det(F))[:, None, None]
    points = frame.inward(F.reshape(-1, 9))
    points = points[np.isfinite(frame.energies(points)[0])]
    matrices, least = points.reshape(-1, 3, 3), np.full(len(points), np.inf)
    for k, piece in enumerate(form.pieces):
        here = piece.sign * np.linalg.det(matrices) > 0
        at = form.variables_at(piece, points[here])
        polys = [p // form.ring.gens()[-1] ** k for p in (identity.target, *identity.free)]
        values = FloatPolys(polys, form.ring)(at * (np.arange(at.shape[1]) < at.shape[1] - 1))
        least[here] = np.minimum(least[here], values[:, 0])
        minors = np.column_stack([np.ones(here.sum()), pc.minors(matrices[here])])
        np.testing.assert_allclose(values[:, 1:21], minors, atol=1e-11)
        np.testing.assert_allclose(values[:, 21:], 0, atol=1e-11)
        for block in (b for b, owner in zip(identity.squares, form.owners, strict=True) if owner == k):
            weights = np.stack([FloatPolys(row, form.ring)(at) for row in block.matrix], axis=1)
            assert np.linalg.eigvalsh(weights).min() > -1e-12
    energies = frame.energies(points)[0]
    assert np.all(least <= energies * (1 + 1e-11))
    np.testing.assert_allclose(least, energies, rtol=1e-6)


@pytest.mark.parametrize(
    ("text", "domain"),
    [
        (CRYSTAL, []),
        (CRYSTAL + " + 1e-30*F11", ["J >= 0"]),
        (CRYSTAL, ["J >= 0", "F11 >= 0"]),
        (CRYSTAL + " + log(J)", ["J >= 0"]),
        (CRYSTAL + " - C11*log(J)", ["J >= 0"]),
        (CRYSTAL + " - log(J + 1)", ["J >= 0"]),
        (CRYSTAL + " - log(-J)", []),
        (CRYSTAL + " + 1/J + J^2", []),
        (CRYSTAL + " - 1/J", ["J > 0"]),
        (CRYSTAL + " + s1", ["J >= 0"]),
        (CRYSTAL + " + C11^3", ["J >= 0"]),
    ],
)
def test_other_energies_have_no_polar_pieces(text, domain):
    assert cover_of(text, domain).polar_pieces == []


def test_each_matrix_meets_all_conditions_of_one_side_of_a_ball():
    (piece,) = cover_of(CRYSTAL + " + 10*(J-1)^2", ["J >= 0"]).polar_pieces
    form, F = PolarForm(piece.split(fmpq(4)), Bases.FULL), scattered(50, spread=0.4)
    points = F[np.linalg.det(F) > 0].reshape(-1, 9)
    at, holds = form.variables_at(piece, points), np.ones((2, len(points)), dtype=bool)
    for block, owner in zip(form.identity().squares, form.owners, strict=True):
        weights = np.stack([FloatPolys(row, form.ring)(at) for row in block.matrix], axis=1)
        holds[owner] &= np.linalg.eigvalsh(weights).min(axis=1) > 0
    inside = np.sum(points**2, axis=1) < 4
    assert 0 < inside.sum() < len(points)
    np.testing.assert_array_equal(holds, [inside, ~inside])


def test_the_quadrature_stays_below_the_logarithm():
    x = np.geomspace(1e-9, 1e9, 1001)
    terms = (float(w) * (x - 1) ** 2 / (1 + float(t) * (x - 1)) for t, w in log_quadrature())
    errors = x - 1 - np.log(x) - sum(terms)
    assert errors.min() > -1e-15
    assert errors[(x > 1 / 3) & (x < 3)].max() < 1e-8


def test_the_solvers_find_the_tangents_of_a_parabola_on_an_interval():
    """(x − 2)² ≥ v + u·x where [[1, x], [x, 1]] ⪰ 0. The best minorant at x is the tangent."""
    ring = ring_of(["x"])
    (x,), one = ring.gens(), ring.constant(1)
    squares = (Squares(one, (one, x)), MatrixSquares(one, (one, one), [[one, x], [x, one]], (0, 1)))
    space = gram_space(Identity((x - fmpq(2)) ** 2, (one, x), squares))
    equations = Equations(space)
    solved = next(point for point in central_path(equations, np.array([1, 0.5])) if point.gap < 1e-9)
    t = equations.parameters(solved.grams)[None]
    assert space.is_certificate(t)[0]
    assert space.free_values(t)[0][0] @ [1, 0.5] == pytest.approx(2.25, abs=1e-8)

    faces = [np.array([[-0.6], [1]]) / np.hypot(0.6, 1), np.zeros((2, 0))]
    face = FaceEquations(equations, faces, 0)
    moved = next(face.grams(x) for x, solves in towards_centre(face, [np.eye(1), np.eye(0)]) if solves)
    np.testing.assert_allclose(space.free_values(equations.parameters(moved)[None])[0][0], [3.64, -2.8])
