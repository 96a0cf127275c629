"""The cache of compiled code follows the text of a kernel's sources. Toy kernels stand for the real ones."""

import ast
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import polyconvex

KERNELS = Path(polyconvex.__file__).parent / "_kernels"
FAMILY = Path("polyconvex/_kernels/family")
SOURCE = "from polyconvex._kernels.jit import inner, kernel\n{}\ndef {}(x):\n    return {}\n"


def write_inner(folder, factor):
    """Neither the size of the file nor its time tells the factor."""
    (path := folder / FAMILY / "below.py").write_text(SOURCE.format("@inner", "times", f"{factor} * x"))
    os.utime(path, (10**9, 10**9))


@pytest.fixture
def folder(tmp_path):
    """An install with the real cache and one toy family."""
    folder = tmp_path / "install"
    (family := folder / FAMILY).mkdir(parents=True)
    for package in (family, *family.parents[:2]):
        (package / "__init__.py").touch()
    for name in ("jit.py", "cache.py"):
        shutil.copy(KERNELS / name, family.parent)
    shutil.copytree(KERNELS.parent / "_runtime", family.parents[1] / "_runtime")
    shutil.copy(KERNELS.parent / "_errors.py", family.parents[1])
    (family / "top.py").write_text(SOURCE.format("from .below import times\n@kernel", "top", "times(x)"))
    write_inner(folder, 2)
    return folder


def run(place, **variables):
    """The kernel's value at 1, and whether it came from the cache."""
    program = f"import sys; sys.path.insert(0, {str(place)!r})\n"
    program += "from polyconvex._kernels.family.top import top\n"
    program += "print(top(1), len(top.stats.cache_hits))"
    environment = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
    environment |= {name: str(value) for name, value in variables.items()}
    value, hits = subprocess.check_output([sys.executable, "-B", "-c", program], env=environment).split()
    return int(value), hits == b"1"


def test_a_change_in_an_inner_file_compiles_afresh(folder):
    assert [run(folder), run(folder)] == [(2, False), (2, True)]
    write_inner(folder, 3)
    assert run(folder) == (3, False)


def test_a_change_in_a_shared_file_compiles_afresh_and_one_in_another_family_does_not(folder):
    shared = folder / FAMILY.parent
    assert run(folder) == (2, False)
    (shared / "other").mkdir()
    (shared / "other" / "below.py").write_text("CHANGED = True")
    assert run(folder) == (2, True)
    (shared / "dense.py").write_text("CHANGED = True")
    assert run(folder) == (2, False)


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere Numba ignores XDG_CACHE_HOME")
def test_a_read_only_install_caches_in_the_home_or_nowhere(folder, tmp_path):
    (blocked := folder / FAMILY / "__pycache__").touch()  # unlike permissions, this stops root too
    home = {"XDG_CACHE_HOME": tmp_path / "home"}
    assert [run(folder, **home), run(folder, **home)] == [(2, False), (2, True)]
    write_inner(folder, 3)
    assert run(folder, **home) == (3, False)
    assert run(folder, XDG_CACHE_HOME=blocked) == (3, False)


def test_clones_share_a_cache_folder_without_evicting_each_other(folder, tmp_path):
    shared = {"NUMBA_CACHE_DIR": tmp_path / "shared"}
    clone = shutil.copytree(folder, tmp_path / "clone", copy_function=shutil.copy)
    assert run(folder, **shared) == (2, False)
    write_inner(folder, 3)
    assert run(folder, **shared) == (3, False)
    assert run(clone, **shared) == (2, True)


def test_sources_in_an_archive_are_not_cached(folder, tmp_path):
    archive, home = shutil.make_archive(folder, "zip", folder), {"XDG_CACHE_HOME": tmp_path / "home"}
    assert [run(archive, **home), run(archive, **home)] == [(2, False), (2, False)]


def test_compiled_code_takes_nothing_changeable_from_outside_its_key():
    root, outside = KERNELS.parents[1], set()
    for path in KERNELS.rglob("*.py"):
        assert KERNELS in path.parents[:2], "the key does not cover folders within a family"
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("polyconvex"):
                source = root.joinpath(*node.module.split("."))
                if (source if source.is_dir() else source.parent) not in (KERNELS, path.parent):
                    outside |= {alias.name for alias in node.names}
    around_the_compiler = {"abandonable", "awaited", "SharedSetting"}
    assert outside == {"Array", "EPS", *around_the_compiler}
