"""An energy in pieces, on each of which some of its kinks are settled. Their guards cover the domain."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from polyconvex._energy.steps import Value
from polyconvex._kernels import operations as op

_MOST = 4


class Piece(NamedTuple):
    guards: tuple[Value, ...] = ()  # none is negative on the piece
    settled: tuple[tuple[Value, Value], ...] = ()  # kinks, each with what it equals under the guards


def sides(kinks: Sequence[Value], is_sure: Callable[[Piece, Value], bool]) -> list[Piece]:
    """A piece for each side of the kinks, inner ones first. A guard that `is_sure` leaves only its side."""
    pieces = [Piece()]
    for kink in kinks:
        a, b = kink.arguments if kink.operation != op.ABS else (kink.arguments[0], -kink.arguments[0])
        lead = a if kink.operation == op.ABS else a - b if kink.operation == op.MAX else b - a
        both, parted = ((lead, a), (-lead, b)), []
        for piece in pieces:
            sure: list[tuple[tuple[Value, ...], Value]]
            sure = [((), value) for guard, value in both if is_sure(piece, guard)]
            for guards, value in sure[:1] or [((guard,), value) for guard, value in both]:
                parted.append(Piece((*piece.guards, *guards), (*piece.settled, (kink, value))))
        if len(pieces := parted) > _MOST:
            return [Piece()]
    return pieces
