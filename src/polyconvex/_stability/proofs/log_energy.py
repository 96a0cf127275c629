"""An isotropic energy as a function of the logarithmic stretches, with enclosures of its derivatives."""

from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from functools import cache
from itertools import combinations

import numpy as np
from flint import fmpq, fmpq_mat

from polyconvex._algebra.floats import Array
from polyconvex._algebra.rationals import exact
from polyconvex._energy.model import EnergyModel
from polyconvex._energy.steps import Value
from polyconvex._envelope.cells.layouts import Layout
from polyconvex._envelope.cells.sheets import closure, in_coordinates, sheets_of, tapes_of
from polyconvex._kernels import operations as op
from polyconvex._kernels.cells.data import HIGH, LOW, MODEL, MONOMIAL, RADIUS
from polyconvex._kernels.cells.models import enclose
from polyconvex._stability.criteria import is_incompressible

# Directions in the logarithms, as columns. The first alone changes the volume, so a bulk modulus stays in it.
DIRECTIONS = {2: np.array([[1.0, 1], [1, -1]]), 3: np.array([[1.0, 2, 0], [1, -1, 1], [1, -1, -1]])}
# The same, for falling stretches of very different sizes: the terms of s₁ stay out of the other directions.
# The coordinates are the logarithms of det F, s₁ and s₁s₂.
GRADED = {2: np.array([[0.0, 1], [1, -1]]), 3: np.array([[0.0, 1, 0], [0, -1, 1], [1, 0, -1]])}


def has_plain_domain(W: EnergyModel) -> bool:
    """Whether the domain has no equation, or one that is proved to say det F = 1."""
    if not is_incompressible(W):
        return True
    sheets = sheets_of(W, Layout(W.shape[0], False), 0)
    return sheets is not None and sheets.incompressible


class LogEnergy:
    """W at diag(exp(logs·x)). The stretches must fall, unless the formula cannot tell them apart."""

    def __init__(self, W: EnergyModel, logs: Array) -> None:
        self.side = len(logs)
        rows = [tuple(map(exact, row)) for row in np.pad(logs, ((0, 0), (0, 3 - self.side)))]
        self._inverse = fmpq_mat([row[: self.side] for row in rows]).inv()
        energy, inequalities, self._folded = in_coordinates(W, rows)
        self._stretches = energy.recorder.variables
        self._slopes: dict[tuple[int, tuple[float, ...]], Value] = {}
        self.energy, steps = self._folded(energy), closure([energy, *inequalities], required=False)
        uses_order = any(part.kind == "singular" for part in W.program.parts)
        self.ordered = [
            (i, j)
            for i, j in combinations(range(self.side), 2)
            if uses_order and not _is_symmetric([energy, *inequalities], i, j)
        ]
        gaps = (self._stretches[i] - self._stretches[j] for i, j in self.ordered)
        positive = [
            *inequalities,
            *gaps,
            *(s.arguments[0] for s in steps if s.operation in (op.LOG, op.POWER)),
        ]
        self._positive = list(map(self._folded, positive))
        self._nonzero = [self._folded(test) for step in steps for test in _singularities(step)]

    def monomial(self, powers: Sequence[float]) -> Value:
        """The product of these whole powers of the stretches."""
        total = self._stretches[0] ** 0
        for stretch, power in zip(self._stretches, powers, strict=True):
            total *= stretch ** int(power)
        return self._folded(total)

    def slope(self, value: Value, direction: Array) -> Value:
        """The derivative along this direction in the logarithms."""
        key = tuple(direction.tolist())
        rates = [*(self._inverse * fmpq_mat([[exact(x)] for x in key])).entries(), fmpq(0)]
        for step in closure([value], required=False):
            if (step.place, key) not in self._slopes:
                inner = [self._slopes[argument.place, key] for argument in step.arguments]
                self._slopes[step.place, key] = _chain_rule(step, inner, rates)
        return self._slopes[value.place, key]

    def hessian(self, directions: Array) -> list[Value]:
        """Row by row, along the columns of `directions`."""
        slopes = [self.slope(self.energy, d) for d in directions.T]
        pairs = np.ndindex(len(slopes), len(slopes))
        return [self.slope(slopes[min(pair)], directions[:, max(pair)]) for pair in pairs]

    def enclosure(self, outputs: Sequence[Value]) -> "Enclosure":
        return Enclosure(outputs, self._positive, self._nonzero)


