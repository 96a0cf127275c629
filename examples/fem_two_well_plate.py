"""A two-well plate under non-affine loading: the relaxed solution converges, the unrelaxed oscillates."""

import argparse

import numpy as np
import skfem
from matplotlib.figure import Figure

import polyconvex as pc

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--cells", type=int, nargs="+", default=[4, 8, 16], help="along a side, for each mesh")
parser.add_argument("--output", default="two-well-plate.png")
arguments = parser.parse_args()

A, B = [[1, 0.3], [0, 1]], [[1, -0.3], [0, 1]]
W = pc.Energy("|F-A|^2*|F-B|^2", shape=(2, 2), params={"A": A, "B": B})
rng = np.random.default_rng(0)


def boundary(x):
    return [0.13 * np.sin(np.pi * x[1]) * np.cos(np.pi * x[0] / 2), 0.03 * np.sin(np.pi * x[0]) * x[1]]


solutions = []
print("cells  relaxed energy  unrelaxed energy")
for cells in arguments.cells:
    mesh = skfem.MeshTri.init_tensor(*[np.linspace(0, 1, cells + 1)] * 2)
    relaxed = pc.minimise(W, mesh, boundary)
    # W has saddle points, and a little noise keeps the solver off them.
    start = relaxed.displacement + 0.05 / cells * rng.standard_normal(relaxed.displacement.shape)
    unrelaxed = pc.minimise(W, mesh, boundary, start=start, relaxed=False, max_iterations=2000)
    solutions.append((relaxed, unrelaxed))
    print(f"{cells:5}  {relaxed.energy:14.8f}  {unrelaxed.energy:16.8f}")
relaxed.save("two-well-plate.vtu", wells=[A, B])

figure = Figure(figsize=(11, 5.2), layout="constrained")
left, right = figure.subfigures(1, 2, width_ratios=[2.5, 1])
panels = left.subplots(2, len(solutions[-3:]), squeeze=False)
for column, cells, pair in zip(panels.T, arguments.cells[-3:], solutions[-3:], strict=True):
    for axes, name, solution in zip(column, ("relaxed", "unrelaxed"), pair, strict=True):
        mesh, shear = solution.basis.mesh, solution.F[:, 0, 0, 1]
        image = axes.tripcolor(*mesh.p, mesh.t.T, facecolors=shear, cmap="RdBu_r", vmin=-0.4, vmax=0.4)
        axes.set(
            title=f"{name}, {cells} × {cells}", aspect="equal", xlim=(0, 1), ylim=(0, 1), xticks=[], yticks=[]
        )
left.colorbar(image, ax=panels, label="shear F₁₂ (the wells are at ±0.3)", shrink=0.8)
axes = right.subplots()
for name, row in zip(("relaxed", "unrelaxed"), zip(*solutions, strict=True), strict=True):
    axes.plot(arguments.cells, [solution.energy for solution in row], "o-", label=name)
axes.set(xscale="log", xlabel="cells along a side", ylabel="energy")
axes.set_xticks(arguments.cells, map(str, arguments.cells))
axes.minorticks_off()
axes.legend()
figure.savefig(arguments.output, dpi=110)
print("wrote", arguments.output, "and two-well-plate.vtu")
