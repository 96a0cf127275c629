"""The simplex method in exact arithmetic, for linear programs with few rows."""

from collections.abc import Sequence

from flint import fmpq, fmpq_mat

_MAX_PIVOTS = 600


def cheapest_combination(
    columns: Sequence[Sequence[fmpq]], costs: Sequence[fmpq], target: Sequence[fmpq], favoured: Sequence[int]
) -> dict[int, fmpq] | None:
    """Positive weights by column, with Σ w·column = target and the least cost. None if none is found.

    The `favoured` columns enter first, so that a good guess saves most pivots. If the pivots run out, the
    weights still match the target.
    """
    rows, count = len(target), len(columns)
    program = _Program(columns, target, favoured)
    program.minimise([fmpq(0)] * count + [fmpq(1)] * rows)
    if any(j >= count and value for j, value in zip(program.basis, program.values(), strict=True)):
        return None
    program.drop_artificials()
    program.minimise([*costs] + [fmpq(0)] * rows)
    return {j: value for j, value in zip(program.basis, program.values(), strict=True) if value}


class _Program:
    """A basis and its inverse. Columns past the given ones are the artificial ones of the first phase."""

    def __init__(
        self, columns: Sequence[Sequence[fmpq]], target: Sequence[fmpq], favoured: Sequence[int]
    ) -> None:
        self.columns, self.favoured, self.rows = columns, favoured, len(target)
        self.table, self.target = fmpq_mat(columns), fmpq_mat(self.rows, 1, target)
        self.sizes = [max(float(max(map(abs, column))), 1e-300) for column in columns]
        self.basis = [len(columns) + i for i in range(self.rows)]
        self.inverse = fmpq_mat(self.rows, self.rows)
        for i, value in enumerate(target):
            self.inverse[i, i] = -1 if value < 0 else 1

    def values(self) -> list[fmpq]:
        return list((self.inverse * self.target).entries())

    def minimise(self, costs: Sequence[fmpq]) -> None:
        for _ in range(_MAX_PIVOTS):
            prices = (fmpq_mat([[costs[j] for j in self.basis]]) * self.inverse).transpose()
            entering = self._best(self.favoured, costs, prices)
            if entering is None:
                entering = self._best(range(len(self.columns)), costs, prices)
            if entering is None:
                return
            direction, values = self._direction(entering), self.values()
            ratios = {i: values[i] / d for i, d in enumerate(direction) if d > 0}
            if not ratios:
                return
            least = min(ratios.values())
            ties = [i for i, ratio in ratios.items() if ratio == least]
            # The lexicographic rule prevents cycling.
            leaving = min(ties, key=lambda i: [self.inverse[i, k] / direction[i] for k in range(self.rows)])
            self._pivot(leaving, entering, direction)

    def drop_artificials(self) -> None:
        """One that no column can replace belongs to a redundant row, and stays at zero."""
        for i in range(self.rows):
            if self.basis[i] >= len(self.columns):
                row = (self.table * fmpq_mat(self.rows, 1, self.inverse.tolist()[i])).entries()
                if (j := next((j for j, value in enumerate(row) if value), None)) is not None:
                    self._pivot(i, j, self._direction(j))

    def _best(self, choices: Sequence[int], costs: Sequence[fmpq], prices: fmpq_mat) -> int | None:
        if not choices:
            return None
        table = fmpq_mat([self.columns[j] for j in choices]) if choices is self.favoured else self.table
        gains = {j: paid - costs[j] for j, paid in zip(choices, (table * prices).entries(), strict=True)}
        return max((j for j in gains if gains[j] > 0), key=lambda j: self._rate(gains[j], j), default=None)

    def _rate(self, gain: fmpq, j: int) -> float:
        return float(min(gain, fmpq(10) ** 100)) / self.sizes[j]

    def _direction(self, j: int) -> list[fmpq]:
        return list((self.inverse * fmpq_mat(self.rows, 1, self.columns[j])).entries())

    def _pivot(self, i: int, j: int, direction: Sequence[fmpq]) -> None:
        row = fmpq_mat([[self.inverse[i, k] / direction[i] for k in range(self.rows)]])
        change = fmpq_mat(self.rows, 1, [d - int(k == i) for k, d in enumerate(direction)])
        self.inverse, self.basis[i] = self.inverse - change * row, j
