"""Multiplying a syntax tree out into exact polynomials, with a new variable for each non-polynomial part."""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import partial

from flint import fmpq

from polyconvex._algebra.minors import minors_of
from polyconvex._algebra.polynomials import Poly, Ring, Shape, as_rows, constant_term, ring_of
from polyconvex._language.angles import trigonometric
from polyconvex._language.arithmetic import Arithmetic, Matrix, Refusal, entries, size_of, transposed
from polyconvex._language.limits import MAX_BITS, MAX_DEGREE, MAX_PARTS, MAX_SIDE
from polyconvex._language.names import Names
from polyconvex._language.parts import Parts
from polyconvex._language.program import TRIGONOMETRIC, Part, Program, part_names, without_root
from polyconvex._language.syntax import Node

_ARGUMENT_COUNTS = {
    **dict.fromkeys(("det", "cof", "tr", "norm", "abs", "sqrt", "log", "ln", "exp", *TRIGONOMETRIC), 1),
    "inner": 2,
    "where": 3,
}
_FUNCTIONS = (*_ARGUMENT_COUNTS, "diag", "min", "max")


class Expander:
    """Expands formulas that share a shape, parameters and one budget of work. Scalars are 1×1 matrices.

    The methods that start with `wide` work in a ring with spare variables for parts. `scalar` and `matrix`
    return polynomials in the ring that was given, and refuse anything else.
    """

    def __init__(self, ring: Ring, shape: Shape | None, params: Mapping[str, Matrix]) -> None:
        self.ring, self.shape = ring, shape
        self.wide = ring_of([*ring.names(), *part_names(MAX_PARTS)])
        self.arithmetic = Arithmetic(self.wide)
        self.parts = Parts(self.arithmetic)
        wide_params = {
            k: [[p.project_to_context(self.wide) for p in row] for row in m] for k, m in params.items()
        }
        self.names = Names(self.parts, shape, wide_params)
        self.factors: list[Poly] = []  # whatever the text raised to a power or took the norm of

    def scalar(self, node: Node) -> Poly:
        return self._narrow(self.wide_scalar(node), node)

    def matrix(self, node: Node) -> Matrix:
        return [[self._narrow(entry, node) for entry in row] for row in self.wide_matrix(node)]

    def wide_scalar(self, node: Node) -> Poly:
        matrix = self.wide_matrix(node)
        if not _is_scalar(matrix):
            raise node.error(f"a number is needed here, not a matrix of shape {size_of(matrix)}")
        return matrix[0][0]

    def wide_matrix(self, node: Node) -> Matrix:
        try:
            matrix = self._compute(node)
            return [[self.parts.reduced(p) for p in row] for row in matrix] if self.parts.made else matrix
        except Refusal as refusal:
            raise node.error(str(refusal)) from None

    def wide_constraints(self, relation: Node) -> tuple[list[Poly], list[Poly]]:
        """The polynomials g with g ≥ 0 and h with h = 0 that a chain of comparisons asks for."""
        inequalities: list[Poly] = []
        equations: list[Poly] = []
        sides = [self.wide_matrix(child) for child in relation.children]
        for operator, left, right in zip(relation.operators, sides, sides[1:], strict=False):
            try:
                difference = self._sum([left, right] if ">" in operator else [right, left], ["-"])
            except Refusal as refusal:
                raise relation.error(str(refusal)) from None
            if operator != "==" and not _is_scalar(difference):
                raise relation.error(f"{operator} compares numbers, not matrices")
            if operator == "==":
                equations += [-p for p in self.compared(difference)]
            else:
                inequalities += self.compared(difference)
        return inequalities, equations

    def compared(self, difference: Matrix) -> list[Poly]:
        return [without_root(p, self.parts.made, self.parts.first) for p in entries(difference)]

    def exponent(self, node: Node) -> fmpq:
        if not (power := self.wide_scalar(node.children[1])).is_constant():
            raise Refusal(f"the exponent in {node.text[:60]!r} is not a rational number")
        return constant_term(power)

    def program(
        self, energy: Poly, inequalities: Sequence[Poly] = (), equations: Sequence[Poly] = ()
    ) -> Program:
        """Wide polynomials with the parts that they use, or that are required."""
        assert self.shape is not None
        minors = minors_of(as_rows(self.wide.gens(), self.shape))
        unused = [Part("abs", (), fmpq(0), "")] * (MAX_PARTS - len(self.parts.made))
        polys = (tuple(minors), tuple(inequalities), tuple(equations))
        return Program(energy, *polys, (*self.parts.made, *unused), self.shape).pruned()

    def _narrow(self, poly: Poly, node: Node) -> Poly:
        for part, power in zip(self.parts.made, poly.degrees()[self.parts.first :], strict=False):
            if power > 0:
                raise node.error(f"{part.text[:60]!r} is not rational or not a polynomial")
        return poly.project_to_context(self.ring)

    def _compute(self, node: Node) -> Matrix:
        match node.kind:
            case "number":
                return [[self.wide.constant(_number(node.label))]]
            case "name":
                return self.names[node.label]
            case "negative":
                return [[-entry for entry in row] for row in self.wide_matrix(node.children[0])]
            case "transpose":
                return transposed(self.wide_matrix(node.children[0]))
            case "sum":
                return self._sum([self.wide_matrix(child) for child in node.children], node.operators)
            case "product":
                return self._product(node)
            case "power":
                return self._power(node)
            case "list":
                return self._list(node)
            case "call":
                return self._call(node)
        raise Refusal("a comparison belongs in the domain or in where(...), not here")

    def _sum(self, summands: Sequence[Matrix], operators: Sequence[str]) -> Matrix:
        first = summands[0]
        for other in summands:
            if size_of(other) != size_of(first):
                advice = "; write a multiple of I" if _is_scalar(first) or _is_scalar(other) else ""
                raise Refusal(f"the shapes {size_of(first)} and {size_of(other)} do not match{advice}")
        signed = list(zip(("+", *operators), summands, strict=True))
        return [
            [
                self.arithmetic.total([-m[i][j] if s == "-" else m[i][j] for s, m in signed])
                for j in range(len(row))
            ]
            for i, row in enumerate(first)
        ]

    def _product(self, node: Node) -> Matrix:
        result = self.wide_matrix(node.children[0])
        for operator, child in zip(node.operators, node.children[1:], strict=True):
            factor = self.wide_matrix(child)
            if operator == "/":
                if not _is_scalar(factor):
                    raise Refusal("cannot divide by a matrix; write A^-1 for its inverse")
                factor = [[self.parts.power(factor[0][0], fmpq(-1), f"1/({child.text})")]]
            result = self._times(result, factor)
        return result

    def _times(self, a: Matrix, b: Matrix) -> Matrix:
        if _is_scalar(a) or _is_scalar(b):
            scalar, matrix = (a, b) if _is_scalar(a) else (b, a)
            return [[self.arithmetic.times(scalar[0][0], entry) for entry in row] for row in matrix]
        return self.arithmetic.matmul(a, b)

    def _power(self, node: Node) -> Matrix:
        base, exponent = self.wide_matrix(node.children[0]), self.exponent(node)
        if _is_scalar(base):
            self.factors.append(base[0][0])
            return [[self.parts.power(base[0][0], exponent, node.text)]]
        if exponent.q != 1 or abs(exponent) > MAX_DEGREE:
            raise Refusal(f"a matrix power must be whole, and within the limit on degree of {MAX_DEGREE}")
        result = self.arithmetic.identity(len(_square(base, "a power")))
        if exponent < 0:
            scale = self.parts.power(self.arithmetic.determinant(base), fmpq(-1), node.text)
            base = self._times([[scale]], transposed(self.arithmetic.cofactors(base)))
        for _ in range(abs(int(exponent.p))):
            result = self.arithmetic.matmul(result, base)
        return result

    def _list(self, node: Node) -> Matrix:
        rows = [child.children if child.kind == "list" else (child,) for child in node.children]
        if len({len(row) for row in rows}) > 1:
            raise Refusal("the rows of this matrix differ in length")
        _check_side(max(len(rows), len(rows[0])))
        return [[self.wide_scalar(entry) for entry in row] for row in rows]

    def _call(self, node: Node) -> Matrix:
        name, count = node.label, len(node.children)
        if name not in _FUNCTIONS:
            raise Refusal(f"unknown function {name[:40]!r}")
        if count != _ARGUMENT_COUNTS.get(name, count):
            raise Refusal(f"{name} takes {_ARGUMENT_COUNTS[name]} argument(s), not {count}")
        if name == "diag":
            values = [value for child in node.children for value in self._diagonal_entries(child)]
            _check_side(len(values))
            return self.arithmetic.diagonal(values)
        if name == "where":
            return [[self._where(node)]]
        if name in ("det", "cof", "tr", "norm", "inner"):
            return self._matrix_function(node)
        arguments = [self.wide_scalar(child) for child in node.children]
        if name in TRIGONOMETRIC:
            return [[trigonometric(self.parts, name, arguments[0], node.text)]]
        if name == "sqrt":
            return [[self.parts.power(arguments[0], fmpq(1, 2), node.text)]]
        if name in ("min", "max") and count == 1:
            raise Refusal(f"{name} takes at least 2 arguments")
        return [[self.parts.function("log" if name == "ln" else name, arguments, node.text)]]

    def _matrix_function(self, node: Node) -> Matrix:
        name, arithmetic, first = node.label, self.arithmetic, self.wide_matrix(node.children[0])
        if name == "norm":
            square = self.parts.reduced(arithmetic.dot(entries(first), entries(first)))
            self.factors += [*entries(first), square]
            if _is_scalar(first):
                return [[self.parts.function("abs", first[0], node.text)]]
            return [[self.parts.power(square, fmpq(1, 2), node.text, nonnegative=True)]]
        if name == "inner":
            second = self.wide_matrix(node.children[1])
            if size_of(first) != size_of(second):
                raise Refusal(f"inner needs equal shapes, not {size_of(first)} and {size_of(second)}")
            return [[arithmetic.dot(entries(first), entries(second))]]
        if name == "cof":
            return arithmetic.cofactors(_square(first, name))
        return [[arithmetic.invariant(_square(first, name), 1 if name == "tr" else len(first))]]

    def _where(self, node: Node) -> Poly:
        condition = node.children[0]
        if condition.kind != "relation" or len(condition.operators) != 1 or condition.operators == ("==",):
            raise condition.error("where needs one inequality first, as in where(J >= 1, a, b)")
        (test,), _ = self.wide_constraints(condition)
        branches = [partial(self.wide_scalar, child) for child in node.children[1:]]
        return self.parts.where(test, branches, "=" not in condition.operators[0], node.text)

    def _diagonal_entries(self, node: Node) -> list[Poly]:
        matrix = self.wide_matrix(node)
        if min(len(matrix), len(matrix[0])) > 1:
            raise node.error(f"diag takes numbers or a vector, not a matrix of shape {size_of(matrix)}")
        return entries(matrix)


def _number(digits: str) -> fmpq:
    mantissa, _, exponent = digits.lower().partition("e")
    if len(exponent) > 6 or len(mantissa) + abs(int(exponent or 0)) > MAX_BITS * 3 // 10:
        raise Refusal(f"this number passes the limit of {MAX_BITS} bits in a number")
    return fmpq(*Fraction(digits).as_integer_ratio())


def _is_scalar(matrix: Matrix) -> bool:
    return len(matrix) == len(matrix[0]) == 1


def _square(matrix: Matrix, operation: str) -> Matrix:
    if len(matrix) != len(matrix[0]):
        raise Refusal(f"{operation} needs a square matrix, and this one has shape {size_of(matrix)}")
    return matrix


def _check_side(side: int) -> None:
    if side > MAX_SIDE:
        raise Refusal(f"a matrix may have at most {MAX_SIDE} rows and columns, not {side}")
