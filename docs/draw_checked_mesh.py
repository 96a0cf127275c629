"""Draws docs/figures/checked-mesh.png from the tutorial's checked.vtu, as a viewer would colour it."""

import sys

import meshio
import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

mesh = meshio.read(sys.argv[1])
faces = (mesh.points + mesh.point_data["displacement"])[mesh.cells[0].data[:, :4], :2]
figure = Figure(figsize=(10, 3.4), layout="constrained")
for axes, name in zip(figure.subplots(1, 2), ("drucker_modulus", "ellipticity"), strict=True):
    values = mesh.cell_data[name][0]
    cells = PolyCollection(faces, array=values, cmap="RdBu", edgecolors="0.4", linewidths=0.2)
    cells.set_clim(-np.median(values), np.median(values))
    axes.add_collection(cells)
    axes.set(title=f"{name}: negative in {np.sum(values < 0)} cells", aspect="equal")
    axes.autoscale()
    axes.set_axis_off()
    figure.colorbar(cells, ax=axes, shrink=0.8, extend="both")
figure.savefig(sys.argv[2], dpi=110)
