"""Stability at points, and the tables of the isotropic models, on one thread and with set-up.

Usage: python benchmarks/stability.py [MODEL ...]. The baseline is the plain relaxation of the double well.
"""

import os

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"):
    os.environ[variable] = "1"

import sys
import time

import energies as e
from baseline import baseline

import polyconvex as pc

POINTS = 10_000


def timed(function, *arguments, **options):
    start = time.perf_counter()
    result = function(*arguments, **options)
    return time.perf_counter() - start, result


def main():
    pc.stable_ranges(pc.Energy("I1 + log(s1*s2)^2", (2, 2)), (1, 1.01))  # loads the kernels
    plain = baseline(e.double_well(), e.around_zero(100), sample=7)[1]
    print(f"baseline: {plain:.3f} s a point")
    F = e.scattered(POINTS, centre=1, spread=0.15)
    for name in ("neo-hooke", "ogden", "holzapfel-gasser-ogden"):
        W = pc.models[name]()
        each = timed(pc.stability, W, F, workers=1, rescale=bool(W.domain))[0] / POINTS
        print(f"{name}: {each * 1e6:.0f} µs a point, {plain / each:,.0f}× the baseline")
    for name in sys.argv[1:] or [name for name, model in pc.models.items() if model().isotropic]:
        seconds, table = timed(pc.stable_ranges, pc.models[name]())
        counts = ", ".join(
            f"{key} {sum(case.is_proved(key) for case in table.values())}"
            f"/{sum(bool(case[key]) for case in table.values())}"
            for key in ("drucker", "elliptic", "polyconvex")
        )
        print(f"{name}: {seconds:.1f} s, {seconds / plain:.0f} baselines; proved: {counts}", flush=True)


if __name__ == "__main__":
    main()
