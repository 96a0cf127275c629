"""What the package imports is declared, has a lowest version, and has its licence in the manual."""

import ast
import re
import runpy
import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[2]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
EXTRAS = [group for name, group in PROJECT["optional-dependencies"].items() if name != "dev"]
DISTRIBUTIONS = {"flint": "python-flint", "mpl_toolkits": "matplotlib", "skfem": "scikit-fem"}


def names(requirements):
    return {re.match(r"[\w-]+", requirement)[0] for requirement in requirements}


DECLARED = names(PROJECT["dependencies"]).union(*map(names, EXTRAS))


def test_every_import_is_declared():
    modules = set()
    for path in (ROOT / "src").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                modules |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                modules.add(node.module)
    packages = {module.partition(".")[0] for module in modules} - sys.stdlib_module_names - {"polyconvex"}
    assert {DISTRIBUTIONS.get(package, package) for package in packages} <= DECLARED


def test_every_dependency_is_pinned_for_the_lowest_run(monkeypatch, capsys):
    monkeypatch.chdir(ROOT)
    runpy.run_path(".ci/lowest.py")
    pins = capsys.readouterr().out.splitlines()
    assert all(re.fullmatch(r"[\w-]+==[\d.]+(;.*)?", pin) for pin in pins)
    assert names(pins) >= DECLARED


def test_every_dependency_has_its_licence_listed():
    page = (ROOT / "docs" / "platforms.md").read_text(encoding="utf-8")
    assert set(re.findall(r"`([\w-]+)`", page.partition("## Licences")[2])) >= DECLARED
