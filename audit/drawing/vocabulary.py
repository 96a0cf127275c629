"""The leaves of a formula: numbers, parameters, and quantities that depend on F."""

import math
from fractions import Fraction
from functools import cached_property
from random import Random
from typing import Any

import numpy as np

from audit.case import Array
from audit.drawing.matrices import Matrix, literal, variable
from audit.oracle.balls import rational_value
from audit.terms import Term, singular_value, sqrt, term

SIZES = [Fraction(text) for text in ("1", "1", "1", "2", "3", "5", "1/2", "1/3", "1/4", "3/2", "0.1", "0.7")]


class Vocabulary:
    """With `isotropic`, every quantity is an invariant; with a `length` other than 1, a scaled entry."""

    def __init__(self, chance: Random, centre: Array, length: Fraction, isotropic: bool) -> None:
        self.chance, self.centre, self.length, self.isotropic = chance, centre, length, isotropic
        self.params: dict[str, Any] = {}
        self.over: dict[str, tuple[Any, Any]] = {}
        self.rows, self.columns = centre.shape
        self.F = variable((self.rows, self.columns))

    @cached_property
    def identity(self) -> Matrix:
        return literal(np.eye(self.columns)).spelt("I")

    @cached_property
    def C(self) -> Matrix:
        return (self.F.transposed() @ self.F).spelt("C")

    @cached_property
    def E(self) -> Matrix:
        return ((self.C - self.identity) / term(2)).spelt("E")

    @property
    def J(self) -> Term:
        return self.F.determinant().spelt(self.chance.choice(["J", "det(F)"]))

    def size(self) -> Fraction:
        return self.chance.choice(SIZES)

    def signed(self) -> Fraction:
        return self.size() * self.chance.choice([1, 1, -1])

    def modulus(self) -> Term | Fraction:
        """A positive factor: plain, irrational, or a parameter."""
        value, draw = self.size(), self.chance.random()
        if draw < 0.01:
            return sqrt(self.chance.choice([2, 3]))
        if draw < 0.15:
            name = f"k{len(self.params)}"
            self.params[name] = self.chance.choice([str, float])(value)
            return term(value).spelt(name)
        return value

    def varying(self, value: Fraction) -> Term:
        """A parameter with a range around its value."""
        name, reaches = f"p{len(self.params)}", [0, 0, abs(value), Fraction(1, 4), 1, math.inf]
        self.params[name] = str(value)
        self.over[name] = tuple(value + side * self.chance.choice(reaches) for side in (-1, 1))
        return term(value).spelt(name)

    def matrix(self, rows: int, columns: int) -> Matrix:
        steps = [[self.chance.randint(-4, 4) / 4 for _ in range(columns)] for _ in range(rows)]
        values = np.eye(rows, columns) * self.chance.randint(0, 1) + steps
        if self.chance.random() < 0.5:
            return literal(values)
        name = "M" + chr(ord("a") + len(self.params) % 26) * (1 + len(self.params) // 26)
        self.params[name] = values.tolist()
        return literal(values).spelt(name)

    def entry(self) -> Term:
        entry = self.chance.choice(self.F.entries())
        return entry if self.length == 1 else entry / self.length

    def quantity(self) -> Term:
        """A polynomial of low degree."""
        if self.isotropic:
            return self.invariant()
        if self.length != 1 or self.chance.random() < (0.9 if self.centre.size == 1 else 0.45):
            return (
                self.entry() if self.chance.random() < 0.75 else self.entry() + self.signed() * self.entry()
            )
        F, j = self.F, self.chance.randrange(self.columns)
        choices = [
            self.invariant,
            self.distance_squared,
            lambda: F.inner(self.matrix(self.rows, self.columns)),
            lambda: (F @ self.matrix(self.columns, 1)).norm(bars=False) ** 2,
            lambda: self.C.rows[0][j].spelt(f"C1{j + 1}"),
            lambda: self.E.rows[j][j].spelt(f"E{j + 1}{j + 1}"),
        ]
        if self.rows == self.columns:
            choices += [F.trace, lambda: self.J, lambda: F.cofactor().inner(self.matrix(*self.centre.shape))]
        return self.chance.choice(choices)()

    def invariant(self) -> Term:
        choices = [self.C.trace().spelt("I1"), self.F.norm() ** 2, self.E.trace()]
        if self.rows == self.columns:
            choices += [self.J] * 3
        if self.rows >= self.columns > 1 and self.chance.random() < 0.3:
            choices = [self.second_invariant(), self.E.norm() ** 2]
        return self.chance.choice(choices)

    def second_invariant(self) -> Term:
        return (self.C.determinant() if self.columns == 2 else self.C.cofactor().trace()).spelt("I2")

    def distance_squared(self) -> Term:
        if self.isotropic:
            return self.strain() ** 2 if self.chance.random() < 0.8 else (self.C - self.identity).norm() ** 2
        if self.length != 1:
            return (self.entry() - self.signed()) ** 2
        return (self.F - self.matrix(self.rows, self.columns)).norm() ** 2

    def stretch(self) -> Term:
        return singular_value(self.chance.randrange(min(self.rows, self.columns)))

    def strain(self) -> Term:
        """A quantity less a constant, which often makes it vanish at the centre."""
        quantity = self.quantity()
        offset = self.at_centre(quantity) if self.chance.random() < 0.5 else self.signed()
        return quantity - offset if offset > 0 else quantity + -offset if offset else quantity

    def at_centre(self, polynomial: Term) -> Fraction:
        return rational_value(polynomial, self.centre)
