"""Checked points on disk, so that a file is read once, in full, before any solving."""

import hashlib
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable
from typing import IO

import numpy as np
import orjson

from polyconvex._energy.energy import Energy
from polyconvex._errors import InputError
from polyconvex._tables.reading import Points, sliced


class Spool:
    def __init__(
        self, file: IO[bytes], W: Energy, blocks: Iterable[Points], advance: Callable[[int], None]
    ) -> None:
        self._file, self._shape = file, W.shape
        self._starts, self._offsets = [0], [0]  # of the blocks, in points and in bytes
        self.notes: list[str] = []
        digest, largest = hashlib.sha256(), 0.0
        for block in blocks:
            self.notes += block.notes
            if not len(block):
                continue
            if (size := np.abs(block.F).max()) > largest:
                largest = size
                _check_range(W, block)
            numbers = np.ascontiguousarray(block.F, "<f8").tobytes()
            digest.update(numbers)
            file.write(numbers + orjson.dumps(block.columns))
            self._starts.append(self._starts[-1] + len(block))
            self._offsets.append(file.tell())
            advance(len(block))
        file.flush()
        self.count, self.digest = self._starts[-1], digest.hexdigest()

    def read(self, start: int, stop: int, text: bool = True) -> Points:
        first, last = bisect_right(self._starts, start) - 1, bisect_left(self._starts, stop)
        self._file.seek(self._offsets[first])
        matrices, columns = [], dict[str, list[str]]()
        for k in range(first, last):
            data = self._file.read(self._offsets[k + 1] - self._offsets[k])
            size = (self._starts[k + 1] - self._starts[k]) * self._shape[0] * self._shape[1]
            matrices.append(np.frombuffer(data, "<f8", size).reshape(-1, *self._shape))
            for name, cells in orjson.loads(data[8 * size :]).items() if text else ():
                columns.setdefault(name, []).extend(cells)
        base = self._starts[first]
        whole = Points(np.concatenate(matrices), np.arange(base, self._starts[last]) + 1, columns)
        return sliced(whole, start - base, stop - base)


def _check_range(W: Energy, block: Points) -> None:
    point = np.abs(block.F).max(axis=(1, 2)).argmax()
    try:
        W(block.F[point])
    except InputError as error:
        raise InputError(f"row {block.rows[point]}: {error}") from None
