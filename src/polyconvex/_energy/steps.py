"""Recording arithmetic as steps: each once, with rational constants folded exactly."""

from dataclasses import dataclass
from functools import reduce
from typing import Any

from flint import fmpq

from polyconvex._kernels import operations as op


class Recorder:
    def __init__(self, variables: int) -> None:
        self.steps: list[Value] = []
        self._known: dict[tuple[Any, ...], Value] = {}
        self.variables = [self.step(op.VARIABLE, number=k) for k in range(variables)]

    def value(self, given: Any) -> "Value":
        """A number as a step; a step as it is."""
        return (
            given
            if isinstance(given, Value)
            else self.step(op.CONSTANT, number=given, nonnegative=given >= 0)
        )

    def step(
        self,
        operation: int,
        *arguments: "Value",
        number: Any = 0,
        nonnegative: bool = False,
        partial: bool = False,
    ) -> "Value":
        number = fmpq(number)
        # An fmpq is hashed by way of a Fraction, which takes longer than all the rest.
        key = (operation, int(number.p), int(number.q), *(argument.place for argument in arguments))
        if key not in self._known:
            partial = partial or any(argument.partial for argument in arguments)
            self._known[key] = Value(
                self, len(self.steps), operation, arguments, number, nonnegative, partial
            )
            self.steps.append(self._known[key])
        return self._known[key]


@dataclass(frozen=True, eq=False, repr=False)
class Value:
    """The result of a step. It is `partial` if it may be undefined, and must then never cancel."""

    recorder: Recorder
    place: int
    operation: int
    arguments: tuple["Value", ...]
    number: fmpq
    nonnegative: bool
    partial: bool

    def is_constant(self) -> bool:
        return self.operation == op.CONSTANT

    def __add__(self, other: Any) -> "Value":
        a, b = self._ordered(other)
        nonnegative = a.nonnegative and b.nonnegative
        if not a.is_constant():
            return self.recorder.step(op.ADD, a, b, nonnegative=nonnegative)
        if b.is_constant() or a.number == 0:
            return self.recorder.value(a.number + b.number) if a.number else b
        return self.recorder.step(op.SHIFT, b, number=a.number, nonnegative=nonnegative)

    def __mul__(self, other: Any) -> "Value":
        a, b = self._ordered(other)
        nonnegative = a.nonnegative and b.nonnegative
        if not a.is_constant():
            return a**2 if a is b else self.recorder.step(op.MULTIPLY, a, b, nonnegative=nonnegative)
        if b.is_constant() or (a.number == 0 and not b.partial):
            return self.recorder.value(a.number * b.number)
        if b.operation == op.SCALE:
            return b.arguments[0] * (a.number * b.number)
        return (
            b if a.number == 1 else self.recorder.step(op.SCALE, b, number=a.number, nonnegative=nonnegative)
        )

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Value":
        return self * -1

    def __sub__(self, other: Any) -> "Value":
        return self + -other

    def __truediv__(self, number: Any) -> "Value":
        return self * (1 / fmpq(number))

    def __pow__(self, power: Any) -> "Value":
        exponent, step = fmpq(power), self.recorder.step
        if exponent in (0, 1):
            return self if exponent else self * 0 + 1
        if self.is_constant() and exponent.q == 1 and (self.number or exponent > 0):
            return self.recorder.value(self.number ** int(exponent))
        if self.operation == op.POWER and self.number > 0 and self.arguments[0].nonnegative:
            return self.arguments[0] ** (self.number * exponent)  # |F|² needs no root
        if exponent.q > 1:
            partial = exponent < 0 or not self.nonnegative
            return step(op.POWER, self, number=exponent, nonnegative=True, partial=partial)
        even = exponent.p % 2 == 0
        return step(
            op.WHOLE_POWER, self, number=exponent, nonnegative=even or self.nonnegative, partial=exponent < 0
        )

    def __abs__(self) -> "Value":
        if self.nonnegative or self.is_constant():
            return self if self.nonnegative else -self
        return self.recorder.step(op.ABS, self, nonnegative=True)

    def min(self, other: "Value") -> "Value":
        return self.recorder.step(op.MIN, self, other, nonnegative=self.nonnegative and other.nonnegative)

    def max(self, other: "Value") -> "Value":
        return self.recorder.step(op.MAX, self, other, nonnegative=self.nonnegative or other.nonnegative)

    def exp(self) -> "Value":
        return self.recorder.step(op.EXP, self, nonnegative=True)

    def log(self) -> "Value":
        """That of positive multiples and sums of exponentials is taken without forming them."""
        step = self.recorder.step
        if self.is_constant() and self.number == 1:
            return self.recorder.value(0)
        if self.is_constant() or not self._is_exponential():
            return step(op.LOG, self, partial=not (self.is_constant() and self.number > 0))
        if self.operation == op.EXP:
            return self.arguments[0]
        logs = [argument.log() for argument in self.arguments]
        logs += [self.recorder.value(self.number).log()] if self.operation in (op.SHIFT, op.SCALE) else []
        return (
            step(op.LOG_ADD_EXP, *logs)
            if self.operation in (op.ADD, op.SHIFT)
            else reduce(Value.__add__, logs)
        )

    def _is_exponential(self) -> bool:
        positive = self.operation in (op.ADD, op.MULTIPLY) or (
            self.operation in (op.SHIFT, op.SCALE) and self.number > 0
        )
        return self.operation == op.EXP or (positive and all(map(Value._is_exponential, self.arguments)))

    def _ordered(self, other: Any) -> list["Value"]:
        """A constant first, and otherwise by place, so that a + b and b + a are one step."""
        return sorted(
            (self, self.recorder.value(other)), key=lambda value: (not value.is_constant(), value.place)
        )
