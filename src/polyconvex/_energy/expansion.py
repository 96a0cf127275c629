"""Multiplying a syntax tree out into exact polynomials."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction

from flint import fmpq

from polyconvex._algebra.polynomials import Poly, Ring, Shape, constant_term
from polyconvex._energy.arithmetic import Arithmetic, Matrix, Refusal, entries, size_of, transposed
from polyconvex._energy.limits import MAX_BITS, MAX_DEGREE, MAX_SIDE
from polyconvex._energy.names import Names, nearest
from polyconvex._energy.syntax import Node

_ARGUMENT_COUNTS = {"det": 1, "cof": 1, "tr": 1, "norm": 1, "abs": 1, "sqrt": 1, "inner": 2}
_NOT_POLYNOMIAL = ("min", "max", "where", "log", "ln", "exp", "sin", "cos", "tan", "sinh", "cosh", "tanh")
_WHAT_WORKS = (
    "only polynomial energies work: sums, products, whole powers, division by numbers, "
    "det, cof, tr, inner, and even powers of norms"
)


@dataclass(frozen=True)
class _Root:
    """factor·√radicand with radicand ≥ 0. It must be squared before it is used as anything else."""

    factor: Poly
    radicand: Poly
    origin: Node


class Expander:
    """Expands formulas that share a shape, parameters and one budget of work. Scalars are 1×1 matrices."""

    def __init__(self, ring: Ring, shape: Shape | None, params: Mapping[str, Matrix]) -> None:
        self.ring = ring
        self.arithmetic = Arithmetic(ring)
        self.names = Names(self.arithmetic, shape, params)
        self.factors: list[Poly] = []  # whatever the text raised to a power or took the norm of

    def scalar(self, node: Node) -> Poly:
        matrix = self.matrix(node)
        if not _is_scalar(matrix):
            raise node.error(f"a number is needed here, not a matrix of shape {size_of(matrix)}")
        return matrix[0][0]

    def matrix(self, node: Node) -> Matrix:
        return _without_root(self._value(node))

    def constraints(self, relation: Node) -> tuple[list[Poly], list[Poly]]:
        """The polynomials g with g ≥ 0 and h with h = 0 that a chain of comparisons asks for."""
        inequalities, equations = [], []
        sides = [self._value(child) for child in relation.children]
        for operator, left, right in zip(relation.operators, sides, sides[1:], strict=False):
            try:
                difference = self._sum(self._squared_if_norms(left, right), ["-"])
            except Refusal as refusal:
                raise relation.error(str(refusal)) from None
            if operator == "==":
                equations += entries(difference)
            elif _is_scalar(difference):
                inequalities.append(difference[0][0] if ">" in operator else -difference[0][0])
            else:
                raise relation.error(f"{operator} compares numbers, not matrices")
        return inequalities, equations

    def _squared_if_norms(self, *sides: Matrix | _Root) -> list[Matrix]:
        """Squaring keeps the order of non-negative numbers, so |F| <= 2 is |F|^2 <= 4."""
        if any(isinstance(side, _Root) for side in sides) and all(map(_plainly_nonnegative, sides)):
            return [_without_root(self._times(side, side)) for side in sides]
        return [_without_root(side) for side in sides]

    def _value(self, node: Node) -> Matrix | _Root:
        try:
            return self._compute(node)
        except Refusal as refusal:
            raise node.error(str(refusal)) from None

    def _compute(self, node: Node) -> Matrix | _Root:
        match node.kind:
            case "number":
                return self._constant(_number(node.label))
            case "name":
                return self.names[node.label]
            case "negative":
                return self._times(self._constant(-1), self._value(node.children[0]))
            case "transpose":
                return transposed(self.matrix(node.children[0]))
            case "sum":
                return self._sum([self.matrix(child) for child in node.children], node.operators)
            case "product":
                return self._product(node)
            case "power":
                return self._power(node)
            case "list":
                return self._list(node)
            case "call":
                return self._call(node)
        raise Refusal("a comparison belongs in the domain, not here")

    def _constant(self, value: fmpq) -> Matrix:
        return [[self.ring.constant(value)]]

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

    def _product(self, node: Node) -> Matrix | _Root:
        result = self._value(node.children[0])
        for operator, child in zip(node.operators, node.children[1:], strict=True):
            factor = self._value(child)
            result = self._times(result, self._reciprocal(factor, node) if operator == "/" else factor)
        return result

    def _times(self, a: Matrix | _Root, b: Matrix | _Root) -> Matrix | _Root:
        times = self.arithmetic.times
        if isinstance(a, _Root) and isinstance(b, _Root):
            factor = times(a.factor, b.factor)
            if a.radicand == b.radicand:
                return [[times(factor, a.radicand)]]
            return _root(factor, times(a.radicand, b.radicand), a.origin)
        if isinstance(a, _Root):
            return self._times(b, a)
        if isinstance(b, _Root) and _is_scalar(a):
            return _Root(times(a[0][0], b.factor), b.radicand, b.origin)
        b = _without_root(b)
        if _is_scalar(a) or _is_scalar(b):
            scalar, matrix = (a, b) if _is_scalar(a) else (b, a)
            return [[times(scalar[0][0], entry) for entry in row] for row in matrix]
        return self.arithmetic.matmul(a, b)

    def _reciprocal(self, value: Matrix | _Root, node: Node) -> Matrix | _Root:
        if not isinstance(value, _Root) and not _is_scalar(value):
            raise Refusal("cannot divide by a matrix or invert one; cof(A).T is det(A) times the inverse")
        divisor = value.factor * value.radicand if isinstance(value, _Root) else value[0][0]
        if not divisor.is_constant():
            raise _not_polynomial(node)
        if divisor.is_zero():
            raise Refusal("division by zero")
        inverse = self.ring.constant(1 / constant_term(divisor))
        return _Root(inverse, value.radicand, value.origin) if isinstance(value, _Root) else [[inverse]]

    def _power(self, node: Node) -> Matrix | _Root:
        base, power = self._value(node.children[0]), self.scalar(node.children[1])
        if not power.is_constant() or constant_term(power).q != 1:
            raise _not_polynomial(node)
        exponent = int(constant_term(power).p)
        if exponent < 0:
            base, exponent = self._reciprocal(base, node), -exponent
        if isinstance(base, _Root):
            square = self.arithmetic.times(self.arithmetic.power(base.factor, 2), base.radicand)
            even = [[self.arithmetic.power(square, exponent // 2)]]
            return self._times(even, base) if exponent % 2 else even
        if _is_scalar(base):
            self.factors.append(base[0][0])
            return [[self.arithmetic.power(base[0][0], exponent)]]
        if exponent > MAX_DEGREE:
            raise Refusal(f"a matrix power above {MAX_DEGREE} passes the limit on degree")
        result = self.arithmetic.identity(len(_square(base, "a power")))
        for _ in range(exponent):
            result = self.arithmetic.matmul(result, base)
        return result

    def _list(self, node: Node) -> Matrix:
        rows = [child.children if child.kind == "list" else (child,) for child in node.children]
        if len({len(row) for row in rows}) > 1:
            raise Refusal("the rows of this matrix differ in length")
        _check_side(max(len(rows), len(rows[0])))
        return [[self.scalar(entry) for entry in row] for row in rows]

    def _call(self, node: Node) -> Matrix | _Root:
        name, arithmetic = node.label, self.arithmetic
        if name == "diag":
            values = [value for child in node.children for value in self._diagonal_entries(child)]
            _check_side(len(values))
            return arithmetic.diagonal(values)
        if name in _NOT_POLYNOMIAL:
            raise _not_polynomial(node)
        if name not in _ARGUMENT_COUNTS:
            suggestion = nearest(name, [*_ARGUMENT_COUNTS, "diag"])
            raise Refusal(f"unknown function {name[:40]!r}{suggestion} A product needs a *")
        if len(node.children) != _ARGUMENT_COUNTS[name]:
            raise Refusal(f"{name} takes {_ARGUMENT_COUNTS[name]} argument(s), not {len(node.children)}")
        if name == "sqrt":
            radicand = self.scalar(node.children[0])
            if not radicand.is_constant():
                raise _not_polynomial(node)
            if constant_term(radicand) < 0:
                raise Refusal("the root of a negative number")
            return _root(self.ring.constant(1), radicand, node)
        first = [[self.scalar(node.children[0])]] if name == "abs" else self.matrix(node.children[0])
        if name in ("norm", "abs"):
            square = arithmetic.dot(entries(first), entries(first))
            self.factors += [*entries(first), square]
            return _root(self.ring.constant(1), square, node)
        if name == "inner":
            second = self.matrix(node.children[1])
            if size_of(first) != size_of(second):
                raise Refusal(f"inner needs equal shapes, not {size_of(first)} and {size_of(second)}")
            return [[arithmetic.dot(entries(first), entries(second))]]
        if name == "cof":
            return arithmetic.cofactors(_square(first, name))
        return [[arithmetic.invariant(_square(first, name), 1 if name == "tr" else len(first))]]

    def _diagonal_entries(self, node: Node) -> list[Poly]:
        matrix = self.matrix(node)
        if min(len(matrix), len(matrix[0])) > 1:
            raise node.error(f"diag takes numbers or a vector, not a matrix of shape {size_of(matrix)}")
        return entries(matrix)


def _number(digits: str) -> fmpq:
    mantissa, _, exponent = digits.lower().partition("e")
    if len(exponent) > 6 or len(mantissa) + abs(int(exponent or 0)) > MAX_BITS * 3 // 10:
        raise Refusal(f"this number passes the limit of {MAX_BITS} bits in a number")
    return fmpq(*Fraction(digits).as_integer_ratio())


def _root(factor: Poly, radicand: Poly, origin: Node) -> Matrix | _Root:
    if radicand.is_constant():
        value = constant_term(radicand)
        if value.p.is_square() and value.q.is_square():
            return [[factor * value.sqrt()]]
    return _Root(factor, radicand, origin)


def _without_root(value: Matrix | _Root) -> Matrix:
    if not isinstance(value, _Root):
        return value
    if value.radicand.is_constant():
        raise value.origin.error("this number is irrational; write it as a decimal or a fraction")
    raise value.origin.error(str(_not_polynomial(value.origin)))


def _plainly_nonnegative(value: Matrix | _Root) -> bool:
    if not isinstance(value, _Root) and not _is_scalar(value):
        return False
    factor = value.factor if isinstance(value, _Root) else value[0][0]
    return bool(factor.is_constant() and constant_term(factor) >= 0)


def _not_polynomial(node: Node) -> Refusal:
    return Refusal(f"{node.text[:60]!r} is not a polynomial in F; {_WHAT_WORKS}")


def _is_scalar(matrix: Matrix) -> bool:
    return len(matrix) == len(matrix[0]) == 1


def _square(matrix: Matrix, operation: str) -> Matrix:
    if len(matrix) != len(matrix[0]):
        raise Refusal(f"{operation} needs a square matrix, and this one has shape {size_of(matrix)}")
    return matrix


def _check_side(side: int) -> None:
    if side > MAX_SIDE:
        raise Refusal(f"a matrix may have at most {MAX_SIDE} rows and columns, not {side}")
