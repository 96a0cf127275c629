"""Which steps an energy gets, and how much processor time each call may take."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from audit.case import Case
from audit.drawing.cases import draw_case
from audit.trial import ORACLE

# Times have a long tail, so most answers for the time come from short budgets.
SECONDS = {"verdict": 0.25, "point": 0.2, "stable_stretches": 2, ORACLE: 5}
OTHER_SECONDS = 0.5
# A few energies get much longer, so that the last rungs of the searches are seen too.
PATIENT_SHARE, PATIENT_FACTOR = 0.01, 8


class Plan(NamedTuple):
    steps: tuple[str, ...]
    patience: float = 1

    def seconds_for(self, call: str) -> float:
        return self.patience * SECONDS.get(call, OTHER_SECONDS)


POINT, VERDICT, BOTH = Plan(("point",)), Plan(("verdict",)), Plan(("verdict", "point"))
BATCH, EXACT = Plan(("batch",)), Plan(("exact",))
POLYNOMIAL_SHARES = {POINT: 81, VERDICT: 12, BOTH: 1, BATCH: 4, EXACT: 2}
ALGEBRAIC_SHARES = {POINT: 58, VERDICT: 35, BOTH: 4, BATCH: 3}
# Tangents and branch and bound are slow, and have no kernels.
TRANSCENDENTAL_SHARES = {POINT._replace(patience=3): 18, VERDICT: 77, BOTH._replace(patience=3): 5}
SHARES = {
    "polynomial": POLYNOMIAL_SHARES,
    "logarithms": TRANSCENDENTAL_SHARES,
    "networks": TRANSCENDENTAL_SHARES,
    "materials": TRANSCENDENTAL_SHARES,
    "softening": {POINT._replace(patience=8): 1},
    "crystals": {POINT._replace(patience=40): 1},
    **{
        name: {VERDICT._replace(patience=12): 1}
        for name in ("rubbers", "locking", "signed_sums", "layers", "parametric")
    },
}


@dataclass(frozen=True)
class Schedule:
    seed: int
    patience: float = 1
    # If given, every energy gets exactly these steps.
    steps: tuple[str, ...] = ()

    def case(self, index: int) -> Case:
        return draw_case(self.seed, index)

    def generator(self, index: int, step: str) -> np.random.Generator:
        """Each step has its own, so that it does not depend on what ran or was cut off before."""
        return np.random.default_rng([self.seed, index, *step.encode()])

    def plan(self, index: int, case: Case) -> Plan:
        rng, shares = self.generator(index, "plan"), SHARES.get(case.family, ALGEBRAIC_SHARES)
        drawn = list(shares)[rng.choice(len(shares), p=np.array([*shares.values()]) / sum(shares.values()))]
        patience = PATIENT_FACTOR if rng.random() < PATIENT_SHARE else drawn.patience
        return Plan(self.steps or ("values", *drawn.steps), self.patience * patience)
