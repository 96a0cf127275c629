"""The arrays that the kernels for tapes write. Points go through a tape side by side, LANES at a time."""

from typing import NamedTuple

import numpy as np

from polyconvex._algebra.floats import Array

LANES = 64  # enough to pay for decoding a step, and few enough for the gradients to stay in the cache


class Lanes(NamedTuple):
    """For each step and lane: the value with its error, and its derivatives by the step's two operands."""

    values: Array
    errors: Array
    by_first: Array
    by_second: Array
    curvatures: Array
    adjoints: Array
    gradients: Array  # (steps, variables, lanes)
    hessian: Array  # (variables, variables, lanes), before it is made symmetric
    weights: Array
    rough: Array


class Factors(NamedTuple):
    """F = left·diag(values)·right with values ≥ 0. Empty if the tape has no singular values."""

    left: Array
    values: Array
    right: Array


class Evaluated(NamedTuple):
    """One row for each point. `hessians` is empty unless it is wanted."""

    values: Array  # of the outputs
    errors: Array
    slopes: Array  # the sum of the sizes of each output's derivatives
    gradients: Array  # of the energy
    hessians: Array
    rough: Array  # whether a switch or a root is so near that rounding decides the derivatives


def blank_lanes(steps: int, variables: int) -> Lanes:
    shapes = [(steps,)] * 6 + [(steps, variables), (variables, variables), ()]
    return Lanes._make([*(np.zeros((*shape, LANES)) for shape in shapes), np.zeros(LANES, dtype=np.bool_)])
