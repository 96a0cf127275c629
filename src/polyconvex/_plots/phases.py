"""Phase diagrams: where in a two-parameter slice the material forms microstructure."""

from typing import TYPE_CHECKING, Any

import numpy as np

from polyconvex._algebra.floats import Array
from polyconvex._energy.energy import Energy, checked_energy
from polyconvex._envelope.api import envelope
from polyconvex._envelope.result import Envelope
from polyconvex._errors import InputError
from polyconvex._plots.canvas import LEGEND, OPEN_COLOUR, axes, check_axes
from polyconvex._plots.slices import Family, Ranges, Slice

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_UNIFORM = "#f6f1e7"


def plot_phases(
    W: Energy,
    F: Family,
    ranges: Ranges,
    *,
    show: str = "gap",
    samples: int = 101,
    ax: "Axes | None" = None,
    **options: Any,
) -> "Axes":
    """Draw a slice, as in plot_phases(W, "diag(x, y)", {"x": (0, 2), "y": (0, 2)}), and return the axes.

    F is text or a function of the two variables. `show` is "gap", for W minus its envelope, or "atoms", for
    their number in the measure that was found. Open brackets are red. `options` go to `envelope`.
    """
    check_axes(ax)
    if show not in ("gap", "atoms"):
        raise InputError(f"show must be 'gap' or 'atoms', not {show!r}")
    grid = Slice(F, ranges, 2, samples)
    grid.check_shape(checked_energy(W).shape)
    r = envelope(W, grid.F, **options)
    ax = axes(ax)
    relaxed = r.closed & np.isfinite(r.value) & ~r.equals_energy
    regions = [
        (r.closed & r.equals_energy, _UNIFORM, "no microstructure"),
        (r.closed & (r.value == np.inf), "0.75", "envelope = +∞"),
        (r.closed & (r.value == -np.inf), "#3b1f5e", "envelope = −∞"),
        (~r.closed, OPEN_COLOUR, f"open bracket ({np.sum(~r.closed):,})"),
    ]
    if show == "atoms":
        _atoms(ax, grid, r, relaxed)
    else:
        _gap(ax, grid, r, relaxed & np.isfinite(r.energy))
        regions.append((relaxed & np.isinf(r.energy), "#e9b44c", "W = +∞, envelope finite"))
    _regions(ax, grid, [region for region in regions if region[0].any()])
    if 0 < np.sum(~r.closed) <= r.closed.size / 20:  # a single cell of a fine grid is too small to see
        i, j = np.nonzero(~r.closed)
        ax.plot(
            grid.values[0][i],
            grid.values[1][j],
            "x",
            color=OPEN_COLOUR,
            markersize=4,
            scalex=False,
            scaley=False,
        )
    ax.set_xlabel(grid.names[0], parse_math=False)
    ax.set_ylabel(grid.names[1], parse_math=False)
    ax.set_box_aspect(1)
    return ax


def _cells(ax: "Axes", grid: Slice, values: Array, chosen: Array, **style: Any) -> Any:
    return ax.pcolormesh(
        *grid.values, np.ma.array(values, mask=~chosen).T, shading="nearest", rasterized=True, **style
    )


def _palette() -> Any:
    from matplotlib import colormaps, colors

    return colors.ListedColormap(colormaps["YlGnBu"](np.linspace(0.24, 1, 256)))


def _gap(ax: "Axes", grid: Slice, r: Envelope, chosen: Array) -> None:
    if not chosen.any():
        return
    gap = np.subtract(r.energy, r.value, out=np.zeros(chosen.shape), where=chosen)
    label = f"W − {r.kind} envelope"
    ax.figure.colorbar(
        _cells(ax, grid, gap, chosen, cmap=_palette(), vmin=0, label=label), ax=ax, label=label
    )
    levels = np.linspace(0, gap.max(), 9)[1:-1]
    ax.contour(
        *grid.values, np.ma.array(gap, mask=~chosen).T, levels, colors="white", linewidths=0.5, alpha=0.6
    )


def _atoms(ax: "Axes", grid: Slice, r: Envelope, chosen: Array) -> None:
    if not chosen.any():
        return
    counts = np.count_nonzero(r.weights, axis=-1)
    found = np.arange(counts[chosen].min(), counts[chosen].max() + 1)
    colours = _palette().resampled(max(len(found), 2))
    cells = _cells(
        ax,
        grid,
        counts,
        chosen,
        cmap=colours,
        vmin=found[0] - 0.5,
        vmax=found[0] + colours.N - 0.5,
        label="atoms",
    )
    ax.figure.colorbar(cells, ax=ax, ticks=found.tolist(), label="atoms")


def _regions(ax: "Axes", grid: Slice, regions: list[tuple[Array, str, str]]) -> None:
    from matplotlib.colors import ListedColormap
    from matplotlib.patches import Patch

    for chosen, colour, label in regions:
        _cells(ax, grid, np.zeros(chosen.shape), chosen, cmap=ListedColormap([colour]), label=label)
    if regions:
        patches = [
            Patch(facecolor=colour, edgecolor="0.4", linewidth=0.5, label=label)
            for _, colour, label in regions
        ]
        ax.legend(handles=patches, **LEGEND)
