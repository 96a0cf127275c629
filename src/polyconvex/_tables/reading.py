"""What a caller can say about a file of points, and what a reader gives back."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields
from itertools import chain
from typing import TYPE_CHECKING, Any

import numpy as np

from polyconvex._algebra.floats import Array
from polyconvex._algebra.polynomials import Shape
from polyconvex._errors import InputError, shown
from polyconvex._language.shapes import is_whole

if TYPE_CHECKING:
    from polyconvex._tables.meshes import ResultMesh

BLOCK = 1024
MAX_FILE_BYTES = 2**30  # of a file that is read whole, and of its arrays once they are unpacked


@dataclass(frozen=True)
class Reading:
    """The options of `read_points`."""

    by_columns: bool = False
    decimal_comma: bool = False
    encoding: str | None = None
    sheet: str | None = None
    field: str | None = None
    plane_strain: bool = False
    step: int | None = None
    deformed: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.field, str | None):
            raise InputError(f"field must be a name, not {shown(self.field)}")
        if self.step is not None and not is_whole(self.step):
            raise InputError(f"step must be a whole number, not {shown(self.step)}")

    @property
    def given(self) -> dict[str, Any]:
        values = ((option, getattr(self, option.name)) for option in fields(self))
        return {option.name: value for option, value in values if value != option.default}

    def refuse(self, reason: str, *names: str) -> None:
        """An option that changes nothing would leave its user with a false belief."""
        for name in sorted(self.given.keys() & names):
            raise InputError(f"{reason}, so --{name.replace('_', '-')} does not apply")


@dataclass(frozen=True, eq=False, repr=False)
class Points:
    """Matrices `F` of shape (count, m, n), the `rows` in which they stood, and the other `columns` as text.

    `notes` tells of rows that were left out, and of the reading taken where a file has several.
    """

    F: Array
    rows: Array
    columns: Mapping[str, Sequence[str]] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.F)

    def __repr__(self) -> str:
        notes = f", notes={self.notes}" if self.notes else ""
        return f"Points(count={len(self)}, shape={self.F.shape[1:]}, columns={list(self.columns)}{notes})"


@dataclass(frozen=True)
class Source:
    """An open file: what its start tells, and its points in blocks."""

    shape: Shape
    blocks: Iterator[Points]
    notes: tuple[str, ...] = ()
    mesh: "ResultMesh | None" = None


def joined(blocks: Sequence[Points], notes: Sequence[str]) -> Points:
    return Points(
        np.concatenate([block.F for block in blocks]),
        np.concatenate([block.rows for block in blocks]),
        {name: list(chain.from_iterable(b.columns[name] for b in blocks)) for name in blocks[0].columns},
        (*notes, *(note for block in blocks for note in block.notes)),
    )


def sliced(points: Points, start: int, stop: int) -> Points:
    columns = {name: cells[start:stop] for name, cells in points.columns.items()}
    return Points(points.F[start:stop], points.rows[start:stop], columns)


def size_text(shape: Sequence[int]) -> str:
    return "×".join(map(str, shape))


def check_bytes(count: int, what: str) -> None:
    if count > MAX_FILE_BYTES:
        raise InputError(
            f"{what} {count / 2**30:,.1f} GB, past the limit of 1 GB. "
            "Save a part of it, or save F as text or .npy, which have no limit"
        )
