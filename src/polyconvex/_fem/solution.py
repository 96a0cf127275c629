"""The result of `minimise`, and its VTU file."""

import tempfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from polyconvex._algebra.floats import Array
from polyconvex._energy.energy import Energy, model_of
from polyconvex._envelope.result import Envelope
from polyconvex._errors import InputError
from polyconvex._fem.discretisation import fem_module
from polyconvex._fem.plane_strain import for_energy, resized
from polyconvex._io.atomic import check_writable, write_text
from polyconvex._io.paths import FilePath
from polyconvex._laminates.phases import phase_fractions


@dataclass(frozen=True, eq=False, repr=False)
class MeshSolution:
    """A displacement in equilibrium. Fields at quadrature points have the batch axes (cells, points).

    `energy` is the integral of `density`, and the true integral for this displacement lies within
    [`lower`, `upper`]. `envelope` is None if W itself was minimised. docs/finite-elements.md has the rest.
    """

    __module__ = "polyconvex"

    basis: Any
    displacement: Array
    F: Array
    stress: Array
    density: Array
    envelope: Envelope | None
    iterations: int
    residual: float
    _W: Energy = field(repr=False)
    load: Array

    def __post_init__(self) -> None:
        for array in (self.displacement, self.F, self.stress, self.density, self.load):
            array.flags.writeable = False

    @property
    def energy(self) -> float:
        return float(np.sum(self.density * self.basis.dx))

    @property
    def potential(self) -> float:
        """What was minimised: the energy less the work of the nodal forces `load`."""
        return self.energy - float(np.sum(self.load * self.displacement))

    @property
    def lower(self) -> float:
        return float(np.sum(self.envelope.lower * self.basis.dx)) if self.envelope else self.energy

    @property
    def upper(self) -> float:
        return float(np.sum(self.envelope.upper * self.basis.dx)) if self.envelope else self.energy

    def phase_fractions(self, wells: ArrayLike | None = None) -> Array:
        """(cells, phases): the volume fraction of the atoms nearest to each well, in each cell.

        Without wells, the fractions of the atoms themselves, largest first.
        """
        if self.envelope:
            weights, atoms = self.envelope.weights, self.envelope.atoms
        else:
            weights, atoms = np.ones((*self.density.shape, 1)), for_energy(self.F, self._W.shape)[:, :, None]
        return self._cell_means(phase_fractions(self._W, weights, atoms, wells))

    def save(self, path: FilePath, wells: ArrayLike | None = None) -> None:
        """Write the mesh and the fields as VTU, for ParaView. `wells` is as in `phase_fractions`."""
        check_writable(path)
        if Path(path).suffix.lower() != ".vtu":
            raise InputError(f"cannot write {path}: the name must end in .vtu")
        meshio, result, points = fem_module("meshio"), self.envelope, self.basis.mesh.p.shape[1]
        grid = fem_module("skfem.io.meshio").to_meshio(self.basis.mesh, encode_cell_data=False)
        # In plane strain a 3×3 energy has stresses across the plane too.
        stress = result.stress if result else model_of(self._W).jets(for_energy(self.F, self._W.shape))[1]
        cell_data = {
            "stress": self._cell_means(resized(stress, (3, 3))).reshape(-1, 9),
            "energy_density": self._cell_means(self.density),
            "phase_fractions": self.phase_fractions(wells),
        }
        if result:
            cell_data["bracket_width"] = (result.upper - result.lower).max(axis=1)
        grid = meshio.Mesh(
            resized(grid.points, (3,)),
            grid.cells,
            point_data={"displacement": resized(self.displacement[:points], (3,))},
            cell_data={name: [values] for name, values in cell_data.items()},
        )
        with tempfile.TemporaryDirectory() as directory:
            meshio.write(draft := Path(directory, "draft.vtu"), grid)
            write_text(path, draft.read_text())

    def _cell_means(self, values: Array) -> Array:
        return np.einsum("cq,cq...->c...", self.basis.dx / self.basis.dx.sum(axis=1, keepdims=True), values)

    def __repr__(self) -> str:
        return (
            f"MeshSolution(energy={self.energy:.10g}, relaxed={self.envelope is not None}, "
            f"points={self.density.size}, iterations={self.iterations}, residual={self.residual:.1e})"
        )
