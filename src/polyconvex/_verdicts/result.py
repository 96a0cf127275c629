"""The result of `certify`. An exact verdict is only ever made from a document that the checker accepted."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property
from types import MappingProxyType
from typing import Any, TypeAlias

import numpy as np

from polyconvex._algebra.floats import Array
from polyconvex._algebra.minors import minors_of
from polyconvex._algebra.precision import ball_precision
from polyconvex._algebra.rationals import fraction
from polyconvex._certify.blame import blamed_term
from polyconvex._certify.sos.ansatz import Found
from polyconvex._energy.energy import Energy, model_of
from polyconvex._energy.model import EnergyModel
from polyconvex._errors import InputError
from polyconvex._io.paths import FilePath
from polyconvex._measures.rational_measures import Mixture
from polyconvex._proofs.bounds import Measure, check_violation
from polyconvex._proofs.composition.formulas import variable_name
from polyconvex._proofs.meter import Meter
from polyconvex._proofs.variables import lifted_ring, pair_ring
from polyconvex._reports import documents, proof_files
from polyconvex._reports.arguments import argument
from polyconvex._reports.documents import Step
from polyconvex._reports.proof import Proof, proof_of
from polyconvex._reports.squares import Square, explicit_squares
from polyconvex._runtime.activities import doing
from polyconvex._runtime.blas import one_blas_thread
from polyconvex._stability.stretch_ranges import Ranges

Fields: TypeAlias = dict[str, Any]  # those of a Certification, but for its energy
_METHODS = {"first-order": "sos", "lifted": "lifted-sos"}
_REDUCTIONS = {"isotropic": "isotropy", "sum": "splitting", "substitution": "change of variables"}


class Verdict(StrEnum):
    __module__ = "polyconvex"

    POLYCONVEX = "polyconvex"
    NUMERICALLY_POLYCONVEX = "numerically polyconvex"
    NOT_POLYCONVEX = "not polyconvex"
    UNDECIDED = "undecided"


@dataclass(frozen=True, eq=False, repr=False)
class Certification:
    """A verdict, the `reason` for it, and its evidence. Whatever does not apply is None or empty.

    For a certificate: `method`, `degree`, `reductions`, `block_sizes`, and the `residual` of its identity.
    If it is one identity in F, then `q` or `g`, and `squares`, give it as exact text. A proof by
    composition has its `argument`, one line for each step.

    For a counterexample: its `kind`, and `weights` and `atoms` whose average energy lies `gap` below the
    energy at their `mean`. `exact_weights` and `exact_atoms` hold them as fractions. `blame` and
    `stable_stretches` say which term fails and where the energy is still safe.

    If a box of parameters is refuted, `parameters` has the values that fail, and `energy` is W with those.
    """

    __module__ = "polyconvex"

    energy: Energy
    verdict: Verdict
    reason: str
    attempts: tuple[str, ...]
    method: str | None = None
    degree: int | None = None
    reductions: tuple[str, ...] = ()
    block_sizes: tuple[int, ...] = ()
    residual: float | None = None
    q: tuple[str, ...] | None = None
    g: str | None = None
    argument: tuple[str, ...] = ()
    kind: str | None = None
    weights: Array | None = None
    atoms: Array | None = None
    mean: Array | None = None
    gap: float | None = None
    exact_weights: Array | None = None
    exact_atoms: Array | None = None
    parameters: Mapping[str, str] | None = None
    _proof: Proof | None = None
    _identity: Step | None = None
    _measure: Measure | None = None

    @property
    def exact(self) -> bool:
        """Whether the verdict has a proof that can be saved."""
        return self._proof is not None

    @property
    def statement(self) -> str | None:
        """What was proved, in words."""
        return self._proof.statement if self._proof else None

    @cached_property
    def squares(self) -> tuple[Square, ...] | None:
        if self._identity is None:
            return None
        ring = (pair_ring if self.q else lifted_ring)(model_of(self.energy).problem.ring)
        return tuple(explicit_squares(self._identity["nonnegative"], ring))

    @cached_property
    def blame(self) -> str | None:
        """The written term that loses most on the counterexample, or what puts its mean out of the domain."""
        return blamed_term(model_of(self.energy), self._measure) if self._measure else None

    @property
    def stable_stretches(self) -> Mapping[str, Ranges] | None:
        """For each load path, the ranges of λ in [0.1, 10] where W seems to equal its envelope.

        They are sampled, not proved, and computed when first asked for.
        """
        return MappingProxyType(self._stretches) if self._measure else None

    @cached_property
    def _stretches(self) -> dict[str, Ranges]:
        from polyconvex._stability.ranges import stable_stretches

        with one_blas_thread():
            return stable_stretches(model_of(self.energy), self._measure) if self._measure else {}

    @cached_property
    def stretch_bound(self) -> float | None:
        """A proved c: W equals its envelope where det F > 0 and all stretches lie in [1/c, c].

        It is for isotropic energies that stay undecided, and is computed when first asked for.
        """
        if self.verdict != Verdict.UNDECIDED or not self.energy.isotropic:
            return None
        from polyconvex._stability.proofs.stretch_bound import stretch_bound

        with one_blas_thread():
            return stretch_bound(model_of(self.energy))

    def save(self, path: FilePath) -> None:
        """Write the proof as JSON, for `verify`."""
        proof_files.save(self._checked(), path)

    def latex(self) -> str:
        """The proof as a LaTeX document."""
        return self._checked().latex()

    def _checked(self) -> Proof:
        if self._proof is None:
            raise InputError(f"the verdict {str(self.verdict)!r} has no proof to write")
        return self._proof

    def _repr_markdown_(self) -> str | None:
        return self._proof._repr_markdown_() if self._proof else None

    def __repr__(self) -> str:
        return f"Certification({self.verdict}: {self.reason})"


def undecided(reason: str, attempts: Sequence[str]) -> Fields:
    return {"verdict": Verdict.UNDECIDED, "reason": reason, "attempts": attempts}


@doing("checking a proof")
def proved(W: EnergyModel, found: Found, attempts: Sequence[str]) -> Fields:
    exact = found.residual is None
    proof = proof_of(documents.document(W, {"kind": "polyconvex"}, found.step)) if exact else None
    if found.step["step"] == "composed":
        return _composed(W, found.step, proof, attempts)
    root = found.step["then"] if found.step["step"] == "domain" else found.step
    steps = list(_steps(root))
    leaves = [step for step in steps if step["step"] in _METHODS]
    method = "sos" if any("q" in step for step in leaves) else "lifted-sos"
    reductions = [_REDUCTIONS[step["step"]] for step in steps if step["step"] in _REDUCTIONS]
    reductions += ["multiplier" for step in leaves if "multiplier" in step["nonnegative"]]
    reductions = list(dict.fromkeys(reductions))
    reason = f"{'an SOS' if method == 'sos' else 'a lifted SOS'} certificate"
    reason += f" (with {', '.join(reductions)})" if reductions else ""
    reason += (
        " was checked in exact arithmetic"
        if exact
        else f" holds to a relative residual of {found.residual:.1e}, but could not be made exact; "
        "the energy is on or very near the boundary of polyconvexity, on either side"
    )
    single = root if root["step"] in _METHODS and not reductions else {}
    return {
        "verdict": Verdict.POLYCONVEX if exact else Verdict.NUMERICALLY_POLYCONVEX,
        "reason": reason,
        "attempts": attempts,
        "method": method,
        "degree": max(_degree(text) for step in leaves for text in step.get("q") or [step["g"]]),
        "reductions": tuple(reductions),
        "block_sizes": tuple(len(b["basis"]) for step in leaves for b in step["nonnegative"]["squares"]),
        "residual": found.residual or 0.0,
        "q": tuple(single["q"]) if "q" in single else None,
        "g": single.get("g"),
        "_proof": proof,
        "_identity": single or None,
    }


def _composed(W: EnergyModel, root: Step, proof: Proof | None, attempts: Sequence[str]) -> Fields:
    leaves = [step for step in _steps(root) if step["step"] in _METHODS]
    used = "composition rules and an SOS certificate" if leaves else "composition rules"
    return {
        "verdict": Verdict.POLYCONVEX,
        "reason": f"{used} were checked in exact arithmetic",
        "attempts": attempts,
        "method": "composition",
        "block_sizes": tuple(len(b["basis"]) for step in leaves for b in step["nonnegative"]["squares"]),
        "residual": 0.0,
        "argument": tuple("  " * line.depth + line.text for line in argument(root, variable_name(W.params))),
        "_proof": proof,
    }


def refuted(W: EnergyModel, mixture: Mixture, attempts: Sequence[str]) -> Fields:
    step, pair = documents.measure_step(W, mixture.weights, mixture.atoms), len(mixture.atoms) == 2
    proof = proof_of(
        documents.document(W, {"kind": "not rank-one convex" if pair else "not polyconvex"}, step)
    )
    measure, at_mean = check_violation(W, step, Meter())
    if at_mean is None:
        kind, gap = "domain", np.inf
        reason = "the domain is no polyconvex set: two rank-one connected matrices in it have a mean outside"
        determinants = [minors_of(atom)[-1] for atom in measure.atoms]
        if W.shape[0] == W.shape[1] > 1 and min(determinants) < 0 < max(determinants):
            reason += "; if inverted matrices were not meant to count, add det(F) > 0 to the domain"
    else:
        with ball_precision():
            kind, gap = "rank-one" if pair else "measure", float(at_mean - measure.average)
        reason = (
            f"two rank-one connected matrices beat W at their mean by {gap:.3g}, so ellipticity is lost too"
            if pair
            else f"a measure with {len(measure.atoms)} atoms and matching minors beats W at its mean "
            f"by {gap:.3g}; no rank-one violation was found"
        )
    weights, atoms = (np.vectorize(fraction, otypes=[object])(part) for part in measure[:2])
    return {
        "verdict": Verdict.NOT_POLYCONVEX,
        "reason": reason,
        "attempts": attempts,
        "kind": kind,
        "weights": _frozen(weights.astype(float)),
        "atoms": _frozen(atoms.astype(float)),
        "mean": _frozen(np.array(measure.mean, dtype=float)),
        "gap": gap,
        "exact_weights": _frozen(weights),
        "exact_atoms": _frozen(atoms),
        "_measure": measure._replace(average=None),
        "_proof": proof,
    }


def _steps(step: Step) -> Iterator[Step]:
    yield step
    for holder in (step, *step.get("terms", ())):
        if "then" in holder:
            yield from _steps(holder["then"])


def _degree(text: str) -> int:
    """The degree of a polynomial as we write it, with its leading term first."""
    factors = text.lstrip("-").split(" ")[0].split("*")
    return sum(int(factor.partition("^")[2] or 1) for factor in factors if factor[0].isalpha())


def _frozen(array: Array) -> Array:
    array.flags.writeable = False
    return array
