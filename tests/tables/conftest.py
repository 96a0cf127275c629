import sys

import pytest

import polyconvex as pc
from polyconvex._cli.main import main


@pytest.fixture
def read(tmp_path):
    def read(content, *arguments, **options):
        (tmp_path / "points").write_bytes(content.encode() if isinstance(content, str) else content)
        return pc.read_points(tmp_path / "points", *arguments, **options)

    return read


@pytest.fixture
def run(monkeypatch, capsys, tmp_path):
    """The command's status, output and errors, in the test's own folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["polyconvex", *arguments])
        with pytest.raises(SystemExit) as stopped:
            main()
        return stopped.value.code, *capsys.readouterr()

    return run
