"""Which relaxations to try for an energy, cheapest first. Each is built when first needed, and kept."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

from flint import fmpq

from polyconvex._algebra.polynomials import Poly
from polyconvex._energy.energy import Energy
from polyconvex._energy.frame import Frame
from polyconvex._energy.isotropy import on_diagonals
from polyconvex._energy.problem import Problem
from polyconvex._envelope.brackets import Route
from polyconvex._errors import InputError, TooLarge
from polyconvex._relaxation.budget import MAX_BYTES, describe_bytes, predicted_bytes
from polyconvex._relaxation.invariants import invariant_bases
from polyconvex._relaxation.minorants import Truncation, plain_size
from polyconvex._relaxation.orthants import orthant_pieces
from polyconvex._solvers.interior import NoInterior
from polyconvex._solvers.relaxation import Relaxation

EXTRA_ORDERS = 3  # how far the order rises by itself
MOMENT_BUDGET = 1400  # and how many moments it may then have


@dataclass(frozen=True)
class Stage:
    truncation: Truncation
    basis: int | None = None  # a place in the list of invariant bases, or None for all monomials
    split: bool = False


@dataclass(frozen=True)
class Failure:
    """Why a stage has no certificates that can be checked."""

    reason: str


class Plan:
    def __init__(self, energy: Energy, kind: str, reduce: bool) -> None:
        frame = energy._frame
        if kind == "convex":
            entries = frame.original.minors[: frame.original.variables]
            frame = replace(frame, original=replace(frame.original, minors=entries))
        self.shape, self.reduce = energy.shape, reduce
        self.isotropic = reduce and energy.isotropic and not any(frame.centre)
        self._frames = {0: frame}
        self._relaxations: dict[tuple[Stage, int, bool], Relaxation | Failure] = {}

    def frame(self, zoom: int = 0) -> Frame:
        """The frame for points whose entries are near 2^zoom natural lengths."""
        if zoom not in self._frames:
            self._frames[zoom] = self._frames[0].zoomed(fmpq(2) ** zoom)
        return self._frames[zoom]

    def problem(self, zoom: int = 0) -> Problem:
        """The problem in the variables that searches see."""
        problem = self.frame(zoom).problem
        return on_diagonals(problem, self.shape[0]) if self.isotropic else problem

    def stages(self, order: int | None) -> list[Stage]:
        """Raises InputError if not even the first stage fits the limit on memory."""
        problem = self.problem()
        least = problem.least_order
        if order is not None and order < least:
            raise InputError(
                f"order {order} is too low: the degrees of the energy, its domain and the minors need {least}"
            )
        first = Stage(Truncation(order or least))
        needed = predicted_bytes(*self._size(first))
        small = needed <= MAX_BYTES
        reduced = [replace(first, basis=k) for k in range(len(self._bases))] if small or order is None else []
        if not small and not reduced:
            sides, moments = self._size(first)
            raise InputError(
                f"order {first.truncation.order} needs a block of side {max(sides):,} and {moments:,} moments: the "
                f"predicted memory is {describe_bytes(needed)}, and the limit is {describe_bytes(MAX_BYTES)}"
            )
        later = [
            stage
            for stage in self._later_stages(first, order is None)
            if self._size(stage)[1] <= MOMENT_BUDGET
        ]
        return [*reduced, *[first] * small, *later]

    def relaxation(self, stage: Stage, zoom: int, of_domain: bool = False) -> Relaxation | Failure:
        """With `of_domain`, the energy is 0, so that a positive lower bound proves an envelope of +∞."""
        key = (stage, zoom, of_domain)
        if key not in self._relaxations:
            try:
                self._relaxations[key] = self._build(*key)
            except (NoInterior, TooLarge) as error:
                self._relaxations[key] = Failure(str(error))
        return self._relaxations[key]

    def route(self, stage: Stage, relaxation: Relaxation, method: str) -> Route:
        blocks = tuple(side for side in relaxation.space.slice.sides if side)
        full = len(self._bases[stage.basis]) if stage.basis is not None else self._size(stage)[0][0]
        used = {
            "isotropy": self.isotropic,
            "sign orthants": stage.split,
            "invariant basis": stage.basis is not None,
            "multiplier": stage.truncation.multiplier_power > 0,
            "facial reduction": relaxation.space.slice.sides[0] < full,
        }
        return Route(method, stage.truncation.order, tuple(name for name in used if used[name]), blocks)

    @cached_property
    def _bases(self) -> list[list[Poly]]:
        problem = self.problem()
        worthwhile = self.reduce and self._size(Stage(Truncation(problem.least_order)))[0][0] > 20
        return invariant_bases(problem, problem.least_order) if worthwhile and not self.isotropic else []

    def _later_stages(self, first: Stage, rising: bool) -> Iterator[Stage]:
        constrained = bool(self.problem().constraints)
        for extra in range(EXTRA_ORDERS + 1 if rising else 1):
            order = first.truncation.order + extra
            if extra and constrained:
                yield Stage(Truncation(order))
            elif extra and self.reduce:
                # Without constraints a higher order alone adds nothing.
                yield Stage(Truncation(order, multiplier_power=extra))
            if constrained and self.isotropic:
                yield Stage(Truncation(order, products=True), split=True)

    def _pieces(self, stage: Stage, zoom: int) -> list[Problem]:
        problem = self.problem(zoom)
        return (orthant_pieces(problem) if stage.split else None) or [problem]

    def _size(self, stage: Stage) -> tuple[list[int], int]:
        sizes = [plain_size(piece, stage.truncation) for piece in self._pieces(stage, 0)]
        return [side for sides, _ in sizes for side in sides], sum(moments for _, moments in sizes)

    def _build(self, stage: Stage, zoom: int, of_domain: bool) -> Relaxation | Failure:
        pieces = [replace(p, energy=p.energy * int(not of_domain)) for p in self._pieces(stage, zoom)]
        if zoom:
            natural = self.relaxation(stage, 0, of_domain)
            return natural if isinstance(natural, Failure) else natural.zoomed(pieces, fmpq(2) ** zoom)
        basis = None if stage.basis is None else [self._bases[stage.basis]]
        return Relaxation(pieces, stage.truncation, [basis] * len(pieces))


def plan_for(energy: Energy, kind: str, reduce: bool) -> Plan:
    key = (Plan, kind, reduce)
    if key not in energy._prepared:
        energy._prepared[key] = Plan(energy, kind, reduce)
    plan: Plan = energy._prepared[key]
    return plan
