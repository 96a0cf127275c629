"""The search for the laminate of least energy: deeper and deeper trees from many starts, then pruning."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from polyconvex._algebra.floats import Array
from polyconvex._energy.energy import Energy
from polyconvex._envelope.result import Envelope
from polyconvex._mechanics.laminates import Split
from polyconvex._mechanics.layering import Layering

_STARTS = (32, 32, 24, 10, 4)  # by depth
MAX_DEPTH = len(_STARTS)
_STEPS = 60


class Search:
    """Works on (W(F + length·z) − lower) / unit, where the envelope's atoms have z of size one."""

    def __init__(self, W: Energy, F: Array, envelope: Envelope) -> None:
        self._W, self._F, self._rng = W, F, np.random.default_rng(0)
        atoms = envelope.atoms[envelope.weights > 0] - F
        self._length = float(np.abs(atoms).max(initial=0) or max(np.abs(F).max(), 1))
        self._atoms = atoms / self._length
        size = max(abs(envelope.upper), W.scale) if np.isfinite(envelope.upper) else W.scale
        self._floor = envelope.lower if np.isfinite(envelope.lower) else 0.0
        self._unit = max(np.nan_to_num(envelope.energy - self._floor, posinf=size), 1e-4 * size)
        self._slack = envelope.tol * size / self._unit / 2
        self._goal = -np.inf
        if np.isfinite(envelope.lower):
            self._goal = self._slack + envelope.closed * (envelope.upper - self._floor) / self._unit / 2

    def best(self, guess: Split | None, depth: int) -> Split | None:
        """The best tree found. A deeper tree has to be better by a good part of the tolerance."""
        least, best = float(self._values(np.zeros(self._F.shape))), None
        if guess is not None:
            least, best = self._improved([_scaled(guess, 1 / self._length)])[0]
        found: Sequence[Split | None] = [None]
        for level, starts in enumerate(_STARTS[:depth], 1):
            if least <= self._goal:
                break
            kept = [found[k % min(len(found), 3)] if k % 2 else None for k in range(starts)]
            ranked = self._improved([self._grown(split, level) for split in kept])
            found = [split for _, split in ranked]
            if ranked[0][0] < least - self._slack / 10 or ranked[0][0] <= self._goal:
                least, best = self._pruned(*ranked[0])
        return best and _scaled(best, self._length)

    def _improved(self, splits: Sequence[Split]) -> list[tuple[float, Split]]:
        """Local minimisers with their energies, the best first."""
        layering = Layering(np.zeros(self._F.shape), splits[0])
        numbers, energies = layering.descend(
            layering.pack(splits), self._values, self._jets, self._goal, _STEPS
        )
        return [(energies[k], layering.unpack(numbers[k])) for k in np.argsort(energies, kind="stable")]

    def _pruned(self, energy: float, split: Split) -> tuple[float, Split]:
        """The tree without the splittings that it can do without."""
        allowed = max(energy + self._slack / 100, min(self._goal, energy + self._slack / 10))
        while True:
            trials = (self._improved([smaller])[0] for smaller in _without_one(split) if smaller)
            if not (found := next((trial for trial in trials if trial[0] <= allowed), None)):
                return energy, split
            energy, split = found

    def _grown(self, split: Split | None, depth: int, size: float = 1.0) -> Split:
        """The tree, filled up to `depth` with random splittings."""
        if split is None:
            split = self._random(size)
        else:
            size = self._rng.choice([0.2, 0.7])
        if depth == 1:
            return split
        first, second = (self._grown(part, depth - 1, size) for part in split.parts)
        return replace(split, parts=(first, second))

    def _random(self, size: float) -> Split:
        """Half of the jumps follow the difference of two atoms."""
        jump = self._rng.standard_normal(self._F.shape)
        if len(self._atoms) > 1 and self._rng.random() < 0.5:
            first, second = self._rng.choice(self._atoms, 2, replace=False)
            jump = first - second + 0.05 * jump
        left, _, right = np.linalg.svd(jump)
        root = np.sqrt(size * self._rng.uniform(0.5, 2.5))
        return Split(self._rng.uniform(0.2, 0.8), root * left[:, 0], root * right[0])

    def _values(self, z: Array) -> Array:
        return (self._W(self._F + self._length * z) - self._floor) / self._unit

    def _jets(self, z: Array) -> tuple[Array, Array, Array]:
        values, gradients, hessians = self._W._jets(self._F + self._length * z)
        length, unit = self._length, self._unit
        return (values - self._floor) / unit, gradients * (length / unit), hessians * (length**2 / unit)


def _scaled(split: Split, factor: float) -> Split:
    """With each jump multiplied by `factor`, and shared evenly between its two vectors."""
    balance = np.sqrt(factor * np.linalg.norm(split.amplitude) / np.linalg.norm(split.normal)) or 1.0
    first, second = (part and _scaled(part, factor) for part in split.parts)
    return Split(split.share, split.amplitude * factor / balance, split.normal * balance, (first, second))


def _without_one(split: Split | None) -> Iterator[Split | None]:
    """The trees in which one splitting has given way to its larger part."""
    if split is not None:
        first, second = split.parts
        yield first if split.share >= 0.5 else second
        yield from (replace(split, parts=(part, second)) for part in _without_one(first))
        yield from (replace(split, parts=(first, part)) for part in _without_one(second))
