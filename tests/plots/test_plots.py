"""What the pictures show, read back from the axes and compared with closed forms."""

import sys
from dataclasses import replace

import known
import numpy as np
import pytest
from matplotlib.figure import Figure

import polyconvex as pc
from polyconvex._cli.main import app
from polyconvex._plots import paths, phases

WELL = pc.Energy(known.DOUBLE_WELL, (2, 2))
SQUARE = {"x": (0, 1.5), "y": (0.1, 0.8)}


@pytest.fixture
def ax():
    return Figure().add_subplot()


def drawn(ax):
    return {artist.get_label(): artist for artist in (*ax.lines, *ax.collections)}


def red_pixels(ax):
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    ax.get_legend().remove()
    canvas = FigureCanvasAgg(ax.figure)
    canvas.draw()
    red, green, blue, _ = np.moveaxis(np.asarray(canvas.buffer_rgba()), -1, 0)
    return np.sum((red > 200) & (green < 90) & (blue < 120))


@pytest.mark.parametrize(
    "F",
    [
        "θ 0; 0 cos(pi/3)",
        "diag(θ, 1/2)",
        "[[θ, 0], [0, 2^-1]]",
        "2θ − θ, 0; 0, 0.5",
        lambda t: np.diag([t, 0.5]),
    ],
)
def test_a_path_shows_the_energy_and_its_envelope(ax, F):
    assert pc.plot_path(WELL, F, {"θ": (-1.5, 1.5)}, samples=41, ax=ax) is ax
    t, energy = drawn(ax)["W"].get_data()
    assert energy == pytest.approx((t**2 - 0.75) ** 2)
    assert drawn(ax)["polyconvex envelope"].get_ydata() == pytest.approx((t**2 - 0.75).clip(0) ** 2, abs=1e-7)
    assert ax.get_xlabel() == "θ"


def test_a_phase_diagram_shows_the_gap(ax):
    pc.plot_phases(WELL, "x y; 0 0", SQUARE, samples=12, ax=ax)
    x, y = np.meshgrid(*(np.linspace(*ends, 12) for ends in SQUARE.values()))
    gap, inside = drawn(ax)["W − polyconvex envelope"].get_array(), x**2 + y**2 < 1
    assert np.array_equal(gap.mask, ~inside)
    assert gap.compressed() == pytest.approx((x**2 + y**2 - 1)[inside] ** 2, abs=1e-7)
    assert np.array_equal(drawn(ax)["no microstructure"].get_array().mask, inside)
    assert red_pixels(ax) == 0


def test_a_phase_diagram_shows_the_atoms(ax):
    W = known.two_well([[1, 1], [0, 1]], [[1, -1], [0, 1]])
    pc.plot_phases(W, "1 x; y 1", SQUARE, show="atoms", samples=8, ax=ax)
    assert set(drawn(ax)["atoms"].get_array().compressed()) == {2}


@pytest.mark.parametrize("show", ["path", "gap", "atoms"])
def test_one_narrow_open_bracket_among_many_is_visible(ax, monkeypatch, show):
    def envelope(W, F):
        result = pc.envelope(W, F)
        closed = result.closed.copy()
        closed.flat[closed.size // 2] = False
        return replace(result, closed=closed)

    monkeypatch.setattr(paths if show == "path" else phases, "envelope", envelope)
    if show == "path":
        pc.plot_path(WELL, "diag(t, 0)", {"t": (0, 2)}, ax=ax)
    else:
        pc.plot_phases(WELL, "diag(x, y)", SQUARE, show=show, ax=ax)
    assert "open bracket (1)" in [text.get_text() for text in ax.get_legend().get_texts()]
    assert red_pixels(ax) > 8


def test_a_bracket_without_a_lower_bound_runs_to_the_frame(ax):
    pc.plot_path(
        pc.Energy(known.MOTZKIN, (1, 2)), "t 0", {"t": (0, 1)}, samples=2, ax=ax, reduce=False, order=3
    )
    assert np.isnan(drawn(ax)["polyconvex envelope"].get_ydata()).all()
    assert [bar[0, 1] for bar in drawn(ax)["open bracket (2)"].get_segments()] == [ax.get_ylim()[0]] * 2


def test_infinite_values_are_regions_of_their_own(ax):
    W = pc.Energy("F11^2", (1, 1), domain="1 <= F11^2 <= 4")
    pc.plot_path(W, "t", {"t": (0, 3)}, samples=3, ax=ax)
    assert {"envelope = +∞", "W = +∞, envelope finite"} <= drawn(ax).keys()


def test_the_sketch_has_the_laminate_s_direction_and_fractions(ax):
    found = pc.microstructure(known.two_well([[1, 1], [0, 1]], np.eye(2)), [[1, 0.25], [0, 1]])
    image = pc.plot_laminate(found, ax=ax).images[0].get_array()
    assert (image == image[:, :1]).mean() > 0.99  # the layers are horizontal
    shares = np.unique(image[:, 0], axis=0, return_counts=True)[1] / len(image)
    assert sorted(shares) == pytest.approx([0.25, 0.75], abs=0.01)
    assert "attains" in ax.get_title()
    assert "open bracket" in pc.plot_laminate(replace(found, envelopes_agree=False), ax=ax).get_title()


def test_the_section_cuts_every_level_of_layers(ax):
    found = pc.microstructure(pc.Energy(known.SAINT_VENANT), np.diag([0.5, 0.6, 0.7]))
    image = pc.plot_laminate(found, ax=ax).images[0].get_array()
    shares = np.unique(np.asarray(image) @ [1, 256, 256**2], return_counts=True)[1] / image[..., 0].size
    assert sorted(shares) == pytest.approx(sorted(leaf.weight for leaf in found.laminate.leaves), abs=0.02)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"F": "t 0; 0 s"}, "'s' is not a variable"),
        ({"F": "1 0; 0 1"}, "does not depend"),
        ({"F": "diag(t, 1/t)"}, "not a finite number at t = 0"),
        ({"F": "t 0; 0 1 - t"}, "commas"),
        ({"F": "diag(t, 1, 1)"}, "shape"),
        ({"F": "diag(t, det(t))"}, "may use"),
        ({"F": np.eye(2)}, "text"),
        ({"ranges": (0, 1)}, "ranges must name"),
        ({"ranges": {"t": (1, np.nan)}}, "finite"),
        ({"samples": 10**9}, "limit"),
        ({"ax": "left"}, "axes"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(pc.InputError, match=message):
        pc.plot_path(**{"W": WELL, "F": "diag(t, 1)", "ranges": {"t": (0, 1)}, **arguments})


def plot(*arguments):
    app(["plot", known.DOUBLE_WELL, *map(str, arguments)], standalone_mode=False)


def test_the_command_writes_the_same_file_twice_and_keeps_it_on_an_error(tmp_path):
    for name in ("a.svg", "b.svg"):
        plot("--at", "t", "--vary", "t=-pi/2:1", "--title", r"$\nonsense$", "--output", tmp_path / name)
    with pytest.raises(pc.InputError, match="--vary"):
        plot("--at", "t", "--output", tmp_path / "a.svg")
    assert (tmp_path / "a.svg").read_bytes() == (tmp_path / "b.svg").read_bytes()


def test_without_matplotlib_the_message_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.axes", None)
    with pytest.raises(pc.InputError, match=r"polyconvex\[plot\]"):
        pc.plot_path(WELL, "diag(t, 1)", {"t": (0, 1)})
