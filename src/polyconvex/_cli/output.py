"""What the commands print: strict JSON, or a short table for people."""

import json
import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import typer
from numpy.typing import ArrayLike
from rich.console import Console
from rich.table import Table
from rich.text import Text

from polyconvex._runtime.progress import hidden


def print_json(fields: Mapping[str, Any]) -> None:
    """Infinities become "inf" and "-inf", and undefined numbers null."""
    print_text(json.dumps(_plain(fields), allow_nan=False))


def print_text(text: str, err: bool = False) -> None:
    """All that a command prints goes through here, so that it never lands on the line of progress."""
    with hidden():
        typer.echo(text, err=err)


def print_report(rows: Iterable[tuple[str, str]]) -> None:
    """Labelled rows. The text is never read as markup, and wraps only on a terminal."""
    table = Table.grid(padding=(0, 2))
    table.add_column(style="bold", no_wrap=True)
    table.add_column(overflow="fold")
    for label, text in rows:
        table.add_row(Text(label), Text(text))
    console = Console()
    if not console.is_terminal:
        console.width = 10_000
    with console.capture() as captured:
        console.print(table)
    print_text("\n".join(line.rstrip() for line in captured.get().splitlines()))


def matrix_lines(matrix: ArrayLike, noise: float = 0.0) -> str:
    """A matrix in aligned columns, with entries that are round-off, or below `noise`, shown as 0."""
    values = np.asarray(matrix, dtype=float)
    values = np.where(np.abs(values) <= max(noise, 1e-12 * np.abs(values).max()), 0.0, values)
    cells = [[f"{value:.7g}" for value in row] for row in values]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("[" + "  ".join(map(str.rjust, row, widths)) + "]" for row in cells)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value
