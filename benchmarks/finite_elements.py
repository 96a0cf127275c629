"""Times `minimise` on a 3D block and on anisotropic plates, and measures the errors of stress and tangent.

    python benchmarks/finite_elements.py [block] [plate] [martensite] [tangents] [derivatives]

Each solve starts from a fresh energy, so its time includes the set-up of the relaxations but not the
compiling of the kernels. The baseline is the plain formulation's time for as many evaluations.
"""

import sys
import time
import timeit
from pathlib import Path
from unittest import mock

import energies
import numpy as np
import skfem
from baseline import baseline
from threadpoolctl import threadpool_limits

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

import known
from evidence import differences

import polyconvex as pc
from polyconvex._envelope import api
from polyconvex._fem import material

SECONDS = {"block": 15}
TANGENT = 10e-6 / 0.15  # of the baseline's time
A, B = np.array([[1, 0.3], [0, 1]]), np.array([[1, -0.3], [0, 1]])


def block():
    mesh = skfem.MeshHex.init_tensor(*[np.linspace(0, 1, 15)] * 3)
    return energies.saint_venant(), mesh, {(lambda x: x[2] == 0): 0, (lambda x: x[2] == 1): [0.5, 0, -0.15]}


def plate(W=None):
    def boundary(x):
        return [0.13 * np.sin(np.pi * x[1]) * np.cos(np.pi * x[0] / 2), 0.03 * np.sin(np.pi * x[0]) * x[1]]

    return W or known.two_well(A, B), skfem.MeshTri.init_tensor(*[np.linspace(0, 1, 51)] * 2), boundary


def martensite():
    """The plate again, with a frame-indifferent energy of degree 8."""
    return plate(pc.Energy(known.ERICKSEN_JAMES, (2, 2)))


def timed(module, name, times):
    function = getattr(module, name)

    def wrapper(*arguments, **options):
        start = time.perf_counter()
        result = function(*arguments, **options)
        times.append(time.perf_counter() - start)
        return result

    return mock.patch.object(module, name, wrapper)


def solve(problem):
    W, mesh, boundary = problem()
    values, tangents, start = [], [], time.perf_counter()
    with timed(material, "envelope", values), timed(api, "tangents", tangents):
        solution = pc.minimise(W, mesh, boundary)
    seconds, points = time.perf_counter() - start, solution.density.size
    goal = SECONDS.get(problem.__name__, 120)
    calls = len(values) - 1  # the first only checks the options
    with threadpool_limits(1):
        solver, each = baseline(W, solution.F.reshape(-1, *W.shape), sample=5)
    print(
        f"{problem.__name__}: {seconds:.1f} s ({'met' if seconds < goal else 'MISSED'}), {solution}\n"
        f"    microstructure at {np.mean(~solution.envelope.equals_energy):.0%} of the points\n"
        f"    material {(sum(values) + sum(tangents)) / seconds:.0%} of the time: "
        f"{calls} envelopes at {sum(values) / calls / points * 1e6:.0f} µs a point, "
        f"{len(tangents)} tangents at {np.mean(tangents) / points * 1e6:.0f} µs a point\n"
        f"    baseline ({solver}): {each * 1e3:.1f} ms a point, {each * points * calls:,.0f} s in all"
    )


