"""The measures of a batch in one rectangular array, filled block by block."""

import numpy as np

from polyconvex._algebra.floats import Array
from polyconvex._envelope.check import Measures
from polyconvex._runtime.threads import runs


class PaddedMeasures:
    """Weights (points, k) and atoms (points, k, entries). Padding repeats the first atom at weight 0."""

    def __init__(self, points: int, entries: int) -> None:
        self.weights, self.atoms = np.zeros((points, 1)), np.empty((points, 1, entries))
        self._filled = 0  # no later row has been written

    def reserve(self, width: int, rows: int) -> None:
        """Make room for `width` atoms in the first `rows`. Memory that is never written costs nothing."""
        weights, atoms = self.weights, self.atoms
        if width > (old := weights.shape[1]):
            self.weights = np.zeros((len(weights), width))
            self.atoms = np.empty((len(atoms), width, atoms.shape[2]))
            for run in reversed(runs(self._filled)):
                self.weights[run, :old] = weights[run]
                self.atoms[run, :old], self.atoms[run, old:] = atoms[run], atoms[run, :1]
                atoms.resize((run.start, *atoms.shape[1:]), refcheck=False)  # so both are never held whole
        self._filled = max(self._filled, rows)

    def write(self, indices: Array, measures: Measures, chosen: Array) -> None:
        """Copy the measures that a mask selects. Threads may do so at once."""
        places, counts = np.arange(self.weights.shape[1]), measures.counts[:, None]
        rows = (np.cumsum(counts)[:, None] - counts + places * (places < counts))[chosen]
        self.weights[indices[chosen]] = measures.weights[rows] * (places < counts[chosen])
        self.atoms[indices[chosen]] = measures.atoms.take(rows, axis=0)

    def write_points(self, indices: Array, points: Array, weights: Array) -> None:
        """Measures of one atom."""
        self.weights[indices], self.atoms[indices] = 0, points[:, None]
        self.weights[indices, 0] = weights
