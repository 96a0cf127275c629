"""W(F)."""

from audit.case import Array
from audit.checks import round_off
from audit.oracle.balls import enclose, enclose_roughly
from audit.trial import Trial


def check_value(trial: Trial, point: Array, value: float, check: str = "energy: value") -> None:
    low, high = enclose_roughly(trial.case, point, round_off.POINT * round_off.size(trial.case, point))
    # Polynomials are evaluated multiplied out, so their error does not vanish with them.
    slack = round_off.EXPANDED * trial.scale
    trial.expect(
        check,
        low - slack <= value <= high + slack,
        lambda: f"W({point.tolist()}) is given as {value}, and is {float(enclose(trial.case, point).low)}",
    )
