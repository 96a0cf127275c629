"""Eight floats that go through each operation side by side, one for each of eight minorants.

Every lane is rounded as a single float would be. A float beside lanes counts for all of them. A comparison
gives a whole number, with a bit for each lane in which it holds.
"""

import operator
from collections.abc import Callable
from math import prod, sqrt
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from polyconvex._algebra.floats import Array

LANES = 8
Lanes: TypeAlias = Any
Rows: TypeAlias = Any  # an array whose last axis has the lanes, indexed by its other entries in a row

_VECTOR, _BITS = ir.VectorType(ir.DoubleType(), LANES), ir.VectorType(ir.IntType(1), LANES)


def aligned(*shape: int) -> Array:
    """Zeros whose lanes lie in one line of the cache."""
    space = np.zeros(prod(shape) + LANES)
    return space[-space.ctypes.data // space.itemsize % LANES :][: prod(shape)].reshape(shape)


class _Kind(types.Type):
    pass


_LANES, _ROWS = _Kind("lanes"), _Kind("rows of lanes")


@register_model(_Kind)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Kind) -> None:
        super().__init__(manager, kind, _VECTOR if kind == _LANES else _VECTOR.as_pointer())


def _vector(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _LANES:
        return value
    number = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(_VECTOR(None), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


def _define(function: Any, count: int, result: Any, emit: Callable[..., Any]) -> None:
    """For `count` arguments, of which one at least has lanes."""

    def typer(a: Any, b: Any = _LANES) -> Any:
        return result if _LANES in (a, b)[:count] else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(
            builder, *(_vector(context, builder, *x) for x in zip(values, signature.args, strict=True))
        )

    type_callable(function)(lambda context: (lambda a, b: typer(a, b)) if count == 2 else lambda a: typer(a))
    for kinds in [(_Kind,)] if count == 1 else [(_Kind, _Kind), (_Kind, types.Number), (types.Number, _Kind)]:
        lower_builtin(function, *kinds)(lower)


def _calling(name: str) -> Callable[..., Any]:
    def emit(builder: Any, a: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        return builder.call(
            cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f64"), [a]
        )

    return emit


def _comparing(relation: str) -> Callable[..., Any]:
    def emit(builder: Any, a: Any, b: Any) -> Any:
        bits = (builder.fcmp_unordered if relation == "!=" else builder.fcmp_ordered)(relation, a, b)
        return builder.zext(builder.bitcast(bits, ir.IntType(LANES)), ir.IntType(64))

    return emit


def _choosing(relation: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(relation, b, a), b, a)


for _name, _instruction in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    for _prefix in ("", "i"):
        _define(getattr(operator, _prefix + _name), 2, _LANES, getattr(ir.IRBuilder, _instruction))
for _name, _relation in (("lt", "<"), ("le", "<="), ("gt", ">"), ("ge", ">="), ("eq", "=="), ("ne", "!=")):
    _define(getattr(operator, _name), 2, types.int64, _comparing(_relation))
_define(operator.neg, 1, _LANES, ir.IRBuilder.fneg)
_define(abs, 1, _LANES, _calling("fabs"))
_define(sqrt, 1, _LANES, _calling("sqrt"))
_define(min, 2, _LANES, _choosing("<"))
_define(max, 2, _LANES, _choosing(">"))


@intrinsic
def spread(typing_context: Any, number: Any) -> Any:
    """The number in every lane."""
    return _LANES(number), lambda context, builder, _, values: _vector(context, builder, values[0], number)


@intrinsic
def where(typing_context: Any, bits: Any, chosen: Any, other: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        a, b = _vector(context, builder, values[1], chosen), _vector(context, builder, values[2], other)
        return builder.select(builder.bitcast(builder.trunc(values[0], ir.IntType(LANES)), _BITS), a, b)

    return _LANES(types.int64, chosen, other), lower


@intrinsic
def rows(typing_context: Any, array: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(
            context.make_array(array)(context, builder, values[0]).data, _VECTOR.as_pointer()
        )

    return (_ROWS(array), lower) if array.layout == "C" and array.dtype == types.float64 else None


@intrinsic
def row(typing_context: Any, table: Any, index: Any) -> Any:
    """table[index] as a bare pointer, which costs far less to pass on than an array."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        array = context.make_array(table)(context, builder, values[0])
        return builder.gep(array.data, [builder.mul(values[1], builder.extract_value(array.shape, 1))])

    return (types.CPointer(table.dtype)(table, types.intp), lower) if table.layout == "C" else None


@intrinsic
def total(typing_context: Any, lanes: Any) -> Any:
    return types.float64(_LANES), lambda context, builder, _, values: _folded(
        builder, values[0], ir.IRBuilder.fadd
    )


@intrinsic
def highest(typing_context: Any, lanes: Any) -> Any:
    return types.float64(_LANES), lambda context, builder, _, values: _folded(
        builder, values[0], _choosing(">")
    )


def _folded(builder: Any, vector: Any, emit: Callable[..., Any]) -> Any:
    for distance in (4, 2, 1):
        partners = ir.VectorType(ir.IntType(32), LANES)([k ^ distance for k in range(LANES)])
        vector = emit(builder, vector, builder.shuffle_vector(vector, vector, partners))
    return builder.extract_element(vector, ir.IntType(32)(0))


type_callable(operator.getitem)(lambda context: lambda a, i: _LANES if a == _ROWS else None)
type_callable(operator.setitem)(lambda context: lambda a, i, x: types.none if a == _ROWS else None)


@lower_builtin(operator.getitem, _Kind, types.Integer)
def _load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.load(builder.gep(values[0], [values[1]]), align=8)


@lower_builtin(operator.setitem, _Kind, types.Integer, _Kind)
def _store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    builder.store(values[2], builder.gep(values[0], [values[1]]), align=8)
    return context.get_dummy_value()
