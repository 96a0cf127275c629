"""Axes to draw on, and picture files. Matplotlib is an extra, so it is imported only when needed."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from polyconvex._errors import InputError
from polyconvex._io.atomic import check_writable, write_bytes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

OPEN_COLOUR = "#e4002b"  # kept for open brackets in every picture
# Below the axes, where it can hide no open bracket.
LEGEND: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.12), "ncols": 2, "frameon": False}
_SIZE = (6.4, 5.2)
_UNDATED: dict[str, Any] = {".png": {}, ".pdf": {"CreationDate": None}, ".svg": {"Date": None}}


def check_axes(ax: Any) -> None:
    try:
        from matplotlib.axes import Axes
    except ImportError:
        raise InputError(
            "pictures need Matplotlib, the extra polyconvex[plot]: pip install matplotlib"
        ) from None
    if not isinstance(ax, Axes | None):
        raise InputError(f"ax must be Matplotlib axes, not {type(ax).__name__}")


def axes(ax: "Axes | None") -> "Axes":
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(figsize=_SIZE, layout="constrained")[1]


@contextmanager
def picture(path: Path) -> Iterator["Axes"]:
    """Axes that need no display, saved when the block ends well."""
    check_axes(None)
    check_writable(path)
    if (suffix := path.suffix.lower()) not in _UNDATED:
        raise InputError(f"cannot write {path}: the name of a picture ends in .png, .pdf or .svg")
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    figure, data = Figure(figsize=_SIZE, layout="constrained"), io.BytesIO()
    yield figure.add_subplot()
    with rc_context({"svg.hashsalt": "polyconvex"}):  # the same picture gives the same file
        figure.savefig(data, format=suffix[1:], dpi=160, bbox_inches="tight", metadata=_UNDATED[suffix])
    write_bytes(path, data.getvalue())
