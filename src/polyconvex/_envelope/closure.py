"""When two bounds meet, and when they contradict each other."""

from typing import Any

import numpy as np

# An atom may lie outside the domain by the rounding of its entries, and minors match only to 1e-12.
_CROSSING = 1e-11


def is_closed(lower: Any, upper: Any, tol: float, scale: float) -> Any:
    """Whether upper − lower ≤ tol·max(|upper|, scale), or both are the same infinity."""
    with np.errstate(invalid="ignore", over="ignore"):
        narrow = upper - lower <= tol * np.maximum(abs(upper), scale)
    return (lower == upper) | (narrow & (abs(upper) < np.inf))


def is_rounding(lower: Any, upper: Any, scale: float) -> Any:
    """Whether rounding can explain an upper bound below the lower one."""
    return is_closed(upper, lower, _CROSSING, scale)


def contradiction(lower: float, upper: float) -> str:
    return (
        f"the bounds contradict each other: {lower:.17g} was found from below and {upper:.17g} from above, "
        "so neither counts. This is a fault of ours, unless the point lies on a steep edge of the domain"
    )
