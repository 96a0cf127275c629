"""The building blocks of the compiled rung against their plain references."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from kernel_modes import compiled, plain
from numpy.testing import assert_allclose
from scipy import linalg, optimize

import polyconvex as pc
from polyconvex._envelope.plan import Failure, plan_for
from polyconvex._envelope.rungs.packing import pack
from polyconvex._kernels.certificates import atoms, local, newton, pencil
from polyconvex._kernels.certificates.constants import COLD
from polyconvex._kernels.certificates.data import Run
from polyconvex._kernels.certificates.sweep import sweep
from polyconvex._kernels.certificates.visiting_order import spanning_order
from polyconvex._kernels.certificates.workspace import blank_answers, blank_workspace
from polyconvex._kernels.jit import inner
from polyconvex._kernels.references import reference
from polyconvex._measures.newton import polish

WELLS = "|F - [[1, 1], [0, 1]]|^2 * |F - [[1, -1], [0.5, 1]]|^2"
ENERGIES = {"smooth": WELLS, "pieces": "where(F12 >= 0, (|F|^2 - 1)^2, |F - I|^2 + F12^4)"}
OTHER_DEGREES = {
    "quadratic": "|F|^2 + F11*F12 - 3*F21 + 2",
    "sextic": "|F - [[1, 1], [0, 1]]|^6 + F11*F22 - F12",
}


@cache
def relaxation_of(name):
    plan = plan_for(pc.Energy((ENERGIES | OTHER_DEGREES)[name], (2, 2))._model, "polyconvex", reduce=True)
    return next(r for stage in plan.stages(None) if not isinstance(r := plan.relaxation(stage, 0), Failure))


def workspace_of(name):
    return blank_workspace(*pack(relaxation_of(name), isotropic=False)[:2])


def put(work, pool, minorant):
    work.measure.used[0], work.measure.minorant[:] = len(pool), minorant
    for name in ("pieces", "points", "weights", "forces"):
        getattr(work.measure, name)[: len(pool)] = getattr(pool, name)


def pool_of(name, measure, count):
    pool = relaxation_of(name).landscape.atoms(measure.pieces[:count], measure.points[:count])
    return replace(pool, weights=measure.weights[:count], forces=measure.forces[:count])


def assert_models_agree(models, expected):
    count = len(expected.value)
    for found, wanted in [
        (models.heights, expected.value),
        (models.gradients, expected.gradient),
        (np.tril(models.hessians), np.tril(expected.hessian)),
        (models.minors, expected.minors),
        (models.minor_gradients.mT, expected.minor_gradients),
        (models.forces, expected.forces),
        (models.normals, expected.active_gradients),
    ]:
        assert_allclose(found[:count], wanted, rtol=1e-11, atol=1e-11)


def rough_measure():
    """Two atoms near the wells, and a target between them that needs both."""
    landscape = relaxation_of("smooth").landscape
    wells = landscape.wells[np.arange(2)]
    centre = landscape.atoms(wells.pieces[:1], np.array([[0.4, 0.6]]) @ wells.points + 0.02)
    return replace(wells, weights=np.full(2, 0.5)), landscape.columns(centre)[1][0]


@pytest.mark.parametrize("name", ENERGIES | OTHER_DEGREES)
def test_the_model_of_an_atom(name):
    work, landscape, rng = workspace_of(name), relaxation_of(name).landscape, np.random.default_rng(0)
    pool = landscape.atoms(np.arange(12) % len(landscape.tables), rng.normal(size=(12, landscape.variables)))
    pool, minorant = replace(pool, forces=rng.random(pool.forces.shape)), rng.normal(size=landscape.size)
    put(work, pool, minorant)
    violations, expected = (
        [local.evaluate(work, k, 0.1) for k in range(12)],
        landscape.lagrangian(pool, minorant, 0.1),
    )
    assert_models_agree(work.models, expected)
    assert_allclose(violations, expected.violation, atol=1e-12)
    assert_allclose(work.models.energies[:12], landscape.columns(pool)[0])
    assert any(violations) == (name == "pieces")


def test_exploring_finds_each_well_once():
    work, wells = workspace_of("smooth"), relaxation_of("smooth").landscape.wells
    work.cloud.centre[:], work.cloud.spread[:] = wells.points.mean(axis=0), 0.3 * np.eye(4)
    atoms.explore(work, 0, 0, 4, 1e-7)
    assert work.measure.used[0] == len(wells) == 2
    assert_allclose(np.linalg.norm(work.measure.points[:2, None] - wells.points, axis=2).min(0), 0, atol=1e-6)


def test_tidying_merges_as_the_plain_atoms_do():
    work, landscape, rng = workspace_of("pieces"), relaxation_of("pieces").landscape, np.random.default_rng(1)
    points = rng.normal(size=(3, landscape.variables))[rng.integers(3, size=20)]
    pool = landscape.atoms(rng.integers(2, size=20), points + 1e-6 * rng.random(points.shape))
    pool = replace(pool, weights=rng.normal(size=20).clip(0), forces=rng.random(pool.forces.shape))
    put(work, pool, 0)
    atoms.tidy(work, 0.0, 1e-4)
    found, expected = (
        pool_of("pieces", work.measure, work.measure.used[0]),
        pool[pool.weights > 0].merged(1e-4),
    )
    for name in ("pieces", "points", "weights", "forces"):
        assert_allclose(getattr(found, name), getattr(expected, name))


@pytest.mark.parametrize("count", [1, 3, 6, 20])
def test_weight_changes_against_scipy(count):
    work, rng, damping = workspace_of("smooth"), np.random.default_rng(count), 1e-3
    for _ in range(10):
        minors, mismatch = rng.normal(size=(count, 6)), rng.normal(size=6)
        weights, heights = rng.normal(size=count).clip(0), rng.random(count)
        work.measure.used[0], work.measure.weights[:count], work.newton.mismatch[:] = count, weights, mismatch
        work.models.minors[:count], work.models.heights[:count] = minors, heights
        assert newton.weight_changes(work, damping)
        matrix = np.vstack([minors.T, damping**0.5 * np.eye(count)])
        expected = optimize.nnls(matrix, np.append(mismatch, -heights / damping**0.5) + matrix @ weights)[0]
        assert_allclose(weights + work.newton.changes[:count], expected, atol=1e-8)
        assert_allclose(work.newton.tilt, mismatch - (expected - weights) @ minors, atol=1e-8)


@pytest.mark.parametrize("mode", [plain, compiled])
@pytest.mark.parametrize("modulus", [0.0, 0.5])
def test_polishing_reaches_the_plain_measure(mode, modulus):
    work, landscape, (start, target) = (
        workspace_of("smooth"),
        relaxation_of("smooth").landscape,
        rough_measure(),
    )
    put(work, start, 0)
    if mode is plain:
        assert newton.polish(work, target, 60, modulus)
    else:
        answers = blank_answers(work.functions, work.pencil, 1)
        atoms.store(work, answers, 0)
        newton.polish_measures(work, target[None].copy(), modulus, answers)
        assert answers.counts[0] == 2
    expected, minorant, converged = polish(landscape, start, np.zeros(6), target, modulus or None)
    found = pool_of("smooth", work.measure, work.measure.used[0])
    assert converged
    assert_allclose(found.points, expected.points, atol=1e-7)
    assert_allclose(found.weights, expected.weights, atol=1e-7)
    assert_allclose(work.measure.minorant, minorant, atol=1e-7)
    assert_models_agree(work.models, landscape.lagrangian(found, work.measure.minorant, 1.0))


def test_a_cold_start_agrees_with_the_conic_solver():
    """This runs the compiled descent, search and choice of weights, at no cost in compiling."""
    work, relaxation, target = workspace_of("smooth"), relaxation_of("smooth"), rough_measure()[1]
    answers, run = (
        blank_answers(work.functions, work.pencil, 1),
        (np.array([0]), np.array([-1]), 1e-9, 1e-7, 1.0, 1.0),
    )
    sweep(work, Run(target[None].copy(), *run), answers)
    assert (answers.rungs[0], answers.counts[0]) == (COLD, 2)
    assert relaxation.space.is_certificate(answers.parameters)[0]
    energies, minors = relaxation.landscape.columns(pool_of("smooth", work.measure, 2))
    assert_allclose(answers.weights[0, :2] @ minors, target, atol=1e-12)
    expected = relaxation.minorant(next(relaxation.attempts(target)).parameters) @ target
    bounds = [relaxation.minorant(answers.parameters[0]) @ target, answers.weights[0, :2] @ energies]
    assert_allclose(bounds, expected, atol=1e-7)


@inner
def pencil_operations(work, t, left, right, traces):
    pencil.assemble(work.pencil, t, 1.0, work.cone.gram)
    pencil.add_traces(work.pencil, left, traces)
    pencil.read_minorant(work.pencil, t, work.cone.minorant)
    return pencil.factorise_schur(work, left, right)


def by_reference(workspace, t, left, right, traces):
    return pencil_operations(reference(workspace), t, left, right, traces)


def stacked(blocks):
    width = max(map(len, blocks))
    return np.vstack([np.pad(block, ((0, 0), (0, width - len(block)))) for block in blocks])


@pytest.mark.parametrize("operations", [pencil_operations, compiled(by_reference)], ids=["plain", "compiled"])
@pytest.mark.parametrize("name", ENERGIES)
def test_the_pencil_against_dense_matrices(operations, name):
    work, relaxation, rng = workspace_of(name), relaxation_of(name), np.random.default_rng(2)
    space, t = relaxation.space.slice, rng.normal(size=len(relaxation.anchor))
    left, right = ([np.atleast_2d(np.cov(rng.normal(size=(n, 99)))) for n in space.sides] for _ in range(2))
    traces, change = np.ones(len(t)), pack(relaxation, isotropic=False).to_parameters
    assert operations(work, t, stacked(left), stacked(right), traces)
    directions = np.array(
        [linalg.block_diag(*space.blocks(column)) for column in (space.directions @ change).T.toarray()]
    )
    left, right = directions @ linalg.block_diag(*left), directions @ linalg.block_diag(*right)
    factor = np.tril(work.cone.schur, -1) + np.diag(1 / work.cone.schur.diagonal())
    assert_allclose(
        work.cone.gram, stacked(space.blocks(space.offset + space.directions @ change @ t)), atol=1e-12
    )
    assert_allclose(traces, 1 + np.einsum("jaa->j", left), atol=1e-12)
    assert_allclose(work.cone.minorant, relaxation.minorant(change @ t), atol=1e-12)
    assert_allclose(factor @ factor.T, np.einsum("jab,kba->jk", left, right), atol=1e-10)


def test_definiteness_turns_at_the_least_eigenvalue_of_any_block():
    work, rng = workspace_of("pieces"), np.random.default_rng(3)
    for _ in range(5):
        blocks = [(a := rng.normal(size=(2, n, n))) + a.mT for n in work.pencil.sides]
        least = min(np.linalg.eigvalsh(matrix + 0.3 * step)[0] for matrix, step in blocks)
        matrix, step = map(stacked, zip(*blocks, strict=True))
        assert pencil.is_definite(work, matrix, 0.3, step, 1e-9 - least)
        assert not pencil.is_definite(work, matrix, 0.3, step, -1e-9 - least)


@pytest.mark.parametrize("visit", [spanning_order.py_func, spanning_order], ids=["plain", "compiled"])
@pytest.mark.parametrize("leaf", [16, 64])
def test_each_point_follows_its_nearest_earlier_one_in_its_leaf_or_the_last(visit, leaf):
    points, (order, parents) = np.random.default_rng(4).random((3, 50)), np.empty((2, 50), dtype=np.int64)
    visit(points, leaf, order, parents, np.empty((2, leaf)))
    assert sorted(order) == list(range(50))
    assert parents[order[0]] == -1
    for step in range(1, 50):
        earlier = order[max(step // leaf - 1, 0) * leaf : step]
        distances = np.linalg.norm(points[:, earlier] - points[:, order[step], None], axis=0)
        assert parents[order[step]] == earlier[distances.argmin()]
