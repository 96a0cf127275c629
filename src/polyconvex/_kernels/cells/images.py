"""Where each image of a minorant is the highest. Elsewhere it needs no check.

The mirror that exchanges sᵢ and ±sⱼ, for i < j, takes (sᵢ ∓ sⱼ)·(a + b·sₖ) off an image. The first factor is
not negative, so the highest image has a + b·sₖ ≥ 0 for all mirrors. That is a box in s: its territory.
Of equal images the first counts. Places with sᵢ = sⱼ or sₖ = 0 are limits, and territories are closed.
"""

from math import hypot, inf, log

from polyconvex._algebra.floats import Array
from polyconvex._kernels.cells.data import Symmetry
from polyconvex._kernels.cells.intervals import ROUNDING
from polyconvex._kernels.jit import strict
from polyconvex._kernels.lanes import Rows


@strict
def see(symmetry: Symmetry, minorant: Array, terms: Array, lane: int) -> None:
    """A lane of `Walk.terms`."""
    last = terms.shape[1] - 1
    for image in range(len(terms)):
        for j in range(len(minorant)):
            for row in range(last):
                source = symmetry.sources[image, row, j]
                terms[image, row, j, lane] = symmetry.factors[image, row, j] * minorant[source]
            terms[image, last, j, lane] = terms[image, 0, j, lane]
            if last > 1:  # a product is in the vector or beside it, never both
                length = hypot(terms[image, 1, j, lane], terms[image, 2, j, lane])
                terms[image, last, j, lane] += length * (1 + ROUNDING)


@strict
def claim(symmetry: Symmetry, image: int, terms: Array, holed: int, territory: Array, lane: int) -> bool:
    """Whether the image has a territory. It never yields to one that a hole leaves unchecked."""
    for k in range(3):
        territory[k, 0, lane], territory[k, 1, lane] = -inf, inf
    mirrors = symmetry.mirrors
    for mirror in range(mirrors.shape[1]):
        other, i, ik, k = mirrors[image, mirror]
        a = terms[image, 0, i, lane] - terms[other, 0, i, lane]
        b = terms[image, 0, ik, lane] - terms[other, 0, ik, lane]
        if holed >> other & 1 or (a == 0 == b and image < other):
            continue
        if max(a, b) <= 0:
            return False
        if min(a, b) < 0:
            above, below = log(abs(a)), log(abs(b))
            doubt = ROUNDING * (1 + abs(above) + abs(below))  # after an overflow, no comparison holds
            if b > 0 and above - below - doubt > territory[k, 0, lane]:
                territory[k, 0, lane] = above - below - doubt
            if b < 0 and above - below + doubt < territory[k, 1, lane]:
                territory[k, 1, lane] = above - below + doubt
            if territory[k, 0, lane] > territory[k, 1, lane]:
                return False
    return True


@strict
def meeting(territory: Rows, spans: Array) -> int:
    """The lanes whose territory meets these ranges of log s."""
    lanes = -1
    for k in range(0, 6, 2):
        lanes &= ~((territory[k] > spans[k + 1]) | (territory[k + 1] < spans[k]))
    return lanes
