"""Sweeps: the table, and resuming after a kill or a full disk."""

import csv
import errno
import os
import shutil
import signal
import subprocess
import sys
import time
import tracemalloc
from pathlib import Path

import known
import numpy as np
import pytest

import polyconvex as pc
from polyconvex._tables import results

SAMPLES = Path(__file__).parents[1] / "samples"
F = 0.5 * np.random.default_rng(0).standard_normal((400, 2, 2))
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX")


@pytest.fixture(scope="module")
def W():
    return pc.Energy(known.DOUBLE_WELL, (2, 2))


def table(path):
    with open(path, encoding="utf-8", newline="") as file:
        return {column[0]: list(column[1:]) for column in zip(*csv.reader(file), strict=True)}


def interrupt(monkeypatch, chunks, *arguments, **options):
    """Run a sweep that is stopped by Ctrl-C after some chunks."""
    left = iter(range(chunks))

    def envelope(*arguments, **options):
        if next(left, None) is None:
            raise KeyboardInterrupt
        return pc.envelope(*arguments, **options)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(results, "envelope", envelope)
        pc.sweep(*arguments, **options)


def test_both_formats_hold_the_envelope_to_the_last_digit(W, tmp_path):
    summary, r = pc.sweep(W, F, tmp_path / "out.csv"), pc.envelope(W, F)
    pc.sweep(W, F, tmp_path / "out.npz")
    text, arrays = table(tmp_path / "out.csv"), dict(np.load(tmp_path / "out.npz"))
    assert (summary.rows, summary.open, summary.resumed) == (400, 0, 0)
    assert sorted(os.listdir(tmp_path)) == ["out.csv", "out.npz"]
    assert (arrays.pop("version"), list(arrays)) == (1, list(text))
    for name, expected in {
        "F12": F[:, 0, 1],
        "lower": r.lower,
        "upper": r.upper,
        "P21": r.stress[:, 1, 0],
    }.items():
        assert list(map(float, text[name])) == arrays[name].tolist() == expected.tolist()
    assert arrays["value"] == pytest.approx(known.double_well_envelope(F), abs=1e-8)
    assert set(text["closed"]) == {"true"}


def test_infinities_and_open_brackets(tmp_path):
    bounded = pc.Energy("F11", (1, 1), domain="F11^2 <= 1")
    pc.sweep(bounded, [[[0.5]], [[2]]], tmp_path / "out.csv")
    found = table(tmp_path / "out.csv")
    assert (float(found["value"][0]), found["value"][1], found["P11"][1]) == (
        pytest.approx(0.5),
        "inf",
        "nan",
    )
    summary = pc.sweep(
        pc.Energy(known.MOTZKIN, (1, 2)), [[0, 0]], tmp_path / "out.csv", reduce=False, order=3
    )
    found = table(tmp_path / "out.csv")
    assert (summary.open, found["lower"], found["closed"]) == (1, ["-inf"], ["false"])
    assert "no lower bound" in found["reason"][0]


def test_carried_text_stays_text_and_keeps_its_row(W, tmp_path):
    labels = [f"{k:05}" for k in range(2500)]
    labels[1020:1028] = ["=1+1", "-2+3", "@x", 'a "b", c', "two\nlines", "-0.5", "é;=1", ""]
    with open(tmp_path / "in.csv", "w", encoding="utf-8", newline="") as file:
        rows = ([label, k / 1000, 0, 0, 1] for k, label in enumerate(labels))
        csv.writer(file).writerows([["Value", "F11", "F12", "F21", "F22"], *rows])
    for name in ("out.csv", "out.npz"):
        pc.sweep(W, tmp_path / "in.csv", tmp_path / name, chunk=700)
    with np.load(tmp_path / "out.npz") as arrays:
        assert arrays["input_Value"].tolist() == labels
        assert arrays["value"] == pytest.approx((np.arange(2500) / 1000) ** 4, abs=1e-6)
    labels[1020:1023] = ["'=1+1", "'-2+3", "'@x"]
    assert table(tmp_path / "out.csv")["input_Value"] == labels


