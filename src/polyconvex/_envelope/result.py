"""The result of `envelope`."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from polyconvex._algebra.floats import Array
from polyconvex._envelope.brackets import Route
from polyconvex._envelope.warm_starts import WarmStarts
from polyconvex._errors import InputError

if TYPE_CHECKING:
    from polyconvex._io.paths import FilePath
    from polyconvex._reports.proof import Proof


@dataclass(frozen=True)
class Details:
    """What the attributes that are computed on demand need. Points are numbered in flat order."""

    route: Array
    routes: Sequence[Route]
    reason: Array
    reasons: Sequence[str]
    rank_drop: int
    measure_ranks: Callable[[Array, int], Array]
    tangent: Callable[[], Array]
    minorant: Callable[[], Array]
    warm_starts: WarmStarts


@dataclass(frozen=True, eq=False, repr=False)
class Envelope:
    """A bracket on the envelope at each point, with the evidence for both ends.

    For one point the scalars are Python values; for a batch everything has the batch's shape in front.
    docs/api.md describes each attribute.
    """

    __module__ = "polyconvex"

    kind: str
    tol: float
    scale: float
    energy: Any
    lower: Any
    upper: Any
    value: Any
    closed: Any
    equals_energy: Any
    weights: Array
    atoms: Array
    stress: Array
    _details: Details = field(repr=False)
    proof: "Proof | None" = None
    notes: tuple[str, ...] = ()

    def save(self, path: "FilePath") -> None:
        """Write the proof of an exact bracket as JSON, for `verify`."""
        from polyconvex._reports.proof_files import save

        if self.proof is None:
            raise InputError("only an exact bracket can be saved; call envelope with exact=True")
        save(self.proof, path)

    @cached_property
    def minorant(self) -> Array:
        """v and u of the function v + ⟨u, minors(Z)⟩ behind `lower`, (..., 1 + N)."""
        return shaped(self._details.minorant(), np.shape(self.lower))

    @cached_property
    def tangent(self) -> Array:
        """The derivative of the stress, (..., m, n, m, n)."""
        return shaped(self._details.tangent().reshape(-1, *self.stress.shape[-2:] * 2), np.shape(self.lower))

    @cached_property
    def reason(self) -> Any:
        """Why the bracket is open or the envelope infinite, and what to try. Otherwise empty."""
        return self._per_point(self._details.reasons, self._details.reason)

    @cached_property
    def method(self) -> Any:
        """The search that found the lower bound."""
        return self._per_point([route.method for route in self._details.routes], self._details.route)

    @cached_property
    def order(self) -> Any:
        """The order of the relaxation that gave the lower bound, or 0 if none did."""
        return shaped(self._orders, np.shape(self.lower))

    @cached_property
    def reductions(self) -> Any:
        return self._per_point([route.reductions for route in self._details.routes], self._details.route)

    @cached_property
    def blocks(self) -> Any:
        """The sides of that relaxation's semidefinite blocks."""
        return self._per_point([route.blocks for route in self._details.routes], self._details.route)

    @cached_property
    def ranks(self) -> Array:
        """The ranks of the moment matrices M₀ … M_order, padded with zeros. Zero where there are none."""
        details, orders = self._details, self._orders
        table = np.zeros((len(orders), orders.max(initial=0) + 1), dtype=int)
        closed = np.ravel(self.closed & np.isfinite(np.asarray(self.upper, dtype=float)))
        for code, route in enumerate(details.routes):
            chosen = details.route == code
            if route.ranks is not None and chosen.any():
                table[chosen, : route.order + 1] = route.ranks
            elif (chosen & closed).any():
                # A measure that closes the bracket is itself an optimal solution of the relaxation.
                table[chosen & closed, : route.order + 1] = details.measure_ranks(
                    chosen & closed, route.order
                )
        return shaped(table, np.shape(self.lower))

    @cached_property
    def flat(self) -> Any:
        """Whether the moment matrix is a flat extension: its rank is that of a lower order."""
        orders, ranks = self._orders, self.ranks.reshape(-1, self.ranks.shape[-1])
        points, below = np.arange(len(orders)), orders - self._details.rank_drop
        flat = (below >= 0) & (ranks[:, 0] > 0) & (ranks[points, orders] == ranks[points, below.clip(0)])
        return shaped(flat, np.shape(self.lower))

    @property
    def _orders(self) -> Array:
        return np.array([route.order for route in self._details.routes])[self._details.route]

    def _per_point(self, table: Sequence[Any], codes: Array) -> Any:
        return shaped(np.fromiter(table, dtype=object, count=len(table))[codes], np.shape(self.lower))

    def __repr__(self) -> str:
        notes = f", notes={self.notes}" if self.notes else ""
        if np.ndim(self.lower):
            counts = Counter(np.ravel(self.method)).most_common()
            return (
                f"Envelope(kind={self.kind!r}, points={np.shape(self.lower)}, "
                f"closed={np.sum(self.closed)}, open={np.sum(~self.closed)}, methods={dict(counts)}{notes})"
            )
        reason = f", reason={self.reason!r}" if self.reason else ""
        return (
            f"Envelope(value={self.value:.10g}, lower={float(self.lower):.12g}, "
            f"upper={float(self.upper):.12g}, closed={self.closed}, "
            f"atoms={np.count_nonzero(self.weights)}, order={self.order}{reason}{notes})"
        )


def shaped(values: Array, batch: tuple[int, ...]) -> Any:
    """Per-point values in the batch's shape: a read-only array, or a Python scalar for a single point."""
    values = values.reshape((*batch, *values.shape[1:]))
    values.flags.writeable = False
    return values if values.ndim else values.item()
