"""What the names in a formula mean."""

import re
from collections.abc import Mapping

from flint import fmpq

from polyconvex._algebra.polynomials import Poly, Shape, as_rows
from polyconvex._language.angles import pi
from polyconvex._language.arithmetic import Matrix, Refusal, size_of, transposed
from polyconvex._language.parts import Parts

_MATRICES = ("F", "X", "I", "C", "E")
_SCALARS = ("J", "I1", "I2", "I3")
_PARTS = ("I1bar", "I2bar", *(f"s{i}" for i in range(1, 6)))
_ENTRY = re.compile(r"(.+)([0-9])([0-9])")


class Names:
    """Parameters first, then the built-in quantities. Without a shape there are none of the latter."""

    def __init__(self, parts: Parts, shape: Shape | None, params: Mapping[str, Matrix]) -> None:
        self._parts, self._arithmetic, self._shape, self._params = parts, parts.arithmetic, shape, params
        self._built: dict[str, Matrix] = {}
        self.used: set[str] = set()

    def __getitem__(self, name: str) -> Matrix:
        if name in self._params:
            self.used.add(name)
            return self._params[name]
        if self._shape is None:
            raise Refusal(f"a value must be a number or a matrix of numbers, and {name[:40]!r} is a name")
        if name == "pi":
            return [[pi(self._parts)]]
        if name in _MATRICES or name in _SCALARS:
            self.used.add(name)
            return self._built_in(name, self._shape)
        if name in _PARTS:
            self.used.add(name)
            return [[self._part(name, self._shape)]]
        if entry := _ENTRY.fullmatch(name):
            letter, i, j = entry[1], int(entry[2]), int(entry[3])
            if letter in self._params and size_of(self._params[letter]) != "1×1":
                self.used.add(letter)
                return [[_entry(self._params[letter], letter, i, j)]]
            if letter in _MATRICES:
                self.used.add(name)
                return [[_entry(self._built_in(letter, self._shape), letter, i, j)]]
        raise Refusal(f"unknown name {name[:40]!r}")

    def _built_in(self, name: str, shape: Shape) -> Matrix:
        if name not in self._built:
            self._built[name] = self._build(name, shape)
        return self._built[name]

    def _build(self, name: str, shape: Shape) -> Matrix:
        arithmetic, matrix = self._arithmetic, as_rows(self._arithmetic.ring.gens(), shape)
        if name in ("F", "X"):
            return matrix
        if name == "I":
            return arithmetic.identity(shape[1])
        if name == "C":
            return arithmetic.matmul(transposed(matrix), matrix)
        if name == "J":
            if shape[0] != shape[1]:
                raise Refusal(f"J = det(F) needs a square matrix, and F has shape {size_of(matrix)}")
            return [[arithmetic.determinant(matrix)]]
        cauchy_green = self._built_in("C", shape)
        if name == "E":
            return [[(c - int(i == j)) / 2 for j, c in enumerate(row)] for i, row in enumerate(cauchy_green)]
        if int(name[1]) > shape[1]:
            raise Refusal(f"{name} does not exist where C has shape {size_of(cauchy_green)}")
        return [[arithmetic.invariant(cauchy_green, int(name[1]))]]

    def _part(self, name: str, shape: Shape) -> Poly:
        order = int(name[1])
        if name[0] == "s":
            if order > min(shape):
                raise Refusal(f"{name} does not exist where F has shape {shape[0]}×{shape[1]}")
            return self._parts.make("singular", [], name, order - 1)
        # The exponent stays fractional in every dimension, so that J ≤ 0 is outside the domain.
        exponent = fmpq(-2, 3) if shape[0] == 3 else fmpq(-1, max(shape[0], 2))
        factor = self._parts.power(self._built_in("J", shape)[0][0], exponent, f"J^({exponent})")
        return self._built_in(name[:2], shape)[0][0] * factor ** int(fmpq(-2 * order, shape[0]) / exponent)


def _entry(matrix: Matrix, letter: str, i: int, j: int) -> Poly:
    if not (1 <= i <= len(matrix) and 1 <= j <= len(matrix[0])):
        raise Refusal(f"{letter}{i}{j} does not exist: {letter} has shape {size_of(matrix)}, counted from 1")
    return matrix[i - 1][j - 1]
