"""Taking the choices and the irrational constants out of a program. The result can only lie lower."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from flint import arb, fmpq

from polyconvex._algebra.ball_ends import lower_rational, upper_rational
from polyconvex._algebra.polynomials import Poly, constant_term, terms
from polyconvex._algebra.precision import ball_precision
from polyconvex._algebra.terms import common_sign
from polyconvex._errors import TooLarge
from polyconvex._language.balls import applied, value_at
from polyconvex._language.program import TRIGONOMETRIC, Program, without_root
from polyconvex._language.rewriting import with_part

MAX_PIECES = 96


class _Guard(NamedTuple):
    """What holds wherever W is finite and a `where` with this test takes its first (0) or second (1) side."""

    test: Poly
    side: int
    nonnegative: Poly


def branches(program: Program) -> list[Program]:
    """Programs without choices or constant parts, whose least energy is at most the program's."""
    done, pending, guards = [], [program], _branch_guards(program)
    while pending:
        current = pending.pop().pruned(keep_required=False)
        choices = [k for k, part in enumerate(current.parts) if part.kind in ("min", "max", "abs", "where")]
        constants = constant_parts(current)
        if choices:
            pending += reversed(_options(current, choices[-1], guards))
        elif constants and (bounded := _with_rational(current, constants)):
            pending += bounded
        elif not any(g.is_constant() and constant_term(g) < 0 for g in current.inequalities):
            squared = (without_root(g, current.parts, current.variables) for g in current.inequalities)
            kept = tuple(g for g in squared if not g.is_constant())
            done.append(replace(current, inequalities=kept).pruned(keep_required=False))
        if len(done) + len(pending) > MAX_PIECES:
            raise TooLarge(f"its choices make more than {MAX_PIECES} pieces")
    return done


def _branch_guards(program: Program) -> list[_Guard]:
    """The signs that roots and logarithms ask for, though they have cancelled out of a branch."""
    used = {k for poly in program.polynomials for k in program.parts_in(poly)}
    return [
        _Guard(part.arguments[0], side, inner.arguments[0])
        for k, part in enumerate(program.parts)
        if part.kind == "where" and part.required and k not in used
        for side, branch in enumerate(part.arguments[1:])
        for inner in (program.parts[j] for j in program.parts_in(branch))
        if inner.is_one_sided and not any(map(program.parts_in, (part.arguments[0], inner.arguments[0])))
    ]


def _options(program: Program, k: int, guards: Sequence[_Guard]) -> list[Program]:
    part = program.parts[k]
    if part.kind == "where":
        test, chosen, other = part.arguments
        options = [(chosen, [test]), (other, [-test])]
        for guard in guards:
            if guard.test.project_to_context(program.ring) == test:
                options[guard.side][1].append(guard.nonnegative.project_to_context(program.ring))
    elif part.kind == "abs":
        options = [(sign * part.arguments[0], [sign * part.arguments[0]]) for sign in (1, -1)]
    else:
        sign = 1 if part.kind == "max" else -1
        options = [(p, [sign * (p - q) for q in part.arguments if q != p]) for p in part.arguments]
    slope = linear_coefficient(program, k)
    # Where W is the least of its branches anyway, each may range over the whole domain.
    least = part.kind != "where" and slope is not None and (slope > 0) == (part.kind == "min")
    return [
        with_part(
            replace(program, inequalities=(*program.inequalities, *([] if least else conditions))), k, value
        )
        for value, conditions in options
    ]


def linear_coefficient(program: Program, k: int) -> fmpq | None:
    """c, if part k occurs only as the term c·part of the energy."""
    slope = program.energy.derivative(program.variables + k)
    elsewhere = any(k in program.parts_in(poly) for poly in program.polynomials[1:])
    return constant_term(slope) if slope.is_constant() and not elsewhere else None


def constant_parts(program: Program) -> dict[int, arb]:
    """Balls around the parts that depend on no variable."""
    balls: dict[int, arb] = {}
    for k, part in enumerate(program.parts):
        if part.kind in ("power", "log", "exp", *TRIGONOMETRIC):
            known = [*[None] * program.variables, *map(balls.get, range(k))]
            with ball_precision():
                if (argument := value_at(part.arguments[0], known)) is not None:
                    value = applied(part.kind, [arb(argument)], part.number)
                    balls[k] = arb.nan() if value is None else arb(value)
    return balls


def _with_rational(program: Program, constants: dict[int, arb]) -> list[Program]:
    """Write one polynomial as rest + constant·slope, and replace the constant by the ends of its ball.

    A linear function of the constant is extreme at an end. Where signs tell which, one program is enough.
    """
    nonnegative = [
        k
        for k, part in enumerate(program.parts)
        if part.kind == "exp" or (part.kind == "power" and part.number.q > 1)
    ]
    positive = {program.variables + k for k in nonnegative}
    positive.update(i for i, x in enumerate(program.ring.gens()) if x in program.inequalities)
    for k in sorted(constants, reverse=True):
        place = program.variables + k
        for index, poly in enumerate((program.energy, *program.inequalities)):
            if poly.degrees()[place] < 1:
                continue
            slope, rest = divmod(poly, program.symbol(k))
            evident = all(
                power % 2 == 0 or i in positive for e, _ in terms(slope) for i, power in enumerate(e)
            )
            sign = common_sign(slope) * evident * (-1 if index else 1)
            low, high = lower_rational(constants[k]), upper_rational(constants[k])
            polys = [rest + end * slope for end in {1: [low], -1: [high], 0: [low, high]}[sign]]
            if index == 0:
                return [replace(program, energy=p) for p in polys]
            others = (*program.inequalities[: index - 1], *program.inequalities[index:])
            return [replace(program, inequalities=(*others, p)) for p in polys]
    return []
