"""Groups of columns that make up a matrix, and which of them is F."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from polyconvex._algebra.polynomials import Shape
from polyconvex._errors import InputError
from polyconvex._language.shapes import checked_shape
from polyconvex._tables.cells import trimmed

NO_UNIT = re.compile(r"[-–—:]*|1|\.|(\w+)/\1|none|unitless|dimensionless", re.IGNORECASE)
_UNIT = r"(?:\s*(?:\[(?P<unit>.*)\]|\((?P<unit_too>.*)\)))?"
# F12, f_xy, F(1,2), SDV_F12, FRZ
_INDEXED = re.compile(
    r"(?P<name>.*?)[_ .:]?[(\[{]?(?P<i>[0-9xyzrt])(?:[,_ ]|, |\]\[)?(?P<j>[0-9xyzrt])[)\]}]?" + _UNIT,
    re.IGNORECASE,
)
# DAMASK's 1_F and 3x3:1_F, then ParaView's F:0 and the likes of F_1 and F[1]
_NUMBERED = (
    re.compile(r"(?:[0-9][xX][0-9]:)?(?P<k>[0-9]+)_(?P<name>.+)"),
    re.compile(r"(?P<name>.*?[^\W_]\)?)[_ .:]?[(\[]?(?P<k>[0-9]+)[)\]]?"),
)
_CALLED_F = re.compile(r"(.*[^a-z0-9])?(f|dg|dfgrd1?|def(ormation)?[_ -]?grad(ient)?s?)")
_QUALIFIED = re.compile(r"elastic|plastic|thermal|growth|inverse|increment|old|prev")
_PLANE = {(0, 0), (0, 1), (1, 0), (1, 1), (2, 2)}
_LONGEST_NAME = 100


class Entries(NamedTuple):
    """The column `columns[k]` holds the entry `places[k]`, counted row by row. Any others are zero."""

    shape: Shape
    columns: tuple[int, ...]
    places: tuple[int, ...]


@dataclass
class Field:
    """Each of its columns has two indices, or else a number."""

    name: str
    indices: dict[int, tuple[int, ...]] = field(default_factory=dict)
    units: dict[int, str] = field(default_factory=dict)

    @property
    def numbered(self) -> bool:
        return len(next(iter(self.indices.values()))) == 1

    @property
    def plain(self) -> bool:
        """F11, F12, …: the one spelling that may have any shape, and that wins over all others."""
        return self.name == "F" and not self.numbered

    @property
    def whole(self) -> bool:
        try:
            return min(self.entries().shape) > 1 or self.plain
        except InputError:
            return False

    def entries(self, by_columns: bool = False) -> Entries:
        if self.numbered:
            columns = sorted(self.indices, key=self.indices.__getitem__)
            return in_order(columns, (2, 2) if len(columns) == 4 else (3, 3), by_columns)
        first = int((0, 0) not in self.indices.values())  # F00 shows that they count from 0
        found: dict[tuple[int, int], int] = {}
        for column, (i, j) in self.indices.items():
            if min(i, j) >= first and found.setdefault((i - first, j - first), column) != column:
                twin = found[i - first, j - first]
                raise InputError(f"columns {twin + 1} and {column + 1} are both {self.name}{i}{j}")
        m, n = (max((place[axis] for place in found), default=0) + 1 for axis in (0, 1))
        missing = [(i + first, j + first) for i in range(m) for j in range(n) if (i, j) not in found]
        if missing and found.keys() != _PLANE:
            names = ", ".join(f"{self.name}{i}{j}" for i, j in missing[:9])
            raise InputError(f"the header has no column {names}")
        places = sorted(found)
        return Entries(
            checked_shape((m, n)), tuple(map(found.__getitem__, places)), tuple(i * n + j for i, j in places)
        )


def in_order(columns: Sequence[int], shape: Shape, by_columns: bool) -> Entries:
    m, n = shape
    ordered = (columns[j * m + i if by_columns else i * n + j] for i in range(m) for j in range(n))
    return Entries(shape, tuple(ordered), tuple(range(m * n)))


def fields_in(cells: Sequence[str], bare_digits: bool = False) -> list[Field]:
    """The groups among these names, whole or not. With `bare_digits`, 12 is a name like xy."""
    indexed: dict[str, dict[int, re.Match[str]]] = {}
    numbered: dict[str, Field] = {}
    for column, cell in enumerate(cells):
        if len(name := trimmed(cell)) > _LONGEST_NAME:
            continue
        name = unicodedata.normalize("NFKC", name)
        if not name.strip("0123456789+-.,eEdD") and not (bare_digits and name.isdigit() and len(name) == 2):
            continue
        if match := _INDEXED.fullmatch(name):
            indexed.setdefault(match["name"].lower(), {})[column] = match
        if match := _NUMBERED[0].fullmatch(name) or _NUMBERED[1].fullmatch(name):
            numbered.setdefault(match["name"], Field(match["name"])).indices[column] = (int(match["k"]),)
    runs = [[(k + first,) for k in range(count)] for count in (4, 9) for first in (0, 1)]
    return [
        *(found for matches in indexed.values() if (found := _indexed(matches)).indices),
        *(found for found in numbered.values() if sorted(found.indices.values()) in runs),
    ]


def _indexed(matches: dict[int, re.Match[str]]) -> Field:
    pairs = {column: (match["i"] + match["j"]).lower() for column, match in matches.items()}
    axes = "rzt" if "rr" in pairs.values() else "xyz"  # MTest's order for a body of revolution
    name = next(iter(matches.values()))["name"]
    found = Field("F" if name == "f" else name)
    for column, pair in pairs.items():
        if all(index in axes or index in "0123456789" for index in pair):
            found.indices[column] = tuple(axes.find(index) + 1 or int(index) for index in pair)
            found.units[column] = matches[column]["unit"] or matches[column]["unit_too"] or ""
    return found


def is_called_f(name: str) -> bool:
    return bool(_CALLED_F.fullmatch(name.lower())) and not _QUALIFIED.search(name.lower())


def choose(names: Sequence[str], likely: Sequence[str], wanted: str | None, kind: str) -> str:
    """The one of `names` that `wanted` spells, or else the only `likely` one."""
    if wanted is not None:
        same = [name for name in names if name == wanted]
        same = same or [name for name in names if name.lower() == wanted.lower()]
        if len(same) != 1:
            others = f"there are {_listed(names)}" if names else "it has none at all"
            raise InputError(f"{wanted!r} names no single {kind} that could give F; {others}")
        return same[0]
    if len(likely) == 1:
        return likely[0]
    if not names:
        raise InputError(f"it has no {kind} that could give F")
    problem = f"{_listed(likely)} could each give F" if likely else f"no {kind} is called F"
    others = "" if likely else f" If one of {_listed(names)} gives F, say so"
    option = f"--field {(likely or names)[0]!r} (field= in Python)"
    raise InputError(f"{problem}.{others or ' Choose one'}, as in {option}")


def _listed(names: Sequence[str]) -> str:
    return ", ".join(repr(name[:60]) for name in names[:12]) + ", …" * (len(names) > 12)
