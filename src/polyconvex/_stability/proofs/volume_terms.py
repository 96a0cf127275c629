"""W = R + f(det F). Where f touches its convex hull, W equals its envelope if R + ηf does, for an η ≤ 1.

That takes a stiff bulk modulus out of the proof, or with η = 0 leaves nothing to prove if R is polyconvex.
"""

from collections.abc import Iterator
from contextlib import suppress

from flint import fmpq

from polyconvex._algebra.polynomials import degree, express
from polyconvex._certify.composition.formula_text import joined, respelled, summands
from polyconvex._certify.composition.inner_functions import stretches_in
from polyconvex._energy.model import EnergyModel
from polyconvex._errors import ProofError
from polyconvex._proofs.composition.forms import Form, Sign
from polyconvex._proofs.composition.regions import Region
from polyconvex._proofs.meter import Meter
from polyconvex._stability.proofs.hulls import WORK, Hull

_MOST_TERMS = 40


class VolumeTerms:
    """Raises ProofError if there are none, or their hull is not found."""

    def __init__(self, W: EnergyModel) -> None:
        self._W, region = W, Region(W, Meter(WORK))
        energy = region.restrict(lambda condition: None)  # only values on the domain matter here
        terms = list(_terms(respelled(W.text), region))
        self._f, self._rest = (joined(text for text, kind in terms if kind == k) for k in (True, False))
        region.require(energy, region.add(region.read(self._f), region.read(self._rest)), "the sum")
        if self._f == "0":
            raise ProofError("no term depends on det F alone")
        upright = ["det(F) > 0"] * (region.sign(region.determinant or {}) == Sign.POSITIVE)
        self.hull = Hull(EnergyModel(self._f, W.shape, W.params, upright))
        if _volume_degree(self.hull.energy, self.hull.region) is None:  # the hull sees only multiples of I
            raise ProofError("a term depends on det F alone only within the domain")

    def softened(self, share: fmpq) -> EnergyModel:
        """Its domain holds that of W."""
        text = joined([self._rest, *[f"{share}*({self._f})"] * bool(share)])
        return EnergyModel(text, self._W.shape, self._W.params, self._W.domain)


def _terms(text: str, region: Region) -> Iterator[tuple[str, bool]]:
    """Each with whether it is a function of det F."""
    if (found := _volume_degree(region.read(text), region)) is not None:
        yield text, found > 0
        return
    with suppress(ProofError):  # a sum of matrices
        if 0 < len(terms := summands(text)) <= _MOST_TERMS:
            yield from [pair for term in terms for pair in _terms(term, region)]
            return
    yield text, False


def _volume_degree(f: Form, region: Region) -> int | None:
    """The highest power of det F in f. None if anything else varies in it."""
    det, polys = region.minors[-1], [poly for term in region.nested_terms(f) for poly in term.values()]
    spans = [(poly, [det**k for k in range(1 + degree(poly) // degree(det))]) for poly in polys]
    if stretches_in(f, region) or not all(degree(p) % degree(det) == 0 and express(p, s) for p, s in spans):
        return None
    return max((len(span) - 1 for _, span in spans), default=0)
