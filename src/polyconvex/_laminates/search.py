"""The search for the laminate of least energy: deeper and deeper trees from many starts, then pruning."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from polyconvex._algebra.floats import Array
from polyconvex._energy.model import EnergyModel
from polyconvex._envelope.covers import cover_of
from polyconvex._envelope.result import Envelope
from polyconvex._laminates.laminates import Split
from polyconvex._laminates.layering import Layering

_STARTS = (32, 32, 24, 10, 4)  # by depth
MAX_DEPTH = len(_STARTS)
_STEPS = 60
_CHOICES = (1, 10, 100)  # a blind start escapes the minima that a greedy one heads for
_WALLS = (3e1, 1e3, 1e5)  # the stiffness of a domain's walls, in turn, relative to what the atoms gain
_LEAST_GAIN = 1e-4  # of the energy's size; it keeps the walls firm where the atoms gain nothing


class Search:
    """Lengths are measured in the spread of the envelope's atoms, and energies in the frame's unit."""

    def __init__(self, W: EnergyModel, F: Array, envelope: Envelope) -> None:
        atoms = envelope.atoms[envelope.weights > 0] - F
        length = float(np.abs(atoms).max(initial=0) or max(np.abs(F).max(), 1))
        size = max(abs(envelope.upper), W.scale) if np.isfinite(envelope.upper) else W.scale
        floor = envelope.lower if np.isfinite(envelope.lower) else min(envelope.energy, 0.0)
        gain = max(np.nan_to_num(envelope.energy - floor, posinf=size), _LEAST_GAIN * size)
        frame, unit = W.frame, float(W.frame.unit)
        if Search not in W.prepared:
            without_minors = replace(frame, original=replace(frame.original, minors=()))
            W.prepared[Search] = cover_of(without_minors, W.shape, False).landscape
        centre = frame.inward(F.ravel()).reshape(F.shape)
        self._layering = Layering(
            frame, W.prepared[Search], centre, length / float(frame.length), floor / unit
        )
        self._length, self._atoms, self._gain = length, atoms / length, gain / unit
        self._rng = np.random.default_rng(0)
        self._slack, self._goal = envelope.tol * size / unit / 2, -np.inf
        if np.isfinite(envelope.lower):
            self._goal = self._slack + ((envelope.upper - floor) / unit / 2 if envelope.closed else 0)

    def improvements(self, guess: Split | None, depth: int) -> Iterator[Split]:
        """Each best tree so far. A deeper tree has to be better by a good part of the tolerance."""
        centre = self._layering.centre
        least = float(self._layering.heights(centre.ravel()))
        if guess is not None:
            least, best = self._improved([_scaled(guess, 1 / self._length)])[0]
            yield _scaled(best, self._length)
        found: Sequence[Split | None] = [None]
        for level, starts in enumerate(_STARTS[:depth], 1):
            if least <= self._goal:
                break
            kept = [found[k % len(found)] if k % 2 else None for k in range(starts)]
            ranked = self._improved(
                [self._grown(s, level, centre, _CHOICES[k % 3]) for k, s in enumerate(kept)]
            )
            ranked = self._improved([split for _, split in ranked[:3]], 4 * _STEPS, _WALLS[-1:])
            found = [split for _, split in ranked]
            if ranked[0][0] < least - self._slack / 10 or ranked[0][0] <= self._goal:
                least, best = self._pruned(*ranked[0])
                yield _scaled(best, self._length)

    def _improved(
        self, splits: Sequence[Split], steps: int = _STEPS, walls: Sequence[float] = _WALLS
    ) -> list[tuple[float, Split]]:
        """Local minimisers with their energies, the best first."""
        layering = replace(self._layering, model=splits[0])
        numbers = layering.pack(splits)
        if layering.landscape.constraints:
            for stiffness in walls:
                soft = replace(layering, softness=1 / (stiffness * self._gain))
                numbers, _ = soft.minimisers(numbers, -np.inf, steps // 2)
            numbers = layering.confined(numbers)
        numbers, energies = layering.minimisers(numbers, self._goal, steps)
        return [(energies[k], layering.unpack(numbers[k])) for k in np.argsort(energies, kind="stable")]

    def _pruned(self, energy: float, split: Split) -> tuple[float, Split]:
        """The tree without the splittings that it can do without."""
        allowed = max(energy + self._slack / 100, min(self._goal, energy + self._slack / 10))
        while True:
            trials = (
                self._improved([smaller], _STEPS // 2, _WALLS[-1:])[0]
                for smaller in _without_one(split)
                if smaller
            )
            if not (found := next((trial for trial in trials if trial[0] <= allowed), None)):
                return energy, split
            energy, split = found

    def _grown(self, split: Split | None, depth: int, z: Array, choices: int) -> Split:
        """The tree about z, filled up to `depth` with splittings that are each the best of some `choices`."""
        split = split or self._drawn(z, choices)
        if depth == 1:
            return split
        jump = self._layering.length * np.outer(split.amplitude, split.normal)
        first, second = (
            self._grown(part, depth - 1, z + share * jump, choices)
            for part, share in zip(split.parts, (1 - split.share, -split.share), strict=True)
        )
        return replace(split, parts=(first, second))

    def _drawn(self, z: Array, choices: int) -> Split:
        """The random splitting that gains most. Half of the jumps follow the difference of two atoms."""
        rng, jumps = self._rng, self._rng.standard_normal((choices, *z.shape))
        if len(self._atoms) > 1:
            first, second = rng.choice(self._atoms, (2, choices))
            jumps = np.where(rng.random((choices, 1, 1)) < 0.5, first - second + 0.05 * jumps, jumps)
        left, _, right = np.linalg.svd(jumps)
        roots = np.sqrt(rng.uniform(0.3, 2.5, (choices, 1)))
        amplitudes, normals, shares = (
            roots * left[..., 0],
            roots * right[:, 0],
            rng.uniform(0.1, 0.9, choices),
        )
        steps = np.einsum("pc,ci,cj->pcij", [1 - shares, -shares], amplitudes, normals)
        heights = self._layering.heights((z + self._layering.length * steps).reshape(2, choices, -1))
        best = np.sum([shares, 1 - shares] * heights, axis=0).argmin()
        return Split(shares[best], amplitudes[best], normals[best])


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
