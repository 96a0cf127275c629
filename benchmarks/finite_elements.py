"""Times `minimise` on a 3D block and on anisotropic plates, and measures the errors of stress and tangent.

    python benchmarks/finite_elements.py [block] [plate] [martensite] [derivatives]

Each solve starts from a fresh energy, so its time includes the set-up of the relaxations but not the
compiling of the kernels. The baseline is the plain formulation's time for as many evaluations.
"""

import sys
import time
from pathlib import Path
from unittest import mock

import energies
import numpy as np
import skfem
from baseline import baseline

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

import known
from evidence import differences

import polyconvex as pc
from polyconvex._envelope import api
from polyconvex._mechanics import material

SECONDS = 120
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
    calls = len(values) - 1  # the first only checks the options
    solver, each = baseline(W, solution.F.reshape(-1, *W.shape), sample=5)
    print(
        f"{problem.__name__}: {seconds:.1f} s ({'met' if seconds < SECONDS else 'MISSED'}), {solution}\n"
        f"    microstructure at {np.mean(~solution.envelope.equals_energy):.0%} of the points\n"
        f"    material {(sum(values) + sum(tangents)) / seconds:.0%} of the time: "
        f"{calls} envelopes at {sum(values) / calls / points * 1e6:.0f} µs a point, "
        f"{len(tangents)} tangents at {np.mean(tangents) / points * 1e6:.0f} µs a point\n"
        f"    baseline ({solver}): {each * 1e3:.1f} ms a point, {each * points * calls:,.0f} s in all"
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
        stress = differences(closed_form, F, 1e-5)
        back, forth = (
            (differences(closed_form, F + h * direction, 1e-5) - stress) / h for h in (-1e-4, 1e-4)
        )
        smooth = np.abs(back - forth).max(axis=(1, 2)) < 1e-2 * W.scale
        ahead, behind = (pc.envelope(W, F + h * direction, start=result).stress for h in (1e-4, -1e-4))
        errors = np.einsum("cijkl,ckl->cij", result.tangent, direction) - (ahead - behind) / 2e-4
        print(
            f"{name}: {np.sum(~result.equals_energy)} of {count} relaxed, {np.sum(~smooth)} at kinks, "
            f"scale {W.scale:.3g}; stress {np.abs(result.stress - stress).max() / W.scale:.1e}, "
            f"tangent {np.abs(errors[smooth]).max() / W.scale:.1e}"
        )


if __name__ == "__main__":
    for W in (energies.saint_venant(), known.two_well(A, B)):
        pc.envelope(W, energies.scattered(64, side=W.shape[0]))  # loads the kernels
    for name in sys.argv[1:] or ["block", "plate", "martensite", "derivatives"]:
        derivatives() if name == "derivatives" else solve(globals()[name])
