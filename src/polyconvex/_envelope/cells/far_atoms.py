"""Where W grows more slowly than a minor, light atoms far away carry that minor at next to no cost.

The envelope is then a limit that no measure attains. The atoms lie along the axes of space, not of F: turned,
they would lose their small stretches to rounding.
"""

from itertools import combinations_with_replacement, permutations, product

import numpy as np

from polyconvex._algebra.floats import Array
from polyconvex._algebra.minors import minor_indices, minors_of
from polyconvex._algebra.rationals import exact
from polyconvex._envelope.cells.checker import Checker
from polyconvex._envelope.cells.search import coordinates_of, output_ranges

_HORIZONS = (2.0**52, 2.0**80)  # W itself takes no larger entries
_PASSES = 5
# What an atom may bring along for each unit of its own minor: energy; minors that later passes make up for,
# if they have a higher degree or not; and those that nothing does.
_ENERGY, _HIGHER, _CORRECTED, _LOST = 1e-8, 1.0, 1e-5, 1e-14
_HOPELESS = 1e4
_LARGE = 30.0  # of F: a larger atom stays where it is, and its minors are taken exactly


class FarAtoms:
    def __init__(self, checker: Checker, unit: float, degrees: list[int]) -> None:
        """For the minors of these degrees. `atoms` is empty if one of them has no such atom."""
        side = len(checker.logs)
        self._compressible, self._keeps_entries = not checker.sheets.incompressible, 1 not in degrees
        self._places = [j for j, (rows, _) in enumerate(minor_indices((side, side))) if len(rows) in degrees]
        shapes = {degree: _cheapest_shape(checker, unit, degree, degrees) for degree in degrees}
        self.atoms = np.zeros((0, 2, side, side))  # for each minor, one that has it positive and one negative
        if all(shape is not None for shape in shapes.values()):
            turns = _quarter_turns(side)
            turned = {d: ((turns * s)[:, None] @ turns).reshape(-1, side, side) for d, s in shapes.items()}
            pools = [turned[len(minor_indices((side, side))[j][0])] for j in self._places]
            ends = [_minors(pool)[:, j] for pool, j in zip(pools, self._places, strict=True)]
            self.atoms = np.array([p[[e.argmax(), e.argmin()]] for p, e in zip(pools, ends, strict=True)])
            self._minors = _minors(self.atoms)

    @np.errstate(all="ignore")  # the checker refuses whatever is not finite
    def completed(self, F: Array, weights: Array, atoms: Array) -> tuple[Array, Array]:
        """A measure with all the minors of F, from one that has the others."""
        target, rows = _minors(F), np.arange(len(self._places))
        loads, large = np.zeros(len(rows)), np.abs(atoms).max(axis=(1, 2)) > _LARGE * np.abs(F).max()
        for weight, atom in zip(weights[large], atoms[large], strict=True):
            target -= weight * np.array(list(map(float, minors_of([list(map(exact, row)) for row in atom]))))
        kept, weights, atoms = (weights[large], atoms[large]), weights[~large], atoms[~large]
        for _ in range(_PASSES):
            signs = (loads < 0) * 1
            light = np.abs(loads / self._minors[rows, signs, self._places])
            lacking = target - light @ self._minors[rows, signs]
            if self._compressible:
                atoms = self._with_volume(weights, atoms, lacking[-1])
            loads += (lacking - weights @ _minors(atoms))[self._places]
        return np.concatenate([weights, kept[0], light[light > 0]]), np.vstack(
            [atoms, kept[1], self.atoms[rows, signs][light > 0]]
        )

    def _with_volume(self, weights: Array, atoms: Array, volume: float) -> Array:
        """Moved a little, towards this mean determinant."""
        minors = _minors(atoms)
        present = weights @ minors[:, -1]
        if not self._keeps_entries:
            return atoms * abs(volume / present) ** (1 / atoms.shape[1])
        cofactors = (minors[:, 9:18] * (-1.0) ** np.arange(9))[:, ::-1]
        spread = cofactors - weights @ cofactors / weights.sum()
        step = (volume - present) / max(weights @ np.sum(spread**2, axis=1), _LOST)
        return atoms + step * spread.reshape(atoms.shape)


def _cheapest_shape(checker: Checker, unit: float, degree: int, degrees: list[int]) -> Array | None:
    """The stretches of a far atom for the largest minor of this degree."""
    side = len(checker.logs)
    others = np.array(list(combinations_with_replacement(np.linspace(1, -2, 37), side - 1)))
    places = np.insert(others, 0, 1, axis=1) @ coordinates_of(checker).T
    places = places[(largest := places @ checker.logs[0]) > 0.1] / largest[largest > 0.1, None]
    places = np.vstack([places * np.log(horizon) for horizon in _HORIZONS])
    ranges, terms = output_ranges(checker, 0, places), checker.layout.terms
    corrected = [*degrees, side]
    allowed = np.array(
        [
            _HIGHER if len(t) in degrees and len(t) > degree else _CORRECTED if len(t) in corrected else _LOST
            for t in terms
        ]
    )
    allowed[own := terms.index(tuple(range(degree)))] = np.inf
    with np.errstate(over="ignore"):
        excess = (np.abs(ranges).max(axis=2) / [_ENERGY * unit, *allowed]).max(axis=1) / ranges[:, 1 + own, 0]
    best = excess[: len(places) // 2].argmin() if excess[: len(places) // 2].min() < 1 else excess.argmin()
    return np.exp(checker.logs @ places[best]) if excess.min() < _HOPELESS else None


def _quarter_turns(side: int) -> Array:
    signed = [
        np.diag(s)[list(p)] for p in permutations(range(side)) for s in product((1.0, -1.0), repeat=side)
    ]
    return np.array([matrix for matrix in signed if np.linalg.det(matrix) > 0])


def _minors(matrices: Array) -> Array:
    return np.stack(minors_of(np.moveaxis(matrices, (-2, -1), (0, 1))), axis=-1)  # type: ignore[arg-type]
