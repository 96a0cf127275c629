"""The plain arrays that kernels read."""

from typing import NamedTuple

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

    The energy has no terms there. One more variable makes it a form of some `degree`, whose Hessian gives
    the gradient and the value too, by Euler's identity. That takes far fewer monomials.
    """

    variables: int
    size: int
    constraints: int
    direct: bool  # one piece, whose variables are the entries themselves
    isotropic: bool  # and these are signed singular values
    parent: Array
    variable: Array
    degree: int
    form_hessians: (
        Array  # (pieces, first monomials, slots); the new variable takes the slots up to the gradient's
    )
    jets: Terms
    bases: Terms  # a group for each block: its weight, then its basis
    is_equation: Array
    samples: Array  # of the standard normal distribution, to start searches from


class Pencil(NamedTuple):
    """G(t) = offset + Σ tⱼNⱼ, its blocks stacked: block b has `sides[b]` rows from `start[b]` on.

    Entry e adds value·t[parameter] at (first, second) and at (second, first) of its block.
    """

    start: Array
    sides: Array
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
    orthonormal: bool  # one block, with orthonormal Nⱼ
    large: bool  # and too large for Schur complements
    rounding: float  # the checker allows at most rounding·(1 + max |t|) for errors in the entries


class Run(NamedTuple):
    """Points to solve in `order`. The sweep gives up when the share of failures passes `patience`."""

    targets: Array
    order: Array
    parents: Array
    accuracy: float
    widest: float
    scale: float
    patience: float


class Goal(NamedTuple):
    """One point. It is solved when its gap is below accuracy·max(|energy|, scale).

    Where no search gets that far, `widest` takes the place of `accuracy`.
    """

    target: Array  # (1, minors)
    parameters: Array  # the t of its certificate
    accuracy: float
    widest: float
    scale: float
