"""Displacements on a scikit-fem mesh: their gradients, the assembly of forces, boundary data and loads."""

from collections.abc import Mapping
from functools import cached_property
from importlib import import_module
from typing import Any

import numpy as np
from scipy import sparse

from polyconvex._algebra.floats import Array
from polyconvex._errors import InputError
from polyconvex._runtime.threads import runs

_CACHED = 2**15  # this many gradients of shape functions stay in the cache during assembly


def fem_module(name: str) -> Any:
    try:
        return import_module(name)
    except ImportError as error:
        raise ImportError(
            "finite elements need the extra polyconvex[fem]: pip install scikit-fem meshio"
        ) from error


class Discretisation:
    """Arrays at quadrature points have the batch axes (cells, points) in front."""

    def __init__(self, mesh: Any) -> None:
        self.basis = basis = _vector_basis(mesh)
        self.dimension, self.size = int(basis.mesh.dim()), int(basis.N)
        self.volumes = np.array(basis.dx)
        self.dofs = np.stack(basis.split_indices())  # (components, nodes)
        self.nodes = basis.doflocs[:, self.dofs[0]]
        self._cell_dofs = basis.element_dofs.T
        gradients = np.array([function[0].grad for function in basis.basis]).transpose(3, 4, 1, 2, 0)
        self._shapes = np.ascontiguousarray(gradients).reshape(*self.volumes.shape, self.dimension**2, -1)

    def gradients(self, u: Array) -> Array:
        flat = self._shapes @ u[self._cell_dofs][:, None, :, None]
        return flat.reshape(*self.volumes.shape, self.dimension, self.dimension)

    def forces(self, stress: Array) -> Array:
        weighted = stress.reshape(*self.volumes.shape, -1) * self.volumes[..., None]
        by_cell = np.einsum("cqe,cqea->ca", weighted, self._shapes)
        return np.bincount(self._cell_dofs.ravel(), by_cell.ravel(), self.size)

    def stiffness(self, tangent: Array) -> sparse.csc_array:
        cells, points, entries, width = self._shapes.shape
        tangent, by_cell = tangent.reshape(cells, points, entries, entries), np.empty((cells, width, width))
        for run in runs(cells, max(_CACHED // self._shapes[0].size, 1)):
            shapes, weighted = self._shapes[run], tangent[run] * self.volumes[run, :, None, None]
            stacked = (len(shapes), -1, width)
            by_cell[run] = shapes.reshape(stacked).mT @ (weighted @ shapes).reshape(stacked)
        places, rows, starts = self._pattern
        data = np.bincount(places, by_cell.ravel())
        return sparse.csc_array((data, rows.copy(), starts.copy()), shape=(self.size, self.size))

    @cached_property
    def _pattern(self) -> tuple[Array, Array, Array]:
        """Where each entry of the cells' matrices goes in the stiffness; its rows and column starts."""
        dofs = self._cell_dofs.astype(np.int64)
        keys, places = np.unique((dofs[:, :, None] + self.size * dofs[:, None]).ravel(), return_inverse=True)
        return places, keys % self.size, keys.searchsorted(self.size * np.arange(self.size + 1))

    @cached_property
    def laplacian(self) -> sparse.csc_array:
        """The matrix of ∫|∇u|²."""
        identity = np.eye(self.dimension**2)
        matrix = self.stiffness(np.broadcast_to(identity, (*self.volumes.shape, *identity.shape)))
        matrix.eliminate_zeros()
        return matrix

    def prescribed(self, boundary: Any) -> Array:
        """The boundary data at each degree of freedom, and NaN at the free ones."""
        result = np.full(self.size, np.nan)
        for part, data in _by_part(boundary).items():
            chosen = np.isin(self.dofs[0], self.basis.get_dofs(self._facets(part)).flatten())
            values = _components(data, self.nodes[:, chosen], "boundary data")
            result[self.dofs[:, chosen][~np.isnan(values)]] = values[~np.isnan(values)]
        if loose := [k + 1 for k, dofs in enumerate(self.dofs) if np.isnan(result[dofs]).all()]:
            raise InputError(f"the boundary data fixes component {loose[0]} nowhere, so the body can drift")
        return result

    def loads(self, traction: Any, body_force: Any) -> Array:
        """The nodal forces of dead loads, given for each unit of undeformed area and volume."""
        skfem, basis, total = fem_module("skfem"), self.basis, np.zeros(self.size)
        places = [] if body_force is None else [(basis, body_force, "body_force")]
        for part, data in () if traction is None else _by_part(traction).items():
            surface = skfem.FacetBasis(basis.mesh, basis.elem, basis.mapping, facets=self._facets(part))
            places.append((surface, data, "traction"))
        for place, data, name in places:
            x = np.asarray(place.global_coordinates())
            force = np.nan_to_num(_components(data, x.reshape(len(x), -1), name, "force")).reshape(x.shape)
            work = skfem.LinearForm(lambda v, w: np.einsum("i...,i...", np.asarray(w.force), np.asarray(v)))
            total += work.assemble(place, force=force)
        return total

    def interpolated(self, displacement: Any) -> Array:
        """The degrees of freedom of a function of x, of an array (nodes, components), or of a constant."""
        if isinstance(displacement, np.ndarray) and displacement.ndim == 2:
            if displacement.shape != self.nodes.T.shape:
                raise InputError(f"start has shape {displacement.shape}, but must have {self.nodes.T.shape}")
            displacement = displacement.T
        u = np.empty(self.size)
        u[self.dofs] = np.nan_to_num(_components(displacement, self.nodes, "start"))
        return u

    def _facets(self, part: Any) -> Array:
        mesh = self.basis.mesh
        names = sorted(mesh.boundaries or ())
        if part is None:
            return mesh.boundary_facets()
        if not callable(part) and part not in names:
            raise InputError(f"the mesh has no boundary named {part!r}; it has {', '.join(names) or 'none'}")
        facets = (
            mesh.facets_satisfying(part, boundaries_only=True) if callable(part) else mesh.boundaries[part]
        )
        if not len(facets):
            raise InputError(f"the part {getattr(part, '__name__', part)!r} of the boundary has no facets")
        return facets


def _by_part(data: Any) -> Mapping[Any, Any]:
    return data if isinstance(data, Mapping) else {None: data}


def _components(data: Any, x: Array, name: str, quantity: str = "displacement") -> Array:
    """Values of shape (components, nodes), with NaN for a component that is given as None."""
    given = data(x.copy()) if callable(data) else data
    try:
        if quantity == "force" and len(x) > 1 and np.isscalar(given) and given:  # it could mean a pressure
            raise ValueError
        rows = [given] * len(x) if np.isscalar(given) else list(given)
        values = np.array([np.broadcast_to(0 if row is None else row, x.shape[1]) for row in rows])
        if values.shape != x.shape or values.dtype.kind not in "iuf":
            raise ValueError
    except (TypeError, ValueError):
        raise InputError(
            f"{name} must give {len(x)} components of {quantity}, each a number, None, or an array with "
            f"a value for each column of x, which has shape {x.shape}"
        ) from None
    if not np.isfinite(values).all():
        raise InputError(f"{name} is not finite; use None for a component that is free")
    return np.where([[row is None] for row in rows], np.nan, values)


def _vector_basis(mesh: Any) -> Any:
    skfem = fem_module("skfem")
    basis = mesh
    if isinstance(mesh, skfem.Mesh):
        element, corners = mesh.elem(), mesh.refdom.p
        # The fewest points that integrate the minors exactly and leave no mode without energy.
        rule: dict[str, Any] = {"intorder": 3} if len(element.doflocs) == corners.shape[1] else {}
        if element.maxdeg == 1:
            volume = 1 / np.prod(np.arange(1, len(corners) + 1))
            rule = {"quadrature": (corners.mean(axis=1, keepdims=True), np.array([volume]))}
        basis = skfem.Basis(mesh, skfem.ElementVector(element), **rule)
    if not (isinstance(basis, skfem.CellBasis) and isinstance(basis.elem, skfem.ElementVector)):
        raise InputError(
            f"mesh must be a scikit-fem mesh, or a Basis with an ElementVector, not {type(mesh).__name__}"
        )
    components, corners = basis.split_indices(), basis.mesh.p
    nodes = basis.doflocs[:, components[0]]
    nodal = set(basis.elem.elem.dofnames) == {"u"} and np.isfinite(nodes).all() and basis.tind is None
    if not (
        nodal
        and len(components) == len(corners)
        and nodes.shape[1] >= corners.shape[1]
        and np.allclose(nodes[:, : corners.shape[1]], corners, rtol=0, atol=1e-9 * np.ptp(corners))
    ):
        raise InputError(
            "the basis must have continuous Lagrange elements on all cells, one component a dimension, "
            "and a node at each point of the mesh; remove points that no cell uses"
        )
    return basis
