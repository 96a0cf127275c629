"""A problem's polynomials in floating point, kept apart from `Problem`, which the exact checker loads."""

from collections.abc import Callable
from functools import wraps
from weakref import WeakKeyDictionary

from polyconvex._algebra.floats import FloatPolys
from polyconvex._language.problem import Problem


def _kept_with_problem(build: Callable[[Problem], FloatPolys]) -> Callable[[Problem], FloatPolys]:
    """Like `functools.cache`, but it lets go of problems that nobody else holds."""
    known: WeakKeyDictionary[Problem, FloatPolys] = WeakKeyDictionary()

    @wraps(build)
    def kept(problem: Problem) -> FloatPolys:
        if (values := known.get(problem)) is None:
            values = known[problem] = build(problem)
        return values

    return kept


@_kept_with_problem
def energy_values(problem: Problem) -> FloatPolys:
    return FloatPolys([problem.energy], problem.ring)


@_kept_with_problem
def minor_values(problem: Problem) -> FloatPolys:
    """1, then the minors: the vector that a minorant's coefficients multiply."""
    return FloatPolys([problem.ring.constant(1), *problem.minors], problem.ring)


@_kept_with_problem
def _affine_values(problem: Problem) -> FloatPolys:
    return FloatPolys([problem.ring.constant(1), *problem.minors[: problem.variables]], problem.ring)


def leading_minors(problem: Problem, count: int) -> FloatPolys:
    """`minor_values`, or just 1 and the entries if `count` says so."""
    return _affine_values(problem) if count == 1 + problem.variables else minor_values(problem)


@_kept_with_problem
def constraint_values(problem: Problem) -> FloatPolys:
    return FloatPolys(problem.constraints, problem.ring)
