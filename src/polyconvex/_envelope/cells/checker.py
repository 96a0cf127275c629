"""Whether a minorant lies below an energy of few variables. The cells are kept for the next one."""

from copy import copy
from itertools import combinations, product
from math import prod
from typing import NamedTuple

import numpy as np

from polyconvex._algebra.floats import Array
from polyconvex._envelope.cells.growth import growth_on
from polyconvex._envelope.cells.layouts import Image, Layout
from polyconvex._envelope.cells.sheets import Sheets, stacked
from polyconvex._kernels.cells import check as kernel
from polyconvex._kernels.cells.data import LOW, MODEL, VIEWS, Cells, Symmetry, Tapes, Walk
from polyconvex._kernels.cells.models import enclose
from polyconvex._kernels.cells.tree import DEPTH
from polyconvex._kernels.lanes import LANES, aligned
from polyconvex._runtime.deadlines import check_time

_BUDGET = 120_000  # visits in one check, whose cells then fit an empty tree
_CAPACITY = 2**17  # cells of about 1 kB, which take up memory only as they are used
_FAR_FROM, _SLIGHT = 1.6, 100  # in log s₁; and a constant in W, in units, that the far view can bear
_PARTS = 4  # of a group that has spent its budget
TOGETHER = 8 * LANES  # the most minorants in one check


class Verdict(NamedTuple):
    proved: bool
    crossed: bool = False  # as opposed to undecided
    atom: Array | None = None  # the signed stretches at which the proof failed


_PROVED = Verdict(True)


class Hole(NamedTuple):
    """The positive ν with low ≤ rows·log ν ≤ high."""

    rows: Array
    low: Array
    high: Array


class Checker:
    """For one thread at a time. `unit` is the size of W at moderate strains, and only steers the halving."""

    def __init__(self, sheets: Sheets, unit: float) -> None:
        self.sheets, self.layout, self.tapes = sheets, sheets.layout, sheets.tapes
        self._piece_tapes = stacked(sheets.pieces)
        self._logs = np.array(
            [[list(map(float, row)) for row in folded.cone.logs] for folded in sheets.pieces]
        )
        self.logs, self.unit = self._logs[0], unit
        self.images = [(k, image) for k, folded in enumerate(sheets.first) for image in folded.images]
        self.symmetry, products = _symmetry(self.layout, self.images), len(self.layout.terms)
        self._growths: dict[tuple[int, bytes], Array] = {}
        self._allocate(products)

    def twin(self) -> "Checker":
        """One for another thread, which starts from the same cells. It gives the same verdicts."""
        twin = copy(self)
        twin._allocate(len(self.layout.terms))  # noqa: SLF001
        size = self._cells.size[0]
        for name in ("low", "high", "spans", "models", "lost", "children", "growth", "growths", "size"):
            getattr(twin._cells, name)[: size + 1] = getattr(self._cells, name)[: size + 1]  # noqa: SLF001
        return twin

    def _allocate(self, products: int) -> None:
        sheets, unit = self.sheets, self.unit
        self._cells = Cells(
            np.zeros((_CAPACITY, 3)),
            np.zeros((_CAPACITY, 3)),
            np.zeros((_CAPACITY, 6)),
            np.zeros((_CAPACITY, self._piece_tapes.widths.max(), MODEL)),
            np.zeros(_CAPACITY),
            np.zeros(_CAPACITY, dtype=np.int64),
            np.zeros(_CAPACITY, dtype=np.int64),
            np.zeros((_CAPACITY, 1 + products, 4)),
            np.zeros(1, dtype=np.int64),
            np.pad(self._logs, ((0, 0), (0, 3 - self.layout.side), (0, 0))),
            np.array([folded.cone.linear for folded in sheets.pieces]),
            unit,
            # In the far view, terms that cancel a huge constant each have an error in proportion to it.
            max(_FAR_FROM, np.log1p(max(folded.constant for folded in sheets.pieces) / _SLIGHT / unit) / 2),
        )
        self._cells.growths[0, 0] = -np.inf
        for root, folded in enumerate(sheets.pieces):
            self._cells.low[root], self._cells.high[root] = folded.cone.low, folded.cone.high
        self._hole: Hole | None = None
        self.visits = 0  # of the last check
        blocks, rows = TOGETHER // LANES, 1 + self.symmetry.sources.shape[1]
        self._walk = Walk(
            np.zeros((1 + self._piece_tapes.steps.max(), MODEL)),
            aligned(blocks, len(self.images), rows, products, LANES),
            aligned(blocks, len(self.images), 3, 2, LANES),
            np.zeros(blocks, dtype=np.int64),
            np.zeros(((DEPTH + 2 + len(sheets.first)) * blocks * len(self.images), 3), dtype=np.int64),
            np.zeros((DEPTH + 2 + len(sheets.pieces), 5), dtype=np.int64),
            aligned(4, MODEL, LANES),
            np.zeros(3, dtype=np.int64),
            np.zeros((TOGETHER, 3), dtype=np.int64),
            np.zeros((TOGETHER, 3)),
            np.zeros((len(sheets.pieces), len(self.images), 3, 5)),
            np.zeros(1, dtype=np.int64),
        )

    def check(self, minorant: Array, hole: Hole | None = None, budget: int = _BUDGET) -> Verdict:
        """The minorant has a coefficient for each of the layout's terms, in the units of W and F."""
        return self.check_all(np.array([minorant]), hole, budget)[0]

    def check_all(
        self, minorants: Array, hole: Hole | None = None, budget: int = _BUDGET, needs_all: bool = False
    ) -> list[Verdict]:
        """The verdict that each would get alone. That is far quicker if they are alike.

        With `needs_all`, the rest stay unproved once one has failed for good.
        """
        self.visits = 0
        if hole is not self._hole:
            self._leave_out(hole)
        verdicts, finite = (
            [Verdict(False)] * len(minorants),
            np.flatnonzero(np.isfinite(minorants).all(axis=1)),
        )
        pending = [finite[start : start + TOGETHER] for start in range(0, len(finite), TOGETHER)]
        while pending:
            self._walk_through(minorants[chosen := pending.pop()], budget)
            if self._cells.size[0] > _CAPACITY - 2 * DEPTH - 2:
                # A full tree checks differently, and no verdict may depend on what was checked before.
                self._cells.size[0] = 0
                self._walk_through(minorants[chosen], budget)
            for lane, (k, outcome) in enumerate(
                zip(chosen.tolist(), self._walk.failures[:, 0].tolist(), strict=False)
            ):
                verdicts[k] = _PROVED if outcome == kernel.PROVED else self._failure(lane)
            self.visits += (visits := int(self._walk.counts[kernel.VISITS]))
            if visits > budget and len(chosen) > 1:  # others may have spent the budget
                undecided = chosen[self._walk.failures[: len(chosen), 0] == kernel.UNDECIDED]
                pending += filter(len, np.array_split(undecided, _PARTS))
            elif needs_all and not all(verdicts[k].proved for k in chosen):
                break
        return verdicts

    def models(self, number: int, low: Array, high: Array, steps: Array | None = None) -> Array:
        """The Taylor models of some steps of a sheet, or else of its outputs, as (cells, steps, MODEL)."""
        return _models(self.tapes, number, low, high, steps)

    def _leave_out(self, hole: Hole | None) -> None:
        self._hole, self._walk.holed[0] = hole, 0
        for k, (_, (order, signs)) in enumerate(self.images):
            if hole and min(signs) > 0:
                rows = self._walk.holes[:, k]
                rows[:] = 0, 0, 0, -1, 1
                rows[:, : len(hole.rows), :3] = hole.rows @ self._logs[:, list(order)]
                rows[:, : len(hole.rows), 3:] = np.column_stack([hole.low, hole.high])
                self._walk.holed[0] |= 1 << k

    def _walk_through(self, minorants: Array, budget: int) -> None:
        cells, walk = self._cells, self._walk
        walk.counts[kernel.TOP] = 0
        while True:
            check_time()
            kernel.check(self._piece_tapes, self.symmetry, cells, minorants, budget, walk)
            if not (top := walk.counts[kernel.TOP]):
                return
            cell, number = walk.stack[top - 1, :2].tolist()
            cells.growths[cell + 1] = self._growth(number, cells.low[cell], cells.high[cell])
            cells.growth[cell] = cell + 1

    def _failure(self, lane: int) -> Verdict:
        outcome, number, image = self._walk.failures[lane].tolist()
        stretches = np.exp((self._logs[number] @ self._walk.places[lane]).clip(-100, 100))
        return Verdict(False, outcome == kernel.CROSSED, self.layout.atoms(self.images[image][1], stretches))

    def _growth(self, number: int, low: Array, high: Array) -> Array:
        key, folded = (number, low.tobytes() + high.tobytes()), self.sheets.pieces[number]
        if key not in self._growths:
            spans = _models(self._piece_tapes, number, low[None], high[None], np.arange(len(folded.steps)))
            self._growths[key] = growth_on(folded, low, high, spans[0, :, LOW:], self.unit)
        return self._growths[key]


