"""A Saint Venant–Kirchhoff block, clamped below, with its top sheared and pressed down."""

import argparse

import numpy as np
import skfem
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

import polyconvex as pc

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--cells", type=int, default=3, help="along an edge; each cell has 8 quadrature points")
parser.add_argument("--output", default="saint-venant-block.png")
arguments = parser.parse_args()

W = pc.Energy("|C-I|^2/10 + (|F|^2-3)^2/20")
mesh = skfem.MeshHex.init_tensor(*[np.linspace(0, 1, arguments.cells + 1)] * 3)
mesh = mesh.with_boundaries({"base": lambda x: x[2] == 0, "lid": lambda x: x[2] == 1})
solution = pc.minimise(W, mesh, {"base": 0, "lid": [0.5, 0, -0.15]}, progress=True)
solution.save("saint-venant-block.vtu")
print(solution)

result = solution.envelope
fields = {
    "relaxed energy density": result.value,
    "energy saved by microstructure": result.energy - result.value,
    "volume outside the main phase": 1 - result.weights.max(axis=-1),
}
facets = mesh.boundary_facets()
corners = (mesh.p.T + solution.displacement)[mesh.facets[:, facets].T]
figure = Figure(figsize=(11, 4), layout="constrained")
for place, (name, values) in enumerate(fields.items(), 1):
    axes = figure.add_subplot(1, 3, place, projection="3d")
    shown = values.mean(axis=1)[mesh.f2t[0, facets]]
    colours = ScalarMappable(Normalize(0, shown.max()), colormaps["viridis"])
    axes.add_collection(Poly3DCollection(corners, facecolors=colours.to_rgba(shown), edgecolors="k", lw=0.2))
    axes.set(xlim=(0, 1.5), ylim=(0, 1), zlim=(0, 0.85), title=name)
    axes.set_box_aspect((1.5, 1, 0.85), zoom=1.02)
    axes.view_init(18, -108)
    axes.set_axis_off()
    figure.colorbar(colours, ax=axes, location="bottom", shrink=0.7)
figure.savefig(arguments.output, dpi=110)
print("wrote", arguments.output, "and saint-venant-block.vtu")
