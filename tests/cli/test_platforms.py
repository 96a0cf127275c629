"""Narrow encodings, crashes and closed pipes; and the branches for Windows, against stand-ins."""

import errno
import io
import json
import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

import polyconvex as pc
from polyconvex._cli import entry
from polyconvex._cli.main import app
from polyconvex._tables import lock
from polyconvex._tables.store import claimed

COMMAND = [sys.executable, "-m", "polyconvex"]
PROOF = str(Path(__file__).parents[1] / "samples" / "proof-v1-inequality.json")
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX")


@pytest.fixture
def run(monkeypatch, tmp_path):
    def run(*arguments, encoding="utf-8"):
        streams = [io.TextIOWrapper(io.BytesIO(), encoding, write_through=True) for _ in range(2)]
        with monkeypatch.context() as patch, pytest.raises(SystemExit) as stopped:
            patch.setattr(sys, "argv", ["polyconvex", *arguments])
            patch.setattr(sys, "stdout", streams[0])
            patch.setattr(sys, "stderr", streams[1])
            entry.run()
        # Click takes ASCII for a mistake, and writes UTF-8.
        written = "utf-8" if encoding == "ascii" else encoding
        return stopped.value.code, *(stream.buffer.getvalue().decode(written) for stream in streams)

    monkeypatch.chdir(tmp_path)
    return run


def test_verify_spells_out_what_a_pipe_cannot_carry():
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    out = subprocess.check_output([*COMMAND, "verify", PROOF], env=environment).decode("cp1252")
    assert "taken as +inf unless" in out
    assert "×" in out


@pytest.mark.parametrize("encoding", ["ascii", "cp1252", "cp437", "shift_jis"])
def test_every_command_writes_in_narrow_encodings(run, encoding):
    names = [command.name or command.callback.__name__ for command in app.registered_commands]
    for arguments in [
        ["--help"],
        *([name, "--help"] for name in names),
        ["models"],
        ["verify", PROOF],
        ["certify", "F11^2", "--shape", "1x1", "--domain", "F11 > 0", "--save", "証明∞.json"],
        ["threshold", "a*F11^2", "a", "-1", "1", "--shape", "1x1"],
        ["envelope", "-F11^2", "--at", "1"],
        ["export", "F11^4", "--at", "1", "--output", "λ.dat-s"],
    ]:
        status, _, err = run(*arguments, encoding=encoding)
        assert status == 0, (arguments, err)
    assert json.loads(run("verify", PROOF, "--json", encoding=encoding)[1])["statement"].count("∞") == 1


def test_messages_keep_their_meaning(run):
    status, _, err = run("verify", "λ₁≤σ≥−∞証\udcff", encoding="cp1252")
    assert (status, r"lambda1<=sigma>=-inf\u8a3c\udcff" in err) == (2, True)


@pytest.mark.parametrize("fault", [ZeroDivisionError, MemoryError, EOFError, OSError, BaseException])
def test_a_crash_is_not_a_failed_proof(run, monkeypatch, fault):
    def check(_):
        raise fault("the cause")

    monkeypatch.setattr("polyconvex._reports.proof.check", check)
    status, _, err = run("verify", PROOF)
    assert status == 3
    assert f"{fault.__name__}: the cause" in err


def test_a_failed_proof_has_status_1(run):
    Path("empty.json").write_text("{}")
    assert run("verify", "empty.json")[0] == 1


def test_a_broken_install_is_not_a_failed_proof(tmp_path):
    (tmp_path / "typer.py").write_text("raise ImportError('half installed')")
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), *sys.path])}
    done = subprocess.run([*COMMAND, "verify", PROOF], env=environment, capture_output=True)
    assert (done.returncode, b"half installed" in done.stderr) == (3, True)


@posix
def test_a_closed_pipe_is_not_a_failed_proof():
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "wb") as pipe:
        done = subprocess.run([*COMMAND, "verify", PROOF], stdout=pipe, stderr=subprocess.PIPE)
    assert (done.returncode, done.stderr) == (141, b"")


def test_a_product_is_no_pattern_of_files_on_windows(run, monkeypatch):
    Path("2+F11^2").touch()
    monkeypatch.setattr("typer.core.os", SimpleNamespace(**vars(os) | {"name": "nt"}))
    assert json.loads(run("envelope", "2*F11^2", "--at", "3", "--json")[1])["energy"] == 18


@pytest.fixture(params=["native", "msvcrt"])
def locks(request, monkeypatch):
    """The stand-in refuses a second lock as the C runtime does, with EACCES."""
    held = set()

    def locking(descriptor, mode, count):
        region = os.fstat(descriptor).st_ino, os.lseek(descriptor, 0, os.SEEK_CUR), count
        if mode == "unlock":
            held.remove(region)
        elif region in held:
            raise OSError(errno.EACCES, "Permission denied")
        else:
            held.add(region)

    if request.param == "msvcrt":
        stand_in = SimpleNamespace(locking=locking, LK_NBLCK="lock", LK_UNLCK="unlock")
        monkeypatch.setitem(sys.modules, "msvcrt", stand_in)
        monkeypatch.setattr(lock, "sys", SimpleNamespace(platform="win32"))
        monkeypatch.setitem(sys.modules, "fcntl", None)
    yield
    assert not held


@pytest.mark.usefixtures("locks")
def test_one_sweep_at_a_time_and_no_litter(tmp_path):
    W, output = pc.Energy("F11^2", (1, 1)), tmp_path / "out.csv"
    with claimed(tmp_path / "out.csv.chunks"):
        for _ in range(2):  # a refused sweep must leave the lock in place
            with pytest.raises(pc.InputError, match="another sweep"):
                pc.sweep(W, [[[1.0]]], output)
    assert pc.sweep(W, [[[1.0]]], output).rows == 1
    assert os.listdir(tmp_path) == ["out.csv"]


@posix
def test_a_lock_on_a_removed_file_does_not_count(tmp_path, monkeypatch):
    def replace_the_file(*_):
        path.unlink()
        path.touch()

    path = tmp_path / "lock"
    monkeypatch.setattr("fcntl.flock", replace_the_file)
    with pytest.raises(lock.Taken), lock.locked(path):
        pass
    assert path.exists()


@posix
def test_a_file_system_without_locks_can_sweep(tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr("fcntl.flock", refuse)
    assert pc.sweep(pc.Energy("F11^2", (1, 1)), [[[1.0]]], tmp_path / "out.csv").rows == 1
