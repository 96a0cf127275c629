"""Covering an energy's domain by pieces on which it is polynomial, or at least has a polynomial below it."""

from dataclasses import replace
from functools import cached_property
from math import isqrt

import numpy as np

from polyconvex._algebra.floats import Array
from polyconvex._algebra.polynomials import Shape
from polyconvex._energy.diagonal_programs import diagonal_sheets, has_singular_values
from polyconvex._energy.frame import Frame
from polyconvex._energy.program_frames import CallableFrame, ProgramFrame
from polyconvex._envelope.strain_energy import StrainEnergy, strain_energy
from polyconvex._errors import TooLarge
from polyconvex._language.problem import Problem
from polyconvex._language.program import Program
from polyconvex._language.rewriting import as_program, on_diagonals
from polyconvex._measures.landscape import UNDEFINED, Atoms, Landscape, polynomial_landscape
from polyconvex._measures.program_landscapes import callable_landscape, program_landscape
from polyconvex._runtime.activities import doing
from polyconvex._sos.orthants import orthant_pieces, quadrant_pieces
from polyconvex._sos.pieces.branches import MAX_PIECES, branches, constant_parts
from polyconvex._sos.pieces.lifting import is_algebraic, lifted
from polyconvex._sos.polar.form import Bases
from polyconvex._sos.polar.pieces import PolarPiece, is_worthwhile, polar_pieces
from polyconvex._sos.polar.relaxation import PolarRelaxation, polar_relaxation
from polyconvex._sos.polar.underestimates import Underestimates, underestimates

_MAX_POLAR_PIECES = 12  # each takes 100 MB, and several seconds for a cold start


class Cover:
    """A polynomial energy in one frame. If it is `isotropic`, searches see the signed singular values."""

    needs_contacts = False  # whether the pieces depend on where tangents touch

    def __init__(self, frame: Frame, shape: Shape, isotropic: bool) -> None:
        self.frame, self.shape, self.side = frame, shape, shape[0] if isotropic else None
        self._polar: dict[Bases, PolarRelaxation] = {}
        self.small_forms: dict[
            Bases | None, PolarRelaxation | None
        ] = {}  # of a polynomial, as they get built

    @cached_property
    def problem(self) -> Problem:
        """What is polynomial in the problem, in the variables that searches see."""
        return on_diagonals(self.frame.problem, self.side) if self.side else self.frame.problem

    @cached_property
    def landscape(self) -> Landscape:
        """The energy itself, for searches that no relaxation guides."""
        return polynomial_landscape([self.problem])

    @property
    def sheets(self) -> list[Program]:
        """The landscape's pieces, for interval arithmetic. Polynomials have no need of it."""
        return []

    @property
    def splits(self) -> bool:
        """Whether a split into sign orthants can help."""
        return bool(self.side and self.problem.constraints)

    def pieces(
        self, split: bool = False, guarded: bool = False, contacts: Array | None = None
    ) -> list[Problem]:
        if split and not self.side and contacts is not None:
            return quadrant_pieces(self.problem, contacts.reshape(isqrt(contacts.size), -1))
        return (orthant_pieces(self.problem) if split else None) or [self.problem]

    @cached_property
    def strain_energy(self) -> StrainEnergy | None:
        """W as a polynomial in C, if it is one."""
        if isinstance(self.frame, ProgramFrame | CallableFrame):
            return None
        blocks, shape = (self.side, (1, 1)) if self.side else (1, self.shape)
        return strain_energy(self.problem, blocks, shape, float(self.frame.length))

    @cached_property
    def polar_pieces(self) -> list[PolarPiece]:
        """Empty unless the polar form applies, and has a sign or a square of det F to add."""
        if self.shape != (3, 3) or self.side or not (program := self._program()):
            return []
        try:
            found = [polar_pieces(branch) for branch in branches(program)]
        except TooLarge:
            return []
        pieces = [piece for part in found for piece in part or ()]
        return pieces if is_worthwhile(pieces) and all(found) and len(pieces) <= _MAX_POLAR_PIECES else []

    @doing("setting up the polar form")
    def polar_relaxation(self, bases: Bases) -> PolarRelaxation:
        if bases not in self._polar:
            self._polar[bases] = polar_relaxation(self.polar_pieces, bases)
        return self._polar[bases]

    @cached_property
    def underestimates(self) -> Underestimates | None:
        """For an anisotropic 3×3 energy, if it has polynomials that touch it from below."""
        program = None if self.shape != (3, 3) or self.side else self._program()
        return underestimates(program) if program else None

    def _program(self) -> Program | None:
        return as_program(self.problem)

    def on_sheets(self, coordinates: Array, split: bool = False) -> Array:
        """Coordinates in the variables of the landscape."""
        return coordinates

    def atoms_at(self, coordinates: Array, weights: Array) -> Atoms:
        """Those points that lie in the domain, each on a piece of the landscape that has it."""
        points = self.on_sheets(coordinates)
        pieces, energies = self.landscape.lowest_pieces(points, coordinates)
        return replace(self.landscape.atoms(pieces, points), weights=weights)[energies < UNDEFINED]


