"""The polar form: what its identity claims, the solvers that it uses, and its place on the ladder."""

import known
import numpy as np
import pytest
from evidence import assert_evidence
from flint import fmpq

import polyconvex as pc
from polyconvex._algebra.floats import FloatPolys
from polyconvex._algebra.polynomials import ring_of
from polyconvex._envelope.plan import Plan, plan_for
from polyconvex._sos.central_path import central_path
from polyconvex._sos.gram_space import gram_space
from polyconvex._sos.identity import Identity, MatrixSquares, Squares
from polyconvex._sos.polar.form import PolarForm
from polyconvex._sos.polar.pieces import log_quadrature
from polyconvex._sos.schur import Equations
from polyconvex._sos.touching import FaceSearch

CRYSTAL = known.CUBIC_CRYSTAL
COMPRESSED = np.diag([0.5, 1.05, 1.2]) + 0.02


def cover_of(text, domain):
    return plan_for(pc.Energy(text, domain=domain)._model, "polyconvex", True).cover()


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


@pytest.mark.parametrize(
    ("text", "F"),
    [
        (CRYSTAL, np.diag([1.1, 1.05, 1.2]) + 0.02),
        (CRYSTAL, np.diag([1.4, 0.85, 0.9]) + 0.02),
        (CRYSTAL + " + 2*(J-1-log(J))", np.diag([1.1, 1.05, 1.2]) + 0.02),
    ],
)
def test_easy_points_never_set_it_up(monkeypatch, text, F):
    monkeypatch.setattr(Plan, "polar_relaxation", lambda *_: pytest.fail("the polar form was set up"))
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
def test_the_identity_speaks_of_the_energy_and_its_minors(text, domain, signs):
    cover = cover_of(text, domain)
    form, frame = PolarForm(cover.polar_pieces), cover.frame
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
    moved = FaceSearch(equations).centre(solved.grams, faces, 1e-12)
    np.testing.assert_allclose(space.free_values(equations.parameters(moved)[None])[0][0], [3.64, -2.8])
