"""The arrays of the kernel. Those of floats, but for coefficients, end in an axis of LANES points."""

from typing import NamedTuple

from polyconvex._algebra.floats import Array
from polyconvex._kernels.lanes import LANES, aligned


class Table(NamedTuple):
    """A matrix of polynomials, term by term. Monomial i is monomial `parents[i]` times `variables[i]`."""

    parents: Array
    variables: Array
    places: Array  # of each term: its row, its column and its monomial
    coefficients: Array


class Tables(NamedTuple):
    """With n variables, and m minors of which the first is 1."""

    energy: Table  # the lower triangle of [[W, ·], [∇W, ∇²W]], if W is a polynomial
    minors: Table  # (1 + n, m): their values, then their derivatives
    bending: Table  # ∇²⟨u, minors⟩, in the variables followed by u


class Batch(NamedTuple):
    """Measures of k atoms, with a first axis for the packs of points. An atom without weight is absent."""

    places: Array  # (k + 1, n): the atoms, then the point
    weights: Array
    multipliers: Array  # which the kernel refines
    pinned: Array  # 1 for a minor that comes for free
    jets: Array  # (k, 1 + n, 1 + n); or no packs, if they come from the table
    along: Array  # (k + 1, n, n): the projectors on the moves of the places; or no packs, if all are free
    further: Array  # (2, m, m): what other atoms add to `Work.free` and `Work.costly`; or no packs
    slopes: Array  # of the minorant at the point
    curvatures: Array
    stiffness: Array
    faults: Array  # the atoms' largest slope at first; their weighted misfit², at last; the unreached change


class Work(NamedTuple):
    inputs: Array
    monomials: Array
    minors: Array
    jets: Array
    local: Array  # an atom's curvature, above the minors' gradients there
    free: Array  # the Gram matrix of the changes of the minors that cost nothing, above its column operations
    costly: Array  # the compliance, above the minors' gradients at the point
    choice: Array
    column: Array
    other: Array


def blank_work(tables: Tables, k: int, n: int, m: int) -> Work:
    monomials, both = max(len(table.parents) for table in tables), n + m
    at_atoms = (k + 1, 1 + n, m), (k, 1 + n, 1 + n)
    shapes = [(both,), (monomials,), *at_atoms, (both, n), (2 * m, m), (both, m), *[(2 * m,)] * 3]
    return Work._make(aligned(*shape, LANES) for shape in shapes)
