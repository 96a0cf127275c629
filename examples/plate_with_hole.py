"""A rubber plate with a hole, stretched by 70%, saved as a solver would: result.vtu, with a displacement."""

from pathlib import Path

import meshio
import numpy as np
from skfem.io.meshio import from_meshio

import polyconvex as pc

AROUND, ACROSS = 48, 10

# Rings of cells from a hole of radius 3 mm to a square of side 20 mm, in one layer of 1 mm.
angle = np.linspace(0, 2 * np.pi, AROUND, endpoint=False)
direction = np.array([np.cos(angle), np.sin(angle)])
radii = np.geomspace(3, 10 / np.abs(direction).max(axis=0), ACROSS + 1)
nodes = np.arange(radii.size).reshape(radii.shape)
turned = np.roll(nodes, -1, axis=1)
quads = np.reshape([nodes[:-1], nodes[1:], turned[1:], turned[:-1]], (4, -1)).T
points = np.vstack(
    [np.column_stack([*(direction[:, None] * radii).reshape(2, -1), np.full(radii.size, z)]) for z in (0, 1)]
)
grid = meshio.Mesh(points, [("hexahedron", np.hstack([quads, quads + radii.size]))])

W = pc.read_model(Path(__file__).with_name("rubber.inp"))
grips = {lambda x: np.isclose(x[0], -10): [-7, 0, 0], lambda x: np.isclose(x[0], 10): [7, 0, 0]}
solution = pc.minimise(W, from_meshio(grid), grips, steps=4, relaxed=False)

grid.point_data["displacement"] = solution.displacement
grid.write("result.vtu")
largest = np.linalg.norm(pc.read_points("result.vtu").F, 2, axis=(1, 2))
print(f"saved result.vtu: {len(largest)} cells, stretched by {largest.min():.2f} to {largest.max():.2f}")
