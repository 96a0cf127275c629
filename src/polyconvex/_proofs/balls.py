"""An energy at a rational matrix, as the checker needs it: surely inside the domain, or surely outside."""

from collections.abc import Sequence

from flint import fmpq

from polyconvex._algebra.precision import ball_precision
from polyconvex._errors import ProofError
from polyconvex._language.balls import Real, is_unsure, places_at, value_at
from polyconvex._language.program import Part, Program
from polyconvex._proofs.meter import Meter


def energy_at(program: Program, entries: Sequence[fmpq], meter: Meter) -> Real | None:
    """The energy, or None for +∞. Raises ProofError if the balls cannot tell which."""
    with ball_precision():
        places = places_at(program, entries, meter.spend)
        energy = value_at(program.energy, places, meter.spend)
        constraints: list[Real] = [value_at(poly, places, meter.spend) for poly in program.constraints]
        required = (places[program.variables + k] for k, part in enumerate(program.parts) if part.required)
        needed, count = [energy, *constraints, *required], len(program.inequalities)
        if any(value is None for value in needed):
            return None
        inequalities, equations = constraints[:count], constraints[count:]
        if any(g < 0 for g in inequalities) or any(h < 0 or h > 0 for h in equations):
            return None
        inside = all(g >= 0 for g in inequalities) and all(h == 0 for h in equations)
        if not inside or any(map(is_unsure, needed)):
            raise ProofError("ball arithmetic cannot tell whether a matrix is in the domain")
        return energy


def undefined_parts(program: Program, entries: Sequence[fmpq]) -> list[Part]:
    with ball_precision():
        values = places_at(program, entries)[program.variables :]
    return [part for part, value in zip(program.parts, values, strict=True) if value is None]
