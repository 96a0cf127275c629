"""Energies beyond polynomials: a polynomial in the variables and in a few non-polynomial parts."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

from flint import fmpq

from polyconvex._algebra.polynomials import Poly, Ring, Shape, constant_term, degree, ring_of

TRIGONOMETRIC = ("sin", "cos", "atan")


@dataclass(frozen=True)
class Part:
    """A function of polynomials in the variables and in earlier parts.

    kind        arguments   value
    power       p           p^number; undefined for p < 0 unless number is whole, and for p = 0 if number < 0
    log, exp    p           undefined for log p with p ≤ 0
    abs         p
    sin, cos    p           p is constant, as it is for atan
    min, max    p, q, …
    where       g, p, q     p if g ≥ 0, else q; the other branch may be undefined
    singular                the singular value of F with this number, counted from 0
    level       p, q, …     any number near the largest; `log_sums` makes these for evaluation alone

    W is +∞ wherever a `required` part is undefined, even one that has cancelled out.
    """

    kind: str
    arguments: tuple[Poly, ...]
    number: fmpq
    text: str
    required: bool = False

    @property
    def needs(self) -> tuple[Poly, ...]:
        """The arguments that are defined wherever the part is."""
        return self.arguments[:1] if self.kind == "where" else self.arguments

    @property
    def is_one_sided(self) -> bool:
        """Whether the part is undefined for a negative argument."""
        return self.kind == "log" or (self.kind == "power" and self.number.q > 1)

    @property
    def has_pole(self) -> bool:
        """Whether the part is undefined for the argument 0."""
        return self.kind == "log" or (self.kind == "power" and self.number < 0)

    @property
    def relation(self) -> tuple[int, Poly, int] | None:
        """q, p and a with part^q = p^a and part ≥ 0, if the part is a root."""
        if self.kind == "abs":
            return 2, self.arguments[0], 2
        if self.kind == "power" and self.number > 0:
            return int(self.number.q), self.arguments[0], int(self.number.p)
        return None


@dataclass(frozen=True, eq=False)
class Program:
    """Like a `Problem`, but its ring has the variables and then one more for each part."""

    energy: Poly
    minors: tuple[Poly, ...]
    inequalities: tuple[Poly, ...]
    equations: tuple[Poly, ...]
    parts: tuple[Part, ...]
    shape: Shape

    @property
    def ring(self) -> Ring:
        return self.energy.context()

    @property
    def variables(self) -> int:
        return int(self.ring.nvars()) - len(self.parts)

    @property
    def constraints(self) -> tuple[Poly, ...]:
        return (*self.inequalities, *self.equations)

    @property
    def polynomials(self) -> list[Poly]:
        """Everything but the minors."""
        return [self.energy, *self.constraints, *(p for part in self.parts for p in part.arguments)]

    def symbol(self, k: int) -> Poly:
        return self.ring.gen(self.variables + k)

    def parts_in(self, poly: Poly) -> list[int]:
        return parts_in(poly, self.variables)

    def guards(self, strict: bool = False) -> list[Poly]:
        """Polynomials in the variables that are ≥ 0, or with `strict` > 0, wherever W is finite."""
        return [
            part.arguments[0]
            for part in self.parts
            if part.required and part.is_one_sided and (part.has_pole or not strict)
            if not self.parts_in(part.arguments[0]) and not part.arguments[0].is_constant()
        ]

    def mapped(self, function: Callable[[Poly], Poly]) -> "Program":
        def each(polys: Iterable[Poly]) -> tuple[Poly, ...]:
            return tuple(map(function, polys))

        parts = tuple(replace(part, arguments=each(part.arguments)) for part in self.parts)
        polys = (each(self.minors), each(self.inequalities), each(self.equations))
        return Program(function(self.energy), *polys, parts, self.shape)

    def pruned(self, keep_required: bool = True) -> "Program":
        """Without the parts that nothing uses."""
        used = {k for poly in (self.energy, *self.constraints) for k in self.parts_in(poly)}
        used.update(k for k, part in enumerate(self.parts) if part.required and keep_required)
        for k in reversed(range(len(self.parts))):
            if k in used:
                used.update(j for poly in self.parts[k].arguments for j in self.parts_in(poly))
        kept, count = sorted(used), self.variables
        ring = ring_of([*self.ring.names()[:count], *part_names(len(kept))])
        places = {i: i for i in range(count)} | {count + k: count + j for j, k in enumerate(kept)}
        smaller = replace(self, parts=tuple(self.parts[k] for k in kept))
        return smaller.mapped(lambda poly: poly.project_to_context(ring, places))


def parts_in(poly: Poly, first: int) -> list[int]:
    """`first` is the place of the first part among the ring's variables."""
    return [k for k, power in enumerate(poly.degrees()[first:]) if power > 0]


def part_names(count: int) -> list[str]:
    return [f"part{k}" for k in range(count)]


def without_root(constraint: Poly, parts: Sequence[Part], first: int) -> Poly:
    """A comparison of one root with a positive number, raised to its power: |F| ≤ 2 becomes |F|² ≤ 4.

    `first` is the place of the first part among the ring's variables.
    """
    constant = constant_term(constraint)
    rest = constraint - constant
    if len(rest) != 1 or degree(rest) != 1 or (k := rest.degrees().index(1) - first) < 0:
        return constraint
    slope, relation = rest.leading_coefficient(), parts[k].relation
    if relation is None or slope * constant >= 0 or max(relation[0], relation[2] * degree(relation[1])) > 8:
        return constraint
    return (relation[1] ** relation[2] - (-constant / slope) ** relation[0]) * (1 if slope > 0 else -1)