@pytest.mark.parametrize(("cell", "message"), [("x", "row 3002, column F22"), ("1e200", "row 3002: .*limit")])
def test_the_whole_file_is_checked_before_any_solving(W, tmp_path, monkeypatch, cell, message):
    monkeypatch.setattr(results, "envelope", pytest.fail)
    (tmp_path / "in.csv").write_text("F11,F12,F21,F22\n" + "1,0,0,1\n" * 3000 + f"1,0,0,{cell}\n")
    with pytest.raises(pc.InputError, match=message):
        pc.sweep(W, tmp_path / "in.csv", tmp_path / "out.csv", chunk=100)
    assert os.listdir(tmp_path) == ["in.csv"]


def test_only_the_same_sweep_resumes(W, tmp_path, monkeypatch):
    out, moved = tmp_path / "out.csv", F.copy()
    moved[-1, 1, 1] += 1e-12
    interrupt(monkeypatch, 3, W, F, out, chunk=50)
    for energy, points, options, message in [
        (pc.Energy("(|F|^2 - 2)^2", (2, 2)), F, {}, "another energy"),
        (pc.Energy(W.text, (2, 2), domain="J >= 0"), F, {}, "another energy"),
        (W, moved, {}, "other points"),
        (W, F, {"kind": "convex"}, "other options"),
        (W, F, {"chunk": 60}, "chunks of 50"),
    ]:
        with pytest.raises(pc.InputError, match=message):
            pc.sweep(energy, points, out, **options)
    damaged = tmp_path / "out.csv.chunks" / "00000001.npz"
    damaged.write_bytes(damaged.read_bytes()[:400] + bytes(8) + damaged.read_bytes()[408:])
    assert pc.sweep(pc.Energy(W.text, W.shape), F, out).resumed == 100
    pc.sweep(W, F, tmp_path / "whole.csv", chunk=50)
    assert out.read_bytes() == (tmp_path / "whole.csv").read_bytes()


def test_a_callable_never_resumes(tmp_path, monkeypatch):
    # Two energies that go by one name, as all lambdas do.
    monkeypatch.setattr(pc.Energy, "text", pc.Energy(lambda F: F[0, 0], (1, 1)).text)
    points, out = [[[1]], [[2]]], tmp_path / "out.csv"
    interrupt(monkeypatch, 1, pc.Energy("F11^2", (1, 1)), points, out, chunk=1)
    assert pc.sweep(pc.Energy("3*F11^2", (1, 1)), points, out).resumed == 0
    assert list(map(float, table(out)["energy"])) == pytest.approx([3, 12])


@pytest.mark.parametrize(("writes", "resumed"), [(3, 200), (5, 400)], ids=["at a chunk", "at the table"])
def test_a_full_disk_loses_nothing(W, tmp_path, monkeypatch, writes, resumed):
    out, left = tmp_path / "out.csv", iter(range(writes))
    pc.sweep(W, F, out, chunk=100)
    good = out.read_bytes()

    def fsync(_):
        if next(left, None) is None:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch, pytest.raises(pc.InputError, match=r"No space.*run again"):
        patch.setattr(os, "fsync", fsync)
        pc.sweep(W, F, out, chunk=100)
    assert out.read_bytes() == good
    assert pc.sweep(W, F, out, chunk=100).resumed == resumed
    assert out.read_bytes() == good


@posix
def test_a_killed_command_resumes_and_gives_the_same_table(tmp_path):
    points = 0.85 * np.eye(3).ravel() + 0.2 * np.random.default_rng(1).standard_normal((10_000, 9))
    np.savetxt(tmp_path / "in.txt", points)
    out, W = tmp_path / "out.csv", pc.Energy(known.SAINT_VENANT)
    pc.sweep(W, tmp_path / "in.txt", tmp_path / "whole.csv", chunk=250)
    out.write_text("an earlier table")
    command = [sys.executable, "-m", "polyconvex", "envelope", W.text, "--points", tmp_path / "in.txt"]
    command += ["--output", out, "--chunk", "250"]
    with subprocess.Popen(command) as process:
        try:
            while process.poll() is None and not (tmp_path / "out.csv.chunks" / "00000002.npz").exists():
                time.sleep(0.002)
            process.send_signal(signal.SIGSTOP)
            with pytest.raises(pc.InputError, match="another sweep"):
                pc.sweep(W, points.reshape(-1, 3, 3), out)
        finally:
            process.kill()
    assert out.read_text() == "an earlier table"
    assert "from an earlier run" in subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert out.read_bytes() == (tmp_path / "whole.csv").read_bytes()
    assert sorted(os.listdir(tmp_path)) == ["in.txt", "out.csv", "whole.csv"]


