"""Which relaxations to try for an energy, cheapest first. Each is built when first needed, and kept."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from flint import fmpq

from polyconvex._algebra.floats import Array
from polyconvex._algebra.polynomials import Poly
from polyconvex._energy.energy import Energy
from polyconvex._energy.frame import Frame
from polyconvex._energy.isotropy import on_diagonals
from polyconvex._energy.problem import Problem
from polyconvex._envelope.brackets import Route
from polyconvex._errors import InputError, TooLarge
from polyconvex._relaxation.budget import MAX_BYTES, describe_bytes, predicted_bytes
from polyconvex._relaxation.invariants import invariant_bases
from polyconvex._relaxation.minorants import Truncation, full_basis, minorant_identity, plain_size
from polyconvex._relaxation.orthants import orthant_pieces
from polyconvex._relaxation.sparsity import clique_blocks, sign_blocks, term_blocks
from polyconvex._solvers.interior import NoInterior
from polyconvex._solvers.relaxation import Relaxation

EXTRA_ORDERS = 3  # how far the order rises by itself
MOMENT_BUDGET = 1400  # and how many moments it may then have


@dataclass(frozen=True)
class Stage:
    truncation: Truncation
    basis: int | None = None  # a place in the list of smaller bases, or None for all monomials
    split: bool = False
    zeros: tuple[int, ...] = ()  # entries that vanish at the points, which may leave a sign symmetry


@dataclass(frozen=True)
class Failure:
    """Why a stage has no certificates that can be checked."""

    reason: str


class Plan:
    def __init__(self, energy: Energy, kind: str, reduce: bool) -> None:
        frame, _ = energy._frame, energy._problem
        if kind == "convex":
            entries = frame.original.minors[: frame.original.variables]
            frame = replace(frame, original=replace(frame.original, minors=entries))
        self.energy, self.shape, self.reduce = energy, energy.shape, reduce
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

    def checked_order(self, order: int | None) -> int:
        least = self.problem().least_order
        if order is not None and order < least:
            raise InputError(f"order {order} is too low: the energy, its domain and the minors need {least}")
        return int(order or least)

    def stages(self, order: int | None) -> list[Stage]:
        """Raises InputError if not even the first stage fits the limit on memory."""
        first = Stage(Truncation(self.checked_order(order)))
        sides, moments = self._size(first)
        needed = predicted_bytes(sides, moments)
        fits = needed <= MAX_BYTES
        smaller = [replace(first, basis=k) for k in range(len(self._bases))] if fits or order is None else []
        if not fits and not smaller:
            raise InputError(
                f"order {first.truncation.order} needs a block of side {max(sides):,} and {moments:,} moments: "
                f"the predicted memory is {describe_bytes(needed)}, and the limit is {describe_bytes(MAX_BYTES)}"
            )
        later = [s for s in self._later_stages(first, order is None) if self._size(s)[1] <= MOMENT_BUDGET]
        return [*smaller, *[first] * fits, *later]

    def adapted(self, stage: Stage, points: Array) -> Stage:
        """The stage split by the sign symmetry that all the points share, where that pays."""
        zeros = tuple(np.flatnonzero(~points.any(axis=0)).tolist())
        if not zeros or not self.reduce or self.isotropic:
            return stage
        whole, split = (max(map(len, self._leading(replace(stage, zeros=z)))) for z in ((), zeros))
        return replace(stage, zeros=zeros) if whole > 30 and 3 * split < 2 * whole else stage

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
        kept = sum(len(block.basis) for block in relaxation.blocks if block.leading and block.piece == 0)
        used = {
            "isotropy": self.isotropic,
            "sign orthants": stage.split,
            "" if stage.basis is None else self._bases[stage.basis][0]: stage.basis is not None,
            "sign symmetry": bool(stage.zeros),
            "multiplier": stage.truncation.multiplier_power > 0,
            "facial reduction": kept < sum(map(len, self._leading(stage))),
        }
        blocks = tuple(side for side in relaxation.space.slice.sides if side)
        return Route(method, stage.truncation.order, tuple(name for name in used if used[name]), blocks)

    @cached_property
    def _bases(self) -> list[tuple[str, list[list[Poly]]]]:
        """Smaller bases for the squares, each with its name and its blocks."""
        problem = self.problem()
        order = problem.least_order
        side = plain_size(problem, Truncation(order))[0][0]
        if not self.reduce or self.isotropic or side <= 20:
            return []
        found = [("invariant basis", [basis]) for basis in invariant_bases(problem, order)]
        if 60 < side <= 1000 and not problem.constraints:
            for name, split in (("correlative sparsity", clique_blocks), ("term sparsity", term_blocks)):
                if max(map(len, blocks := split(problem, order))) <= min(side / 2, 100):
                    found.append((name, blocks))
        return sorted(found, key=lambda item: sum(len(block) ** 2 for block in item[1]))

    def _leading(self, stage: Stage) -> list[list[Poly]]:
        """The blocks of σ₀."""
        problem = self.problem()
        blocks = (
            [list(full_basis(problem, stage.truncation))]
            if stage.basis is None
            else self._bases[stage.basis][1]
        )
        return (
            [part for b in blocks for part in sign_blocks(problem, b, stage.zeros)] if stage.zeros else blocks
        )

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
        bases = self._leading(stage)
        return Relaxation(
            pieces, stage.truncation, [minorant_identity(p, stage.truncation, bases) for p in pieces]
        )


def plan_for(energy: Energy, kind: str, reduce: bool) -> Plan:
    key = (Plan, kind, reduce)
    if key not in energy._prepared:
        energy._prepared[key] = Plan(energy, kind, reduce)
    plan: Plan = energy._prepared[key]
    return plan