class ProgramCover(Cover):
    frame: ProgramFrame

    def __init__(self, frame: ProgramFrame, shape: Shape, isotropic: bool) -> None:
        super().__init__(frame, shape, isotropic)
        self._ordered = isotropic and has_singular_values(frame.program)
        self._branches: dict[tuple[bool, bool], list[Program]] = {}
        constants = constant_parts(frame.program)
        self.needs_contacts = not all(
            is_algebraic(p) or k in constants for k, p in enumerate(frame.program.parts)
        )

    @cached_property
    def landscape(self) -> Landscape:
        return program_landscape(self.sheets)

    @cached_property
    def sheets(self) -> list[Program]:
        return diagonal_sheets(self.frame.program) if self.side else [self.frame.program]

    @property
    def splits(self) -> bool:
        return super().splits and not self._ordered

    def pieces(
        self, split: bool = False, guarded: bool = False, contacts: Array | None = None
    ) -> list[Problem]:
        """Unless `guarded`, a piece may extend to where a logarithm is undefined, which keeps it small."""
        if (split, guarded) not in self._branches:
            sheets = diagonal_sheets(self.frame.program, split=True) if split else self.sheets
            if guarded and not split and not self._ordered:
                sheets = [replace(s, inequalities=(*s.inequalities, *s.guards())) for s in sheets]
            self._branches[split, guarded] = [branch for sheet in sheets for branch in branches(sheet)]
        found = self._branches[split, guarded]
        if not 0 < len(found) <= MAX_PIECES:
            raise TooLarge(f"it has {len(found)} pieces, and the limit is {MAX_PIECES}")
        points = (
            np.zeros((0, self.problem.variables)) if contacts is None else self.on_sheets(contacts, split)
        )
        return [lifted(branch, points) for branch in found]

    def _program(self) -> Program | None:
        return self.frame.program

    def on_sheets(self, coordinates: Array, split: bool = False) -> Array:
        if self._ordered:
            return np.diff(np.sort(np.abs(coordinates)), prepend=0)[..., ::-1]
        return np.abs(coordinates) if split else coordinates


class CallableCover(Cover):
    frame: CallableFrame

    def _program(self) -> Program | None:
        return None

    @cached_property
    def landscape(self) -> Landscape:
        return callable_landscape(self.frame)

    def pieces(
        self, split: bool = False, guarded: bool = False, contacts: Array | None = None
    ) -> list[Problem]:
        raise TooLarge("a callable can be evaluated but not bounded; write the energy as text")


def cover_of(frame: Frame, shape: Shape, isotropic: bool) -> Cover:
    if isinstance(frame, ProgramFrame):
        return ProgramCover(frame, shape, isotropic)
    return (CallableCover if isinstance(frame, CallableFrame) else Cover)(frame, shape, isotropic)
