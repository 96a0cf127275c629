"""Anisotropic 3×3 energies whose determinant is constrained or penalised, in CPU time with set-up.

Usage: python benchmarks/polar.py [--points 200] [ROW ...]
The default of 25 points takes about four minutes. Load paths have 25 points each. The baseline is the plain
relaxation of the double well, and each ratio is its time a point over ours.
"""

import os

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"):
    os.environ[variable] = "1"

import argparse
import time

import energies as e
import numpy as np
from baseline import baseline

import polyconvex as pc

CRYSTAL, MARTENSITE = e.cubic_crystal().text, e.martensite().text
BULK = CRYSTAL + " + 10*(J-1)^2"
LOGARITHM = BULK + " + 2*(J-1-log(J))"
GUCCIONE = "exp(8*E11^2 + 2*(E22^2 + E33^2 + 2*E23^2) + 8*(E12^2 + E13^2)) - 1"
HOLZAPFEL_OGDEN = (
    "0.059/16.046*(exp(8.023*(I1-3)) - 1) + 18.472/32.052*(exp(16.026*max(C11-1, 0)^2) - 1)"
    " + 2.481/22.24*(exp(11.12*max(C22-1, 0)^2) - 1) + 0.216/22.872*(exp(11.436*C12^2) - 1)"
)
COMPRESSED = np.diag([0.5, 1.05, 1.2]) + 0.02
SHEARED = np.array([[0.7, 0.1, -0.05], [0.02, 0.65, 0.12], [-0.1, 0.03, 1.1]])


def timed(text, domain, F):
    start = time.process_time()
    result = pc.envelope(pc.Energy(text, domain=[domain]), F, tol=1e-6, workers=1)
    return result, time.process_time() - start


def report(name, closed, seconds, plain, remark=""):
    each = seconds / len(closed)
    share = f"{np.mean(closed):.1%} of {len(closed)} closed"
    print(f"{name}: {share}, {each:.3f} s a point, ratio {plain / each:.3g}{remark}", flush=True)


def single_points(_, plain):
    cases = [
        ("crystal", CRYSTAL, COMPRESSED),
        ("martensite", MARTENSITE, e.load_paths(25)[0]),
        ("crystal with a bulk term", BULK, SHEARED),
        ("crystal with a logarithm too", LOGARITHM, SHEARED),
        ("the same where it is its envelope", LOGARITHM, COMPRESSED),
    ]
    for name, text, F in cases:
        result, seconds = timed(text, "J >= 0", F)
        report(name, [result.closed], seconds, plain, f", [{result.lower:.7f}, {result.upper:.7f}]")


def load_paths(name, text):
    def run(count, plain):
        result, seconds = timed(text, "J >= 0", e.load_paths(-(-count // 200) * 200)[:count])
        report(f"{name} on load paths", result.closed, seconds, plain)

    return run


def near_identity(name, text, domain):
    """Points that a measure has beaten are left out of a second run, which times the others."""

    def run(count, plain):
        F = e.scattered(count, centre=1, spread=0.08)
        F = F / np.cbrt(np.linalg.det(F))[:, None, None] if domain == "J == 1" else F
        result, seconds = timed(text, domain, F)
        beaten, closed = result.weights[:, 1:].any(axis=1), result.closed
        if beaten.any():
            widest = np.max(1 - (result.lower / result.upper)[beaten])
            result, rest = timed(text, domain, F[~beaten])
            report(f"{name}, relaxed", closed[beaten], seconds - rest, plain, f", at most {widest:.2%} wide")
            closed, seconds = result.closed, rest
        report(f"{name}, where no measure beats W", closed, seconds, plain)

    return run


ROWS = {
    "single": single_points,
    "crystal": load_paths("crystal", CRYSTAL),
    "martensite": load_paths("martensite", MARTENSITE),
    "bulk": near_identity("crystal with a bulk term", BULK, "J >= 0"),
    "logarithm": near_identity("crystal with a logarithm too", LOGARITHM, "J >= 0"),
    "guccione": near_identity("Guccione", GUCCIONE, "J == 1"),
    "holzapfel-ogden": near_identity("Holzapfel–Ogden", HOLZAPFEL_OGDEN, "J == 1"),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--points", type=int, default=25)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"any of {', '.join(ROWS)}; by default all")
    options = parser.parse_args()
    if options.points < 2 or set(options.rows) - set(ROWS):
        parser.error(f"give at least 2 points, and rows among {', '.join(ROWS)}")
    solver, plain = baseline(e.double_well(), e.around_zero(15))
    print(f"baseline ({solver}): {plain:.3f} s a point", flush=True)
    for name in options.rows or ROWS:
        ROWS[name](options.points, plain)


if __name__ == "__main__":
    main()
