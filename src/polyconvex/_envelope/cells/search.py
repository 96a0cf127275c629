"""Setting up the search for minorants and measures. Nothing here is trusted."""

from collections.abc import Sequence
from functools import cache
from itertools import permutations, product

import numpy as np

from polyconvex._algebra.floats import Array
from polyconvex._envelope.cells.checker import Checker
from polyconvex._kernels.cells import search as kernel
from polyconvex._kernels.cells.data import HIGH, LOW, MODEL, Search, Terrain, Wells
from polyconvex._kernels.cells.descent import EDGES
from polyconvex._kernels.cells.master import ATOMS, ROWS
from polyconvex._kernels.lanes import LANES, aligned

_WELLS = 16
_STEPS = (0.08, 0.5)  # in log s, from a point to its stencil
_LOGS = (6.0, 2.0, 1.0, 0.4, 0.0, -0.6, -1.5, -5.0)  # of the stretches of samples
_SHAPES = (0.0, 0.3, 0.7, 1.5, 3.0, 6.0, 12.0, 24.0)  # the logarithms of their ratios, at det F = 1
_COLUMNS, _OPENING = np.array([[1, 0.5], [-1j, 0.5j]])  # the planar columns, as ν₁ or ν₂ times a + b·ν₃
_HORIZON = 100.0  # in log s: there a power that W lacks shows, and a determinant still fits a float
_OUTGROWN = 1e-4  # a minor that is this much larger than W at the horizon outgrows it


def terrain_of(checker: Checker, unit: float, terms: int) -> Terrain:
    """Only the first `terms` coefficients of a minorant may differ from 0."""
    layout, signs = checker.layout, np.array([folded.sign for folded in checker.sheets.first])
    used, ray = (np.arange(len(layout.terms)) < terms) * 1.0, 0.0
    ranges = [_at_horizon(checker, number, unit) for number in range(len(signs))]
    voids = {
        sign for sign, (W, p) in zip(signs.tolist(), ranges, strict=True) if np.any(_OUTGROWN * p[:, -1] > W)
    }
    if checker.sheets.incompressible or len(voids) == 2:
        used[-1] = 0
    elif used[-1] and voids:
        ray = float(voids.pop())
    for sign, (W, products) in zip(signs, ranges, strict=True):
        # The multiplier of det F may hold the minorant down where W does not.
        held = W + products[:, -1] * (ray == sign)
        for degree in range(1, layout.degrees[-1]):
            chosen = layout.degrees == degree
            used[chosen] *= not np.any(held[:, None] < _OUTGROWN * products[:, chosen])
    samples, energies = _samples(checker)
    table = aligned(len(used) + 1, len(samples))
    table[:-1], table[-1] = layout.minors(samples).T, energies
    logs, coordinates = np.zeros((2, 3, 3))
    logs[: layout.side], coordinates[:, : layout.side] = checker.logs, coordinates_of(checker)
    return Terrain(
        layout.planar,
        layout.side,
        1 + int(-1 in signs[1:2]),
        logs,
        coordinates,
        np.pad(2 ** np.arange(len(used)) @ layout.members, (0, 3 - layout.side)),
        np.pad(layout.factors, (0, LANES - len(used))),
        *_symmetries(checker),
        used,
        ray,
        len(voids) == 2 and terms == len(used),
        _stencil(checker),
        samples,
        table,
    )


