"""The result of `stable_ranges`."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Generic, TypeVar

from polyconvex._algebra.floats import Array
from polyconvex._stability.stretch_ranges import Ranges, rounded_inwards
from polyconvex._tolerances import POINT_ENDS, RANGE_ENDS

CRITERIA = ("drucker", "elliptic", "polyconvex")
_Entry = TypeVar("_Entry")


@dataclass(frozen=True, eq=False, repr=False)
class _Named(Mapping[str, _Entry], Generic[_Entry]):
    _entries: dict[str, _Entry]

    def __getitem__(self, name: str) -> _Entry:
        return self._entries[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)


@dataclass(frozen=True, eq=False, repr=False)
class CaseRanges(_Named[Ranges]):
    """One load case: for each criterion, the (low, high) ranges of stretch in which it holds.

    `proved` has the parts of those that are proved. `reach` is where the material has a state at all.
    `stretches` and `stress` are the curve of nominal stress, which is NaN elsewhere.
    """

    proved: Mapping[str, Ranges]
    reach: Ranges
    stretches: Array
    stress: Array

    def is_proved(self, criterion: str) -> bool:
        """Whether there are ranges, and each is proved up to within 1% of its ends."""
        return bool(self[criterion]) and all(
            any(_stands_for(part, ends) for part in self.proved[criterion]) for ends in self[criterion]
        )

    def __repr__(self) -> str:
        return f"CaseRanges({dict(self)})"


@dataclass(frozen=True, eq=False, repr=False)
class StableRanges(_Named[CaseRanges]):
    """For each load case that the domain allows, its ranges among the `stretches`. Print it for a table."""

    __module__ = "polyconvex"

    stretches: tuple[float, float]
    notes: tuple[str, ...]

    def __str__(self) -> str:
        rows = [["load case", *CRITERIA]]
        for name, case in self.items():
            cells = [_cell(case, criterion) for criterion in CRITERIA]
            for k in range(max(map(len, cells))):
                rows.append(["" if k else name, *("".join(cell[k : k + 1]) for cell in cells)])
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ["   ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        return "\n".join([*lines, *(f"note: {note}" for note in self.notes)])

    def __repr__(self) -> str:
        return str(self)


def _stands_for(part: tuple[float, float], ends: tuple[float, float]) -> bool:
    """A neighbour's proof does not. Nor does a lone point, around which the criterion may fail faintly."""
    start, stop = max(part[0], ends[0]), min(part[1], ends[1])
    near = 1 + (RANGE_ENDS if start < stop else POINT_ENDS)
    return start <= stop and start <= ends[0] * near and stop * near >= ends[1]


def _cell(case: CaseRanges, criterion: str) -> list[str]:
    if criterion not in case:
        return ["not tested"]
    ranges = rounded_inwards(case[criterion], 3 if criterion == "polyconvex" else 5)
    lines = [range_text(*ends) for ends in ranges] or ["nowhere"]
    if case.is_proved(criterion):
        return [f"{line}, proved" for line in lines]
    parts = rounded_inwards(case.proved[criterion], 3)
    return [
        *(f"{line}, sampled" for line in lines),
        *(
            f"({range_text(low, high)} proved)" for low, high in parts if low < high
        ),  # one stretch says nothing
    ]


def range_text(low: float, high: float) -> str:
    return f"{low:.8g} to {high:.8g}" if low < high else f"only {low:.8g}"
