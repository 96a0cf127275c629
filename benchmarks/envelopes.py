"""Speed, memory and reach of `envelope`, as ratios to the plain formulation measured in the same run.

Usage: python benchmarks/envelopes.py [speed] [scaling] [reach] [beyond]
Times include the set-up for the energy, but not loading or compiling the kernels.
"""

import os

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"):
    os.environ[variable] = "1"

import multiprocessing
import resource
import subprocess
import sys
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import energies as e
import numpy as np
from baseline import baseline

import polyconvex as pc


def timed(make, F, workers=1, **options):
    start = time.perf_counter()
    result = pc.envelope(make(), F, workers=workers, **options)
    return time.perf_counter() - start, result


def warm_up():
    pc.envelope(e.double_well(), e.scattered(64))


def describe(result):
    counts = Counter(np.ravel(result.method)).most_common()
    shares = ", ".join(f"{method} {count / np.size(result.lower):.1%}" for method, count in counts)
    return f"closed {np.mean(result.closed):.1%}, relaxed {1 - np.mean(result.equals_energy):.0%}; {shares}"


def slowest_point(make, F, result):
    """The dearest of the points that needed a cold start or a solver, each solved alone after set-up."""
    W, worst = make(), 0.0
    hard = [k for k, method in enumerate(result.method) if "cold" in method or "compiled" not in method]
    empty = pc.envelope(W, F[:1])
    for k in hard[:: len(hard) // 40 + 1]:
        worst = max(worst, min(timed(lambda: W, F[k : k + 1], start=empty)[0] for _ in range(2)))
    return worst


def speed():
    warm_up()
    for make, rows in (
        (e.double_well, [(e.around_zero, 10_000, 300), (e.around_zero, 100_000, 2000)]),
        (e.saint_venant, [(e.scattered, 10_000, 300), (e.scattered, 100_000, 2000)]),
        (e.cubic_crystal, [(e.scattered, 1000, 10), (e.load_paths, 1000, 50)]),
        (e.fibred_two_well, [(e.scattered, 1000, 10), (e.load_paths, 1000, 50)]),
        (e.quadruple_well, [(e.quadruple_slice, 1000, 20)]),
    ):
        baselines = {}
        for points, count, target in rows:
            F = points(count)
            if points not in baselines:
                baselines[points] = baseline(make(), F)
            (solver, plain), (seconds, result) = baselines[points], timed(make, F)
            print(
                f"{make.__name__}, {count:,} {points.__name__}: {seconds / count * 1e6:,.0f} µs a point, "
                f"{plain * count / seconds:,.0f}× {solver} at {plain:.3f} s (target {target:,}×)\n"
                f"    slowest point {slowest_point(make, F, result) * 1e3:.0f} ms; {describe(result)}",
                flush=True,
            )


def alone(make, F, **options):
    """Seconds, peak memory, the results' own size and a summary, from a fresh process."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measured, make, F, options).result()


def peak_bytes():
    """On Linux getrusage would also count the memory of the process that started this one."""
    if sys.platform == "linux":
        return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def _measured(make, F, options):
    if F.ndim > 2:
        warm_up()
    seconds, result = timed(make, F, **options)
    size = sum(value.nbytes for value in vars(result).values() if isinstance(value, np.ndarray))
    summary = f"closed {np.mean(result.closed):.1%}, widest bracket {np.max(result.upper - result.lower):.1e}"
    return seconds, peak_bytes() / 2**30, size / 2**30, summary


def scaling():
    small, large = (alone(e.saint_venant, e.scattered(count)) for count in (100_000, 1_000_000))
    for name, (seconds, peak, size, summary) in (("100,000", small), ("1,000,000", large)):
        print(f"saint_venant, {name}: {seconds:.1f} s, peak {peak:.2f} GB, results {size:.2f} GB; {summary}")
    print(f"ten times the points: {large[0] / small[0]:.1f}× the time (target at most 11×)")
    warm_up()
    for make, F in ((e.saint_venant, e.scattered(100_000)), (e.cubic_crystal, e.scattered(1024))):
        # On a shared machine single runs differ by a fifth, so each side takes its best of five.
        one, two = np.min([[timed(make, F, workers)[0] for workers in (1, 2)] for _ in range(5)], axis=0)
        print(f"{make.__name__}, two cores against one: {one / two:.2f}× (target 1.8×)", flush=True)
    for name, W in (("double_well", e.double_well()), ("cubic_crystal", e.cubic_crystal())):
        command = [
            sys.executable,
            "-m",
            "polyconvex",
            "envelope",
            W.text,
            "--at",
            "0.3 0 0; 0 0.3 0.1; 0 0 1.2",
        ]
        start = time.perf_counter()
        subprocess.run(command, check=True, capture_output=True)
        print(f"{name}, one point by the command: {time.perf_counter() - start:.2f} s (target 2 s)")


def reach():
    cases = [
        ("4×4 quartic", e.fibred_four_by_four, e.scattered(1, 1, 0.05, side=4)[0], 1e-7, "30 s"),
        ("degree 8 at I", e.cubic_to_tetragonal, np.eye(3), 1e-7, "1e-4 in 300 s and 4 GB"),
        ("degree 8 near I", e.cubic_to_tetragonal, e.scattered(1, 1, 0.02)[0], 1e-7, "the same"),
    ]
    for name, make, F, tol, target in cases:
        seconds, peak, _, summary = alone(make, F, tol=tol)
        print(f"{name}: {seconds:.1f} s, peak {peak:.2f} GB; {summary} (target {target})", flush=True)


def beyond():
    warm_up()
    for make, F, target in (
        (e.kohn_strang, e.scattered(1000, 0, 0.35, side=2), "1 ms"),
        (e.martensite, e.scattered(200, 1, 0.1), "2 s"),
        (e.martensite, e.scattered(8, 1, 0.1), "2 s"),
    ):
        seconds, result = timed(make, F, tol=1e-6)
        print(f"{make.__name__}, {len(F):,}: {seconds / len(F) * 1e3:.2f} ms a point (target {target})")
        print(f"    {describe(result)}", flush=True)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (speed, scaling, reach, beyond)}
    for name in sys.argv[1:] or parts:
        parts[name]()
