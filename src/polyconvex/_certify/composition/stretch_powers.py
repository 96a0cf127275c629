"""Recognising sums of powers of singular values, as in Ogden's energies."""

from itertools import combinations
from typing import NamedTuple

from flint import fmpq

from polyconvex._certify.composition.formula_text import joined, product, raised
from polyconvex._proofs.composition.forms import Form, Sign
from polyconvex._proofs.composition.regions import Region


class Family(NamedTuple):
    """The functions σ^exponent·J^volume, for the singular values σ of the matrix of minors of one size."""

    size: int
    exponent: fmpq
    volume: fmpq

    def sum_text(self, weights: list[fmpq], side: int) -> str:
        values = ("*".join(f"s{k + 1}" for k in chosen) for chosen in combinations(range(side), self.size))
        pairs = zip(weights, values, strict=True)
        return joined(product(weight, [raised(value, self.exponent)]) for weight, value in pairs if weight)


def families(f: Form, region: Region) -> dict[Family, list[fmpq]] | None:
    """f as weights on each family's members, or None. Where J > 0, 1/s3 counts as s1·s2/J."""
    side, found = min(region.W.shape), dict[Family, list[fmpq]]()
    upright = region.determinant is not None and region.sign(region.determinant) == Sign.POSITIVE
    for monomial, poly in f.items():
        weight, factors = region.factors({monomial: poly})
        powers, volume = [fmpq(0)] * side, fmpq(0)
        for g, count in factors:
            if (atom := region.bare(g)) and atom.kind == "singular":
                powers[atom.number] += count
            elif g == region.determinant:
                volume += count
            else:
                return None
        shift = min(powers) if upright else 0
        used = tuple(k for k, power in enumerate(powers) if power != shift)
        exponents = {powers[k] - shift for k in used}
        if len(exponents) != 1 or len(used) > 2:
            return None
        constant_volume = upright and region.factors(region.determinant or {}) == (1, [])
        family = Family(len(used), exponents.pop(), fmpq(0) if constant_volume else volume + shift)
        members = list(combinations(range(side), len(used)))
        found.setdefault(family, [fmpq(0)] * len(members))[members.index(used)] += weight
    return found
