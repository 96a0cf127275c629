"""Loading the package's modules and kernels once, so that no call pays for them from its budget."""

import gc
import tempfile
from pathlib import Path

import numpy as np

import polyconvex as pc

ENERGIES = [
    ("(|F|^2 - 1)^2 + F11*F12", (2, 2), None),
    ("I1 - log(J)", (2, 2), None),
    ("I1 + log(J)^2", (2, 2), None),
    ("exp(F11) - F11^2", (1, 1), ["-1 <= F11 <= 1"]),
    ("min(F11^2, (F11 - 1)^2)", (1, 1), None),
]


def warm_up(kernels: bool) -> None:
    for text, shape, domain in ENERGIES:
        W = pc.Energy(text, shape, domain=domain)
        np.asarray(pc.envelope(W, 0.4 * np.eye(*shape), workers=1).tangent)
        with tempfile.TemporaryDirectory() as folder:
            pc.certify(W).save(Path(folder) / "proof.json")
            pc.verify(Path(folder) / "proof.json")
    W = pc.Energy("(|F|^2 - 1)^2", (2, 2))
    dict(pc.certify(W).stable_stretches)
    pc.envelope(W, np.eye(2), exact=True)
    if kernels:
        points = np.random.default_rng(0).standard_normal((32, 2, 2))
        for W in (pc.Energy("|C - I|^2", (2, 2)), pc.Energy("min(|F|^2, |F - I|^2)", (2, 2))):
            np.asarray(pc.envelope(W, points, workers=1, start=pc.envelope(W, points, workers=1)).tangent)
    gc.freeze()  # or each worker's collector would copy the whole heap
