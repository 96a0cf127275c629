"""The chain rule for W(s·F), where s = (c/det F)^(1/n) scales F onto det F = c.

W is given on that surface alone. Its stress and tangent there may be those of any one extension.
"""

import numpy as np

from polyconvex._algebra.floats import Array


def isochoric_stress(F: Array, factors: Array, stress: Array) -> Array:
    """`stress` is that at s·F."""
    return factors[..., None, None] * (stress - _work(stress, F) * _shrinkage(F))


def isochoric_tangent(F: Array, factors: Array, stress: Array, tangent: Array) -> Array:
    """`stress` and `tangent` are those at s·F."""
    n, batch, shrinkage = F.shape[-1], F.shape[:-2], _shrinkage(F)
    s, rows = factors[..., None, None], (*batch, 1, n * n)
    h, p = shrinkage.reshape(rows), stress.reshape(rows)
    jacobian = s * (np.eye(n * n) - F.reshape(rows).mT * h)
    crossed = np.einsum("...il,...kj->...ijkl", shrinkage, shrinkage).reshape(jacobian.shape)
    bending = s * (_work(stress, F) * (h.mT * h + n * crossed) - p.mT * h - h.mT * p)
    return (jacobian.mT @ tangent.reshape(jacobian.shape) @ jacobian + bending).reshape(tangent.shape)


def _shrinkage(F: Array) -> Array:
    """The derivative of −log s."""
    return np.linalg.inv(F).mT / F.shape[-1]


def _work(stress: Array, F: Array) -> Array:
    return np.sum(stress * F, axis=(-2, -1), keepdims=True)
