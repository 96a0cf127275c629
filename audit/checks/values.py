"""W(F), and the energy's scale."""

import math

from audit.case import Array
from audit.checks import round_off
from audit.oracle.balls import enclose, enclose_roughly
from audit.trial import Trial


def check_value(trial: Trial, point: Array, value: float, check: str = "energy: value") -> None:
    low, high = enclose_roughly(trial.case, point, round_off.POINT * round_off.size(trial.case, point))
    if math.isnan(value) and (low, high) == (-math.inf, math.inf):
        return  # beyond the reach of balls, here as there
    # Polynomials are evaluated multiplied out, so their error does not vanish with them.
    slack = max(round_off.EXPANDED * trial.unit, round_off.DIGITS * abs(value) if math.isfinite(value) else 0)
    trial.expect(
        check,
        low - slack <= value <= high + slack,
        lambda: f"W({point.tolist()}) is given as {value}, and is {float(enclose(trial.case, point).low)}",
    )


def check_scale(trial: Trial) -> None:
    """With a scale far above the energy, any bracket would count as closed."""
    holds = 0 < trial.scale <= trial.unit
    trial.expect("energy: scale", holds, f"W.scale is {trial.scale}, and at most {trial.unit} is plausible")
