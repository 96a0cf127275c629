"""Sweeps from CSV to CSV: peak memory, the share of reading and writing, and growth with the rows.

    python benchmarks/tables.py [ROWS ...]
    python benchmarks/tables.py --mesh

Each size runs the command in a fresh process, on Saint Venant–Kirchhoff at scattered points with all their
17 digits and an element number. "Solving" is the time inside `envelope` alone. The baseline is NumPy's
`loadtxt` and `savetxt` on the numbers of the smallest table. `--mesh` goes from VTU to VTU instead, on
103,823 hexahedra with a displacement, and needs the extra `fem`.
"""

import json
import resource
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np

ENERGY = "|C-I|^2/10 + (|F|^2-3)^2/20"
BLOCK = 50_000


def write_points(path, rows):
    rng = np.random.default_rng(0)
    with path.open("w") as file:
        file.write("element," + ",".join(f"F{i}{j}" for i in "123" for j in "123") + "\n")
        for start in range(0, rows, BLOCK):
            count = min(BLOCK, rows - start)
            F = 0.85 * np.eye(3).ravel() + 0.2 * rng.standard_normal((count, 9))
            np.savetxt(file, np.column_stack([start + np.arange(count), F]), "%.17g", ",")


def write_mesh(path, side, binary):
    import meshio
    import skfem.io.meshio

    mesh = skfem.io.meshio.to_meshio(skfem.MeshHex.init_tensor(*[np.linspace(0, 1, side + 1)] * 3))
    u = -0.15 * mesh.points + 0.1 * np.sin(4 * mesh.points[:, ::-1])
    meshio.Mesh(mesh.points, mesh.cells, {"displacement": u}).write(path, binary=binary)


def timed_command(points, output):
    """Runs in the child. All of the sweep that is not `envelope` counts as reading and writing."""
    from polyconvex._cli.main import main
    from polyconvex._tables import columns, results

    seconds = {}

    def timed(module, name):
        function = getattr(module, name)

        def wrapper(*arguments, **options):
            start = time.perf_counter()
            value = function(*arguments, **options)
            seconds[name] = seconds.get(name, 0) + time.perf_counter() - start
            return value

        setattr(module, name, wrapper)

    timed(results, "envelope")
    timed(columns, "add_columns")
    sys.argv = ["polyconvex", "envelope", ENERGY, "--points", points, "--output", output, "--json"]
    with suppress(SystemExit):
        main()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    print(json.dumps(seconds | {"peak": peak}))


def measure(points, rows):
    output = points.with_stem("result")
    start = time.perf_counter()
    child = subprocess.run(
        [sys.executable, __file__, "--child", points, output], stdout=subprocess.PIPE, check=True
    )
    total = time.perf_counter() - start
    summary, figures = map(json.loads, child.stdout.splitlines())
    assert summary["rows"] == rows
    return (
        total,
        figures["envelope"],
        figures["add_columns"] - figures["envelope"],
        figures["peak"],
        summary["open"],
    )


def baseline(folder, rows):
    start = time.perf_counter()
    table = np.loadtxt(folder / f"{rows}.csv", delimiter=",", skiprows=1)
    np.savetxt(folder / "numpy.csv", np.hstack([table, table[:, 1:], table[:, 1:5]]), "%.17g", ",")
    return time.perf_counter() - start


def main(sizes):
    with tempfile.TemporaryDirectory() as name:
        folder, totals = Path(name), []
        write_points(folder / "warm.csv", 1000)
        measure(folder / "warm.csv", 1000)  # compiles the kernels, if they are not cached
        print("      rows   total s  solving s  files s  share  peak MB  open")
        for rows in sizes:
            write_points(points := folder / f"{rows}.csv", rows)
            total, solving, files, peak, still_open = measure(points, rows)
            totals.append(total)
            print(
                f"{rows:10,} {total:9.1f} {solving:10.1f} {files:8.2f}",
                f"{files / total:6.0%} {peak:8.0f} {still_open:5}",
            )
        for k in range(1, len(sizes)):
            print(f"{sizes[k] / sizes[k - 1]:g}× the rows: {totals[k] / totals[k - 1]:.1f}× the time")
        print(f"baseline: NumPy reads and writes {sizes[0]:,} rows in {baseline(folder, sizes[0]):.2f} s")
    print("targets: a million rows in under 1,000 MB, a share of at most 33%, at most 11 times as long")


def main_on_a_mesh(side=47):
    with tempfile.TemporaryDirectory() as name:
        for binary in (True, False):
            write_mesh(points := Path(name, "mesh.vtu"), side, binary)
            total, solving, files, peak, still_open = measure(points, side**3)
            print(
                f"{side**3:,} cells, {'binary' if binary else 'ASCII'}: {total:.1f} s in all,",
                f"{solving:.1f} s solving, {files:.1f} s for files, peak {peak:.0f} MB, {still_open} open",
            )
    print("target: under 1,000 MB")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--child"]:
        timed_command(*sys.argv[2:])
    elif sys.argv[1:] == ["--mesh"]:
        main_on_a_mesh()
    else:
        main(sorted(map(int, sys.argv[1:])) or [100_000, 1_000_000])