def tangents():
    """On one thread, with the set-up left out. The baseline is that of Saint Venant–Kirchhoff."""
    damage = "NH = (I1 - {})/2 - log(J) + (J - 1)^2\nW = 0.1*NH + 0.27*(1 - exp(-NH/0.3))"
    rows = {
        "double well": (energies.double_well(), energies.around_zero(20_000)),
        "Saint Venant–Kirchhoff": (energies.saint_venant(), energies.scattered(20_000)),
        "cubic crystal": (energies.cubic_crystal(), energies.scattered(3000)),
        "fibred two-well": (energies.fibred_two_well(), energies.scattered(3000)),
        "neo-hooke-log": (pc.models["neo-hooke-log"](), energies.scattered(2000, 1.2, 0.15)),
        "blatz-ko": (pc.models["blatz-ko"](), energies.scattered(2000, 1, 0.15)),
        "damage 2×2": (pc.Energy(damage.format(2), (2, 2)), energies.scattered(5000, 1, 0.15, side=2)),
        "damage 3×3": (pc.Energy(damage.format(3)), energies.scattered(1000, 1, 0.15)),
        "Kohn–Strang–Dolzmann": (energies.kohn_strang(), energies.scattered(3000, 0.3, side=2)),
        "on det F ≥ 0": (energies.strain_energy(["det(F) >= 0"]), energies.ordinary(2000)),
        "nematic-elastomer": (pc.models["nematic-elastomer"](), energies.isochoric(1000)),
    }
    with threadpool_limits(1):
        solver, each = baseline(energies.saint_venant(), energies.scattered(15))
        print(f"baseline ({solver}): {each:.3f} s a point")
        for name, (W, F) in rows.items():
            result = pc.envelope(W, F, workers=1)
            seconds = min(timeit.repeat(result._details.tangent, number=1, repeat=3)) / len(F)
            print(
                f"{name}: {np.mean(~result.equals_energy):.0%} relaxed, {seconds * 1e6:.1f} µs a point, "
                f"{each / seconds:,.0f}× ({'met' if seconds < TANGENT * each else 'MISSED'})"
            )


def derivatives(count=200):
    """Errors over W.scale. At a kink, the closed form's curvature differs between the two sides."""
    flat = energies.scattered(count, side=2)
    rows = {
        "double well 2×2": (pc.Energy(known.DOUBLE_WELL, (2, 2)), known.double_well_envelope, 0.7 * flat),
        "Saint Venant–Kirchhoff": (energies.saint_venant(), known.saint_venant_envelope, None),
        "two wells 2×2": (known.two_well(A, B), lambda F: known.two_well_envelope(F, A, B), flat),
        "Kohn–Strang": (pc.Energy(known.KOHN_STRANG, (2, 2)), known.kohn_strang_envelope, 0.5 * flat),
        "cubic crystal": (energies.cubic_crystal(), known.crystal_envelope, None),
    }
    for name, (W, closed_form, F) in rows.items():
        F = energies.scattered(count) if F is None else F
        result, direction = pc.envelope(W, F), np.random.default_rng(2).standard_normal(F.shape)
        direction /= np.linalg.norm(direction, axis=(1, 2), keepdims=True)
        steps = np.array([0, 1e-4, -1e-4, 2e-3, -2e-3])
        ours = np.array(
            [result.stress, *(pc.envelope(W, F + h * direction, start=result).stress for h in steps[1:])]
        )
        exact = np.array([differences(closed_form, F + h * direction, 1e-6) for h in steps])
        slope = np.einsum("cijkl,ckl->cij", result.tangent, direction)
        smooth = size(exact[1] + exact[2] - 2 * exact[0]) < 1e-2 * size(exact[1] - exact[2]) + 1e-6 * W.scale
        # The short step magnifies the noise in the stress, and the long one its curvature.
        short, long = (size(slope - (ours[k] - ours[k + 1]) / (2 * steps[k])) for k in (1, 3))
        stress, tangent = size(ours - exact) / W.scale, np.minimum(short, long)[smooth] / W.scale
        against_exact = size(slope - (exact[1] - exact[2]) / (2 * steps[1]))[smooth] / W.scale
        print(
            f"{name}: {np.sum(~result.equals_energy)} of {count} relaxed, {np.sum(~smooth)} at kinks; "
            f"stress {stress.max():.1e} ({np.sum(~(stress <= 1e-6))} of {stress.size} above 1e-6), "
            f"tangent {tangent.max():.1e} ({np.sum(~(tangent <= 1e-4))} above 1e-4), "
            f"or {against_exact.max():.1e} against the closed form"
        )


def size(matrices):
    return np.abs(matrices).max(axis=(-2, -1))


if __name__ == "__main__":
    for W in (energies.saint_venant(), known.two_well(A, B)):
        _ = pc.envelope(W, energies.scattered(64, side=W.shape[0])).tangent  # loads the kernels
    for name in sys.argv[1:] or ["block", "plate", "martensite", "tangents", "derivatives"]:
        globals()[name]() if name in ("tangents", "derivatives") else solve(globals()[name])
