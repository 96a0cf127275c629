"""Reading moment matrices: their ranks, and the atoms that they point to."""

from collections.abc import Sequence

import numpy as np

from polyconvex._algebra.floats import TINY, Array
from polyconvex._algebra.polynomials import Poly, degree, terms
from polyconvex._tolerances import RANK_TOLERANCE

_LEAST_SCALE = 1e-6  # keeps a matrix of pure noise from setting its own scale
_LEAST_MOMENT = 1e-12  # a mass or a variance may come back as 0, or just below
_KERNEL_RANK = 1e-11  # of the largest eigenvalue; atoms carry only round-off, unlike moments


def ranks(moments: Array, basis: Sequence[Poly], order: int) -> tuple[int, ...]:
    """The ranks of the moment matrices M₀ … M_order."""
    degrees = np.array([degree(b) for b in basis])
    spectra = (np.linalg.eigvalsh(moments[degrees <= k][:, degrees <= k]) for k in range(order + 1))
    return tuple(int(np.sum(values > RANK_TOLERANCE * values.max(initial=0))) for values in spectra)


def extract_points(moments: Array, basis: Sequence[Poly], variables: int) -> Array:
    """The atoms of a flat moment matrix, as joint eigenvalues of multiplication by each variable.

    This is Henrion and Lasserre's method. On any other matrix it gives guesses, or nothing.
    """
    index = {next(terms(b))[0]: k for k, b in enumerate(basis) if len(b) == 1}
    sizes = np.array([float(b.leading_coefficient()) for b in basis])
    steps = np.eye(variables, dtype=int)
    shifts = ([k, *(index.get(tuple(e + step), -1) for step in steps)] for e, k in index.items())
    table = np.array([row for row in shifts if min(row) >= 0], dtype=int).reshape(-1, variables + 1)
    rows = table[:, 0]
    plain = moments / np.outer(sizes, sizes)
    values, vectors = np.linalg.eigh(plain[rows][:, rows])
    kept = values > RANK_TOLERANCE * values.max(initial=_LEAST_SCALE)
    whitening = vectors[:, kept] / np.sqrt(values[kept])
    multiplications = np.array([whitening.T @ plain[shifted][:, rows] @ whitening for shifted in table.T[1:]])
    generic = np.tensordot(np.random.default_rng(0).standard_normal(variables), multiplications, 1)
    axes = np.linalg.eigh(generic)[1]
    return np.einsum("ik,vij,jk->kv", axes, multiplications, axes)


def sample_points(second_moments: Array, count: int, rng: np.random.Generator) -> Array:
    """Mirrored pairs around the mean, along the covariance: half at its own size and half far out.

    `second_moments` are those of (1, z). The far pairs, some in any direction, find atoms of small weight.
    """
    mass = max(second_moments[0, 0], _LEAST_MOMENT)
    mean = (second_moments[0, 1:] / mass).clip(-4, 4)
    values, axes = np.linalg.eigh(second_moments[1:, 1:] / mass - np.outer(mean, mean))
    unknown = second_moments.diagonal()[1:] == 0
    offsets = rng.standard_normal((count // 2, len(mean))) * np.sqrt(values.clip(_LEAST_MOMENT, 4)) @ axes.T
    offsets += rng.standard_normal(offsets.shape) * unknown
    offsets[2::4] = rng.standard_normal(offsets[2::4].shape)
    offsets[::2] *= 1.5 / np.linalg.norm(offsets[::2], axis=1, keepdims=True)
    return mean + np.concatenate([offsets, -offsets])


def measure_ranks(weights: Array, atoms: Array, order: int) -> Array:
    """The ranks of M₀ … M_order for a batch of measures, (count, k) and (count, k, variables).

    M_d has the rank of the atoms' kernel matrix (1 + ⟨zᵢ, zⱼ⟩)^d, which is much smaller.
    """
    used = weights > 0
    spread = (atoms - np.einsum("ck,cki->ci", weights, atoms)[:, None]) * used[..., None]
    spread /= np.linalg.norm(spread, axis=2).max(axis=1).clip(TINY)[:, None, None]
    kernel, mask = 1 + spread @ spread.mT, used[:, :, None] & used[:, None, :]
    spectra = (np.linalg.eigvalsh(kernel**d * mask) for d in range(order + 1))
    return np.stack([np.sum(values > _KERNEL_RANK * values[:, -1:], axis=1) for values in spectra], axis=1)
