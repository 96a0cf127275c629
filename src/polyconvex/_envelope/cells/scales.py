"""Comparing monomials exp(a·t)·tᵇ on a box of t ≥ 0 that may reach to infinity."""

from functools import lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np

from polyconvex._algebra.floats import Array
from polyconvex._tolerances import GROWTH_ROUNDING

Monomial: TypeAlias = tuple[int, ...]  # all of a and then all of b, over one denominator

_WHOLE = 2**24  # up to here, the products of exponents in a mean are exact as floats
_LARGEST_LOG = 300.0  # a larger ratio is cut to this, or to infinity, so that no sum overflows


class _Means(NamedTuple):
    """Weighted geometric means of two terms, each divided by a target."""

    targets: Array
    first: Array
    second: Array
    shares: Array
    exponents: Array


class Box:
    """tᵢ lies in [near[i], far[i]], and a multiplies signs[i]·tᵢ. Only a tᵢ ≥ 1 may have a power b."""

    def __init__(self, near: Array, far: Array, signs: Array, denominator: int) -> None:
        self.near, self.far, self.signs, self.denominator = near, far, signs, denominator

    def ratios(self, terms: tuple[Monomial, ...], targets: tuple[Monomial, ...]) -> tuple[Array, Array]:
        """The ranges of term/target, as (targets, terms)."""
        exponents = _quotients(terms, targets, self.denominator)
        return _exp_down(self._least_logs(exponents)), 1 / _exp_down(self._least_logs(-exponents))

    def least_sums(self, terms: dict[Monomial, float], targets: tuple[Monomial, ...]) -> Array:
        """For each target, a lower bound on Σ c·term/target, where every c > 0.

        Where no single term outgrows a target, two may: p + q ≥ (p/θ)^θ·(q/(1 − θ))^(1 − θ).
        """
        logs = np.log(list(terms.values()))
        logs -= GROWTH_ROUNDING * np.abs(logs)
        singles = _exp_down(logs + self._least_logs(_quotients(tuple(terms), targets, self.denominator)))
        totals = singles.sum(axis=1)
        if len(terms) == 1:
            return totals * (1 - GROWTH_ROUNDING)
        rows, first, second, shares, exponents = _means(tuple(terms), targets, self.denominator)
        weights = (shares * (logs[np.stack([first, second])] - np.log(shares))).sum(axis=0)
        gains = (
            _exp_down(weights + self._least_logs(exponents)) - singles[rows, first] - singles[rows, second]
        )
        np.maximum.at(totals, rows, totals[rows] + gains)
        return totals * (1 - GROWTH_ROUNDING)

    def means_with(
        self, terms: dict[Monomial, float], helper: Monomial, weight: float, targets: tuple[Monomial, ...]
    ) -> tuple[Array, Array]:
        """For each target, θ and r with target ≤ r·(Σ c·term)^θ·helper^(1 − θ), to suit its weight."""
        means = _means((*terms, helper), targets, self.denominator)
        chosen = means.second == len(terms)
        rows = np.concatenate([np.arange(len(targets)), means.targets[chosen]])
        thetas = np.pad(means.shares[0, chosen], (len(targets), 0))
        logs = thetas * np.log(
            [1.0] * len(targets) + np.array(list(terms.values()))[means.first[chosen]].tolist()
        )
        exponents = np.vstack(
            [_quotients((helper,), targets, self.denominator)[:, 0], means.exponents[chosen]]
        )
        logs += self._least_logs(exponents) - GROWTH_ROUNDING * np.abs(logs)
        order = np.lexsort((-(logs + (1 - thetas) * np.log(weight)), rows))
        best = order[np.searchsorted(rows[order], np.arange(len(targets)))]
        return thetas[best], 1 / _exp_down(logs[best])

    def _least_logs(self, exponents: Array) -> Array:
        """a·t + b·log t is least at an end, or at t = −b/a."""
        a, b = exponents[..., : len(self.near)] * self.signs, exponents[..., len(self.near) :]
        if not b.any():
            linear = a * np.where(a < 0, self.far, self.near)
            return (linear - GROWTH_ROUNDING * np.abs(linear)).sum(axis=-1)
        endless = self.far == np.inf
        far = np.where(endless, self.near, self.far)
        inner = np.where((a > 0) & (b < 0), np.clip(-b / a, self.near, self.far), self.near)
        least = np.inf
        for t in (inner, far):
            linear, slow = a * t, b * np.log(np.maximum(t, 1))
            least = np.minimum(least, linear + slow - GROWTH_ROUNDING * (np.abs(linear) + np.abs(slow)))
        return np.where(endless & ((a < 0) | ((a == 0) & (b < 0))), -np.inf, least).sum(axis=-1)


def _exp_down(logs: Array) -> Array:
    return np.where(logs > -_LARGEST_LOG, np.exp(np.minimum(logs, _LARGEST_LOG)), 0) * (1 - GROWTH_ROUNDING)


@lru_cache(512)
def _quotients(terms: tuple[Monomial, ...], targets: tuple[Monomial, ...], denominator: int) -> Array:
    """Differences are taken between whole numbers, so that their signs and zeros are exact."""
    return np.array(
        [[[(a - b) / denominator for a, b in zip(t, m, strict=True)] for t in terms] for m in targets]
    )


@lru_cache(512)
def _means(terms: tuple[Monomial, ...], targets: tuple[Monomial, ...], denominator: int) -> _Means:
    """Those in which one exponent cancels. The shares that keep a mean from vanishing end at such ones."""
    large = max(denominator, *(abs(e) for monomial in (*terms, *targets) for e in monomial)) > _WHOLE
    kind = object if large else np.int64
    relative = np.array(terms, dtype=kind) - np.array(targets, dtype=kind)[:, None]
    first, second = np.triu_indices(len(terms), 1)
    signs = (relative > 0).astype(np.int8) - (relative < 0)
    rows, pairs, axes = np.nonzero(signs[:, first] * signs[:, second] < 0)
    first, second = first[pairs], second[pairs]
    x, y = np.abs(relative[rows, second, axes]), np.abs(relative[rows, first, axes])
    sums = x[:, None] * relative[rows, first] + y[:, None] * relative[rows, second]
    shares, exponents = np.array([x, y]) / (x + y), sums / ((x + y) * denominator)[:, None]
    return _Means(rows, first, second, shares.astype(float), exponents.astype(float))