class Searcher:
    """Goes from point to point. Points and atoms are signed stretches."""

    def __init__(self, checker: Checker, terrain: Terrain) -> None:
        self.tapes, self.terrain, terms = checker.tapes, terrain, len(terrain.used)
        self._layout, kind = checker.layout, _memory_kind(terms)
        flat = aligned(kind.itemsize // 8)
        self.memory = flat.view(kind)  # one record, which may be copied and put back
        *fields, wells, measure = (self.memory[name][0] for name in self.memory.dtype.names or ())
        self.state = Search._make(
            [
                *fields,
                *(Wells._make(part[name] for name in Wells._fields) for part in (wells, measure)),
                flat,
                np.zeros(ATOMS),
                aligned(ROWS + terms, ATOMS * (3 if terrain.planar else 1)),
                aligned(5, 8, 8),
                np.zeros((EDGES + 2 + self.tapes.widths.max(), 9)),
                np.zeros((1 + self.tapes.leading.max(), MODEL)),
            ]
        )

    @property
    def minorant(self) -> Array:
        return self.state.minorant

    def restart(self, point: Array) -> None:
        """Forget all earlier points."""
        state, terrain = self.state, self.terrain
        chosen = np.arange(ATOMS) * (len(terrain.samples) - 1) // (ATOMS - 1)
        state.atoms[:], state.table[:-1] = terrain.samples[chosen], terrain.table[:, chosen]
        if terrain.ray:
            state.table[:, 0], state.table[-3, 0] = 0, terrain.ray
        else:  # a constraint that always holds
            state.table[:, 0], state.table[-2, 0] = 0, 1
        state.minorant[:], state.weights[:], state.wells.size[0], state.wells.atoms[:] = 0, 0, 0, 1
        self.suggest(point)
        state.weights[kernel.POINT] = state.wells.weights[0] = 1

    def suggest(self, atom: Array) -> None:
        """A place at which to look for another well."""
        wells = self.state.wells
        place = min(wells.size[0], _WELLS - 3)
        wells.atoms[place, : len(atom)], wells.weights[place], wells.turns[place] = atom, 0, 1
        wells.size[0] = place + 1

    def sweep(self, points: Array, units: Array, accuracies: Array, memories: Array) -> int:
        """Leaves a memory of each point, up to one that fails to converge. Returns how many did converge."""
        tasks = np.ones((len(points), 5))
        tasks[:, : points.shape[1]], tasks[:, 3], tasks[:, 4] = points, units, accuracies
        flat = memories.view(float).reshape(len(memories), -1)
        return kernel.sweep(self.tapes, self.terrain, self.state, tasks, flat)

    def settle(self, point: Array, unit: float, accuracy: float) -> tuple[float, float]:
        """How far the deepest well lies below the new minorant, and by what share the minors are missed."""
        self.sweep(point[None], np.array(unit), np.array(accuracy), self.memory)
        return tuple(self.state.outcome.tolist())

    def measures(self, memories: Array) -> tuple[Array, Array, Array]:
        """Counts, weights, and the atoms' diagonals or, if they are planar, all their entries."""
        found = memories["measure"]
        kept = np.arange(found["weights"].shape[1]) < found["size"]
        atoms = found["atoms"][kept][:, : self._layout.side]
        if self._layout.planar:
            columns = atoms[:, :2] * (_COLUMNS + _OPENING * atoms[:, 2:]) * found["turns"][kept][:, None]
            atoms = np.concatenate([columns.real, columns.imag], axis=1)
        return found["size"][:, 0].copy(), found["weights"][kept], atoms


@cache
def _memory_kind(terms: int) -> np.dtype:
    """The first fields of `Search`."""
    wells, measure = (
        [
            ("atoms", float, (size, 3)),
            ("weights", float, size),
            ("turns", complex, size),
            ("compliances", float, (size, 3, 3)),
            ("size", np.int64, (1,)),
        ]
        for size in (_WELLS, 2 * _WELLS + 1)
    )
    return np.dtype(
        [
            ("table", float, (terms + 2, ATOMS)),
            ("minorant", float, terms),
            ("atoms", float, (ATOMS, 3)),
            ("weights", float, ATOMS),
            ("turns", complex, ATOMS),
            ("outcome", float, 2),
            ("wells", wells),
            ("measure", measure),
        ]
    )


def _symmetries(checker: Checker) -> tuple[Array, Array, Array]:
    """`signs`, `orders` and `images` of `Terrain`. The first is the identity."""
    layout = checker.layout
    images = [] if layout.planar else layout.sheets[0]
    signs, orders = np.ones((len(images), 3)), np.full((len(images), 3), 2)
    for k, image in enumerate(images):
        orders[k, : layout.side], signs[k, : layout.side] = image
    sources, factors = (part[: len(images), 0] for part in checker.symmetry[1:3])
    return signs, orders, np.ascontiguousarray((sources.T + 1) * factors.T, dtype=np.int64)


def coordinates_of(checker: Checker) -> Array:
    """The matrix that takes the logarithms of ordered stretches to the coordinates."""
    return np.linalg.pinv(checker.logs).round(12)


def _stencil(checker: Checker) -> Array:
    """The point itself, shears of it, single stretches unless the volume is fixed, and half turns."""
    side, axes = len(checker.logs), np.eye(3)
    steps = [size * (axes[i] - axes[j]) for size in _STEPS for i, j in permutations(range(side), 2)]
    if not checker.sheets.incompressible:
        steps += [sign * 2 * _STEPS[0] * axes[i] for i in range(side) for sign in (1, -1)]
    turns = [1 - 2 * (axes[i] + axes[j]) for i in range(side) for j in range(i) if not checker.layout.planar]
    return np.vstack([np.ones(3), np.exp(steps), *turns])


def output_ranges(checker: Checker, number: int, places: Array) -> Array:
    """Of W and the products at each place, as (places, outputs, 2). W is ∞ outside the domain."""
    found = checker.models(number, places, places)[..., LOW : HIGH + 1]
    count = 1 + len(checker.layout.terms)
    found[np.any(found[:, count:, 0] <= 0, axis=1), 0] = np.inf
    return found[:, :count]


def _grid(checker: Checker, logs: Sequence[float]) -> Array:
    """The places whose stretches have these logarithms."""
    places = np.array(list(product(logs, repeat=checker.layout.side))) @ coordinates_of(checker).T
    return places[np.all(places[:, 1:] > -1e-9, axis=1)]


def _at_horizon(checker: Checker, number: int, unit: float) -> tuple[Array, Array]:
    """W in its unit, but at least 1, and the products of stretches; far out in many directions."""
    places = _grid(checker, range(-12, 13, 2 if checker.layout.planar else 1))
    sizes = np.abs(places @ checker.logs.T).max(axis=1)
    found = output_ranges(checker, number, places[sizes > 0.1] * _HORIZON / sizes[sizes > 0.1, None])
    with np.errstate(over="ignore"):
        return np.maximum(found[:, 0, 1] / unit, 1), found[:, 1:, 0]


def _samples(checker: Checker) -> tuple[Array, Array]:
    """Atoms with all their images, and their energies."""
    side = checker.layout.side
    shapes = np.zeros((len(_SHAPES) ** (side - 1), 3))
    shapes[:, 1:side] = list(product(_SHAPES, repeat=side - 1))
    shapes[:, 0] = -(shapes @ checker.logs.sum(axis=0)) / max(checker.logs[:, 0].sum(), 1)
    places = shapes if checker.sheets.incompressible else np.vstack([_grid(checker, _LOGS), shapes])
    stretches, rows = np.exp(places @ checker.logs.T), []
    energies = [
        output_ranges(checker, number, places)[:, 0, 1] for number in range(len(checker.sheets.first))
    ]
    for number, image in checker.images:
        atoms = np.pad(checker.layout.atoms(image, stretches), ((0, 0), (0, 3 - side)), constant_values=1)
        rows.append(np.column_stack([atoms, energies[number]])[energies[number] < 1e100])
    table = np.vstack(rows)
    table = table[np.unique(table[:, :3].astype(np.float32), axis=0, return_index=True)[1]]
    table = np.resize(table, (len(table) + -len(table) % LANES, 4))  # a few repeat, to fill the lanes
    return np.ascontiguousarray(table[:, :3]), table[:, 3]
