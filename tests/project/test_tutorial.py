"""docs/tutorial.md, followed from top to bottom, and the output that the README shows."""

import doctest
import re
import runpy
import shlex
from pathlib import Path

from matplotlib import pyplot

from polyconvex._cli.main import app

PAGE = Path(__file__).parents[2] / "docs" / "tutorial.md"
FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


def run_commands(text, capsys):
    commands = re.findall(r"^\$ polyconvex (.*)\n([^$`]*)", text, re.MULTILINE)
    assert commands
    for command, shown in commands:
        app(shlex.split(command), standalone_mode=False)
        printed = capsys.readouterr().out
        assert doctest.OutputChecker().check_output(shown, printed, FLAGS), printed


def test_the_first_example_of_the_readme(monkeypatch, capsys):
    monkeypatch.chdir(PAGE.parents[1])
    run_commands(Path("README.md").read_text(encoding="utf-8"), capsys)


def test_the_tutorial(tmp_path, monkeypatch, capsys):
    text = PAGE.read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    pyplot.switch_backend("agg")
    for name, content in re.findall(r"Save this as `(.*?)`:\s*```\w+\n(.*?)```", text, re.DOTALL):
        Path(name).write_text(content, encoding="utf-8")
    runpy.run_path(str(PAGE.parents[1] / "examples" / "plate_with_hole.py"))
    capsys.readouterr()
    run_commands(text, capsys)
    (session,) = re.findall(r"```pycon\n(.*?)```", text, re.DOTALL)
    outcome = doctest.DocTestRunner().run(
        doctest.DocTestParser().get_doctest(session, {}, PAGE.name, None, 0)
    )
    pyplot.close("all")
    assert (outcome.failed, outcome.attempted) == (0, session.count(">>>"))
    for name in ("ranges.png", "path.png", "phases.png", "laminate.png"):
        assert pyplot.imread(name).std() > 0.05
