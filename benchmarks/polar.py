"""Anisotropic 3×3 energies whose determinant is constrained or penalised, in CPU time with set-up.

Usage: python benchmarks/polar.py [point] [volumetric] [incompressible] [crystal] [martensite] [POINTS]
The last two rows are load paths of 25 points each, 200 points unless another number is given.
"""

import os

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"):
    os.environ[variable] = "1"

import sys
import time
from collections import Counter

import energies as e
import numpy as np

import polyconvex as pc

COMPRESSED = np.diag([0.5, 1.05, 1.2]) + 0.02
SHEARED = np.array([[0.7, 0.1, -0.05], [0.02, 0.65, 0.12], [-0.1, 0.03, 1.1]])
BULK, LOGARITHM = " + 10*(J-1)^2", " + 2*(J-1-log(J))"


def report(name, text, F, domain="J >= 0"):
    start = time.process_time()
    result = pc.envelope(pc.Energy(text, domain=[domain]), F, tol=1e-6, workers=1)
    seconds = (time.process_time() - start) / np.size(result.lower)
    if np.ndim(result.lower):
        found = f"closed {np.mean(result.closed):.1%} of {len(F)}; {dict(Counter(result.method))}"
    else:
        state = "closed" if result.closed else f"{1 - result.lower / result.upper:.2%} wide"
        found = f"[{result.lower:.7f}, {result.upper:.7f}], {state}; {result.method}"
    print(f"{name}: {seconds:.2f} s a point, {found}", flush=True)


def main(arguments):
    count = next((int(word) for word in arguments if word.isdigit()), 200)
    crystal, stretched = e.cubic_crystal().text, np.diag([1.5, 0.9, 0.75]) + 0.05
    rows = {
        "point": [("crystal", crystal, COMPRESSED)],
        "volumetric": [
            ("with a bulk term", crystal + BULK, SHEARED),
            ("with a logarithm too", crystal + BULK + LOGARITHM, SHEARED),
            ("the same where W is its envelope", crystal + BULK + LOGARITHM, COMPRESSED),
        ],
        "incompressible": [
            ("martensite on det F = 1", e.martensite().text, np.eye(3), "J == 1"),
            ("crystal on det F = 1", crystal, stretched / np.cbrt(np.linalg.det(stretched)), "J == 1"),
        ],
        "crystal": [("crystal on load paths", crystal, e.load_paths(200)[:count])],
        "martensite": [("martensite on load paths", e.martensite().text, e.load_paths(200)[:count])],
    }
    for name in [word for word in arguments if word in rows] or rows:
        for row in rows[name]:
            report(*row)


if __name__ == "__main__":
    main(sys.argv[1:])
