"""Whether a minorant lies below an energy of few variables. The cells are kept for the next one."""

from math import prod
from typing import NamedTuple

import numpy as np

from polyconvex._algebra.floats import Array
from polyconvex._envelope.cells.growth import growth_on
from polyconvex._envelope.cells.layouts import Image, Layout
from polyconvex._envelope.cells.sheets import Sheets
from polyconvex._kernels.cells import check as kernel
from polyconvex._kernels.cells.data import LOW, MODEL, VIEWS, Cells, Symmetry, Walk
from polyconvex._kernels.cells.models import enclose
from polyconvex._kernels.cells.tree import DEPTH
from polyconvex._runtime.deadlines import check_time

_BUDGET = 120_000  # visits in one check, whose cells then fit an empty tree
_CAPACITY = 2**17  # cells of about 1 kB, which take up memory only as they are used
_WANTED = 256


class Verdict(NamedTuple):
    proved: bool
    crossed: bool = False  # as opposed to undecided
    atom: Array | None = None  # the signed stretches at which the proof failed


class Hole(NamedTuple):
    """The positive ν with low ≤ rows·log ν ≤ high."""

    rows: Array
    low: Array
    high: Array


class Checker:
    """For one thread at a time. `unit` is the size of W at moderate strains, and only steers the halving."""

    def __init__(self, sheets: Sheets, unit: float) -> None:
        self.sheets, self.layout, self.tapes = sheets, sheets.layout, sheets.tapes
        self._logs = np.array(
            [[list(map(float, row)) for row in folded.cone.logs] for folded in sheets.folded]
        )
        self.logs, self.unit = self._logs[0], unit
        self.images = [(k, image) for k, folded in enumerate(sheets.first) for image in folded.images]
        self._symmetry, products = _symmetry(self.layout, self.images), len(self.layout.terms)
        self._cells = Cells(
            np.zeros((_CAPACITY, 3)),
            np.zeros((_CAPACITY, 3)),
            np.zeros((_CAPACITY, self.tapes.widths.max(), MODEL)),
            np.zeros(_CAPACITY),
            np.zeros(_CAPACITY, dtype=np.int64),
            np.zeros(_CAPACITY, dtype=np.int64),
            np.zeros((_CAPACITY, 1 + products, 4)),
            np.zeros(1, dtype=np.int64),
            self._logs[:, 0].copy(),
            unit,
        )
        self._cells.growths[0, 0] = -np.inf
        for root, folded in enumerate(sheets.folded):
            _, self._cells.low[root], self._cells.high[root] = folded.cone
        self._growths: dict[tuple[int, bytes], Array] = {}
        self._hole: Hole | None = None
        self._walk = Walk(
            np.zeros((1 + self.tapes.steps.max(), MODEL)),
            np.zeros((len(self.images), 1 + self._symmetry.sources.shape[1], products)),
            np.zeros((DEPTH + 2, 3), dtype=np.int64),
            np.zeros((3, MODEL)),
            np.zeros(3),
            np.zeros((_WANTED, 2), dtype=np.int64),
            np.zeros(4, dtype=np.int64),
            np.zeros((len(sheets.folded), len(self.images), 3, 5)),
            np.zeros(1, dtype=np.int64),
        )

    def check(self, minorant: Array, hole: Hole | None = None, budget: int = _BUDGET) -> Verdict:
        """The minorant has a coefficient for each of the layout's terms, in the units of W and F."""
        if not np.isfinite(minorant).all():
            return Verdict(False)
        if hole is not self._hole:
            self._leave_out(hole)
        outcome = self._walk_through(minorant, budget)
        if self._cells.size[0] > _CAPACITY - 2 * DEPTH - 2:
            # A full tree checks differently, and no verdict may depend on what was checked before.
            self._cells.size[0] = 0
            outcome = self._walk_through(minorant, budget)
        if outcome == kernel.PROVED:
            return Verdict(True)
        stretches = np.exp((self._logs[self._walk.counts[3]] @ self._walk.place).clip(-100, 100))
        atom = self.layout.atoms(self.images[self._walk.counts[2]][1], stretches)
        return Verdict(False, outcome == kernel.CROSSED, atom)

    @property
    def visits(self) -> int:
        """Of the last check."""
        return int(self._walk.counts[1])

    def models(self, number: int, low: Array, high: Array, steps: Array | None = None) -> Array:
        """The Taylor models of some steps of a sheet, or else of its outputs, as (cells, steps, MODEL)."""
        tape = VIEWS * number
        chosen = self.tapes.outputs[tape, : self.tapes.widths[tape]] if steps is None else steps
        found = np.empty((len(low), len(chosen), MODEL))
        enclose(self.tapes, tape, low, high, self._walk.steps, chosen, found)
        return found

    def _leave_out(self, hole: Hole | None) -> None:
        self._hole, self._walk.holed[0] = hole, 0
        for k, (_, (order, signs)) in enumerate(self.images):
            if hole and min(signs) > 0:
                rows = self._walk.holes[:, k]
                rows[:] = 0, 0, 0, -1, 1
                rows[:, : len(hole.rows), :3] = hole.rows @ self._logs[:, list(order)]
                rows[:, : len(hole.rows), 3:] = np.column_stack([hole.low, hole.high])
                self._walk.holed[0] |= 1 << k

    def _walk_through(self, minorant: Array, budget: int) -> int:
        cells, walk = self._cells, self._walk
        while (
            outcome := kernel.check(self.tapes, self._symmetry, cells, minorant, budget, walk)
        ) == kernel.WANTING:
            for number, cell in walk.wanted[: walk.counts[0]].tolist():
                check_time()
                cells.growths[cell + 1] = self._growth(number, cells.low[cell], cells.high[cell])
                cells.growth[cell] = cell + 1
        return outcome

    def _growth(self, number: int, low: Array, high: Array) -> Array:
        key, folded = (number, low.tobytes() + high.tobytes()), self.sheets.folded[number]
        if key not in self._growths:
            spans = self.models(number, low[None], high[None], np.arange(len(folded.steps)))[0, :, LOW:]
            self._growths[key] = growth_on(folded, low, high, spans, self.unit)
        return self._growths[key]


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
    ordered = (np.diff(degrees, prepend=-1) == 0) & (not layout.planar)
    return Symmetry(np.array([k for k, _ in images]), np.abs(maps).argmax(axis=3), maps.sum(axis=3), ordered)
