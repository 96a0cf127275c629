"""The hyperelastic cards in an input deck of Abaqus or CalculiX, as they are written."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from decimal import Decimal
from pathlib import Path
from typing import IO

from polyconvex._errors import InputError
from polyconvex._language.tokens import MINUS_SIGNS
from polyconvex._tables.cells import trimmed
from polyconvex._tables.decoding import encoding_of, opened, printable, text_lines

_MAX_INCLUDES, _MAX_DEPTH, _MAX_LINES = 1000, 10, 100
_CARDS = ("HYPERELASTIC", "HYPERFOAM", "ANISOTROPICHYPERELASTIC")
_INELASTIC = ("VISCOELASTIC", "MULLINSEFFECT", "HYSTERESIS", "PLASTIC", "CREEP", "EXPANSION")
_NUMBER = re.compile(r"[-+]?([0-9]{1,40}\.?[0-9]{0,40}|\.[0-9]{1,40})(e[-+]?[0-9]{1,3})?")
_MINUS = str.maketrans(MINUS_SIGNS, "-" * len(MINUS_SIGNS))


@dataclass
class Keyword:
    """Names are in capitals, without blanks. Each line of data has the place that messages give for it."""

    place: str
    name: str
    options: dict[str, str]
    lines: list[tuple[str, str]] = field(default_factory=list)


@dataclass
class Material:
    name: str
    cards: list[Keyword] = field(default_factory=list)
    inelastic: list[str] = field(default_factory=list)


class Deck:
    """Nodes and elements stream past, so a deck may have any size."""

    def __init__(self, file: IO[bytes], path: Path) -> None:
        self.notes: list[str] = []
        self._materials, self._includes = [Material("")], 0
        self._parameters: dict[str, str] = {}
        keyword = None
        for item in self._items(file, path, ()):
            if isinstance(item, Keyword):
                keyword, material = item, self._materials[-1]
                if item.name == "MATERIAL":
                    self._materials.append(Material(item.options.get("NAME", "")))
                elif item.name in _CARDS:
                    material.cards.append(item)
                elif item.name in _INELASTIC:
                    material.inelastic.append(item.name)
            elif keyword and keyword.name == "PARAMETER":
                name, _, value = item[1].partition("#")[0].partition("=")
                self._parameters[name.strip()] = value.strip()
            elif keyword and keyword.name in _CARDS and len(keyword.lines) < _MAX_LINES:
                keyword.lines.append(item)

    def material(self, name: str | None) -> Material:
        """The one with a hyperelastic card, or the one of that name in any letter case."""
        found = [material for material in self._materials if material.cards]
        names = ", ".join(repr(material.name[:80]) for material in found[:20])
        if not found:
            raise InputError("; ".join(["it has no *HYPERELASTIC or *HYPERFOAM card", *self.notes]))
        if name is None and len(found) > 1:
            raise InputError(
                f"it has the hyperelastic materials {names}. Choose one: write :{printable(found[0].name)} "
                "after the file's name (material= in Python)"
            )
        found = [m for m in found if name is None or m.name.casefold() == name.strip().casefold()]
        if not found:
            raise InputError(f"it has no hyperelastic material {name!r}, only {names}")
        if len(cards := [card for material in found for card in material.cards]) > 1:
            raise InputError(f"{cards[0].place} and {cards[1].place} both define this material; keep one")
        return found[0]

    def number(self, place: str, cell: str) -> Decimal:
        """An empty cell is 0, as for the solvers."""
        text = trimmed(cell)
        if named := re.fullmatch(r"<(\w+)>", text):
            text = self._parameters.get(named[1], text)
        plain = text.translate(_MINUS).lower().replace("d", "e") or "0"
        if not _NUMBER.fullmatch(plain):
            advice = "*PARAMETER must set it to a plain number" if named else "put commas between numbers"
            raise InputError(f"{place}: {trimmed(cell)[:40]!r} is not a number; {advice}")
        return Decimal(plain)

    def _items(
        self, file: IO[bytes], path: Path, outer: tuple[Path, ...]
    ) -> Iterator[Keyword | tuple[str, str]]:
        """Keywords and lines of data, with each included file in its place."""
        encoding = encoding_of(file.read(4096))
        file.seek(0)
        where = f" of {path.name}" if outer else ""
        for row, line in _joined(text_lines(file, encoding)):
            if line[0] != "*":
                yield f"line {row}{where}", line
            elif (keyword := _keyword(f"line {row}{where}", line)).name != "INCLUDE":
                yield keyword
            else:
                yield from self._included(keyword, (*outer, path))

    def _included(self, keyword: Keyword, outer: tuple[Path, ...]) -> Iterator[Keyword | tuple[str, str]]:
        name = keyword.options.get("INPUT", "").replace("\\", "/")
        self._includes += 1
        if len(outer) > _MAX_DEPTH or self._includes > _MAX_INCLUDES:
            raise InputError(
                f"{keyword.place}: *INCLUDE passes the limit of {_MAX_DEPTH} levels or {_MAX_INCLUDES} files"
            )
        # The solvers look in the folder of the job, which is mostly that of the deck.
        paths = [path for path in (outer[0].parent / name, outer[-1].parent / name) if path.is_file()]
        if not paths:
            self.notes.append(f"{keyword.place} includes {name[:200]!r}, which is missing")
            return
        with opened(paths[0]) as file:
            yield from self._items(file, paths[0], outer)


def is_deck(text: str) -> bool:
    return bool(re.search(r"\A\s*\*|^[ \t]*\*[ \t]*(hyperelastic|hyperfoam)\b", text, re.I | re.M))


def _joined(lines: Iterator[str]) -> Iterator[tuple[int, str]]:
    """Without comments and empty lines. A keyword's line that ends in a comma goes on in the next."""
    start, held = 0, ""
    for row, line in enumerate(map(trimmed, lines), start=1):
        if not line or line.startswith(("**", "```")):
            continue
        if held and line[0].isalpha() and len(held) < 10_000:
            row, line = start, held + line
        elif held:
            yield start, held
        start, held = row, line if line[0] == "*" and line[-1] == "," else ""
        if not held:
            yield row, line
    if held:
        yield start, held


def _keyword(place: str, line: str) -> Keyword:
    name, *options = re.findall(r'(?:"[^"]*"|[^,])+', line[1:]) or [""]
    pairs = (option.partition("=") for option in options if trimmed(option))
    return Keyword(
        place, _squeezed(name), {_squeezed(key): trimmed(value).strip('"') for key, _, value in pairs}
    )


def _squeezed(name: str) -> str:
    return re.sub(rf"[-\s_{MINUS_SIGNS}]", "", name).upper()
