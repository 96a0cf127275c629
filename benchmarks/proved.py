"""Proved energies against FElupe's own materials, in the same run and on one thread.

Usage: python benchmarks/proved.py [MATERIALS.json]

It takes every energy that `certify` proves.
Times include building the energy and proving it, but not loading or compiling the kernels. The optional file
lists further energies, each with its name, text, shape, params and domain. Needs felupe and tensortrax.
"""

import os

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"):
    os.environ[variable] = "1"

import json
import sys
import time
from functools import partial
from pathlib import Path

import felupe as fem
import numpy as np

import polyconvex as pc

POINTS = 100_000
AUTOMATIC = {
    "neo-hooke-incompressible": partial(fem.Hyperelastic, fem.neo_hooke, mu=1.0),
    "mooney-rivlin": partial(fem.Hyperelastic, fem.mooney_rivlin, C10=0.4, C01=0.1),
    "ogden": partial(fem.Hyperelastic, fem.ogden, mu=[0.41, 0.003, 0.01], alpha=[1.3, 5.0, -2.0]),
}


def points(W, count):
    """I + 0.15·randn, scaled onto det F = 1 where that is the domain."""
    F = np.eye(*W.shape) + 0.15 * np.random.default_rng(0).standard_normal((count, *W.shape))
    if np.isfinite(W(F[:20])).any():
        return F
    return F / np.abs(np.linalg.det(F))[:, None, None] ** (1 / W.shape[0])


def ours(make, count=POINTS):
    F, start = points(make(), count), time.perf_counter()
    result = pc.envelope(make(), F, tol=1e-6, workers=1)
    assert result.tangent.shape == (*F.shape, *F.shape[1:])
    return time.perf_counter() - start, result


def theirs(material, count=POINTS):
    F = np.ascontiguousarray(points(pc.Energy("I1"), count).reshape(8, -1, 3, 3).transpose(2, 3, 0, 1))
    state, start = np.zeros((0, *F.shape[2:])), time.perf_counter()
    material.gradient([F, state])
    material.hessian([F, state])
    return (time.perf_counter() - start) / count


def uniaxial_job(material, bulk=None):
    """FElupe's introductory job: a cube of 5×5×5 hexahedra, clamped and pulled to twice its length."""
    start = time.perf_counter()
    field = fem.FieldContainer([fem.Field(fem.RegionHexahedron(fem.Cube(n=6)), dim=3)])
    boundaries = fem.dof.uniaxial(field, clamped=True, return_loadcase=False)
    body = (
        fem.SolidBodyNearlyIncompressible(material(), field, bulk)
        if bulk
        else fem.SolidBody(material(), field)
    )
    step = fem.Step([body], ramp={boundaries["move"]: np.linspace(0, 1, 6)}, boundaries=boundaries)
    fem.Job([step]).evaluate(verbose=False)
    return time.perf_counter() - start


def relaxed(name):
    return lambda: pc.RelaxedMaterial(pc.models[name](), workers=1)


def main():
    energies = dict(pc.models)
    for item in json.loads(Path(sys.argv[1]).read_text(encoding="utf-8")) if sys.argv[1:] else []:
        energies[item["name"]] = partial(
            pc.Energy, item["text"], item["shape"], item["params"], item["domain"]
        )
    for name in ("ogden", "neo-hooke-log"):  # loads the kernels, also those of the cells
        ours(pc.models[name], 100)
    hand_written = min(theirs(fem.NeoHooke(mu=1.0, bulk=10.0)) for _ in range(3))
    print(f"FElupe's hand-written neo-Hooke: {hand_written * 1e6:.2f} µs a point")
    for name, make in energies.items():
        if pc.certify(make(), time_limit=60).verdict != "polyconvex":
            continue
        seconds, result = ours(make)
        if name in AUTOMATIC:  # both get the best of three, since fresh memory can double a run's time
            seconds = min(seconds, *(ours(make)[0] for _ in range(2)))
        each = seconds / POINTS
        line = f"{name}: {each * 1e6:.1f} µs a point, {each / hand_written:.1f}× FElupe's"
        line += f", {result.closed.sum():,} closed; 64 points in {ours(make, 64)[0]:.2f} s"
        if name in AUTOMATIC:
            automatic = min(theirs(AUTOMATIC[name]()) for _ in range(3))
            line += f"; FElupe's automatic differentiation {automatic * 1e6:.1f} µs"
        print(line, flush=True)
    own = min(uniaxial_job(partial(fem.NeoHooke, mu=1.0, bulk=10.0)) for _ in range(2))
    seconds = uniaxial_job(relaxed("neo-hooke"))
    print(f"uniaxial job: FElupe's material {own:.2f} s, neo-hooke {seconds:.2f} s ({seconds / own:.1f}×)")
    print(f"    neo-hooke-log: {uniaxial_job(relaxed('neo-hooke-log')):.2f} s", flush=True)
    for name in ("ogden", "holzapfel-gasser-ogden"):
        print(f"    {name}: {uniaxial_job(relaxed(name), bulk=5000):.2f} s", flush=True)


if __name__ == "__main__":
    main()
