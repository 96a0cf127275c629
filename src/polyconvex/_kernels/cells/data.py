"""The arrays of this family. A cell is a box in three coordinates, of which some may be fixed at 0."""

from typing import NamedTuple

from polyconvex._algebra.floats import Array

# A Taylor model is a row: the coefficients of 1, dᵢ, dᵢ², d₀d₁, d₀d₂ and d₁d₂, for d in [−1, 1]³ across the
# cell; a bound on how far the function is from that polynomial; and the function's range.
LINEAR, SQUARES, MIXED, RADIUS, LOW, HIGH, MODEL = 1, 4, 7, 10, 11, 12, 13

# Operations beyond the tape's
AT_LEAST = -1  # a term of W; or its low end, where its model says less
MONOMIAL = -2  # exp(α·x), where the arguments are the three constants α

# A sheet has three tapes. The first is W itself. The checker has the others, in which W may be lowered but
# never raised. In the last, W and the products are divided by s₁². Far out, that takes their common growth
# out of the Taylor models, whose errors would otherwise hide a small relative margin.
NEAR, FAR, VIEWS = 1, 2, 3


class Tapes(NamedTuple):
    """Tapes in the coordinates, padded to one length. Row VIEWS·sheet + view of each array is one of them."""

    operations: Array
    arguments: Array
    numbers: Array
    guarded: Array  # whether the step is ≥ 0 wherever W is finite
    outputs: Array  # the steps of W; of 1 and the products of stretches; and those that are guarded
    steps: Array  # how many there are
    leading: Array  # how many of them W and its guards need
    widths: Array  # how many outputs there are


class Symmetry(NamedTuple):
    """The minorant as each image sees it: a product's coefficient is factors·minorant[sources].

    That is one row for an isotropic energy. A planar one has two more, whose vector counts by its length.
    """

    sheets: Array  # in the first cone
    sources: Array  # (images, rows, products)
    factors: Array
    mirrors: Array  # (images, mirrors, 4): the mirrored image, the places of sᵢ and of sᵢsₖ, and k


class Cells(NamedTuple):
    """A binary tree for each sheet, whose root is the cell with the sheet's number."""

    low: Array
    high: Array
    spans: Array  # (cells, 6): the ranges of log s
    models: Array  # (cells, outputs, MODEL)
    lost: Array  # at most this much of W, where terms were replaced by their low ends
    children: Array  # the first of two; 0 if they are not kept
    growth: Array  # a row of `growths`; 0 if there is none yet
    growths: (
        Array  # κ with W ≥ κP; then for each product its range over P, and θ, r: it is ≤ r·P^θ·|det F|^(1−θ)
    )
    size: Array  # the number of kept cells. Two rows for each depth, at the end, hold the others
    logs: Array  # log sᵢ = logs[sheet, i]·x
    linear: Array  # whether the sheet has sᵢ = xᵢ instead. Its `logs` are then the identity
    unit: float  # the size of W, for choosing an axis to halve
    far_from: float  # the log s₁ beyond which cells get the far view


class Walk(NamedTuple):
    """The state of one check of several minorants. They go in blocks, with a lane for each."""

    steps: Array  # a model for each step of a tape
    # (blocks, images, rows, products, lanes): the rows of `Symmetry`, and a bound on them with no length
    terms: Array
    territories: Array  # (blocks, images, 3, 2, lanes): the ranges of log s in which an image matters
    standing: Array  # for each block, a bit for each minorant that has not failed
    questions: Array  # rows of a block, an image, and a bit for each minorant still in question there
    stack: Array  # rows of a cell, its sheet, its depth, and the start and the end of its questions
    work: Array  # three models and a place, in lanes
    counts: Array  # of the stack's rows, of the visits, and of the roots' questions
    failures: Array  # for each minorant its outcome, and the sheet and the image on which it failed
    places: Array  # and where
    holes: (
        Array  # (sheets, images, 3, 5): where rows[:3]·x lies between rows[3] and rows[4], nothing is checked
    )
    holed: Array  # a bit for each image that has such a hole


class Terrain(NamedTuple):
    """What the search knows of an energy. An atom is a vector ν of signed stretches, padded with ones."""

    planar: bool
    side: int  # the number of stretches
    sheets: int  # the first is for det F > 0, and the second for det F < 0
    logs: Array  # log sᵢ = logs[i]·x
    coordinates: Array  # and back
    members: Array  # for each νᵢ, a bit for each term of a minorant that has it
    factors: Array  # of those products, in lanes
    signs: Array  # (images, 3): with `orders`, the symmetries of W
    orders: Array
    images: Array  # (terms, images): the place in a minorant of each coefficient, from 1 and with its sign
    used: Array  # whether the term's multiplier may differ from 0
    ray: float  # the sign that the multiplier of det F cannot have, or 0
    hollow: bool  # whether it can have neither sign
    stencil: Array  # factors that make a point's neighbours, which keep the minorant from bending too much
    samples: Array  # atoms all over the domain
    table: Array  # for each of them, a column of its minors and its energy


class Wells(NamedTuple):
    """Atoms at which W − the minorant is locally least."""

    atoms: Array
    weights: Array
    turns: Array
    compliances: Array  # how log |ν| moves under a force
    size: Array


class Search(NamedTuple):
    """The state of the search. Up to `measure` it lies in `memory`, which one point leaves to the next."""

    table: Array  # as in Terrain, for `atoms`, with a last row for their slacks
    minorant: Array
    atoms: Array  # those that the minorant has to stay below. First the ray, the point and its stencil
    weights: Array
    turns: Array
    outcome: Array  # the depth of the wells below the minorant, and the mismatch of the minors
    wells: Wells
    measure: Wells  # the heavy wells, with the point's minors to round-off
    memory: Array
    tracked: Array  # whether the atom was a well in the last round
    rows: Array  # work space: rows for the interior-point method
    squares: Array  # and matrices of side 8
    vectors: Array
    steps: Array
