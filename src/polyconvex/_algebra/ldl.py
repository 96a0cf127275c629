"""The exact LDLᵀ factorisation, which decides whether a rational matrix is positive semidefinite."""

from collections.abc import Callable, Sequence

from flint import fmpq, fmpq_mat, fmpz, fmpz_mat


def ldl(
    matrix: Sequence[Sequence[fmpq]], spend: Callable[[int], None] = lambda work: None
) -> list[tuple[fmpq, list[fmpz]]] | None:
    """Weights d > 0 and integer rows r with matrix = Σ d·rrᵀ. None if the symmetric matrix has none.

    Bareiss's recurrence keeps the Schur complement `rest` integral: it is scale·previous times the true
    one. `spend` hears of each step's cost, in word operations, before the step is taken.
    """
    side = len(matrix)
    rest, scale = fmpq_mat(side, side, [entry for row in matrix for entry in row]).numer_denom()
    previous, squares = fmpz(1), []
    for k in range(side):
        row = [rest[k, j] for j in range(side)]
        if row[k] < 0 or (row[k] == 0 and any(row)):
            return None
        if row[k]:
            # In a semidefinite matrix the diagonal holds the largest entry.
            words = 1 + max(rest[j, j].bit_length() for j in range(k, side)) // 64
            spend(10 * side**2 + (side - k) ** 2 * words * (words + 20))
            squares.append((fmpq(1, scale * previous * row[k]), row))
            column = fmpz_mat(side, 1, row)
            if any(entry**2 > row[k] * rest[j, j] for j, entry in enumerate(row)):
                return None
            rest, previous = (row[k] * rest - column * column.transpose()) / previous, row[k]
    return squares
