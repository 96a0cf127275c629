"""Two answers at the same point: alone and in a batch, or cold and warm."""

import numpy as np

from audit.checks import round_off
from audit.checks.bracket import Bracket
from audit.trial import Trial

# Relative to the value itself. Small strains must be right too, though `closed` promises less there.
VALUE_ERROR = 1e-3


def check_agreement(trial: Trial, first: Bracket, second: Bracket) -> None:
    slack = sum(b.slack(trial.case, b.point) for b in (first, second))
    overlap = max(first.lower, second.lower) <= min(first.upper, second.upper) + slack
    trial.expect("agreement: brackets overlap", overlap, f"{first}, but {second}")
    if first.is_sharp and second.is_sharp:
        noise = round_off.PRICED * (first.unit + first.magnitude(trial.case, first.point))
        trial.expect(
            "agreement: values",
            np.isclose(first.value, second.value, rtol=VALUE_ERROR, atol=noise),
            f"{first} with value {first.value}, but {second} with value {second.value}",
        )
