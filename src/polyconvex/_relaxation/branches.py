"""Taking the choices and the irrational constants out of a program. The result can only lie lower."""

from dataclasses import replace

from flint import arb, fmpq

from polyconvex._algebra.polynomials import common_sign, constant_term, terms
from polyconvex._energy.program import Part, Program, without_root
from polyconvex._errors import TooLarge

MAX_PIECES = 96


def branches(program: Program) -> list[Program]:
    """Programs without choices or constant parts, whose least energy is at most the program's."""
    done, pending = [], [program]
    while pending:
        current = pending.pop().pruned(keep_required=False)
        choices = [k for k, part in enumerate(current.parts) if part.kind in ("min", "max", "abs", "where")]
        constants = constant_parts(current)
        if choices:
            pending += reversed(_options(current, choices[-1]))
        elif constants and (bounded := _with_rational(current, constants)):
            pending += bounded
        elif not any(g.is_constant() and constant_term(g) < 0 for g in current.inequalities):
            squared = (without_root(g, current.parts, current.variables) for g in current.inequalities)
            kept = tuple(g for g in squared if not g.is_constant())
            done.append(replace(current, inequalities=kept).pruned(keep_required=False))
        if len(done) + len(pending) > MAX_PIECES:
            raise TooLarge(f"its choices make more than {MAX_PIECES} pieces")
    return done


def _options(program: Program, k: int) -> list[Program]:
    part = program.parts[k]
    if part.kind == "where":
        test, chosen, other = part.arguments
        options = [(chosen, [test]), (other, [-test])]
    elif part.kind == "abs":
        options = [(sign * part.arguments[0], [sign * part.arguments[0]]) for sign in (1, -1)]
    else:
        sign = 1 if part.kind == "max" else -1
        options = [(p, [sign * (p - q) for q in part.arguments if q != p]) for p in part.arguments]
    slope = linear_coefficient(program, k)
    # Where W is the least of its branches anyway, each may range over the whole domain.
    least = part.kind != "where" and slope is not None and (slope > 0) == (part.kind == "min")
    return [
        replace(program, inequalities=(*program.inequalities, *([] if least else conditions))).with_part(
            k, value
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
        if part.kind in ("power", "log", "exp"):
            (argument,) = part.arguments
            if not any(d > 0 for d in argument.degrees()[: program.variables]) and balls.keys() >= set(
                program.parts_in(argument)
            ):
                total = arb(0)
                for exponent, coefficient in terms(argument):
                    term = arb(coefficient)
                    for j, ball in balls.items():
                        term *= ball ** exponent[program.variables + j]
                    total += term
                balls[k] = ball_of(part, total)
    return balls


def ball_of(part: Part, argument: arb) -> arb:
    return argument ** arb(part.number) if part.kind == "power" else getattr(argument, part.kind)()


def rational_ends(ball: arb) -> tuple[fmpq, fmpq]:
    if not ball.is_finite():
        raise TooLarge("a constant in it is undefined")
    middle, radius = (fmpq(m) * fmpq(2) ** int(e) for m, e in (ball.mid().man_exp(), ball.rad().man_exp()))
    return middle - radius, middle + radius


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
            low, high = rational_ends(constants[k])
            polys = [rest + end * slope for end in {1: [low], -1: [high], 0: [low, high]}[sign]]
            if index == 0:
                return [replace(program, energy=p) for p in polys]
            others = (*program.inequalities[: index - 1], *program.inequalities[index:])
            return [replace(program, inequalities=(*others, p)) for p in polys]
    return []
