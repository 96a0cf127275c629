"""From exact data to the values of a proof document."""

from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

from flint import fmpq

from polyconvex._algebra.polynomials import Poly, as_rows
from polyconvex._language.definition import Definition
from polyconvex._proofs.checker import FORMAT, VERSION

Step: TypeAlias = dict[str, Any]


def document(W: Definition, claim: dict[str, Any], certificate: Step) -> dict[str, Any]:
    energy = {"text": W.text, "shape": list(W.shape), "params": dict(W.params), "domain": list(W.domain)}
    return {
        "format": FORMAT,
        "version": VERSION,
        "energy": energy,
        "claim": claim,
        "certificate": certificate,
    }


def texts(rows: Iterable[Iterable[Any]]) -> list[list[str]]:
    return [list(map(str, row)) for row in rows]


def measure_step(W: Definition, weights: Sequence[fmpq], atoms: Sequence[Sequence[fmpq]]) -> Step:
    """Each atom is a list of entries, row by row."""
    matrices = [texts(as_rows(atom, W.shape)) for atom in atoms]
    return {"step": "measure", "weights": list(map(str, weights)), "atoms": matrices}


def block(factors: Sequence[Poly], basis: Sequence[Poly], gram: Sequence[Sequence[fmpq]]) -> Step:
    """Π factors·bᵀGb, without the zero rows of G and with leading coefficients moved into G."""
    kept = [i for i in range(len(basis)) if gram[i][i]]
    leads, scale = [b.leading_coefficient() for b in basis], fmpq(1)
    for factor in factors:
        scale *= abs(factor.leading_coefficient())
    written = {
        "basis": [str(basis[i] / leads[i]) for i in kept],
        "gram": texts([scale * gram[i][j] * leads[i] * leads[j] for j in kept if j <= i] for i in kept),
    }
    return (
        {"factors": [str(g / abs(g.leading_coefficient())) for g in factors]} if factors else {}
    ) | written


def ideal(pairs: Iterable[tuple[Poly, Poly]]) -> Step:
    """The key for Σ equation·times, or no key if that sum is empty."""
    scaled = ((h, times, abs(h.leading_coefficient())) for h, times in pairs if times != 0)
    written = [{"equation": str(h / lead), "times": str(times * lead)} for h, times, lead in scaled]
    return {"ideal": written} if written else {}


def nonnegative(blocks: Iterable[Step], roots: Sequence[Poly], pairs: Iterable[tuple[Poly, Poly]]) -> Step:
    """`roots` are the polynomials whose squares add up to the multiplier; none stands for 1."""
    multiplier = {"multiplier": list(map(str, roots))} if roots else {}
    return multiplier | {"squares": [b for b in blocks if b["basis"]]} | ideal(pairs)
