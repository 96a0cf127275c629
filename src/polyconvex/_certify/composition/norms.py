"""Powers of norms over powers of det F, and the least power of each that is polyconvex."""

from typing import NamedTuple

from flint import fmpq

from polyconvex._certify.composition.formula_text import Vocabulary, raised
from polyconvex._certify.composition.stretch_powers import families
from polyconvex._errors import ProofError
from polyconvex._proofs.composition.forms import Form
from polyconvex._proofs.composition.regions import Region
from polyconvex._proofs.composition.rules import check_rule
from polyconvex._reports.documents import Step


class _Quotient(NamedTuple):
    """norm^p/denominator^q, with the step that proves the norm."""

    norm: str
    proof: Step
    p: fmpq
    denominator: Form
    q: fmpq


def least_power(inner: str, region: Region, vocabulary: Vocabulary) -> tuple[fmpq, Step] | None:
    """The exponent and its proof. The lower the exponent, the less is asked of an outer function."""
    u = region.read(inner)
    found = _in_stretches(u, region) or _euclidean(u, region, vocabulary)
    if (
        found is None or found.p <= found.q or found.p < 1
    ):  # no norm, and its root could take seconds to expand
        return None
    root, proof = 1 / (found.p - found.q), found.proof
    if found.q:
        top = {"step": "quotient", "numerator": found.norm, "p": str(found.p * root)}
        proof = top | {
            "denominator": vocabulary.form(found.denominator),
            "q": str(found.q * root),
            "then": proof,
        }
    try:
        check_rule(region, region.power(u, root), proof)
    except ProofError:
        return None
    return root, proof


def _in_stretches(u: Form, region: Region) -> _Quotient | None:
    found = families(u, region)
    if not found or len(found) > 1:
        return None
    ((family, weights),) = found.items()
    norm = raised(family.sum_text(weights, min(region.W.shape)), 1 / family.exponent)
    step = {"step": "singular-norm", "size": str(family.size), "weights": list(map(str, weights))}
    proof = step | {"exponent": str(family.exponent)}
    return _Quotient(norm, proof, family.exponent, region.determinant or {}, -family.volume)


def _euclidean(u: Form, region: Region, vocabulary: Vocabulary) -> _Quotient | None:
    if not (found := region.separated(u)):
        return None
    below = [(g, -count) for g, count in region.factors(found[1])[1] if count < 0] or [({}, fmpq(0))]
    square = vocabulary.form(found[0])
    return _Quotient(f"sqrt({square})", {"step": "norm", "square": square}, fmpq(2), *below[0])
