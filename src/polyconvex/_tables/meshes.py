"""Points from the result of a simulation, and its mesh with our columns added."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO

import numpy as np

from polyconvex._algebra.floats import Array
from polyconvex._errors import InputError
from polyconvex._io.paths import FilePath
from polyconvex._tables.fields import Field, choose, fields_in, is_called_f
from polyconvex._tables.gradients import centre_gradients
from polyconvex._tables.layout import ROW_BY_ROW
from polyconvex._tables.mesh_files import Grid, read_grid, write_grid
from polyconvex._tables.reading import BLOCK, Points, Reading, Source
from polyconvex._tables.writers import ResultTable

_DISPLACEMENT = re.compile(
    r"(nodal|total)?[_ ]?(u|uh|displ?|displacements?)[_ ]?(field|vector)?", re.IGNORECASE
)


@dataclass(frozen=True)
class ResultMesh:
    """The points belong to the cells, or to the mesh's own points, with these `numbers`."""

    grid: Grid
    place: str
    numbers: Array
    derived: bool  # whether F is ours, and so worth writing

    def write(
        self, suffix: str, file: IO[bytes], table: ResultTable, advance: Callable[[float], None]
    ) -> None:
        """Text has no place on a mesh. P11, P12, … become one tensor, and n1, n2, … one vector."""
        groups: dict[str, list[str]] = {}
        for name in table.names[len(table.carried) :]:
            if table.results[name].kind != "O" if name in table.results else self.derived:
                groups.setdefault(name.rstrip("0123456789"), []).append(name)
        added = {}
        for stem, names in groups.items():
            values = np.concatenate([np.stack(chunk, axis=1) for chunk in table.chunks(names)])
            indices = names[-1][len(stem) :]
            if len(names) == 1:
                added[names[0]] = self._spread(values[:, 0])
            else:  # ParaView knows vectors of three components and tensors of nine
                values = values.reshape(-1, *map(int, indices))
                values = np.pad(values, [(0, 0), *((0, max(3 - side, 0)) for side in values.shape[1:])])
                if stem == "F" and indices == "22":
                    values[:, 2, 2] = 1
                added[stem] = self._spread(values.reshape(len(values), -1))
        kept, own = {}, self.grid.data[self.place]
        for original, values in own.items():
            name = original
            while name in added or name in kept or (name != original and name in own):
                name = f"input_{name}"
            kept[name] = values
        write_grid(file, replace(self.grid, data=self.grid.data | {self.place: kept | added}), suffix)
        advance(len(self.numbers))

    def _spread(self, values: Array) -> Array:
        """Cells without a point get NaN, or −1 among flags and counts."""
        empty = np.float64("nan") if values.dtype.kind == "f" else np.int32(-1)
        spread = np.full((self.grid.count(self.place), *values.shape[1:]), empty)
        spread[self.numbers] = values
        return spread


def mesh_source(file: IO[bytes], path: FilePath, reading: Reading) -> Source:
    grid = read_grid(file, Path(path), reading)
    tensors: dict[str, tuple[str, Field, list[Array]]] = {}
    for place in ("cell", "point"):
        for found, columns in _tensors(grid, place):
            tensors[f"{place}:{found.name}" if found.name in tensors else found.name] = place, found, columns
    vectors = {
        f"point:{name}" if name in tensors else name: values
        for name, values in grid.data["point"].items()
        if values.shape[1:] in ((2,), (3,))
    }
    likely = [name for name, (_, found, _) in tensors.items() if name == found.name and is_called_f(name)]
    likely = likely or [name for name in vectors if _DISPLACEMENT.fullmatch(name)]
    kind = "tensor or displacement"
    name = choose([*tensors, *vectors], likely, reading.field, kind)
    with np.errstate(all="ignore"):
        if name in vectors:
            reading.refuse(f"F comes from the displacement {name!r}", "by_columns")
            for point in np.flatnonzero(~np.isfinite(np.hstack([grid.points, vectors[name]])).all(axis=1))[
                :1
            ]:
                raise InputError(f"point {point}: its position or its {name!r} is not finite")
            place, (numbers, F) = (
                "cell",
                centre_gradients(grid.points, grid.blocks, vectors[name], reading.deformed),
            )
            note = f"took F = I + ∇u at the centre of each cell, with {name!r} as u"
            note += (
                "" if reading.deformed else "; if the mesh's points have moved by u already, add --deformed"
            )
        else:
            reading.refuse(f"F is the tensor {name!r}", "deformed")
            place, found, columns = tensors[name]
            if not found.numbered:
                reading.refuse(f"{name!r} names its components", "by_columns")
            shape, chosen, places = found.entries(reading.by_columns)
            numbers = np.arange(grid.count(place))
            F = np.zeros((len(numbers), *shape))
            F.reshape(len(F), -1)[:, places] = np.stack([columns[k] for k in chosen], axis=1)
            note = f"took the {place} data {name!r} as F" + f", {ROW_BY_ROW}" * (
                found.numbered and not reading.by_columns
            )
    for number in numbers[~np.isfinite(F).all(axis=(1, 2))][:1]:
        raise InputError(f"{place} {number}: F is not finite")
    notes = [*grid.notes, note]
    if F.shape[1:] == (3, 3) and not F[:, 2].any() and not F[:, :, 2].any():
        F = F[:, :2, :2]  # plane codes pad their tensors for ParaView
        notes.append("read F as 2×2, since its third row and column are 0 throughout")
    if left := grid.count(place) - len(numbers):
        notes.append(f"left out {left:,} cell(s) of a lower dimension")

    def blocks() -> Iterator[Points]:
        for start in range(0, len(F), BLOCK):
            part = numbers[start : start + BLOCK]
            yield Points(F[start : start + BLOCK], part + 1, {place: list(map(str, part.tolist()))})

    return Source(F.shape[1:], blocks(), tuple(notes), ResultMesh(grid, place, numbers, name in vectors))


def _tensors(grid: Grid, place: str) -> Iterator[tuple[Field, list[Array]]]:
    """Arrays with a component for each entry, and groups of scalars such as F_11, F_12, …"""
    scalars = {
        name: values.ravel() for name, values in grid.data[place].items() if values.shape[1:] in ((), (1,))
    }
    yield from ((found, list(scalars.values())) for found in fields_in(list(scalars)) if found.whole)
    for name, values in grid.data[place].items():
        if values.shape[1:] in ((4,), (5,), (9,)):
            labels = grid.components.get((place, name), [])[: values.shape[1]]
            named = [found for found in fields_in(labels, bare_digits=True) if not found.numbered]
            for found in named or fields_in([f"F:{k}" for k in range(values.shape[1])]):
                if found.whole and len(found.indices) == values.shape[1]:
                    yield replace(found, name=name), list(values.T)
