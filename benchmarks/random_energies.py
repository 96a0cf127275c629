"""Cliffs: 100 seeded random energies, five from each of 20 families, on one thread with their set-up.

Usage: python benchmarks/random_energies.py [--seed N] [--each N] [--time-limit SECONDS] [WORD ...]
Words such as `wells`, `3x2` or `free` keep the families that have them all.
"""

import os

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"):
    os.environ[variable] = "1"

import argparse
import time
from collections import Counter
from itertools import product

import energies as e
import numpy as np
from baseline import baseline

import polyconvex as pc

SETTINGS = (((2, 2), "free"), ((2, 2), "J>=0"), ((3, 2), "free"), ((3, 3), "free"), ((3, 3), "J>=0"))
POINTS, POLAR_POINTS = 300, 3  # the polar form takes up to seconds for a relaxed point


def typed(array):
    return str(np.round(array, 2).tolist())


def stiffness(rng, shape):
    return e.stiffness_text(rng, shape[1])


def fibres(rng, shape):
    """One or two families in an isotropic matrix."""
    directions = rng.standard_normal((rng.integers(1, 3), shape[1]))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    terms = [f"{10 ** rng.uniform(0, 1.5):.2f}*(|F*{typed(a)}|^2 - 1)^2" for a in directions]
    return " + ".join([f"{rng.uniform(0.3, 3):.2f}*tr(E)^2 + |E|^2", *terms])


def wells(rng, shape):
    """Two or three variants, each with a transformation strain of about 10%."""
    strains = 0.1 * rng.standard_normal((rng.integers(2, 4), shape[1], shape[1]))
    return f"min({', '.join(f'|C - {typed(np.eye(shape[1]) + S + S.T)}|^2' for S in strains)})"


def volumetric(rng, shape):
    """For a membrane, the term resists a change of area."""
    volume = "J" if shape[0] == shape[1] else "det(C)"
    return f"{stiffness(rng, shape)} + {10 ** rng.uniform(0, 2):.2f}*({volume} - 1)^2"


def measure(kind, shape, domain, seed, time_limit):
    """Seconds a point, the share of closed points, and the methods that closed them."""
    rng = np.random.default_rng([seed, *map(ord, f"{kind.__name__}{shape}{domain}")])
    text = kind(rng, shape)
    is_polar = shape == (3, 3) and (domain != "free" or kind is volumetric)
    F = np.eye(*shape) + 0.15 * rng.standard_normal((POLAR_POINTS if is_polar else POINTS, *shape))
    start = time.process_time()
    W = pc.Energy(text, shape, domain=() if domain == "free" else domain)
    result = pc.envelope(W, F, tol=1e-6, workers=1, time_limit=time_limit)
    return (time.process_time() - start) / len(F), result.closed.mean(), Counter(result.method)


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("words", nargs="*")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--each", type=int, default=5)
    parser.add_argument("--time-limit", type=float, default=60)
    options, shares = parser.parse_args(), []
    for W in (e.quadruple_well(), pc.Energy("|E|^2 + E11^2 + log(J)^2", (2, 2))):  # these load the kernels
        pc.envelope(W, e.ordinary(32, (2, 2)))
    plain = baseline(e.saint_venant(), e.ordinary(15), 3 if options.words else 15)[1]
    print(f"baseline {plain:.3f} s")
    for kind, (shape, domain) in product((stiffness, fibres, wells, volumetric), SETTINGS):
        name = f"{kind.__name__} {shape[0]}x{shape[1]} {domain}"
        if set(options.words) <= set(name.split()):
            seeds = range(options.each * options.seed, options.each * (options.seed + 1))
            rows = [measure(kind, shape, domain, seed, options.time_limit) for seed in seeds]
            times, closed, methods = zip(*rows, strict=True)
            shares += closed
            median, worst = np.median(times), max(times)
            print(
                f"{name}: closed {np.mean(closed):.1%}; median {median * 1e3:.3g} ms "
                f"({plain / median:,.1f}×), worst {worst * 1e3:.3g} ms, "
                f"{worst / median:.1f} times that (target 30)\n"
                f"    {dict(sum(methods, Counter()).most_common(4))}",
                flush=True,
            )
    print(f"{len(shares)} energies, {np.mean(shares):.1%} closed on average")


if __name__ == "__main__":
    main()
