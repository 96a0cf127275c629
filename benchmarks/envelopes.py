"""Speed, memory and reach of `envelope`, as ratios to the plain formulation measured in the same run.

Usage: python benchmarks/envelopes.py [speed] [cliffs] [loops] [scaling] [reach] [compiling]
Times include the set-up for the energy, but not loading or compiling the kernels.
"""

import os

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"):
    os.environ[variable] = "1"

import multiprocessing
import resource
import subprocess
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from pathlib import Path

import energies as e
import numpy as np
from baseline import baseline

import polyconvex as pc


def timed(make, F, workers=1, **options):
    start = time.perf_counter()
    result = pc.envelope(make(), F, workers=workers, **options)
    return time.perf_counter() - start, result


def typical(make, F, **options):
    """A short run is at the mercy of the machine's other work, so it counts as the median of five."""
    seconds, result = timed(make, F, **options)
    others = [timed(make, F, **options)[0] for _ in range(4 * (seconds < 1))]
    return np.median([seconds, *others]), result


def warm_up():
    """Load each family of kernels."""
    for W in (e.quadruple_well(), e.strain_norm("det(F) >= 0"), pc.models["neo-hooke"]()):
        pc.envelope(W, e.ordinary(64, W.shape))


def name_of(make):
    return getattr(make, "name", None) or make.__name__


def describe(result):
    counts = Counter(np.ravel(result.method)).most_common()
    shares = ", ".join(f"{method} {count / np.size(result.lower):.1%}" for method, count in counts)
    return f"closed {np.mean(result.closed):.1%}, relaxed {1 - np.mean(result.equals_energy):.0%}; {shares}"


def speed():
    warm_up()
    for make, rows in (
        (e.double_well, [(e.around_zero, 100_000, 10_000)]),
        (e.saint_venant, [(e.scattered, 100_000, 10_000)]),
        (e.cubic_crystal, [(e.scattered, 1000, 300), (e.load_paths, 1000, 400)]),
        (e.fibred_two_well, [(e.scattered, 1000, 300), (e.load_paths, 1000, 400)]),
        (e.fibred_two_well, [(e.scattered, 10_000, 300), (e.load_paths, 10_000, 400)]),
        (e.quadruple_well, [(e.quadruple_slice, 1000, 20)]),
    ):
        for points, count, target in rows:
            F = points(count)
            (solver, plain), (seconds, result) = baseline(make(), F), typical(make, F)
            print(
                f"{make.__name__}, {count:,} {points.__name__}: {seconds / count * 1e6:,.1f} µs a point, "
                f"{plain * count / seconds:,.0f}× {solver} at {plain:.3f} s (target {target:,}×)\n"
                f"    {describe(result)}",
                flush=True,
            )


@cache
def usual_baseline():
    """Targets in seconds hold for a run in which this is about 0.15 s."""
    seconds = baseline(e.saint_venant(), e.ordinary(300))[1]
    print(f"baseline {seconds:.3f} s")
    return seconds


def report(name, seconds, target, summary):
    ratio = usual_baseline() / seconds
    print(
        f"{name}: {seconds * 1e3:.3g} ms a point, {ratio:,.0f}× (target {target})\n    {summary}", flush=True
    )


def cliffs():
    warm_up()
    free, bound = "10× the same without its domain", {"tol": 1e-6}
    for name, make, F, options, target in (
        ("strain energy", e.strain_energy, e.ordinary(5000), {}, "none"),
        ("  on det F ≥ 0", partial(e.strain_energy, "det(F) >= 0"), e.ordinary(5000), {}, free),
        ("|E|²", e.strain_norm, e.isochoric(5000), {}, "none"),
        ("  on det F = 1", partial(e.strain_norm, "det(F) == 1"), e.isochoric(5000), {}, free),
        ("nematic elastomer", pc.models["nematic-elastomer"], e.isochoric(5000), {}, free),
        ("triclinic", e.triclinic, e.ordinary(300), {}, "2 ms"),
        ("degree 8", e.eighth_degree, e.ordinary(5000), {}, "1 ms"),
        ("martensite", e.martensite, e.ordinary(200), bound, "20 ms"),
        ("Kohn–Strang–Dolzmann, 300 near I", e.kohn_strang, e.ordinary(300, (2, 2)), bound, "0.05 ms"),
        ("  10,000 at 0.35·randn", e.kohn_strang, e.scattered(10_000, 0, 0.35, side=2), bound, "0.05 ms"),
    ):
        seconds, result = typical(make, F, **options)
        report(name, seconds / len(F), target, describe(result))


