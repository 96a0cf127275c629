"""Logarithms of sums of exponentials, rewritten so that no exponential in them leaves the range of floats."""

from collections import defaultdict
from dataclasses import replace

from flint import fmpq

from polyconvex._algebra.polynomials import Exponent, Poly, combination, ring_of, terms
from polyconvex._algebra.terms import substitute
from polyconvex._language.program import Part, Program, part_names


def with_levelled_logarithms(program: Program) -> Program:
    """The same functions, with each log Σ cₖ·exp(pₖ) written as M + log Σ cₖ·exp(pₖ − M).

    M is a part of the kind "level". That identity holds for every M, so an evaluator may take any number
    near the largest pₖ, and treat it as a constant without error.
    """
    groups = [_by_exponentials(program, part) for part in program.parts]
    if not any(groups):
        return program
    n = program.variables
    count = len(program.parts) + sum(len(group) + 1 for group in groups if group)
    ring = ring_of([*program.ring.names()[:n], *part_names(count)])
    images = [*ring.gens()[:n], *[ring.constant(0)] * len(program.parts)]
    parts: list[Part] = []

    def added(part: Part) -> Poly:
        parts.append(part)
        return ring.gen(n + len(parts) - 1)

    def image(poly: Poly) -> Poly:
        return substitute(poly, images)

    for k, (part, group) in enumerate(zip(program.parts, groups, strict=True)):
        if not group:
            images[n + k] = added(replace(part, arguments=tuple(map(image, part.arguments))))
            continue
        exponents = [image(_exponent(program, powers)) for powers in group]
        level = added(Part("level", tuple(exponents), fmpq(0), part.text))
        shares = [added(Part("exp", (p - level,), fmpq(0), part.text)) for p in exponents]
        total = combination(map(image, group.values()), shares, ring)
        images[n + k] = level + added(replace(part, arguments=(total,)))
    return replace(replace(program, parts=()).mapped(image), parts=tuple(parts)).pruned()


def _by_exponentials(program: Program, part: Part) -> dict[Exponent, Poly]:
    """A logarithm's argument, as the cofactor of each product of exponentials. Empty if it has none."""
    if part.kind != "log":
        return {}
    is_exp = [False] * program.variables + [other.kind == "exp" for other in program.parts]
    groups: dict[Exponent, dict[Exponent, fmpq]] = defaultdict(dict)
    for exponent, coefficient in terms(part.arguments[0]):
        powers = tuple(power * chosen for power, chosen in zip(exponent, is_exp, strict=True))
        groups[powers][tuple(a - b for a, b in zip(exponent, powers, strict=True))] = coefficient
    if not any(map(any, groups)):
        return {}
    return {powers: program.ring.from_dict(cofactor) for powers, cofactor in groups.items()}


def _exponent(program: Program, powers: Exponent) -> Poly:
    pairs = zip(powers[program.variables :], program.parts, strict=True)
    return sum((power * part.arguments[0] for power, part in pairs if power), program.ring.constant(0))
