"""Sweeps on a Dask cluster of separate processes, started here on the loopback interface."""

import os
import signal
import subprocess
import sys

import known
import numpy as np
import pytest

import polyconvex as pc
from polyconvex._tables.store import Store

F = 0.85 * np.eye(3) + 0.2 * np.random.default_rng(0).standard_normal((6000, 3, 3))
LOOPBACK = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": None}


class CountedEnergy(pc.Energy):
    sent = 0

    def __reduce__(self):
        CountedEnergy.sent += 1
        return super().__reduce__()


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    # Without a dashboard the scheduler still serves HTTP, by default on a fixed port of every interface.
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, scheduler_kwargs=scheduler, **LOOPBACK
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    path = tmp_path_factory.mktemp("local") / "out.csv"
    pc.sweep(pc.Energy(known.SAINT_VENANT), F, path, chunk=200)
    return path.read_bytes()


def test_the_command_uses_a_scheduler(client, local, tmp_path):
    np.save(tmp_path / "in.npy", F)
    command = [
        sys.executable,
        "-m",
        "polyconvex",
        "envelope",
        known.SAINT_VENANT,
        "--points",
        tmp_path / "in.npy",
    ]
    done = subprocess.run(
        [*command, "--chunk", "200", "--scheduler", client.scheduler.address], capture_output=True
    )
    assert (done.returncode, done.stderr, done.stdout) == (0, b"", local)
    assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) >= 30


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_a_worker_killed_midway_loses_no_row(client, local, tmp_path, monkeypatch):
    before, saved, save = set(client.run(os.getpid).values()), [], Store.save

    def save_then_kill(store, index, results, **options):
        save(store, index, results, **options)
        saved.append(index)
        if len(saved) == 10:
            os.kill(min(before), signal.SIGKILL)

    monkeypatch.setattr(Store, "save", save_then_kill)
    summary = pc.sweep(CountedEnergy(known.SAINT_VENANT), F, tmp_path / "out.csv", chunk=200, client=client)
    assert (summary.rows, sorted(saved)) == (6000, list(range(30)))
    assert (tmp_path / "out.csv").read_bytes() == local
    assert CountedEnergy.sent == 1
    client.wait_for_workers(2)
    assert min(before) not in client.run(os.getpid).values()
    assert "polyconvex" not in str(client.run(lambda dask_worker: list(dask_worker.plugins)))


def test_without_dask_the_message_names_the_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    monkeypatch.delitem(sys.modules, "polyconvex._tables.cluster", raising=False)
    with pytest.raises(pc.InputError, match=r"polyconvex\[dask\]"):
        pc.sweep(pc.Energy("I1"), F, tmp_path / "out.csv", client=object())


def test_a_time_limit_ends_the_wait_for_workers(client, tmp_path):
    W = pc.Energy(known.SAINT_VENANT)
    summary = pc.sweep(W, F[:6], tmp_path / "out.npz", chunk=3, client=client, time_limit=1e-9)
    assert (summary.rows, summary.open) == (6, 6)
    with np.load(tmp_path / "out.npz") as table:
        assert table["upper"] == pytest.approx(W(F[:6]))
    assert os.listdir(tmp_path) == ["out.npz"]
