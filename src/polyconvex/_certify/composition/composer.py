"""The search for a proof by composition. It guesses freely, and tries each guess on the checker's own rules.

The energy is cut into its written terms. Terms that are functions of the same quantity are taken together,
since only their sum need be convex. Polynomials that are left over go to the SOS prover.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

from flint import fmpq

from polyconvex._certify.composition.formula_text import (
    Vocabulary,
    joined,
    negated,
    outermost_layer,
    product,
    raised,
    replaced,
    respelled,
    summands,
)
from polyconvex._certify.composition.inner_functions import (
    Ridge,
    breaks,
    ridge,
    stretches_in,
)
from polyconvex._certify.composition.lending import (
    can_lend,
    completed_squares,
    in_distortion,
    loans,
    pools,
    takes_part,
)
from polyconvex._certify.composition.norms import least_power
from polyconvex._certify.composition.ranges import first_cut, known_range
from polyconvex._certify.composition.stretch_powers import families
from polyconvex._certify.sos.prover import Prover
from polyconvex._energy.model import EnergyModel
from polyconvex._errors import InputError, ProofError, TooLarge
from polyconvex._language.syntax import parse_formula
from polyconvex._proofs.composition.forms import Form
from polyconvex._proofs.composition.real_signs import End
from polyconvex._proofs.composition.regions import Region, descendants
from polyconvex._proofs.composition.rules import RULES
from polyconvex._proofs.meter import MAX_WORK, Meter
from polyconvex._reports.documents import Step
from polyconvex._runtime.activities import doing
from polyconvex._runtime.deadlines import check_time

_MAX_PIECES = 200
_FEW_PARTS = 8  # with more, terms are first taken as they are written
NETWORK_PARTS = 24  # with more, a nested term is taken in no other way
_MAX_LOANS = 3  # quantities whose functions may lend
_NO_PROOF: Step = {"step": "affine"}  # stands in while a rule's own conditions are tried


class _Piece(NamedTuple):
    text: str
    ridge: Ridge | None = None
    proof: Step | None = None


class _TimedMeter(Meter):
    def spend(self, work: int) -> None:
        check_time()
        super().spend(work)


class Composer:
    """`limit` bounds the Gram entries of each SOS program; with None only convex quadratics are sought.

    With `lends`, isotropic terms may lend each other curvature. That can take seconds to fail.
    """

    def __init__(self, W: EnergyModel, prover: Prover, limit: int | None, lends: bool = False) -> None:
        self.W, self.prover, self.limit, self.lends = W, prover, limit, lends
        self._conditions: list[Form] = []  # those of the domain that may give a cut, each ≥ 0
        self._cuts: dict[str, tuple[fmpq, str] | None] = {}
        self.obstacle = ""  # why the last search failed
        self.domain_proved = self.wants_more = False
        self._proofs: dict[str, Step | None] = {}

    @doing("trying the composition rules")
    def search(self, work: int = MAX_WORK) -> Step | None:
        conditions: list[Step] = []

        def justify(f: Form) -> None:
            for g in (self.region.without_power(f) or f, f):
                if proof := self.prove(text := self.vocabulary.form(g)):
                    break
            else:
                raise ProofError(f"{text[:100]} is bounded from above, and was not shown to be polyconvex")
            conditions.append({"energy": text, "then": proof})
            self._conditions += [] if self.region.is_affine(f) else [self.region.scaled(f, -1)]
            self._cuts.clear()
            self._proofs.clear()  # what failed may succeed on the smaller region

        try:
            self.region = Region(self.W, _TimedMeter(work))
            self.vocabulary = Vocabulary(self.region)
            self.region.restrict(justify)
            self.domain_proved = True
            proof = self.prove(respelled(self.W.text))
        except (ProofError, InputError, TooLarge, RecursionError) as error:
            place = "" if self.domain_proved else "the domain was not shown to be a polyconvex set: "
            self.obstacle = place + str(error).splitlines()[0]
            return None
        return proof and {"step": "composed", **({"domain": conditions} if conditions else {}), "then": proof}

    def prove(self, text: str) -> Step | None:
        if text not in self._proofs:
            self._proofs[text] = None  # a guess that leads back here fails
            self._proofs[text] = self._sum(text)
        return self._proofs[text]

    def _sum(self, text: str) -> Step | None:
        if self.region.is_affine(self.region.read(text)):
            return {"step": "affine"}
        top = summands(text) if parse_formula(text).kind == "sum" else [text]
        if len(top) > _MAX_PIECES:
            top = [text]
        pieces = self._with_stretches([piece for term in top for piece in self._pieces(term)])
        others = [piece for piece in pieces if not self._is_polynomial(piece.text)]
        terms = self._grouped(pieces, [])
        if terms is None and self.lends and can_lend(self.region):
            obstacle = self.obstacle
            terms, self.obstacle = self._with_square(pieces) or self._pooled(pieces), obstacle
        if terms is None:
            obstacle = self.obstacle
            terms, self.obstacle = self._with_loans(pieces), obstacle
        if terms is None and any(piece.ridge for piece in pieces if piece not in others):
            # Then the polynomials may need each other more than the other terms need them.
            obstacle = self.obstacle
            terms = self._grouped(others, [piece.text for piece in pieces if piece not in others])
            self.obstacle = obstacle
        if terms is None:
            obstacle = self.obstacle
            proof = self._as_written(text) if len(pieces) > 1 and not self._is_polynomial(text) else None
            self.obstacle = obstacle
            return proof
        if len(terms) == 1 and self._fits(text, terms[0][1]):
            return terms[0][1]
        step = {"step": "terms", "terms": [{"energy": term, "then": proof} for term, proof in terms]}
        return step if self._fits(text, step) else None

    def _pieces(self, text: str) -> Iterator[_Piece]:
        region, f = self.region, self.region.read(text)
        if region.is_affine(f):
            yield _Piece(text, proof={"step": "affine"})
            return
        layered = len(self.W.program.parts) > _FEW_PARTS and not self.lends and not stretches_in(f, region)
        if layered and (proof := self._by_layers(text)):
            yield _Piece(text, proof=proof)
            return
        if (
            len(self.W.program.parts) > NETWORK_PARTS
            and self._is_nested(text)
            and not self._scalar_summands(text)
        ):
            raise ProofError(f"no rule applies to the term {text[:100]}")
        if not stretches_in(plain := region.without_last_stretch(f), region):
            f = plain
        found = None if stretches_in(f, region) else ridge(text, f, region, self.vocabulary)
        # A sum that is one ridge only by chance, such as a·I1 + b·I2, is better taken apart.
        if found and not (parse_formula(found.inner).kind == "sum" and self._scalar_summands(text)):
            yield _Piece(text, found)
        elif terms := self._scalar_summands(text):
            yield from (piece for term in terms for piece in self._pieces(term))
        elif self._is_polynomial(text) or self._lone_stretch(text) or (len(f) == 1 and families(f, region)):
            yield _Piece(text)
        elif proof := self._as_written(text):
            yield _Piece(text, proof=proof)
        elif 1 < len(f) <= _MAX_PIECES:
            yield from (
                piece for item in f.items() for piece in self._pieces(self.vocabulary.form(dict([item])))
            )
        else:
            yield _Piece(text)

    def _by_layers(self, text: str) -> Step | None:
        """Guesses cost too much for hundreds of terms."""
        if layer := outermost_layer(text, self.W.params, self.region.reader.variable):
            with suppress(ProofError):  # a sum of matrices
                return self._composition(text, *layer, turned=True)
        return None

    def _scalar_summands(self, text: str) -> list[str]:
        terms = summands(text)
        try:
            return terms if len(terms) <= _MAX_PIECES and [self.region.read(term) for term in terms] else []
        except ProofError:
            return []

    def _grouped(self, pieces: Sequence[_Piece], left: list[str]) -> list[tuple[str, Step]] | None:
        """Terms with their proofs. `left` are polynomials for the prover."""
        groups: dict[str, list[tuple[str, str]]] = defaultdict(list)
        terms, affine = [], []
        for text, found, proof in pieces:
            if found:
                groups[found.inner].append((text, found.outer))
            elif proof and proof["step"] == "affine":
                affine.append(text)
            elif proof:
                terms.append((text, proof))
            elif self._is_polynomial(text):
                left.append(text)
            else:
                self.obstacle = f"no rule applies to the term {text[:100]}"
                return None
        for inner, members in groups.items():
            hard = [member for member in members if not self._is_polynomial(member[0])]
            for chosen in (members, hard) if hard or self._is_easy(inner) else (hard,):
                text, outer = (joined(member[k] for member in chosen) for k in (0, 1))
                if not chosen or (proof := self._composition(text, outer, inner)):
                    terms += [(text, proof)] if chosen and proof else []
                    left += [member[0] for member in members if member not in chosen]
                    break
            else:
                self.obstacle = f"{text[:150]} was not shown to be polyconvex, as a function of {inner[:60]}"
                return None
        if left:
            if (proof := self._polynomial(left)) is None:
                self.obstacle = f"the polynomial part {joined(left)[:150]} was not shown to be polyconvex"
                return None
            terms.append((joined(left), proof))
        return terms + [(joined(affine), {"step": "affine"})] * bool(affine)

    def _polynomial(self, texts: list[str]) -> Step | None:
        whole, *terms = (self.region.polynomial(self.region.read(text)) for text in (joined(texts), *texts))
        if whole is None or (self.W.is_polynomial and whole == self.W.problem.energy):
            return None
        problem, self.wants_more = self.region.problem(whole), True
        proof = self.prover.quadratic(problem)
        if proof is None and self.limit is not None:
            proof = self.prover.prove(problem, terms, self.limit)
        return proof and {"step": "polynomial", "then": proof}

    def _as_written(self, text: str) -> Step | None:
        """A maximum, or a function of a piece of the text; the innermost such piece is tried first."""
        node, variable = parse_formula(text), self.region.reader.variable
        if node.kind == "call" and node.label == "max":
            terms = [{"energy": child.text, "then": self.prove(child.text)} for child in node.children]
            step = {"step": "maximum", "terms": terms}
            if all(term["then"] for term in terms) and self._fits(text, step):
                return step
        for inner in dict.fromkeys(
            part.text for part in list(descendants(node))[:-1] if part.kind != "number"
        ):
            outer = replaced(text, inner, variable)
            try:
                self.region.reader.program(outer, outer=True)
                self.region.read(inner)
            except ProofError:
                continue
            if proof := self._composition(text, outer, inner):
                return proof
        return self._with_real_coefficients(text)

    def _with_real_coefficients(self, text: str) -> Step | None:
        """A norm or its square that no ridge finds, since its coefficients are irrational."""
        region, f = self.region, self.region.read(text)
        if not any(region.atoms[k].constant for term in region.nested_terms(f) for m in term for k, _ in m):
            return None
        if least_power(text, region, self.vocabulary):
            return self._composition(text, region.reader.variable, text)
        step = {"step": "norm", "square": raised(text, 2)}
        return step if len(f) == 1 and self._fits(text, step) else None

    def _composition(self, text: str, outer: str, inner: str, turned: bool = False) -> Step | None:
        region, variable = self.region, self.region.reader.variable
        if region.is_affine(region.read(inner)):
            return self._in_range(text, outer, inner, {})
        if power := least_power(inner, self.region, self.vocabulary):
            keys = ({"root": str(power[0])} if power[0] != 1 else {}) | {"then": power[1]}
            return self._in_range(text, outer, inner, keys) or self._in_distortion(text, outer, inner)
        if (step := self._in_range(text, outer, inner, {"then": _NO_PROOF})) and (proof := self.prove(inner)):
            return step | {"then": proof}
        if turned:
            return None
        opposite = replaced(outer, variable, f"(-{variable})")
        return self._composition(text, opposite, negated(inner), True) or self._in_distortion(
            text, outer, inner
        )

    def _in_range(self, text: str, outer: str, inner: str, keys: Step) -> Step | None:
        for low, high, more in self._ranges(outer, inner):
            ends = ["-inf" if low is None else str(low), "inf" if high is None else str(high)]
            step = {"step": "composition", "outer": outer, "inner": inner, "range": ends} | more | keys
            if self._fits(text, step):
                return step
        return None

    def _ranges(self, outer: str, inner: str, start: End = None) -> Iterator[tuple[End, End, Step]]:
        """Two ends with the further keys of a step: first with rational ends, then with a cut."""
        low, high = known_range(self.region.read(inner), self.region)
        low = low if start is None else start
        yield low, high, self._breaks(outer, low, high)
        if inner not in self._cuts:
            self._cuts[inner] = first_cut(inner, (low, high), self._conditions, self.region, self.vocabulary)
        if cut := self._cuts[inner]:
            yield low, cut[0], self._breaks(outer, low, cut[0], cut[1]) | {"cut": cut[1]}

    def _in_distortion(self, text: str, outer: str, inner: str) -> Step | None:
        found = self.lends and can_lend(self.region) and in_distortion(outer, inner, self.region)
        return self._in_range(text, *found) if found else None

    def _with_square(self, pieces: Sequence[_Piece]) -> list[tuple[str, Step]] | None:
        variable = self.region.reader.variable
        for cross in (piece for piece in pieces if not piece.proof):
            for ridges in completed_squares(cross.text, self.region):
                new = [_Piece(replaced(found.outer, variable, f"({found.inner})"), found) for found in ridges]
                if terms := self._grouped([*(piece for piece in pieces if piece is not cross), *new], []):
                    return terms
        return None

    def _with_loans(self, pieces: Sequence[_Piece]) -> list[tuple[str, Step]] | None:
        """A function of one quantity lends the start of its Taylor series, and is proved with the rest."""
        groups: dict[str, list[_Piece]] = defaultdict(list)
        for piece in pieces[::-1]:  # the lesser terms of a fit come last, and more often have some to spare
            if piece.ridge and self._is_easy(piece.ridge.inner):
                groups[piece.ridge.inner].insert(0, piece)
        has_polynomials = any(not piece.proof and self._is_polynomial(piece.text) for piece in pieces)
        pooling = self.lends and can_lend(self.region)
        for inner, group in islice(groups.items(), _MAX_LOANS):
            others, text = [p for p in pieces if p not in group], joined(piece.text for piece in group)
            outer, is_polynomial = joined(p.ridge.outer for p in group if p.ridge), self._is_polynomial(text)
            to_prover = has_polynomials and self._is_polynomial(inner) and not is_polynomial
            for loan in (
                loans(Ridge(outer, inner), is_polynomial, self.region) if pooling or to_prover else ()
            ):
                lent = replaced(loan, self.region.reader.variable, inner if inner.isalnum() else f"({inner})")
                rest = joined([text, negated(lent)])
                if proof := self._composition(rest, joined([outer, negated(loan)]), inner):
                    terms = self._grouped(others, [lent]) if to_prover else None
                    if terms := terms or (self._all_pooled([*others, _Piece(lent)]) if pooling else None):
                        return [(rest, proof), *terms]
        return None

    def _all_pooled(self, pieces: Sequence[_Piece]) -> list[tuple[str, Step]] | None:
        chosen = [piece for piece in pieces if not piece.proof and takes_part(piece.text, self.region)]
        return self._first_pool({joined(piece.text for piece in chosen): (chosen, False)}, pieces)

    def _pooled(self, pieces: Sequence[_Piece]) -> list[tuple[str, Step]] | None:
        """Terms with their proofs, where some isotropic ones are proved together."""
        groups: dict[str, list[_Piece]] = defaultdict(list)
        for piece in pieces:
            if not piece.proof and takes_part(piece.text, self.region):
                groups[piece.ridge.inner if piece.ridge and self._is_easy(piece.ridge.inner) else ""].append(
                    piece
                )
        members = {}
        for inner, group in groups.items():
            text = joined(piece.text for piece in group)
            outer = joined(piece.ridge.outer for piece in group if piece.ridge)
            members[text] = group, bool(inner and self._composition(text, outer, inner))
        return self._first_pool(members, pieces)

    def _first_pool(
        self, members: Mapping[str, tuple[list[_Piece], bool]], pieces: Sequence[_Piece]
    ) -> list[tuple[str, Step]] | None:
        """`members` has groups of the pieces by their text, each with whether it is proved alone."""
        proved = {text: alone for text, (_, alone) in members.items()}
        for texts, step in pools(proved, self.region) if not all(proved.values()) else ():
            if self._fits(joined(texts), step):
                others = self._grouped(
                    [p for p in pieces if not any(p in members[text][0] for text in texts)], []
                )
                return None if others is None else [(joined(texts), step), *others]
        return None

    def _is_easy(self, inner: str) -> bool:
        region = self.region
        return bool(least_power(inner, region, self.vocabulary) or region.is_affine(region.read(inner)))

    def _with_stretches(self, pieces: list[_Piece]) -> list[_Piece]:
        """Terms in single singular values mean something only together."""
        region, variable = self.region, self.region.reader.variable
        lone = [piece for piece in pieces if piece[1:] == (None, None) and self._lone_stretch(piece.text)]
        for chosen in (lone, [piece for piece in lone if not families(region.read(piece.text), region)]):
            if chosen and (found := self._singular_sum([piece.text for piece in chosen])):
                pieces = [*(piece for piece in pieces if piece not in chosen), found]
                break
        powers = [p for p in pieces if p[1:] == (None, None) and families(region.read(p.text), region)]
        pieces = [piece for piece in pieces if piece not in powers]
        for family, weights in (families(region.read(joined(p.text for p in powers)), region) or {}).items():
            if scale := max(weights, key=abs):
                inner = family.sum_text([weight / scale for weight in weights], min(self.W.shape))
                if family.volume:
                    inner = product(
                        1, [inner, raised(self.vocabulary.form(region.determinant or {}), family.volume)]
                    )
                pieces.append(_Piece(product(scale, [inner]), Ridge(product(scale, [variable]), inner)))
        return pieces

    def _singular_sum(self, texts: list[str]) -> _Piece | None:
        region, side = self.region, min(self.W.shape)
        sums = [
            joined(text for text in texts if stretches_in(region.read(text), region) == {k})
            for k in range(side)
        ]
        outer, weights = replaced(sums[0], "s1", region.reader.variable), []
        try:
            for text, value in zip(sums, region.singular_values(), strict=True):
                found = region.offset(region.read(text), region.composed(outer, value))
                weights.append(str(found[0] if found else 0))
        except ProofError:
            return None
        for _, high, more in self._ranges(outer, "s1", start=fmpq(0)):
            step = {"step": "singular-sum", "size": "1", "weights": weights, "outer": outer} | more
            step |= {} if high is None else {"high": str(high)}
            if self._fits(joined(texts), step):
                return _Piece(joined(texts), proof=step)
        return None

    def _breaks(self, outer: str, low: End, high: End, cut: str | None = None) -> Step:
        read = self.region.reader.program
        try:
            found = breaks(
                read(outer, outer=True), low, high, self.region.meter, read(cut, outer=True) if cut else None
            )
        except ProofError:
            return {}
        return {"breaks": list(map(str, found))} if found else {}

    def _fits(self, text: str, step: Step) -> bool:
        """Whether the step's own conditions hold. The steps under it are not checked."""
        try:
            RULES[step["step"]](self.region, self.region.read(text), step)
        except ProofError:
            self.region.meter.spend(0)  # ends the search if the budget of work is spent
            return False
        return True

    def _is_nested(self, text: str) -> bool:
        return len(self.region.reader.program(text).parts) > _FEW_PARTS

    def _is_polynomial(self, text: str) -> bool:
        return self.region.polynomial(self.region.read(text)) is not None

    def _lone_stretch(self, text: str) -> bool:
        """Whether the term is a function of one singular value."""
        f = self.region.read(text)
        constant = all(p.is_constant() for term in self.region.nested_terms(f) for p in term.values())
        return constant and len(stretches_in(f, self.region)) == 1
