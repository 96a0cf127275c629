"""Names of columns that stand elsewhere than in a header: in comments, or between the steps of a log."""

import re
from collections.abc import Iterable, Iterator, Sequence

from polyconvex._errors import InputError
from polyconvex._tables.cells import Row, trimmed
from polyconvex._tables.fields import fields_in
from polyconvex._tables.layout import is_comment, is_data, uncommented

_FEBIO = re.compile(r"\s*\*(Step|Time|Data)\s*=(.*)")
# MTest writes "# first column: time", then "# 2 column: 1th component of the deformation gradient (FXX)".
_ONE_COLUMN = re.compile(
    r"\s*[#%]+\s*(?:(first|[0-9]{1,4})(?:st|nd|rd|th)? +column|col(?:umn|\.)? *([0-9]{1,4}))\s*[:=]\s*(.*)",
    re.IGNORECASE,
)
_WORD = re.compile(r"[^\s,;|()\[\]'\"#%=]+(?:[(\[][0-9]+(?:, ?|\]\[)?[0-9]*[)\]])?")


def with_legend(head: list[Row], lines: Sequence[str]) -> list[Row]:
    """The first rows, with a header in place of comments that name the columns of the first point."""
    start = next((k for k, (_, cells) in enumerate(head) if is_data(cells)), 0)
    if not start:
        return head
    width = max(k + 1 for k, cell in enumerate(head[start][1]) if trimmed(cell))
    comments = {
        k: lines[row - 1] for k, (row, cells) in enumerate(head[:start]) if cells and is_comment(cells)
    }
    if any(fields_in(cells) for k, (_, cells) in enumerate(head[:start]) if k not in comments):
        return head
    if names := _one_a_line(comments.values(), width):
        return [(head[start - 1][0], names), *head[start:]]
    for k, line in reversed(comments.items()):
        if names := _in_one_line(line, uncommented(head[k][1]), width):
            return [(head[k][0], [f"#{names[0]}", *names[1:]]), *head[k + 1 :]]
    return head


def _one_a_line(lines: Iterable[str], width: int) -> list[str]:
    names = {}
    for match in filter(None, map(_ONE_COLUMN.match, lines)):
        place, text = (match[1] or match[2]).lower(), match[3].strip()
        short = re.search(r"\s\((\w{3,})\)$", text)
        names[1 if place == "first" else int(place)] = short[1] if short else text
    first = int(0 not in names)
    header = [names.get(k + first, "") for k in range(max(width, max(names, default=0) + 1 - first))]
    return header if any(len(found.indices) > 1 for found in fields_in(header)) else []


def _in_one_line(line: str, cells: list[str], width: int) -> list[str]:
    """As in "# columns: F11, F22, …", whatever separates the numbers below."""
    if any(found.whole for found in fields_in(cells, True)) and len(cells) == width:
        return []
    words = _WORD.findall(line)
    listed = _WORD.findall(re.split(r":\s|=", line)[-1])
    for found in fields_in(words, True):
        if found.whole and len(found.indices) == width > 1:
            return [words[column] for column in found.indices]
    return listed if len(listed) == width > 1 and any(f.whole for f in fields_in(listed, True)) else []


def febio_names(lines: Sequence[str]) -> list[str] | None:
    """What FEBio's data record holds after each element's number, or None for any other file."""
    marks = {match[1]: match[2] for match in map(_FEBIO.match, reversed(lines)) if match}
    if "Data" not in marks:
        return None
    names = _split(marks["Data"])
    if not any(found.whole for found in fields_in(names)):
        raise InputError(
            f"this FEBio record is called {marks['Data'].strip()[:80]!r}, which lists no whole F. "
            'Ask for data="Fxx;Fxy;Fxz;Fyx;Fyy;Fyz;Fzx;Fzy;Fzz" with no name, or put that list after *Data ='
        )
    return names


def febio_rows(rows: Iterable[Row], separator: str, names: list[str]) -> Iterator[Row]:
    """The record as a table, with each point's step and time in front."""
    marks = {"Step": "", "Time": ""}
    for row, cells in rows:
        if match := cells and "*" in cells[0] and _FEBIO.match(separator.join(cells)):
            marks[match[1]] = match[2].strip()
            if match[1] == "Data":
                if _split(match[2]) != names:
                    raise InputError(f"row {row}: this step holds other data than the first")
                yield row, ["step", "time", "element", *names]
        elif cells and is_comment(cells):
            yield row, cells
        elif "Data" in marks and any(map(trimmed, cells)):
            yield row, [marks["Step"], marks["Time"], *cells]


def _split(text: str) -> list[str]:
    return re.findall(r"[^;,\s\"]+", text)
