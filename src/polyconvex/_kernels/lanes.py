"""Eight floats that go through each operation side by side: for eight minorants, or from one row.

Every lane is rounded as a single float would be. A float beside lanes counts for all of them. A comparison
gives a whole number, with a bit for each lane in which it holds. In plain Python, lanes are an array.
"""

import operator
from collections.abc import Callable
from functools import partial
from math import prod, sqrt
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.datamodel.models import ProxyModel
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from polyconvex._algebra.floats import Array
from polyconvex._kernels.jit import Function

LANES = 8
Lanes: TypeAlias = Any
Rows: TypeAlias = Any  # an array whose last axis has the lanes, indexed by its other entries in a row

_VECTOR, _BITS = ir.VectorType(ir.DoubleType(), LANES), ir.VectorType(ir.IntType(1), LANES)
_PLACES = ir.VectorType(ir.IntType(64), LANES)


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
    return _splat(builder, context.cast(builder, value, kind, types.float64))


def _splat(builder: Any, number: Any) -> Any:
    first = builder.insert_element(ir.VectorType(number.type, LANES)(None), number, ir.IntType(32)(0))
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


def _compiled_as(result: Any, emit: Callable[..., Any]) -> Callable[[Function], Function]:
    """The function's body then serves plain Python alone."""

    def register(function: Function) -> Function:
        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return emit(context, builder, signature.args, *values)

        def resolve(template: Any, kinds: Any, keywords: Any) -> Any:
            return result(*map(types.unliteral, kinds))

        template = type("Template", (AbstractTemplate,), {"key": function, "generic": resolve})
        infer_global(function, types.Function(template))
        lower_builtin(function, types.VarArg(types.Any))(lower)
        return function

    return register


def _first_entry(context: Any, builder: Any, kind: Any, array: Any) -> Any:
    if isinstance(kind, types.CPointer):
        return array
    assert kind.is_c_contig
    return context.make_array(kind)(context, builder, array).data


def _row_start(context: Any, builder: Any, kinds: Any, table: Any, index: Any) -> Any:
    width = builder.extract_value(context.make_array(kinds[0])(context, builder, table).shape, 1)
    offset = builder.mul(context.cast(builder, index, kinds[1], types.intp), width)
    return builder.gep(_first_entry(context, builder, kinds[0], table), [offset])


@_compiled_as(lambda table, index: types.CPointer(table.dtype)(table, index), _row_start)
def row(table: Array, index: int) -> Any:
    """table[index] as a bare pointer. It is cheaper to pass on than an array, and no index wraps around."""
    return table[index]


def _masked(name: str, context: Any, builder: Any, kinds: Any, array: Any, *rest: Any) -> Any:
    assert kinds[0].dtype == types.float64
    start, end = (context.cast(builder, *x, types.int64) for x in zip(rest[:2], kinds[1:3], strict=True))
    place = builder.gep(_first_entry(context, builder, kinds[0], array), [start])
    mask = builder.icmp_signed("<", _PLACES(list(range(LANES))), _splat(builder, builder.sub(end, start)))
    common = [builder.bitcast(place, _VECTOR.as_pointer()), ir.IntType(32)(8), mask]
    result, values = (
        (_VECTOR, [*common, _VECTOR(None)]) if name == "load" else (ir.VoidType(), [rest[2], *common])
    )
    kind = ir.FunctionType(result, [value.type for value in values])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.masked.{name}.v{LANES}f64.p0")
    loaded = builder.call(function, values)
    return loaded if name == "load" else context.get_dummy_value()


@_compiled_as(_LANES, partial(_masked, "load"))
def load(vector: Array, start: int, end: int) -> Lanes:
    """The entries from `start` on. From `end` on they are never read, and count as 0."""
    return np.append(vector[start:end], np.zeros(LANES))[:LANES]


@_compiled_as(types.none, partial(_masked, "store"))
def store(vector: Array, start: int, end: int, lanes: Lanes) -> None:
    vector[start:end][:LANES] = lanes[: max(end - start, 0)]


@_compiled_as(_LANES, lambda context, builder, kinds, number: _vector(context, builder, number, kinds[0]))
def spread(number: float) -> Lanes:
    """The number in every lane."""
    return np.full(LANES, number)


@_compiled_as(
    types.float64, lambda context, builder, kinds, lanes: _folded(builder, lanes, ir.IRBuilder.fadd)
)
def total(lanes: Lanes) -> float:
    return float(lanes.sum())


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


class _Packs(types.Type):
    def __init__(self, array: Any) -> None:
        self.array = array
        super().__init__(f"packs of {array}")


@register_model(_Packs)
class _PacksModel(ProxyModel):
    def __init__(self, manager: Any, kind: _Packs) -> None:
        super().__init__(manager, kind)
        self._proxied_model = manager.lookup(kind.array)


@intrinsic
def packs(typing_context: Any, array: Any) -> Any:
    """Like `rows`, but with an index for each axis before the lanes. A float may be stored too."""
    if array.layout != "C" or array.dtype != types.float64:
        return None
    return _Packs(array)(array), lambda context, builder, signature, values: values[0]


def _pack_address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    (kind, index), (array, place) = signature.args[:2], values[:2]
    indices = cgutils.unpack_tuple(builder, place) if isinstance(index, types.BaseTuple) else [place]
    view = context.make_array(kind.array)(context, builder, array)
    first = cgutils.get_item_pointer(context, builder, kind.array, view, [*indices, indices[0].type(0)])
    return builder.bitcast(first, _VECTOR.as_pointer())


type_callable(operator.getitem)(lambda context: lambda a, i: _LANES if isinstance(a, _Packs) else None)
type_callable(operator.setitem)(lambda context: lambda a, i, x: types.none if isinstance(a, _Packs) else None)


@lower_builtin(operator.getitem, _Packs, types.Any)
def _load_pack(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    address = _pack_address(context, builder, signature, values)
    return builder.load(address, align=8)


@lower_builtin(operator.setitem, _Packs, types.Any, types.Any)
def _store_pack(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    lanes = _vector(context, builder, values[2], signature.args[2])
    builder.store(lanes, _pack_address(context, builder, signature, values), align=8)
    return context.get_dummy_value()
