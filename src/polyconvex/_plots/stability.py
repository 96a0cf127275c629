"""The stress–stretch curves of the load cases, with the stable ranges below each."""

from typing import TYPE_CHECKING

import numpy as np

from polyconvex._errors import InputError
from polyconvex._plots.canvas import check_axes
from polyconvex._stability.table import CRITERIA, CaseRanges, StableRanges

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_COLOURS = dict(zip(CRITERIA, ("#e69f00", "#009e73", "#1f5fa8"), strict=True))
_SAMPLED = 0.35  # the opacity of a range that is not proved
_COLUMNS = 4
_DECADES = 8  # of stress, beyond those at moderate strain


def plot_stability(ranges: StableRanges, *, figure: "Figure | None" = None) -> "Figure":
    """Draw the result of `stable_ranges`, one panel for each load case, and return the figure."""
    check_axes(None)
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

    if not isinstance(ranges, StableRanges):
        raise InputError(f"ranges must be a result of stable_ranges, not {type(ranges).__name__}")
    if not isinstance(figure, Figure | None):
        raise InputError(f"figure must be a Matplotlib figure, not {type(figure).__name__}")
    if not ranges:
        raise InputError(f"there is nothing to draw: {ranges.notes[0]}")
    if figure is None:
        from matplotlib import pyplot

        figure = pyplot.figure()
    rows = -(-len(ranges) // _COLUMNS)
    columns = -(-len(ranges) // rows)
    figure.clear()
    figure.set_layout_engine("constrained")
    figure.set_size_inches(max(3.1 * columns, 6), 3.2 * rows + 0.4)
    grid = figure.add_gridspec(rows, columns)
    for k, (name, case) in enumerate(ranges.items()):
        panel = grid[k].subgridspec(2, 1, height_ratios=[3.5, 1])
        curve = figure.add_subplot(panel[0])
        bars = figure.add_subplot(panel[1], sharex=curve)
        curve.tick_params(which="both", labelbottom=False)
        curve.set(title=name, ylabel="" if k % columns else "nominal stress", xlim=ranges.stretches)
        _draw_curve(curve, case)
        _draw_bars(bars, case, labelled=not k % columns)
    keys = [
        Patch(color="0.25", label="holds, proved"),
        Patch(color="0.25", alpha=_SAMPLED, label="holds, sampled"),
        Line2D([], [], color="0.15", linestyle=":", label="stress where not elliptic"),
    ]
    figure.legend(handles=keys, loc="outside lower center", ncols=3, frameon=False)
    return figure


def _draw_curve(ax: "Axes", case: CaseRanges) -> None:
    from matplotlib.ticker import FixedLocator, NullLocator

    stretches, stress = case.stretches, case.stress
    elliptic = np.zeros(len(stretches), dtype=bool)
    for low, high in case["elliptic"]:
        elliptic |= (stretches >= low) & (stretches <= high)
    nearest = np.abs(stress[np.argsort(np.abs(np.log(stretches)))])
    nearest = nearest[nearest > 0]
    # Linear for the fifth of the stretches nearest to 1, and logarithmic beyond.
    linear = 10 ** np.ceil(np.log10(np.median(nearest[: 1 + len(nearest) // 5]))) if len(nearest) else 1.0
    shown = np.where(np.abs(stress) < linear * 10**_DECADES, stress, np.nan)
    ax.set_xscale("log")
    ax.set_yscale("asinh", linear_width=linear / 2)
    decades = linear * 10.0 ** np.arange(0, _DECADES + 1, 1 + np.any(np.abs(shown) > 1e3 * linear))
    ax.yaxis.set_major_locator(FixedLocator([*-decades[::-1], 0, *decades]))
    ax.yaxis.set_minor_locator(NullLocator())
    ax.axhline(0, color="0.85", linewidth=0.8)
    ax.plot(stretches, shown, color="0.15", linestyle=":", linewidth=1.2)
    ax.plot(stretches, np.where(elliptic, shown, np.nan), color="0.15", linewidth=1.8)


def _draw_bars(ax: "Axes", case: CaseRanges, labelled: bool) -> None:
    from matplotlib.ticker import AutoLocator, LogLocator, NullFormatter

    for k, criterion in enumerate(CRITERIA):
        for ranges, alpha in ((case.get(criterion, ()), _SAMPLED), (case.proved.get(criterion, ()), 1.0)):
            spans = [(low, high - low) for low, high in ranges]
            ax.broken_barh(spans, (k - 0.36, 0.72), color=_COLOURS[criterion], alpha=alpha, linewidth=0.6)
    ax.set(ylim=(len(CRITERIA) - 0.4, -0.6), xlabel="stretch")
    ax.set_yticks(range(len(CRITERIA)), CRITERIA if labelled else [""] * len(CRITERIA))
    span = case.stretches[-1] / case.stretches[0]
    ax.xaxis.set_major_locator(
        AutoLocator() if span < 10 else LogLocator(subs=(1, 3) if span < 1e3 else (1,))
    )
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_formatter(NullFormatter())
