"""The plain arrays that kernels read, and the scratch space that they write."""

from typing import NamedTuple

import numpy as np

from polyconvex._algebra.floats import Array


class Terms(NamedTuple):
    """Sparse polynomials in groups: group g has the terms from `start[g]` to `start[g + 1]`.

    A term adds coefficient·monomial to the place `slot` of the polynomial `row`.
    """

    start: Array
    row: Array
    slot: Array
    monomial: Array
    coefficient: Array


class Functions(NamedTuple):
    """The landscape. Rows are the energy, 1, the minors and the constraints.

    Slots are the value, the gradient and the lower triangle of the Hessian. Piece p has its values and
    gradients in group 2p of `jets`, and its Hessians in group 2p + 1.
    """

    variables: int
    size: int
    constraints: int
    direct: bool  # one piece, whose variables are the entries themselves
    isotropic: bool  # and these are signed singular values
    parent: Array
    variable: Array
    jets: Terms
    bases: Terms  # a group for each block: its weight, then its basis
    is_equation: Array
    normals: Array
    modulus: float  # 0, or the softest modulus where the stress is faint, as for `newton.polish`


class Pencil(NamedTuple):
    """G(t) = offset + Σ tⱼNⱼ, its blocks stacked: block b has the rows from `start[b]` to `start[b + 1]`.

    Entry e adds value·t[parameter] at (first, second) and at (second, first) of its block.
    """

    start: Array
    piece: Array
    readers: Array
    leading: Array
    offset: Array
    entry_start: Array
    parameter: Array
    first: Array
    second: Array
    value: Array
    minorant_offset: Array
    minorant_map: Array
    anchor: Array
    margin: float
    large: bool  # too large for Schur complements: one block, with orthonormal Nⱼ
    rounding: float  # the checker allows at most rounding·(1 + max |t|) for errors in the entries


class Measure(NamedTuple):
    """Room for a pool of atoms. The first `used[0]` are in use."""

    used: Array
    pieces: Array
    points: Array
    weights: Array
    forces: Array
    minorant: Array


class NewtonSpace(NamedTuple):
    monomials: Array
    table: Array
    factors: Array
    jet: Array
    heights: Array
    gradients: Array
    minors: Array
    normals: Array
    forces: Array
    hessians: Array
    factor: Array
    responses: Array
    compliance: Array
    mismatch: Array
    tilt: Array
    changes: Array
    moves: Array
    free: Array
    is_free: Array
    system: Array
    solution: Array
    trial: Array


class ConeSpace(NamedTuple):
    gram: Array
    moments: Array
    inverse: Array
    gram_step: Array
    moment_step: Array
    product: Array
    correction: Array
    scratch: Array
    vectors: Array
    gathered: Array
    sums: Array
    schur: Array
    step: Array
    objective: Array
    central: Array
    trial: Array
    minorant: Array


class Answers(NamedTuple):
    """One row for each point. A row with `counts` above 0 holds a solved point, or a warm start."""

    rungs: Array
    parameters: Array
    multipliers: Array
    counts: Array
    pieces: Array
    points: Array
    weights: Array
    forces: Array


def scratch(functions: Functions, pencil: Pencil) -> tuple[Measure, NewtonSpace, ConeSpace]:
    n, size, c, pool = functions.variables, functions.size, functions.constraints, 6 * functions.size + 32
    parameters, width = len(pencil.anchor), pencil.offset.shape[1]
    entries, zeros = int(np.diff(pencil.entry_start).max()), np.zeros
    measure = Measure(
        zeros(1, np.int64),
        zeros(pool, np.int64),
        zeros((pool, n)),
        zeros(pool),
        zeros((pool, c)),
        zeros(size),
    )
    newton = NewtonSpace(
        monomials=zeros(len(functions.parent)),
        table=zeros((n + 1, 1 + size + c)),
        factors=zeros(1 + size + c),
        jet=zeros(1 + n + n * (n + 1) // 2),
        heights=zeros(pool),
        gradients=zeros((pool, n)),
        minors=zeros((pool, size)),
        normals=zeros((pool, c, n)),
        forces=zeros((pool, c)),
        hessians=zeros((pool, n, n)),
        factor=zeros((pool, n, n)),
        responses=zeros((pool, n, size)),
        compliance=zeros((size, size)),
        mismatch=zeros(size),
        tilt=zeros(size),
        changes=zeros(pool),
        moves=zeros((pool, n)),
        free=zeros(pool, np.int64),
        is_free=zeros(pool, np.bool_),
        system=zeros((pool, pool)),
        solution=zeros(pool),
        trial=zeros((n + 2, n + 1)),
    )
    matrices = ("gram", "moments", "inverse", "gram_step", "moment_step", "product", "correction", "scratch")
    cone = ConeSpace(
        **{name: zeros(pencil.offset.shape) for name in matrices},
        **{name: zeros(parameters) for name in ("step", "objective", "central", "trial")},
        vectors=zeros((width + 2, width + 1)),
        gathered=zeros((width, 4, 1 if pencil.large else entries)),
        sums=zeros(entries),
        schur=zeros((min(parameters, 10 * width) if pencil.large else parameters,) * 2),
        minorant=zeros(size),
    )
    return measure, newton, cone


def blank_answers(functions: Functions, pencil: Pencil, count: int) -> Answers:
    atoms, zeros = functions.size + 4, np.zeros
    return Answers(
        zeros(count, np.int64),
        zeros((count, len(pencil.anchor))),
        zeros((count, functions.size)),
        zeros(count, np.int64),
        zeros((count, atoms), np.int64),
        zeros((count, atoms, functions.variables)),
        zeros((count, atoms)),
        zeros((count, atoms, functions.constraints)),
    )
