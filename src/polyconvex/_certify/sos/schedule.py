"""Which degrees and multipliers of the two tests are worth trying, and in what order."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

from polyconvex._algebra.polynomials import degree, homogeneous_parts
from polyconvex._certify.curved_part import curved_part
from polyconvex._certify.sos.ansatz import Ansatz
from polyconvex._certify.sos.first_order import FirstOrder
from polyconvex._certify.sos.lifted import Lifted
from polyconvex._certify.sos.normal_form import NormalForm
from polyconvex._language.problem import Problem


class Test(NamedTuple):
    name: str
    build: Callable[[NormalForm], Ansatz]


def lifted_test(weight: int, top: int, power: int = 0, size: int | None = None) -> Test:
    minors = f"the {size}×{size} minors" if size else "the minors"
    name = f"lifted SOS, g of degree {top} in {minors} and {weight} in F{_with_multiplier(power)}"
    return Test(name, partial(Lifted, weight=weight, top=top, power=power, size=size))


def first_order_test(weight: int, power: int = 0) -> Test:
    name = f"SOS, q of degree {weight - 1}{_with_multiplier(power)}"
    return Test(name, partial(FirstOrder, weight=weight, power=power))


def weights(problem: Problem) -> list[int]:
    """The degrees in F worth trying. Only a domain makes more than one of them."""
    least = max(degree(curved_part(problem)), 2)
    if not problem.constraints:
        return [least]
    least = max(least, *map(degree, problem.constraints))
    return sorted({least, *(least + least % 2 + extra for extra in (0, 2, 4))})


def rising_tests(problem: Problem, top: int | None) -> Iterator[Test]:
    """Both tests, cheapest first, with q and g of degree at most `top`."""

    def both(weight: int, power: int) -> Iterator[Test]:
        yield lifted_test(weight, min(weight, top or weight), power)
        # For plain convexity the two tests agree (Ahmadi and Parrilo 2013).
        differs = problem.variables < len(problem.minors) or problem.constraints
        if differs and weight - 1 <= (top or weight):
            yield first_order_test(weight, power)

    first, *higher = weights(problem)
    degrees, largest = homogeneous_parts(curved_part(problem)), degree(problem.minors[-1])
    if first > 4:  # high powers of |F|, |cof F| or J need far less than the full test
        for size in range(largest, 0, -1):
            if not any(d % size for d in degrees) and first // size <= (top or first):
                yield lifted_test(first, first // size, size=size)
        if (top or first) > 4 and first <= 4 * largest:
            yield lifted_test(first, 4)
    for weight in (first, *higher):
        yield from both(weight, 0)
    if first > 2:  # a quadratic form is a sum of squares if it is not negative
        for power in (1, 2):
            yield from both(first, power)


def _with_multiplier(power: int) -> str:
    return f", multiplier of degree {2 * power}" if power else ""
