"""`stable_stretches` is sampled, but must not cover the counterexample that comes with it."""

from typing import Any

import numpy as np

from audit.case import Array
from audit.checks import round_off
from audit.trial import Trial

# The exponents of the stretch on the diagonal, cut to the side of F.
PATHS = {
    "uniaxial strain": (1, 0, 0),
    "volumetric": (1, 1, 1),
    "isochoric uniaxial": (1, -0.5, -0.5),
    "pure shear": (1, -1, 0),
}


def paths_through(mean: Array) -> list[str]:
    side = len(mean)
    if mean.shape != (side, side) or side == 1 or not 0.1 <= mean[0, 0] <= 10:
        return []
    return [
        name
        for name, exponents in PATHS.items()
        if np.allclose(mean, np.diag(mean[0, 0] ** np.array(exponents[:side])), rtol=round_off.SUMS, atol=0)
    ]


def check_stretches(trial: Trial, verdict: Any) -> None:
    stable, stretch = trial.attribute("verdict", verdict, "stable_stretches") or {}, verdict.mean[0, 0]
    for path in paths_through(verdict.mean):
        trial.expect(
            "verdict: stable_stretches",
            not any(low <= stretch <= high for low, high in stable.get(path, ())),
            f"{path} is stable on {stable.get(path)}, but the counterexample is at {stretch}",
        )
