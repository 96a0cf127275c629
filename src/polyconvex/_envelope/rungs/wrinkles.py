"""Energies f(C) with a convex f: the envelope is the least f(C + S) over S ⪰ 0, as in tension fields.

Wrinkles add any S to C while they keep the minors. At the best S the stress ∇f is ⪰ 0, so its tangent plane
is convex in F, and gives a minorant.
"""

import numpy as np

from polyconvex._algebra.floats import EPS, TINY, Array, row_maxima
from polyconvex._envelope.brackets import Route
from polyconvex._envelope.charts import Chart
from polyconvex._envelope.check import Measures
from polyconvex._envelope.climb import Climb
from polyconvex._envelope.strain_energy import StrainEnergy
from polyconvex._runtime.threads import in_threads, runs

_RUN = 4096
_STEPS = 20  # Newton's method seldom needs half as many, but beside a stiff mode it can wander for ever
_SMOOTHINGS = [0.6**k for k in range(70)]  # a central path that leads those points home
_RIDGE = 1e-13  # where f is not strictly convex, S need not be unique once it has two axes
_SOFTEST = 1e-9  # along a softer mode, a margin of stress would take a strain that is no longer small
_SLACK = 1e-14  # a smaller eigenvalue of S is the rounding of C


def attempt(climb: Climb, chart: Chart) -> None:
    brackets, frame, strain = climb.brackets, climb.frame, climb.cover.strain_energy
    assert strain is not None
    reductions = ("isotropy",) * climb.plan.isotropic + ("convexity in C",)
    route = Route("tension field", climb.plan.problem().least_order, reductions)

    def solve_run(chosen: slice) -> None:
        run = chart[chosen]
        Z = strain.in_blocks(run.coordinates)
        C = strain.triangles(_product(Z.mT, Z))
        with np.errstate(all="ignore"):
            X, solved = _relaxed(strain, C - strain.rest)
            if not solved.any():
                return
            if not solved.all():
                run, Z, C, X = run[solved], Z[solved], C[solved], X[solved]
            sizes, axes = _eigen(strain.matrices(X))
            contacts = C + strain.triangles(_from_eigen(sizes.clip(0), axes))
            factors = axes * np.sqrt((-strain.modulus * sizes).clip(0))[..., None, :]
            contacts, factors = _with_margin(strain, contacts, factors)
        slopes = brackets.offer_tangents(frame, run, strain, contacts, factors, route)
        wrinkled = sizes > _SLACK
        if len(spread := np.flatnonzero(wrinkled.any(axis=(1, 2)))):
            measures = _wrinkles(Z[spread], (sizes * wrinkled)[spread], axes[spread])
            brackets.offer_measures(frame, run[spread], measures, slopes[spread])
        brackets.doubt[run.indices[brackets.closed(run.indices)]] = 0

    in_threads(solve_run, runs(len(chart), _RUN), brackets.workers)


def _relaxed(strain: StrainEnergy, C: Array) -> tuple[Array, Array]:
    """X = S − stress/modulus for each C, which is measured from rest; and whether it was found."""
    X = _first_guess(strain, C)
    if len(rows := _newton(strain, C, X, np.arange(len(C)), [0.0] * _STEPS)):
        X[rows] = 0
        rows = _newton(strain, C, X, rows, _SMOOTHINGS + [0.0] * _STEPS)
    solved = np.ones(len(C), dtype=bool)
    solved[rows] = False
    return X, solved


def _newton(strain: StrainEnergy, C: Array, X: Array, rows: Array, smoothings: list[float]) -> Array:
    """One semismooth step on these rows of X for each smoothing. Returns the rows that have not converged."""
    stress, modulus, unit = strain.stress_from_rest, strain.modulus, np.eye(C.shape[1])
    constants = np.abs(stress.coefficients[:, 0]).max()
    slopes = np.abs(stress.coefficients[:, 1:]).sum(axis=1).max() + modulus
    for step, smoothing in enumerate(smoothings):
        here = X[rows]
        S, derivative = _positive_part(strain, here, smoothing)
        contacts = C[rows] + S
        residuals = stress(contacts) - modulus * (S - here)
        size = row_maxima(np.abs(contacts) + np.abs(here))
        noise = 4 * EPS * (constants + slopes * np.maximum(size, size**stress.degree))
        going = ~(row_maxima(np.abs(residuals)) <= noise) | (smoothing > 0)
        if not len(rows := rows[going]):
            break
        system = (stress.gradients(contacts[going]) - modulus * unit) @ derivative[going]
        X[rows] -= _solved(system + (modulus + _RIDGE * (step > 0)) * unit, residuals[going])
    return rows


def _first_guess(strain: StrainEnergy, C: Array) -> Array:
    """One family of wrinkles, across the most compressed direction, so that there are no more than needed."""
    stresses, axes = _eigen(strain.matrices(strain.stress_from_rest(C)))
    flat = stresses.reshape(len(C), -1)
    lowest = np.arange(flat.shape[1])[::-1] == flat[:, ::-1].argmin(axis=1)[:, None]
    sizes = np.where(lowest & (flat < 0), -flat, -np.abs(flat) / strain.modulus)
    return strain.triangles(_from_eigen(np.minimum(sizes, 1).reshape(stresses.shape), axes))