def test_the_samples_of_version_1(W, tmp_path):
    store = shutil.copytree(SAMPLES / "sweep-v1.chunks", tmp_path / "out.npz.chunks")
    manifest = (store / "sweep.json").read_text()
    (store / "sweep.json").write_text(manifest.replace('"version": 1', '"version": 2'))
    with pytest.raises(pc.InputError, match="version 1"):
        pc.sweep(W, SAMPLES / "points.csv", tmp_path / "out.npz")
    (store / "sweep.json").write_text(manifest)
    assert pc.sweep(W, SAMPLES / "points.csv", tmp_path / "out.npz").resumed == 2
    with np.load(SAMPLES / "table-v1.npz") as old, np.load(tmp_path / "out.npz") as new:
        assert [(name, old[name].dtype) for name in old] == [(name, new[name].dtype) for name in new]
        assert new["value"] == pytest.approx(old["value"], abs=1e-8)


def test_memory_does_not_grow_with_the_rows(W, tmp_path):
    peaks = []
    for rows in (4096, 4096, 20_480):
        (tmp_path / "in.csv").write_text("name,F11,F12,F21,F22\n" + "point,1.5,0.1,0,1\n" * rows)
        tracemalloc.start()
        pc.sweep(W, tmp_path / "in.csv", tmp_path / "out.csv", chunk=2048, workers=1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.3 * peaks[1]


def test_progress_shows_on_a_terminal_and_only_when_asked(W, tmp_path, capsys, monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    pc.sweep(W, F, tmp_path / "out.csv", progress=True)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    pc.sweep(W, F, tmp_path / "out.csv")
    assert capsys.readouterr() == ("", "")
    pc.sweep(W, F, tmp_path / "out.csv", progress=True)
    assert "400 of 400 points" in capsys.readouterr().err


def test_a_folder_of_other_files_is_left_alone(W, tmp_path):
    (tmp_path / "out.csv.chunks").mkdir()
    (tmp_path / "out.csv.chunks" / "mine.npz").write_text("mine")
    with pytest.raises(pc.InputError, match=r"holds mine\.npz"):
        pc.sweep(W, F, tmp_path / "out.csv")
    assert os.listdir(tmp_path / "out.csv.chunks") == ["mine.npz"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"W": "I1"}, "Energy"),
        ({"points": np.eye(3)}, "shape"),
        ({"points": F[:0]}, "no points"),
        ({"output": None}, "path"),
        ({"output": "nowhere/out.csv"}, "directory"),
        ({"chunk": 0}, "chunk"),
        ({"tol": 2}, "tol"),
        ({"client": "a cluster"}, "distributed.Client"),
        ({"exact": True}, "no option 'exact'"),
    ],
)
def test_bad_arguments(W, tmp_path, arguments, message):
    with pytest.raises(pc.InputError, match=message):
        pc.sweep(**{"W": W, "points": F, "output": tmp_path / "out.csv", **arguments})
    assert os.listdir(tmp_path) == []


def test_small_chunks_do_not_depend_on_earlier_calls(tmp_path):
    used, fresh = (pc.Energy("(F11^2 - F11)^2", (1, 1)) for _ in range(2))
    F = np.linspace(-1, 2, 40)[:, None, None]
    pc.envelope(used, F)
    for W, name in ((used, "used.csv"), (fresh, "fresh.csv")):
        pc.sweep(W, F[::8], tmp_path / name, chunk=1)
    assert (tmp_path / "used.csv").read_text() == (tmp_path / "fresh.csv").read_text()
