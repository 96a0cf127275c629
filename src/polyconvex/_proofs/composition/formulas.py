"""From text in the energy language to forms."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

from flint import fmpq

from polyconvex._algebra.minors import minor_indices
from polyconvex._algebra.polynomials import Exponent, Poly, Shape, entry_names, ring_of, terms
from polyconvex._errors import InputError, ProofError, shown
from polyconvex._language.expansion import Expander
from polyconvex._language.parameters import read_parameters
from polyconvex._language.program import Part, Program
from polyconvex._language.syntax import parse_formula
from polyconvex._proofs.composition.branch_signs import Test, sign_in_branch
from polyconvex._proofs.composition.forms import Algebra, Form, Sign
from polyconvex._proofs.meter import Meter

_EXPANSION_COST = 15  # our units of work for each of the expander's
_CHARACTER_COST, _MINOR_COST, _TERM_COST = 5000, 100_000, 5000


def variable_name(params: Mapping[str, str]) -> str:
    """That of a function of one number: t, unless a parameter has taken it."""
    return next(name for k in range(len(params) + 1) if (name := "t" + "_" * k) not in params)


class Reader:
    """Expands a proof's formulas with the energy's parameters."""

    def __init__(self, shape: Shape, params: Mapping[str, str], meter: Meter) -> None:
        self.shape, self.meter = shape, meter
        self.variable = variable_name(params)
        self._rings = ring_of(entry_names(shape)), ring_of(["t"])
        self._params = [read_parameters(params, ring) for ring in self._rings]
        self._params[1][self.variable] = [[self._rings[1].gen(0)]]
        self._programs: dict[tuple[str, bool], Program] = {}

    def expander(self, outer: bool = False) -> Expander:
        return Expander(self._rings[outer], (1, 1) if outer else self.shape, self._params[outer])

    def program(self, text: Any, outer: bool = False) -> Program:
        """A function of F, or with `outer` one of the variable."""
        if not isinstance(text, str):
            raise ProofError(f"expected a formula in quotes, but found {shown(text)}")
        if (text, outer) not in self._programs:
            self.meter.spend(_CHARACTER_COST * len(text) + _MINOR_COST * len(minor_indices(self.shape)))
            expander = self.expander(outer)
            try:
                program = expander.program(expander.wide_scalar(parse_formula(text)))
            except InputError as error:
                raise ProofError(f"{shown(text)} cannot be read: {str(error).splitlines()[0]}") from None
            finally:
                self.meter.spend(_EXPANSION_COST * expander.arithmetic.work)
            if outer and not expander.names.used <= set(self._params[1]):
                raise ProofError(f"{shown(text)} may depend on {self.variable} alone")
            self._programs[text, outer] = program
        return self._programs[text, outer]


class Translation:
    """A program's polynomials as forms. A program in one variable may be given an `argument` for it."""

    def __init__(
        self, algebra: Algebra, program: Program, argument: Form | None = None, held: Sequence[Test] = ()
    ) -> None:
        self.algebra, self.program, self.argument = algebra, program, argument
        self.held = held  # the tests that lead to the present branch
        self._parts: dict[int, Form] = {}

    def energy(self) -> Form:
        """Every required part must be defined, even one that has cancelled out."""
        for k, part in enumerate(self.program.parts):
            if part.required:
                self.check_defined(k)
        return self.form(self.program.energy)

    def form(self, poly: Poly) -> Form:
        algebra, first = self.algebra, self.program.variables
        algebra.meter.spend(_TERM_COST * len(poly))
        if self.argument is None and not self.program.parts_in(poly):
            return algebra.plain(poly.project_to_context(algebra.ring))
        groups: dict[Exponent, dict[Exponent, fmpq]] = defaultdict(dict)
        for exponent, coefficient in terms(poly):
            groups[exponent[first:]][exponent[:first]] = coefficient
        products = []
        for powers, coefficients in groups.items():
            parts = (algebra.power(self.part(k), count) for k, count in enumerate(powers) if count)
            products.append(algebra.times(self._coefficient(coefficients), *parts))
        return algebra.add(*products)

    def part(self, k: int) -> Form:
        if k not in self._parts:
            self._parts[k] = self._translated(k)
        return self._parts[k]

    def _coefficient(self, coefficients: dict[Exponent, fmpq]) -> Form:
        algebra = self.algebra
        if self.argument is None:
            return algebra.plain(algebra.ring.from_dict(coefficients))
        total: Form = {}
        for count in range(max(coefficients)[0], -1, -1):
            total = algebra.add(
                algebra.times(total, self.argument), algebra.plain(coefficients.get((count,), 0))
            )
        return total

    def _translated(self, k: int) -> Form:
        algebra, part = self.algebra, self.program.parts[k]
        if part.kind == "singular":
            return algebra.atom("singular", number=int(part.number))
        x = self._first_argument(part)
        if part.kind == "where":
            sides = zip(self._branches(x), part.arguments[1:], strict=True)
            return algebra.where(x, *(partial(branch.form, poly) for branch, poly in sides))
        if part.kind == "power":
            # A root of the branch's own test is defined wherever the branch is taken.
            if part.number > 0 and any(algebra.equal(x, test) for test, _ in self.held):
                x = algebra.maximum(x, {})
            return algebra.power(x, part.number)
        if part.kind in ("min", "max"):
            sign = 1 if part.kind == "max" else -1
            arguments = (algebra.scaled(self.form(poly), sign) for poly in part.arguments)
            return algebra.scaled(algebra.maximum(*arguments), sign)
        functions: dict[str, Any] = {"log": algebra.log, "exp": algebra.exp, "abs": algebra.absolute}
        return functions.get(part.kind, partial(algebra.atom, part.kind))(x)

    def _first_argument(self, part: Part) -> Form:
        """Where J = 1, a function of J is a constant."""
        algebra, x = self.algebra, self.form(part.arguments[0])
        return algebra.add(*({m: c if (c := algebra.reduced(p)).is_constant() else p} for m, p in x.items()))

    def _branches(self, x: Form) -> list["Translation"]:
        tests = (x, Sign.NONNEGATIVE), (self.algebra.scaled(x, -1), Sign.POSITIVE)
        return [Translation(self.algebra, self.program, self.argument, (*self.held, test)) for test in tests]

    def check_defined(self, k: int) -> None:
        """A form is defined on the whole set. A part without one may still be defined in its branch."""
        algebra, part = self.algebra, self.program.parts[k]
        with suppress(ProofError):
            self.part(k)
            return
        if part.kind == "where":
            sides = zip(self._branches(self._first_argument(part)), part.arguments[1:], strict=True)
            pending = [(branch, poly) for branch, poly in sides if not branch.is_never_taken()]
        elif part.is_one_sided or part.has_pole:
            x, pending = self._first_argument(part), []
            choices = [x] if part.is_one_sided else [x, algebra.scaled(x, -1)]
            needed = Sign.POSITIVE if part.has_pole else Sign.NONNEGATIVE
            if all(sign_in_branch(algebra, f, self.held) < needed for f in choices):
                raise ProofError(f"{shown(part.text)} was not shown to be defined")
        else:
            pending = [(self, poly) for poly in part.arguments]
        for branch, poly in pending:
            for j in self.program.parts_in(poly):
                branch.check_defined(j)

    def is_never_taken(self) -> bool:
        *outer, (test, sign) = self.held
        opposite = sign_in_branch(self.algebra, self.algebra.scaled(test, -1), outer)
        return bool(opposite) and Sign.POSITIVE in (opposite, sign)
