"""When two bounds meet, and when they contradict each other."""

from typing import Any

import numpy as np

from polyconvex._tolerances import CROSSING


def allowed_width(value: Any, tol: float, scale: float) -> Any:
    return tol * np.maximum(abs(value), scale)


def is_closed(lower: Any, upper: Any, tol: float, scale: float) -> Any:
    """Whether upper − lower ≤ tol·max(|upper|, scale), or both are the same infinity."""
    with np.errstate(invalid="ignore", over="ignore"):
        narrow = upper - lower <= allowed_width(upper, tol, scale)
    return (lower == upper) | (narrow & (abs(upper) < np.inf))


def is_rounding(lower: Any, upper: Any, scale: float) -> Any:
    """Whether rounding can explain an upper bound below the lower one."""
    return is_closed(upper, lower, CROSSING, scale)


def contradiction(lower: float, upper: float) -> str:
    return (
        f"the bounds contradict each other: {lower:.17g} was found from below and {upper:.17g} from above, "
        "so neither counts. This is a fault of ours, unless the point lies on a steep edge of the domain"
    )
