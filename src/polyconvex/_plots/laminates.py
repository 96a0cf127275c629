"""A sketch of a laminate."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from polyconvex._algebra.floats import Array
from polyconvex._errors import InputError
from polyconvex._laminates.laminates import Laminate
from polyconvex._laminates.microstructure import Microstructure
from polyconvex._plots.canvas import OPEN_COLOUR, axes, check_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PIXELS = 1000
_FINER = 4  # each level of layers is this much finer than the last
_LISTED = 8
_COLOURS = ("#1f5fa8", "#9cc7ec", "#d98e04", "#f7dc9a", "#2a7f62", "#a5dbc3", "#6a4c93", "#cdbce6")


def plot_laminate(found: Microstructure, *, ax: "Axes | None" = None) -> "Axes":
    """Sketch the result of `microstructure` as a section of the reference body, and return the axes.

    Directions and volume fractions are true, and the layers' widths are not: each level is infinitely finer
    than the last. The title is red where the laminate leaves the bracket open.
    """
    check_axes(ax)
    if not isinstance(found, Microstructure):
        raise InputError(
            f"plot_laminate takes the result of microstructure(W, F), not {type(found).__name__}"
        )
    from matplotlib.colors import to_rgb
    from matplotlib.patches import Patch

    ax, leaves, plane = axes(ax), found.laminate.leaves, _section(found.laminate)
    ticks = (np.arange(_PIXELS) + 0.5) / _PIXELS
    places = np.stack(np.meshgrid(ticks, ticks), axis=-1).reshape(-1, 2)
    numbers = _leaf_numbers(found.laminate, places, plane, 1 / (_FINER + 2 * (found.laminate.depth == 1)))
    colours = np.array([to_rgb(_COLOURS[k % len(_COLOURS)]) for k in range(len(leaves))])
    colours *= 0.75 ** (np.arange(len(leaves)) // len(_COLOURS))[:, None]
    ax.imshow(colours[numbers.reshape(_PIXELS, _PIXELS)], origin="lower", extent=(0, 1, 0, 1))
    listed = sorted(np.argsort([-leaf.weight for leaf in leaves], kind="stable")[:_LISTED])
    ax.legend(
        handles=[Patch(color=tuple(colours[k]), label=_described(leaves[k])) for k in listed],
        title="volume, F" + f" (largest {_LISTED} of {len(leaves)})" * (len(leaves) > _LISTED),
        loc="center left",
        bbox_to_anchor=(1, 0.5),
        frameon=False,
        prop={"family": "monospace", "size": 8},
        labelspacing=0.9,
    )
    names = [f"direction ({', '.join(f'{x + 0:.2g}' for x in v.round(2))})" if v.any() else "" for v in plane]
    ax.set(xticks=[], yticks=[], xlabel=names[0], ylabel=names[1])
    if not found.envelopes_agree:
        ax.set_title(f"open bracket: [{found.lower:.7g}, {found.upper:.7g}]", color=OPEN_COLOUR)
    elif np.isfinite(found.upper):
        energy = found.upper if abs(found.upper) > found.envelope.tol * found.envelope.scale else 0
        ax.set_title(
            f"{'this laminate' if len(leaves) > 1 else 'F itself'} attains the envelope, {energy:.6g}"
        )
    else:
        ax.set_title(f"the envelope is {'+∞' if found.upper > 0 else '−∞'}")
    return ax


def _normals(node: Laminate) -> Iterator[Array]:
    if node.children:
        yield node.normal
    for child in node.children:
        yield from _normals(child)


def _section(root: Laminate) -> Array:
    """Two orthonormal directions whose plane cuts every family of layers: along the axes, if that will do."""
    side = root.matrix.shape[1]
    if side <= 2 or not root.children:
        return np.eye(2, side)
    normals = np.array(list(_normals(root)))
    upright = [np.eye(side)[[i, j]] for i in range(side) for j in range(i + 1, side)]
    tilted = np.linalg.qr(np.random.default_rng(0).standard_normal((200, side, 2)))[0].mT

    def least_cut(plane: Array) -> float:
        return float(np.linalg.norm(normals @ plane.T, axis=1).min())

    best = max(upright, key=least_cut)
    return best if least_cut(best) > 0.5 else max([best, *tilted], key=least_cut)


def _leaf_numbers(node: Laminate, places: Array, plane: Array, period: float) -> Array:
    numbers = np.zeros(len(places), dtype=int)
    if node.children:
        first, second = node.children
        inside = places @ (plane @ node.normal) / period % 1 < first.fraction
        numbers[inside] = _leaf_numbers(first, places[inside], plane, period / _FINER)
        numbers[~inside] = len(first.leaves) + _leaf_numbers(second, places[~inside], plane, period / _FINER)
    return numbers


def _described(leaf: Laminate) -> str:
    matrix = np.where(np.abs(leaf.matrix) < 5e-4 * np.abs(leaf.matrix).max(), 0, leaf.matrix)
    rows = [" ".join(f"{entry:7.3g}" for entry in row) for row in matrix]
    return f"{leaf.weight:6.1%} " + f"\n{'':7}".join(rows)
