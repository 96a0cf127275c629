"""Sweeps with a time limit, and with rescaled points."""

import os

import known
import numpy as np
import pytest
from clocks import LIMIT, running_out

import polyconvex as pc
from polyconvex._runtime.activities import doing
from polyconvex._tables import results

F = 0.4 * np.random.default_rng(0).standard_normal((9, 2, 2))


def cut_short(monkeypatch, *arguments, **options):
    """A sweep whose time runs out in its second chunk."""
    names = iter(["first", "second", "third"])

    def envelope(*arguments, **options):
        with doing(next(names)):
            return pc.envelope(*arguments, **options)

    with monkeypatch.context() as patch, running_out("second", 5):
        patch.setattr(results, "envelope", envelope)
        return pc.sweep(*arguments, chunk=3, time_limit=LIMIT, **options)


def test_the_table_is_whole_and_only_finished_chunks_are_kept(tmp_path, monkeypatch):
    W, out = pc.Energy(known.DOUBLE_WELL, (2, 2)), tmp_path / "out.npz"
    summary = cut_short(monkeypatch, W, F, out)
    assert (summary.rows, summary.open) == (9, 6)
    assert "resume" in summary.notes[0]
    with np.load(out) as table:
        assert table["upper"][3:] == pytest.approx(W(F[3:]))
    assert [path.name for path in tmp_path.glob("*.chunks/0*")] == ["00000000.npz"]

    assert pc.sweep(W, F, tmp_path / "fresh.npz", chunk=3).open == 0
    assert pc.sweep(W, F, out, time_limit=LIMIT).resumed == 3
    with np.load(out) as resumed, np.load(tmp_path / "fresh.npz") as fresh:
        assert all(np.array_equal(resumed[name], fresh[name]) for name in fresh)
    assert sorted(os.listdir(tmp_path)) == ["fresh.npz", "out.npz"]


def test_rescaled_chunks_serve_no_other_sweep(tmp_path, monkeypatch):
    W, points = pc.Energy("I1", (2, 2), domain="J == 1"), np.eye(2) + F / 4
    cut_short(monkeypatch, W, points, out := tmp_path / "out.npz", rescale=True)
    with pytest.raises(pc.InputError, match="other options"):
        pc.sweep(W, points, out)
    assert pc.sweep(W, points, out, rescale=True).open == 0
    with np.load(out) as table:
        assert table["value"] == pytest.approx(np.sum(points**2, axis=(1, 2)) / np.linalg.det(points))
