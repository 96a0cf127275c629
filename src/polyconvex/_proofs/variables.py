"""The variables in which each kind of step is written."""

from itertools import combinations

from polyconvex._algebra.minors import minor_names
from polyconvex._algebra.polynomials import Ring, Shape, ring_of


def matrix_shape(ring: Ring) -> Shape | None:
    """The shape of the matrix whose entries are the variables, or None for signed singular values."""
    last = ring.names()[-1]
    return (int(last[1]), int(last[2])) if last.startswith("F") else None


def pair_ring(ring: Ring) -> Ring:
    """A point Y and a step H: Y11, …, H11, …, or y1, …, h1, … for signed singular values."""
    letters = "YH" if matrix_shape(ring) else "yh"
    return ring_of(letter + name.lstrip("Fnu") for letter in letters for name in ring.names())


def lifted_names(ring: Ring) -> list[str]:
    """One name for each minor. That of ν₁ν₃ is nu13."""
    if shape := matrix_shape(ring):
        return minor_names(shape)
    digits = "123"[: ring.nvars()]
    return ["nu" + "".join(c) for size in range(len(digits)) for c in combinations(digits, size + 1)]


def lifted_ring(ring: Ring) -> Ring:
    """The minors as variables of their own, then a direction for each: F11, …, J, dF11, …, dJ."""
    return ring_of(prefix + name for prefix in ("", "d") for name in lifted_names(ring))
