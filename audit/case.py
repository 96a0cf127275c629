"""One drawn energy."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from audit.terms import Term

Array = NDArray[Any]
Shape = tuple[int, int]


@dataclass(frozen=True)
class Condition:
    """One comparison of a domain: every margin is at least 0, or for an equation exactly 0."""

    text: str
    margins: tuple[Term, ...]
    is_equation: bool = False
    # An entry in which the equation is affine, so that points can be moved onto it exactly.
    free_entry: tuple[int, int] | None = None
    # A bound on all entries that the comparison implies.
    reach: float = np.inf


@dataclass(frozen=True, eq=False)
class Case:
    energy: Term
    # A point in the domain, on which kinks and wells are often placed.
    centre: Array
    domain: tuple[Condition, ...] = ()
    params: dict[str, Any] = field(default_factory=dict)
    # The distance in F over which the energy varies.
    length: float = 1.0
    family: str = "given"
    domain_family: str = "none"
    # Ranges that hold the values of some parameters.
    over: dict[str, tuple[Any, Any]] = field(default_factory=dict)

    @property
    def shape(self) -> Shape:
        rows, columns = self.centre.shape
        return rows, columns

    @property
    def arguments(self) -> dict[str, Any]:
        """The keywords for `Energy`."""
        given = {"shape": self.shape, "params": self.params, "domain": [c.text for c in self.domain]}
        return {"text": self.energy.text} | {name: value for name, value in given.items() if value}
