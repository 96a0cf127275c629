"""The arrays of this family.

A normal is given by a face of the cube and two coordinates on it: m = e_face + u·e_next + v·e_last. Symmetric
3×3 matrices are rows of their entries 00, 11, 22, 01, 02 and 12.
"""

from typing import NamedTuple

import numpy as np

from polyconvex._algebra.floats import Array

DEPTH = 60


class Forms(NamedTuple):
    """One row for each point. The curvature along a⊗n is tensor[a, m, a, m], where n = frame·m.

    If `incompressible`, only amplitudes with a·m = 0 count.
    """

    tensors: Array
    frames: Array
    noise: Array
    incompressible: bool
    budget: int  # the most squares on a face, in one attempt at a floor


class Weakest(NamedTuple):
    """For each point: the least curvature found, its a and m, and a bound below which there is none."""

    values: Array
    amplitudes: Array
    normals: Array
    floors: Array


class Work(NamedTuple):
    best: Array  # a curvature, its amplitude and its normal
    trial: Array  # the same
    basis: Array
    acoustic: Array
    powers: Array  # the polynomial on one face
    patches: Array  # a stack of its Bernstein coefficients on squares
    squares: Array  # and of their corner (u, v), and how often they were halved


def blank_work() -> Work:
    shapes = [7, 7, (3, 3), (2, 3, 3), (5, 5, 6), (DEPTH + 2, 5, 5, 6), (DEPTH + 2, 3)]
    return Work._make(map(np.zeros, shapes))