def loops():
    """One point a call, on a fresh energy."""
    warm_up()
    for make, target in (
        (e.saint_venant, "2 ms"),
        (pc.models["neo-hooke"], "2 ms"),
        (pc.models["neo-hooke-log"], "2 ms"),
        (e.kohn_strang, "2 ms"),
        (e.cubic_crystal, "10 ms"),
        (e.fibred_two_well, "10 ms"),
    ):
        start, W = time.perf_counter(), make()
        closed = [pc.envelope(W, F, tol=1e-6).closed for F in e.ordinary(300, W.shape)]
        report(
            name_of(make),
            (time.perf_counter() - start) / len(closed),
            target,
            f"closed {np.mean(closed):.1%}",
        )


def compiling():
    """The first batch on a machine: a fresh process with an empty cache."""
    for energy in (
        "e.saint_venant()",
        "e.fibred_two_well()",
        "pc.models['neo-hooke']()",
        "e.strain_norm('J >= 0')",
    ):
        code = f"import energies as e, polyconvex as pc; pc.envelope({energy}, e.ordinary(64))"
        with tempfile.TemporaryDirectory() as folder:
            start, settings = time.perf_counter(), os.environ | {"NUMBA_CACHE_DIR": folder}
            subprocess.run([sys.executable, "-c", code], check=True, cwd=Path(__file__).parent, env=settings)
        print(f"{energy}: {time.perf_counter() - start:.1f} s (target 20 s)", flush=True)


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
        pc.envelope(make(), F[:64])
    before = peak_bytes()
    seconds, result = timed(make, F, **options)
    arrays = [*vars(result).values(), result.minorant]
    size = sum(value.nbytes for value in arrays if isinstance(value, np.ndarray))
    summary = f"closed {np.mean(result.closed):.1%}, widest bracket {np.max(result.upper - result.lower):.1e}"
    summary += f", {(peak_bytes() - before - size) / 2**30:.2f} GB beyond the results" * (F.ndim > 2)
    return seconds, peak_bytes() / 2**30, size / 2**30, summary


def scaling():
    small, large = (alone(e.saint_venant, e.scattered(count)) for count in (100_000, 1_000_000))
    for name, (seconds, peak, size, summary) in (("100,000", small), ("1,000,000", large)):
        print(f"saint_venant, {name}: {seconds:.1f} s, peak {peak:.2f} GB, results {size:.2f} GB; {summary}")
    print(f"ten times the points: {large[0] / small[0]:.1f}× the time (target at most 11×)")
    warm_up()
    for make, F in (
        (e.saint_venant, e.scattered(100_000)),
        (e.fibred_two_well, e.scattered(10_000)),
        (pc.models["neo-hooke-log"], e.ordinary(10_000)),
    ):
        # On a shared machine single runs differ by a fifth, so each side takes its best of three.
        one, two = np.min([[timed(make, F, workers)[0] for workers in (1, 2)] for _ in range(3)], axis=0)
        print(f"{name_of(make)}, two cores against one: {one / two:.2f}× (target 1.8×)", flush=True)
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


if __name__ == "__main__":
    parts = {part.__name__: part for part in (speed, cliffs, loops, scaling, reach, compiling)}
    for name in sys.argv[1:] or parts:
        parts[name]()