def _models(tapes: Tapes, number: int, low: Array, high: Array, steps: Array | None) -> Array:
    tape = VIEWS * number
    chosen = tapes.outputs[tape, : tapes.widths[tape]] if steps is None else steps
    found = np.empty((len(low), len(chosen), MODEL))
    enclose(tapes, tape, low, high, np.zeros((1 + tapes.steps[tape], MODEL)), chosen, found)
    return found


def _symmetry(layout: Layout, images: list[tuple[int, Image]]) -> Symmetry:
    terms, degrees, rows = layout.terms, layout.degrees, np.eye(len(layout.terms))[None]
    if layout.planar:
        # ⟨A, RZ⟩ = cos θ·⟨A, Z⟩ + sin θ·⟨A, QZ⟩, where R turns by θ and Q by a right angle.
        entries, quarter = np.diag(degrees == 1), np.pad(np.kron([[0, 1], [-1, 0]], np.eye(2)), 1)
        rows = np.array([rows[0] - entries, entries, quarter])
    maps = np.zeros((len(images), *rows.shape))
    for seen, (_, image) in zip(maps, images, strict=True):
        for j, term in enumerate(terms):
            place = terms.index(tuple(sorted(image.order[i] for i in term)))
            seen[:, place] = rows[:, j] * layout.factors[j] * prod(image.signs[i] for i in term)
    sheets, mirrors = np.array([k for k, _ in images]), _mirrors(layout, [image for _, image in images])
    return Symmetry(sheets, np.abs(maps).argmax(axis=3), maps.sum(axis=3), mirrors)


def _mirrors(layout: Layout, images: list[Image]) -> Array:
    """Without a third stretch, the constant takes the place of sᵢsₖ: no mirror changes it."""
    pairs, found = list(combinations(range(0 if layout.planar else layout.side), 2)), []
    for (order, signs), (i, j), sign in product(images, pairs, (1, -1)):
        other = Image(
            tuple({i: j, j: i}.get(k, k) for k in order),
            tuple(s * sign if k in (i, j) else s for k, s in zip(order, signs, strict=True)),
        )
        k = 3 - i - j
        both = layout.terms.index((min(i, k), max(i, k))) if k < layout.side else 0
        found.append((images.index(other), layout.terms.index((i,)), both, k))
    return np.array(found, dtype=np.int64).reshape(len(images), 2 * len(pairs), 4)
