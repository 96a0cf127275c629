"""What the kernels found for a batch, kept so that the next load step can start from it."""

import threading
from collections.abc import Hashable
from typing import Any

import numpy as np

from polyconvex._algebra.floats import Array

_FIELDS = ("parameters", "counts", "pieces", "points", "weights", "forces")
_MAX_NUMBERS = 2**27  # 512 MB for one relaxation
_MAX_ISOTROPIC_POINTS = 2**17  # in a larger batch, a neighbour is as near as the last step
_LOCK = threading.Lock()


class WarmStarts:
    """Rows of the kernels' answers, by relaxation. They are only guesses, so single precision will do."""

    def __init__(self, points: int, isotropic: bool) -> None:
        self.points = points
        self._wanted = not isotropic or points <= _MAX_ISOTROPIC_POINTS
        self._runs: dict[Hashable, list[list[Array]]] = {}
        self._places: dict[Hashable, Array] = {}  # for each point, its run and its row there

    def remember(self, key: Hashable, indices: Array, answers: Any) -> None:
        solved = np.flatnonzero(answers.counts)
        if not (self._wanted and len(solved) and self.points * answers.parameters.shape[1] <= _MAX_NUMBERS):
            return
        width = answers.counts.max()
        arrays = [getattr(answers, name) for name in _FIELDS]
        arrays = [a[solved] for a in arrays[:2]] + [a[solved, :width] for a in arrays[2:]]
        compact = [a.astype(np.float32 if a.dtype.kind == "f" else np.int16) for a in arrays]
        with _LOCK:
            key = _with_layout(key, answers)
            if key not in self._runs:
                self._runs[key], self._places[key] = [], np.full((2, self.points), -1, dtype=np.int32)
            self._places[key][0, indices[solved]] = len(self._runs[key])
            self._places[key][1, indices[solved]] = np.arange(len(solved))
            self._runs[key].append(compact)

    def recall(self, key: Hashable, indices: Array, answers: Any) -> None:
        key = _with_layout(key, answers)
        if key not in self._runs:
            return
        runs, rows = self._places[key][:, indices]
        for run in np.unique(runs[runs >= 0]):
            chosen = runs == run
            for name, stored in zip(_FIELDS, self._runs[key][run], strict=True):
                getattr(answers, name)[(chosen, *map(slice, stored.shape[1:]))] = stored[rows[chosen]]


def _with_layout(key: Hashable, answers: Any) -> Hashable:
    """The energy may have changed between the steps, and with it the sizes of its relaxations."""
    return key, *(getattr(answers, name).shape[1:] for name in _FIELDS)
