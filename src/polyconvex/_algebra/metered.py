"""What the two kinds of metered arithmetic share. Each has its own prices and limits."""

from collections.abc import Callable, Sequence

from polyconvex._algebra.polynomials import Poly


class Metered:
    """Pays for work, in word operations, before doing it. `call_cost` is the interpreter's overhead."""

    def __init__(self, limit: int, call_cost: int, refusal: Callable[[], Exception]) -> None:
        self._limit, self._call_cost, self._refusal = limit, call_cost, refusal
        self.work = 0

    def spend(self, work: int) -> None:
        self.work += work + self._call_cost
        if self.work > self._limit:
            raise self._refusal()


def sum_in_pairs(polys: Sequence[Poly], checked: Callable[[Poly], Poly] = lambda poly: poly) -> Poly:
    """Adding in pairs keeps a long sum from costing the square of its length."""
    if len(polys) == 1:
        return polys[0]
    half = len(polys) // 2
    return checked(sum_in_pairs(polys[:half], checked) + sum_in_pairs(polys[half:], checked))
