"""Isotropic and frame-indifferent 2×2 energies that are not proved polyconvex, on one thread.

Usage: python benchmarks/few_variables.py [MATERIALS.json] [--points N] [--time-limit S] [--only NAME ...]

Times include building the energy and all set-up, but not loading or compiling the kernels. The optional file
lists further energies, each with its name, text, shape, params and domain. The plain relaxation cannot hold
these formulas, so the baseline is its time for Saint Venant–Kirchhoff in the same run.
"""

import os

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"):
    os.environ[variable] = "1"

import argparse
import json
import time
from functools import partial
from pathlib import Path

import energies as e
import numpy as np
from baseline import baseline

import polyconvex as pc
from polyconvex._certify.quick_proof import quick_proof

GUARDED_SVK = "tr(E)^2/2 + |E|^2 + (J - 1 - log(J))/10"
VARIANTS = "|C - diag(1.44, 0.81)|^2", "|C - diag(0.81, 1.44)|^2"


def damage(side):
    intact = f"((I1 - {side})/2 - log(J) + (J - 1)^2)"
    return pc.Energy(f"0.1*{intact} + 0.27*(1 - exp(-{intact}/0.3))", (side, side))


def ericksen_james():
    W = pc.models["ericksen-james"]()
    return pc.Energy(W.text, W.shape, W.params, ["det(F) >= 0"])


ENERGIES = {
    "guarded-svk": partial(pc.Energy, GUARDED_SVK),
    "guarded-svk-2x2": partial(pc.Energy, GUARDED_SVK, (2, 2)),
    "damage": partial(damage, 3),
    "damage-2x2": partial(damage, 2),
    "lower-well": partial(pc.Energy, "min({}, {}) + J - 1 - log(J)".format(*VARIANTS), (2, 2)),
    "both-wells": partial(pc.Energy, "{}*{} + J - 1 - log(J)".format(*VARIANTS), (2, 2)),
    "ericksen-james": ericksen_james,
    "neo-hooke-log": pc.models["neo-hooke-log"],
}


def points(W, count):
    """I + 0.15·randn, moved onto det F = 1 or C11 = 1 if the domain says so, or else drawn again."""
    side = W.shape[0]
    F = np.eye(side) + 0.15 * np.random.default_rng(0).standard_normal((2 * count, side, side))
    F = F[np.linalg.det(F) > 0]
    if "det(F) == 1" in W.domain:
        F /= np.linalg.det(F)[:, None, None] ** (1 / side)
    if "C11 == 1" in W.domain:
        F *= np.linalg.norm(F[:, :, :1], axis=1, keepdims=True) ** np.array([-1, 1, 0][:side])
    return F[np.isfinite(W(F))][:count]


def timed(make, F, limit):
    start = time.perf_counter()
    result = pc.envelope(make(), F, tol=1e-6, workers=1, time_limit=limit)
    return time.perf_counter() - start, result


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("materials", nargs="?", type=Path)
    parser.add_argument("--points", type=int, default=1000)
    parser.add_argument("--time-limit", type=float, help="for one energy; by default 10 s, and 20 ms a point")
    parser.add_argument("--only", nargs="+", metavar="NAME")
    options = parser.parse_args()
    energies = dict(ENERGIES)
    for item in json.loads(options.materials.read_text(encoding="utf-8")) if options.materials else []:
        energies[item["name"]] = partial(
            pc.Energy, item["text"], item["shape"], item["params"], item["domain"]
        )
    for make in (ENERGIES["damage-2x2"], e.double_well, pc.models["neo-hooke"]):  # loads the kernels
        timed(make, points(make(), 64), None)
    solver, plain = baseline(e.saint_venant(), e.scattered(100), sample=7)
    print(f"baseline: {solver}, {plain:.3f} s a point")
    for name in options.only or energies:
        W = energies[name]()
        if not (W._model.isotropic or W._model.planar) or quick_proof(W._model, False, with_lending=True):
            continue
        F = points(W, options.points)
        seconds, result = timed(energies[name], F, options.time_limit or 10 + 0.02 * len(F))
        few, first = timed(energies[name], F[:64], 10)
        each, relaxed = seconds / len(F), np.mean(result.upper < result.energy)
        print(
            f"{name}: {result.closed.mean():.2%} of {len(F):,} closed, {relaxed:.0%} relaxed; "
            f"{each * 1e3:.2f} ms a point, {plain / each:,.0f}× the baseline; "
            f"{first.closed.sum()} of 64 closed in {few:.1f} s",
            flush=True,
        )


if __name__ == "__main__":
    main()
