"""The claims of `envelope` at one point, whichever method made them."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from audit.case import Array, Case
from audit.checks import round_off
from audit.oracle.minors import lifted


@dataclass(frozen=True)
class Bracket:
    name: str
    point: Array
    kind: str
    tol: float
    scale: float
    # `scale`, unless that is too large to be believed. Tolerances use this.
    unit: float
    energy: float
    lower: float
    upper: float
    value: float
    closed: bool
    reason: str
    equals_energy: bool
    weights: Array
    atoms: Array
    minorant: Array
    stress: Array

    @property
    def largest_minor(self) -> int:
        return 1 if self.kind == "convex" else 3

    @property
    def has_minorant(self) -> bool:
        return bool(np.isfinite(self.lower) and np.isfinite(self.minorant).all())

    @property
    def is_sharp(self) -> bool:
        """Closed and finite, so that stress and tangent are claims and not estimates."""
        return bool(self.closed and np.isfinite([self.lower, self.upper]).all())

    def minorant_at(self, points: Array) -> Array:
        return lifted(points) @ self.minorant

    def magnitude(self, case: Case, points: Array) -> Array:
        """The size of the terms that make up a bound at the points."""
        if not self.has_minorant:
            return np.zeros(points.shape[:-2])
        return round_off.minor_sizes(case, points) @ np.abs(self.minorant)

    def slack(self, case: Case, points: Array) -> Array:
        own = abs(self.lower) if np.isfinite(self.lower) else 0
        return round_off.SUMS * (own + self.magnitude(case, points)) + round_off.FLOOR * self.unit

    def __str__(self) -> str:
        return f"{self.name} at {self.point.tolist()} is [{self.lower}, {self.upper}], closed={self.closed}"


def brackets(name: str, points: Array, result: Any, unit: float) -> list[Bracket]:
    """One for each point of a result, be it a batch or not."""
    shared = {"kind": result.kind, "tol": result.tol, "scale": result.scale, "unit": unit}
    others = [f.name for f in fields(Bracket) if f.name not in ("name", "point", *shared)]
    if points.ndim == 2:
        return [Bracket(name, points, **shared, **{key: getattr(result, key) for key in others})]
    return [
        Bracket(f"{name}[{k}]", point, **shared, **{key: _plain(getattr(result, key)[k]) for key in others})
        for k, point in enumerate(points)
    ]


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value
