"""Which relaxations to try for an energy, cheapest first. Each is built when first needed, and kept."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np
from flint import fmpq

from polyconvex._algebra.floats import Array
from polyconvex._algebra.polynomials import Poly, Shape
from polyconvex._energy.frame import Frame
from polyconvex._energy.model import EnergyModel
from polyconvex._envelope.brackets import Route
from polyconvex._envelope.call_history import CallHistory
from polyconvex._envelope.covers import Cover, cover_of
from polyconvex._errors import InputError, TooLarge
from polyconvex._language.problem import Problem
from polyconvex._runtime.activities import doing
from polyconvex._runtime.notes import collected_notes, note
from polyconvex._sos.budget import MAX_BYTES, memory_excess, predicted_bytes
from polyconvex._sos.interior import NoInterior
from polyconvex._sos.invariants import invariant_bases
from polyconvex._sos.minorants import Truncation, full_basis, minorant_identity, plain_size
from polyconvex._sos.relaxation import Relaxation
from polyconvex._sos.sparsity import clique_blocks, sign_blocks, term_blocks

EXTRA_ORDERS = 3  # how far the order rises by itself
MOMENT_BUDGET = 1400  # and how many moments it may then have
_LIFTED_MOMENTS = 2500  # a lifted problem has no smaller one to fall back on, so it must be quick
_SMALL_SIDE = 36  # of a block that a conic solver settles in about a second
_Blocks: TypeAlias = list[list[Poly]]


@dataclass(frozen=True)
class Stage:
    truncation: Truncation
    basis: int | None = None  # a place in the list of smaller bases, or None for all monomials
    split: bool = False
    zeros: tuple[int, ...] = ()  # entries that vanish at the points, which may leave a sign symmetry
    contacts: tuple[
        tuple[float, ...], ...
    ] = ()  # points that tangents touch, or that a split is aligned with


@dataclass(frozen=True)
class Failure:
    """Why a stage has no certificates that can be checked."""

    reason: str


class Plan:
    def __init__(self, energy: EnergyModel, kind: str, reduce: bool) -> None:
        frame = energy.frame
        if kind == "convex":
            entries = frame.original.minors[: frame.original.variables]
            frame = replace(frame, original=replace(frame.original, minors=entries))
        self.energy, self.shape, self.kind, self.reduce = energy, energy.shape, kind, reduce
        self.isotropic = reduce and energy.isotropic and not any(frame.centre)
        self._covers = {0: cover_of(frame, self.shape, self.isotropic)}
        self._relaxations: dict[tuple[Stage, int, bool], tuple[Relaxation | Failure, list[str]]] = {}
        self._stages: dict[int | None, list[Stage]] = {}
        self._known_pieces: dict[tuple[int, bool, bool], list[Problem]] = {}
        self.history = CallHistory()
        self.obstacle = ""  # why there is no stage at all

    def cover(self, zoom: int = 0) -> Cover:
        """For points whose entries are near 2^zoom natural lengths."""
        if zoom not in self._covers:
            natural = self._covers[0]
            self._covers[zoom] = cover_of(natural.frame.zoomed(fmpq(2) ** zoom), self.shape, self.isotropic)
        return self._covers[zoom]

    def frame(self, zoom: int = 0) -> Frame:
        return self.cover(zoom).frame

    def problem(self, zoom: int = 0) -> Problem:
        return self.cover(zoom).problem

    def checked_order(self, order: int | None) -> int:
        if order is not None and order < self._least:
            raise InputError(
                f"order {order} is too low: the energy, its domain and the minors need {self._least}"
            )
        return int(order or self._least)

    def stages(self, order: int | None) -> list[Stage]:
        """Raises InputError if a polynomial's first stage, or a given order, passes the limit on memory."""
        if order not in self._stages:
            try:
                self._stages[order] = self._list_stages(order)
            except TooLarge as error:
                self._stages[order], self.obstacle = [], str(error)
        return self._stages[order]

    def adapted(self, stage: Stage, points: Array) -> Stage:
        """The stage split by the sign symmetry that all the points share, where that pays."""
        zeros = tuple(np.flatnonzero(~points.any(axis=0)).tolist())
        if not zeros or not self.reduce or self.isotropic or not self.energy.is_polynomial:
            return stage
        whole, split = (
            max(map(len, self._leading(replace(stage, zeros=z), 0, self.problem()))) for z in ((), zeros)
        )
        return replace(stage, zeros=zeros) if whole > 30 and 3 * split < 2 * whole else stage

    def split_at(self, stages: list[Stage], point: Array) -> list[Stage]:
        """For an anisotropic polynomial on a domain: its richest small stage, split in a point's axes."""
        problem, (rows, columns) = self.problem(), self.shape
        square = rows == columns <= 3 and len(problem.minors) > problem.variables
        if (
            not (square and self.reduce and problem.constraints and self.energy.is_polynomial)
            or self.isotropic
        ):
            return []
        small = [s for s in stages if len(self._leading(s, 0, problem)[0]) <= 32][-1:]
        contacts = (tuple(point.tolist()),)
        return [
            replace(s, truncation=replace(s.truncation, products=True), split=True, contacts=contacts)
            for s in small
        ]

    def small_stages(self, stages: list[Stage]) -> list[Stage]:
        """Those that cost far less than the polar form."""
        return [stage for stage in stages if self._side(stage) <= _SMALL_SIDE]

    def thinned(self, stages: list[Stage]) -> list[Stage]:
        """Without those small stages that have more than half the side of a richer one."""
        skipped, kept = [], math.inf
        for stage in reversed(self.small_stages(stages)):
            if 2 * self._side(stage) > kept:
                skipped.append(stage)
            else:
                kept = self._side(stage)
        return [stage for stage in stages if stage not in skipped]

    def _side(self, stage: Stage) -> float:
        """The largest of a smaller basis."""
        if stage.basis is None:
            return math.inf
        return max(len(block) for blocks in self._bases[stage.basis][1] for block in blocks or ())

    def relaxation(self, stage: Stage, zoom: int, of_domain: bool = False) -> Relaxation | Failure:
        """With `of_domain`, the energy is 0, so that a positive lower bound proves an envelope of +∞."""
        key = (stage, zoom, of_domain)
        if key in self._relaxations:
            found, notes = self._relaxations[key]
        else:
            with collected_notes() as notes, doing(f"setting up order {stage.truncation.order}"):
                try:
                    found = self._build(*key)
                except (NoInterior, TooLarge) as error:
                    found = Failure(str(error))
            if not stage.contacts:
                self._relaxations[key] = found, notes
        note(*notes)
        return found

    def route(self, stage: Stage, relaxation: Relaxation, method: str) -> Route:
        kept = sum(len(block.basis) for block in relaxation.blocks if block.leading and block.piece == 0)
        used = {
            "isotropy": self.isotropic,
            "sign orthants": stage.split,
            "" if stage.basis is None else self._bases[stage.basis][0]: stage.basis is not None,
            "sign symmetry": bool(stage.zeros),
            "multiplier": stage.truncation.multiplier_power > 0,
            "pieces": len(self._pieces) > 1,
            "lifting": any(piece.variables > self.problem().variables for piece in self._pieces),
            "tangents": self.cover().needs_contacts,
            "facial reduction": kept < relaxation.offered_side,
        }
        blocks = tuple(side for side in relaxation.space.slice.sides if side)
        return Route(method, stage.truncation.order, tuple(name for name in used if used[name]), blocks)

    @cached_property
    def _pieces(self) -> list[Problem]:
        return self.cover().pieces()

    @cached_property
    def _least(self) -> int:
        return max(piece.least_order for piece in self._pieces)

    @doing("listing the relaxations")
    def _list_stages(self, order: int | None) -> list[Stage]:
        first = Stage(Truncation(self.checked_order(order), products=not self.energy.is_polynomial))
        sides, moments = self._size(first)
        needed = predicted_bytes(sides, moments)
        optional = order is None and not self.energy.is_polynomial
        fits = needed <= MAX_BYTES and not (optional and moments > _LIFTED_MOMENTS)
        smaller = [replace(first, basis=k) for k in range(len(self._bases))] if fits or order is None else []
        if not fits and not smaller:
            size = (
                f"order {first.truncation.order} needs a block of side {max(sides):,} and {moments:,} moments"
            )
            if optional:
                raise TooLarge(f"{size}, more than the automatic budget")
            raise InputError(f"{size}: {memory_excess(needed)}")
        budget = MOMENT_BUDGET if self.energy.is_polynomial else MOMENT_BUDGET // 2
        later = [s for s in self._later_stages(first, order is None) if self._size(s)[1] <= budget]
        return [*smaller, *[first] * fits, *later]

    def _later_stages(self, first: Stage, rising: bool) -> Iterator[Stage]:
        constrained = any(piece.constraints for piece in self._pieces) or bool(self.problem().constraints)
        for extra in range(EXTRA_ORDERS + 1 if rising else 1):
            truncation = replace(first.truncation, order=first.truncation.order + extra)
            if extra and constrained:
                yield Stage(truncation)
            elif extra and self.reduce:
                # Without constraints a higher order alone adds nothing.
                yield Stage(replace(truncation, multiplier_power=extra))
            if self.cover().splits:
                yield Stage(replace(truncation, products=True), split=True)
            elif self.reduce and len(self.problem().inequalities) > 1 and not truncation.products:
                yield Stage(replace(truncation, products=True))

    @cached_property
    def _bases(self) -> list[tuple[str, list[_Blocks | None]]]:
        """Smaller bases for the squares, each with its name and, for each piece, its blocks."""
        if not self.reduce or self.isotropic:
            return []
        found = [_smaller_bases(piece, self.shape) for piece in self._pieces]
        names = [name for name, _ in max(found, key=len)]
        return [
            (name, [f[min(k, len(f) - 1)][1] if f else None for f in found]) for k, name in enumerate(names)
        ]

    def _leading(self, stage: Stage, number: int, piece: Problem) -> _Blocks:
        """The blocks of σ₀ on one piece."""
        blocks = None if stage.basis is None else self._bases[stage.basis][1][0 if stage.split else number]
        if blocks is None or blocks[0][0].context() != piece.ring:  # more tangents may bring more variables
            blocks = [list(full_basis(piece, self._truncation(stage, piece)))]
        return (
            [part for b in blocks for part in sign_blocks(piece, b, stage.zeros)] if stage.zeros else blocks
        )

    def _truncation(self, stage: Stage, piece: Problem) -> Truncation:
        """Each piece starts at its own least order."""
        return replace(stage.truncation, order=piece.least_order + stage.truncation.order - self._least)

    def _stage_pieces(self, stage: Stage, zoom: int) -> list[Problem]:
        choice = stage.split, stage.truncation.order > self._least
        if stage.contacts:
            return self.cover(zoom).pieces(*choice, np.array(stage.contacts))
        if (zoom, *choice) not in self._known_pieces:
            self._known_pieces[zoom, *choice] = self.cover(zoom).pieces(*choice)
        return self._known_pieces[zoom, *choice]

    def _size(self, stage: Stage) -> tuple[list[int], int]:
        sizes = [plain_size(piece, self._truncation(stage, piece)) for piece in self._stage_pieces(stage, 0)]
        return [side for sides, _ in sizes for side in sides], sum(moments for _, moments in sizes)

    def _build(self, stage: Stage, zoom: int, of_domain: bool) -> Relaxation | Failure:
        pieces = [replace(p, energy=p.energy * int(not of_domain)) for p in self._stage_pieces(stage, zoom)]
        if zoom and self.energy.is_polynomial and not stage.contacts:
            natural = self.relaxation(stage, 0, of_domain)
            return natural if isinstance(natural, Failure) else natural.zoomed(pieces, fmpq(2) ** zoom)
        identities = [
            minorant_identity(piece, self._truncation(stage, piece), self._leading(stage, k, piece))
            for k, piece in enumerate(pieces)
        ]
        if stage.contacts and sum(side**2 for i in identities for side in i.sides) > 4 * _LIFTED_MOMENTS:
            raise TooLarge("with these tangents it passes the automatic budget")
        return Relaxation(pieces, stage.truncation, identities)


def _smaller_bases(piece: Problem, shape: Shape) -> list[tuple[str, _Blocks]]:
    order = piece.least_order
    side = plain_size(piece, Truncation(order))[0][0]
    if side <= 20:
        return []
    found = [("invariant basis", [basis]) for basis in invariant_bases(piece, order, shape)]
    if 60 < side <= 1000 and not piece.constraints:
        for name, split in (("correlative sparsity", clique_blocks), ("term sparsity", term_blocks)):
            if max(map(len, blocks := split(piece, order))) <= min(side / 2, 100):
                found.append((name, blocks))
    return sorted(found, key=lambda item: sum(len(block) ** 2 for block in item[1]))


def plan_for(energy: EnergyModel, kind: str, reduce: bool) -> Plan:
    key = (Plan, kind, reduce)
    if key not in energy.prepared:
        energy.prepared[key] = Plan(energy, kind, reduce)
    plan: Plan = energy.prepared[key]
    return plan