class Enclosure:
    """Taylor models of some values. They are NaN unless W is surely smooth and finite on the whole box."""

    def __init__(self, outputs: Sequence[Value], positive: list[Value], nonzero: list[Value]) -> None:
        self._tapes = tapes_of([*outputs, *positive, *nonzero])
        self._count, self._signed = len(outputs), len(outputs) + len(positive)
        self._steps = np.zeros((1 + self._tapes.steps[0], MODEL))

    def __call__(self, low: Array, high: Array) -> Array:
        """(boxes, outputs, model), for corners of shape (boxes, side)."""
        corners, chosen = np.zeros((2, len(low), 3)), self._tapes.outputs[0]
        corners[:, :, : low.shape[1]] = low, high
        found = np.empty((len(low), len(chosen), MODEL))
        enclose(self._tapes, 0, corners[0], corners[1], self._steps, chosen, found)
        clear = found[:, :, LOW] > 0
        clear[:, self._signed :] |= found[:, self._signed :, HIGH] < 0
        smooth: Array = (
            np.asarray(clear[:, self._count :].all(axis=1)) & np.isfinite(self._tapes.numbers).all()
        )
        return np.where(smooth[:, None, None], found[:, : self._count, : RADIUS + 1], np.nan)


def _singularities(step: Value) -> Iterator[Value]:
    """What vanishes where the step has a pole or a switch."""
    if step.operation in (op.MIN, op.MAX):
        yield step.arguments[0] - step.arguments[1]
    elif step.operation in (op.ABS, op.WHERE) or (step.operation == op.WHOLE_POWER and step.number < 0):
        yield step.arguments[0]


def _chain_rule(step: Value, inner: list[Value], rates: list[fmpq]) -> Value:
    operation, arguments, recorder = step.operation, step.arguments, step.recorder
    if operation == MONOMIAL:
        return step * sum(a.number * rate for a, rate in zip(arguments, rates, strict=False))
    if operation == op.VARIABLE:
        return recorder.value(rates[int(step.number)])
    if all(slope.is_constant() and slope.number == 0 for slope in inner):
        return recorder.value(0)
    if operation in (op.SHIFT, op.ADD):
        return sum(inner[1:], inner[0])
    if operation == op.SCALE:
        return inner[0] * step.number
    if operation == op.MULTIPLY:
        return inner[0] * arguments[1] + inner[1] * arguments[0]
    if operation in (op.WHOLE_POWER, op.POWER):
        return arguments[0] ** (step.number - 1) * inner[0] * step.number
    if operation in (op.LOG, op.EXP):
        return inner[0] * (step if operation == op.EXP else arguments[0] ** -1)
    if operation == op.LOG_ADD_EXP:
        return inner[1] + (inner[0] - inner[1]) * ((arguments[1] - arguments[0]).exp() + 1) ** -1
    (test,) = _singularities(step)
    branches = {op.ABS: [inner[0], -inner[0]], op.MAX: inner, op.MIN: inner[::-1], op.WHERE: inner[1:]}
    return recorder.step(op.WHERE, test, *branches[operation])


def _is_symmetric(values: Sequence[Value], i: int, j: int) -> bool:
    """Whether swapping two variables gives the same steps, but for the order in sums and products."""

    @cache
    def form(value: Value, swapped: bool) -> Hashable:
        operation = value.operation
        if operation == op.VARIABLE:
            return {i: j, j: i}.get(int(value.number), int(value.number)) if swapped else int(value.number)
        if operation in (op.ADD, op.SHIFT, op.MULTIPLY, op.MIN, op.MAX, op.LOG_ADD_EXP):
            kind = op.ADD if operation == op.SHIFT else operation
            parts = Counter[Hashable]([("constant", value.number)] * (operation == op.SHIFT))
            for inner in (form(argument, swapped) for argument in value.arguments):
                parts += Counter(dict(inner[1]) if isinstance(inner, tuple) and inner[0] == kind else [inner])
            return kind, frozenset(parts.items())
        return operation, value.number, *(form(argument, swapped) for argument in value.arguments)

    for step in closure(values, required=False):  # in order, so that no call goes deep
        form(step, False), form(step, True)
    swapped = [form(value, True) for value in values]
    plain = [form(value, False) for value in values]
    return swapped[0] == plain[0] and set(swapped[1:]) == set(plain[1:])
