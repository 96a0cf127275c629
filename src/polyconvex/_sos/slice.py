"""An affine space of block-diagonal symmetric matrices: what every conic solver is given."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from polyconvex._algebra.floats import Array


@dataclass(frozen=True, eq=False)
class Slice:
    """{offset + directions·t} = {g : equations·g = right}, where g lists upper triangles row by row.

    Both descriptions are kept because either can be the far smaller problem.
    """

    sides: tuple[int, ...]
    offset: Array
    directions: sparse.csr_array
    equations: sparse.csr_array
    right: Array

    @cached_property
    def positions(self) -> list[Array]:
        """For each block, the symmetric table of where its entries stand in g."""
        tables, start = [], 0
        for side in self.sides:
            table = np.zeros((side, side), dtype=np.int64)
            rows, columns = np.triu_indices(side)
            table[rows, columns] = table[columns, rows] = start + np.arange(len(rows))
            tables.append(table)
            start += len(rows)
        return tables

    @cached_property
    def identity(self) -> Array:
        """The identity matrix as a vector g."""
        vector = np.zeros(len(self.offset))
        for table in self.positions:
            vector[table.diagonal()] = 1
        return vector

    def blocks(self, vector: Array) -> list[Array]:
        return [vector[..., table] for table in self.positions]

    def times(self, vectors: Sequence[Array]) -> sparse.csr_array:
        """The matrix that takes g to the products of each block with its own rows of `vectors`."""
        select = sparse.eye_array(len(self.offset), format="csr")
        parts = [
            sparse.kron(sparse.eye_array(len(table)), rows, format="csr") @ select[table.ravel()]
            for table, rows in zip(self.positions, vectors, strict=True)
            if rows.size
        ]
        return sparse.vstack([select[:0], *parts], format="csr")

    def with_trace_below(self, bound: float) -> "Slice":
        """The slice with one more 1×1 block, which holds bound − trace."""
        eye = sparse.csr_array(self.identity[None])
        return Slice(
            (*self.sides, 1),
            np.append(self.offset, bound - self.identity @ self.offset),
            sparse.vstack([self.directions, -eye @ self.directions], format="csr"),
            sparse.block_array([[self.equations, None], [eye, sparse.eye_array(1)]], format="csr"),
            np.append(self.right, bound),
        )
