"""W and its envelope along a path."""

from typing import TYPE_CHECKING, Any

import numpy as np

from polyconvex._algebra.floats import Array
from polyconvex._energy.energy import Energy, checked_energy
from polyconvex._envelope.api import envelope
from polyconvex._plots.canvas import LEGEND, OPEN_COLOUR, axes, check_axes
from polyconvex._plots.slices import Family, Ranges, Slice

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BLUE = "#1f5fa8"


def plot_path(
    W: Energy, F: Family, ranges: Ranges, *, samples: int = 201, ax: "Axes | None" = None, **options: Any
) -> "Axes":
    """Draw W and its envelope at F, as in plot_path(W, "1 t; 0 1", {"t": (-1, 1)}), and return the axes.

    F is text or a function of the variable. The curve of the envelope joins closed brackets only; open ones
    are red bars. `options` go to `envelope`.
    """
    check_axes(ax)
    path = Slice(F, ranges, 1, samples)
    path.check_shape(checked_energy(W).shape)
    r, t = envelope(W, path.F, **options), path.values[0]
    ax = axes(ax)
    energy, value = _finite(r.energy), np.where(r.closed, _finite(r.value), np.nan)
    ax.plot(t, energy, color="0.15", linewidth=1.2, linestyle="--", label="W", zorder=3, **_dots(energy))
    ax.plot(t, value, color=_BLUE, linewidth=2.2, label=f"{r.kind} envelope", **_dots(value))
    if (relaxed := np.isfinite(energy - value) & ~r.equals_energy).any():
        ax.fill_between(
            t, value, energy, where=relaxed, color=_BLUE, alpha=0.15, lw=0, label="microstructure"
        )
    if (outside := np.isinf(r.energy) & np.isfinite(value)).any():
        _shade(ax, t, outside, color="#f6e1b7", label="W = +∞, envelope finite")
    for infinity, label, colour in ((np.inf, "+∞", "0.85"), (-np.inf, "−∞", "#c9b8de")):
        if (chosen := r.closed & (r.value == infinity)).any():
            _shade(ax, t, chosen, color=colour, label=f"envelope = {label}")
    if not r.closed.all():
        _open_brackets(ax, t[~r.closed], r.lower[~r.closed], r.upper[~r.closed])
    ax.set_xlim(t[0], t[-1])
    ax.set_xlabel(path.names[0], parse_math=False)
    ax.set_ylabel("energy")
    ax.legend(**LEGEND)
    return ax


def _finite(values: Array) -> Array:
    return np.where(np.isfinite(values), values, np.nan)


def _dots(values: Array) -> dict[str, Any]:
    """A value between two gaps has no line, so it gets a dot."""
    known = np.pad(np.isfinite(values), 1)
    alone = known[1:-1] & ~known[:-2] & ~known[2:]
    return {"marker": ".", "markevery": alone.tolist()} if alone.any() else {}


def _shade(ax: "Axes", t: Array, chosen: Array, **style: Any) -> None:
    edges = np.stack([t - (t[1] - t[0]) / 2, t + (t[1] - t[0]) / 2], axis=1).ravel()
    ax.fill_between(
        edges,
        0,
        1,
        where=chosen.repeat(2).tolist(),
        transform=ax.get_xaxis_transform(),
        lw=0,
        zorder=0,
        **style,
    )


def _open_brackets(ax: "Axes", t: Array, lower: Array, upper: Array) -> None:
    """An infinite end runs to the frame. The marks keep the narrowest bracket visible."""
    ends = np.concatenate([lower, upper])
    ax.plot(np.tile(t, 2), _finite(ends), "_", color=OPEN_COLOUR, markersize=5, markeredgewidth=1.5, zorder=4)
    bottom, top = ax.set_ylim(ax.get_ylim())
    label = f"open bracket ({len(t)})"
    ax.vlines(
        t, lower.clip(bottom, top), upper.clip(bottom, top), color=OPEN_COLOUR, lw=1, alpha=0.6, label=label
    )
