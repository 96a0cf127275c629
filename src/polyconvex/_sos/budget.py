"""Predicting what a semidefinite program will cost, before it is built."""

from collections.abc import Sequence
from math import comb

MAX_BYTES = 4 * 2**30


def monomial_count(variables: int, degree: int) -> int:
    return comb(variables + degree, variables) if degree >= 0 else 0


def predicted_bytes(sides: Sequence[int], equations: int) -> int:
    """Memory for exact assembly, and for an interior-point method's dense Schur complement."""
    entries = sum(side * (side + 1) // 2 for side in sides)
    return 2000 * entries + 24 * min(entries, equations) ** 2


def describe_bytes(count: int) -> str:
    return f"{count / 2**30:,.1f} GB" if count < 2**70 else "more than a billion GB"


def memory_excess(needed: int) -> str:
    return f"the predicted memory is {describe_bytes(needed)}, and the limit is {describe_bytes(MAX_BYTES)}"
