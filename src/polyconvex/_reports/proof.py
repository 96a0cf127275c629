"""The public `Proof`. What only presents it loads on first use, so that checking a file loads little."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import TYPE_CHECKING, Any

from polyconvex._io.paths import FilePath
from polyconvex._language.definition import Definition
from polyconvex._proofs.checker import check
from polyconvex._proofs.reading import read_document

if TYPE_CHECKING:
    from polyconvex._energy.energy import Energy

_VERDICTS = {"not rank-one convex": "not polyconvex", "envelope": None}


@dataclass(frozen=True, eq=False, repr=False)
class Proof:
    """A claim that was checked in exact arithmetic, with balls around irrational numbers.

    `claim` is "polyconvex", "not polyconvex", "not rank-one convex" or "envelope", and `statement` says it
    in full. Bounds on an envelope are `lower` and `upper`, as fractions or infinities.
    """

    _definition: Definition
    _document: dict[str, Any]
    theorems: tuple[str, ...]
    lower: Fraction | float | None
    upper: Fraction | float | None

    @cached_property
    def energy(self) -> "Energy":
        from polyconvex._energy.energy import core_energy

        W = self._definition
        return core_energy(W.text, W.shape, W.params, W.domain)

    @property
    def claim(self) -> str:
        return str(self._document["claim"]["kind"])

    @property
    def over(self) -> dict[str, tuple[Fraction | float, ...]]:
        """The ranges of those parameters for all of whose values the claim holds."""
        ranges = self._document["claim"].get("over", {}).items()
        return {name: tuple(float(x) if "inf" in x else Fraction(x) for x in ends) for name, ends in ranges}

    @property
    def verdict(self) -> str | None:
        """What `certify` would call the claim. None for bounds on an envelope."""
        return _VERDICTS.get(self.claim, self.claim)

    @property
    def statement(self) -> str:
        from polyconvex._reports.statements import statement

        return statement(self._definition, self._document)

    def latex(self) -> str:
        """The proof as a LaTeX document."""
        from polyconvex._reports.latex import document_latex

        return document_latex(self._definition, self._document)

    def _repr_markdown_(self) -> str:
        from polyconvex._reports.latex import notebook_markdown

        return notebook_markdown(self._definition, self._document)

    def __repr__(self) -> str:
        return f"Proof({self.statement})"


def proof_of(document: Any) -> Proof:
    """Raises ProofError unless the document proves its claim."""
    return Proof(*check(document))


def verify(path: FilePath) -> Proof:
    """Check a proof file in exact arithmetic, and return what it proves.

    Raises ProofError if the file proves nothing, and InputError if it cannot be opened.
    """
    return proof_of(read_document(path))
