"""A slit plate of a damaging rubber is pulled. Only the relaxed force settles as the mesh is refined."""

import argparse

import numpy as np
import skfem
from matplotlib.figure import Figure

import polyconvex as pc

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--cells", type=int, nargs="+", default=[4, 8], help="along a side, for each mesh")
parser.add_argument("--steps", type=int, default=3, help="load steps")
parser.add_argument("--output", default="damage.png")
arguments = parser.parse_args()

INTACT = "((I1 - 2)/2 - log(J) + (J - 1)^2)"
W = pc.Energy(f"0.1*{INTACT} + 0.27*(1 - exp(-{INTACT}/0.3))", shape=(2, 2))
pulls = np.linspace(0, 0.8, arguments.steps + 1)


def plate(cells):
    """A quarter of it. The edge x = 0 is held as far as the slit."""
    mesh = skfem.MeshQuad.init_tensor(*[np.linspace(0, 1, cells + 1)] * 2)
    parts = {"ligament": lambda x: (x[0] == 0) & (x[1] < 0.75), "axis": lambda x: x[1] == 0}
    return mesh.with_boundaries(parts | {"end": lambda x: x[0] == 1})


def pulled(mesh, relaxed):
    material, solutions = pc.RelaxedMaterial(W), [None]
    for pull in pulls[1:]:
        boundary = {"ligament": [0, None], "axis": [None, 0], "end": [pull, None]}
        solutions.append(
            pc.minimise(material, mesh, boundary, start=solutions[-1], relaxed=relaxed, tol=1e-4)
        )
    return solutions[1:]


def force(solution):
    """The work of the stress on the virtual displacement x·e₁, which moves the end alone."""
    return np.sum(solution.stress[..., 0, 0] * solution.basis.dx)


figure = Figure(figsize=(10, 4), layout="constrained")
panels = figure.subplots(1, 2, sharey=True)
curves, least_volume = {}, np.inf
for axes, name in zip(panels, ("relaxed", "unrelaxed"), strict=True):
    for cells in arguments.cells:
        solutions = pulled(plate(cells), relaxed=name == "relaxed")
        curves[name, cells] = np.array([0, *map(force, solutions)])
        axes.plot(pulls, curves[name, cells], label=f"{cells} × {cells} cells")
        for result in (solution.envelope for solution in solutions if name == "relaxed"):
            least_volume = min(least_volume, np.linalg.det(result.atoms[result.weights > 0]).min())
    axes.set(title=name, xlabel="displacement of the end")
panels[0].set(ylabel="force")
panels[0].legend()

print("largest change of the force from the mesh before\ncells   relaxed  unrelaxed")
for coarse, fine in zip(arguments.cells, arguments.cells[1:], strict=False):
    changes = [np.abs(curves[name, fine] - curves[name, coarse]).max() for name in ("relaxed", "unrelaxed")]
    print(f"{fine:5}  {changes[0]:8.5f}  {changes[1]:9.5f}")
print(f"the least determinant of any atom is {least_volume:.3f}")
figure.savefig(arguments.output, dpi=110)
print("wrote", arguments.output)