def _positive_part(strain: StrainEnergy, X: Array, smoothing: float) -> tuple[Array, Array]:
    """The projection on the semidefinite matrices, with its kink rounded off, and its derivative."""
    sizes, axes = _eigen(strain.matrices(X))
    magnitudes = np.hypot(sizes, smoothing) if smoothing else np.abs(sizes)
    plus, (rows, columns) = (sizes + magnitudes) / 2, (strain.rows, strain.columns)
    if strain.shape[1] == 1:
        return plus[..., 0], plus / (magnitudes + TINY) * np.eye(X.shape[1])
    total = magnitudes[:, 0, :, None] + magnitudes[:, 0, None]
    ratios = (plus[:, 0, :, None] + plus[:, 0, None]) / (total + TINY)
    pairs = axes[:, 0, rows, :, None] * axes[:, 0, columns, None]
    both = (pairs + pairs.mT) / (1 + (rows == columns))[:, None, None]
    derivative = (pairs * ratios[:, None]).reshape(*X.shape, -1) @ both.reshape(*X.shape, -1).mT
    return strain.triangles(_from_eigen(plus, axes)), derivative


def _with_margin(strain: StrainEnergy, contacts: Array, factors: Array) -> tuple[Array, Array]:
    """Contacts and factors nearby, where the stress exceeds factors·factorsᵀ by more than all rounding."""
    stress, errors = strain.stress.enclose(contacts)
    wanted = strain.triangles(_product(factors, factors.mT))
    margin = 4 * (1 + strain.shape[1]) * row_maxima(errors + np.abs(stress - wanted))[:, None]
    stiffness = strain.stress.gradients(contacts if strain.stress.degree > 1 else contacts[:1])
    swelling = _solved(stiffness + _SOFTEST * np.eye(stress.shape[1]), strain.identity[None])
    # Where f is affine in some directions, no strain raises the whole stress, and the factors give way.
    missed = row_maxima(np.abs(np.vecdot(stiffness, swelling[:, None]) - strain.identity)) > 0.1
    contacts = contacts + margin * swelling * (1 + 15 * missed[:, None])
    if missed.any():
        sizes, axes = _eigen(strain.matrices(strain.stress(contacts) - margin * strain.identity))
        factors = np.where(missed[:, None, None, None], axes * np.sqrt(sizes.clip(0))[..., None, :], factors)
    return contacts, factors


def _wrinkles(Z: Array, sizes: Array, axes: Array) -> Measures:
    """Laminates, one level for each axis of S, in which every atom has the strain C + S."""
    owners, weights = np.arange(len(Z)), np.ones(len(Z))
    turned = _product(Z, axes)
    for block, axis in np.ndindex(sizes.shape[1:]):
        split = sizes[owners, block, axis] > 0
        if not split.any():
            continue
        matrices, size = turned[split, block], sizes[owners[split], block, axis]
        column, normal = matrices[..., axis], _normal(np.delete(matrices, axis, axis=2))
        height = np.einsum("ki,ki->k", column, normal)
        reach = np.copysign(np.sqrt(height**2 + size), height)
        light = size / (2 * reach * (reach + height))
        copies = np.repeat(np.arange(len(owners)), 1 + split)
        first = np.flatnonzero(split) + np.arange(len(size))
        owners, weights, turned = owners[copies], weights[copies], turned[copies]
        for rows, share, end in ((first, 1 - light, reach), (first + 1, light, -reach)):
            weights[rows] *= share
            turned[rows, block, :, axis] = column + (end - height)[:, None] * normal
    atoms = _product(turned, axes[owners].mT)
    return Measures(np.bincount(owners), weights, atoms.reshape(len(atoms), -1))


def _normal(columns: Array) -> Array:
    """A unit vector across the columns."""
    if not columns.shape[2]:
        return np.broadcast_to(np.eye(columns.shape[1])[0], columns.shape[:2])
    return np.linalg.qr(columns, mode="complete")[0][..., -1]


def _solved(systems: Array, sides: Array) -> Array:
    try:
        return np.linalg.solve(systems, sides[..., None])[..., 0]
    except np.linalg.LinAlgError:
        return (np.linalg.pinv(np.nan_to_num(systems)) @ sides[..., None])[..., 0]


def _eigen(matrices: Array) -> tuple[Array, Array]:
    if matrices.shape[-1] == 1:
        return matrices[..., 0], np.ones_like(matrices)
    return np.linalg.eigh(np.nan_to_num(matrices))


def _from_eigen(sizes: Array, axes: Array) -> Array:
    return _product(axes * sizes[..., None, :], axes.mT)


def _product(left: Array, right: Array) -> Array:
    return left * right if left.shape[-1] == 1 else left @ right
