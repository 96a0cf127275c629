"""A number for each of WIDTH points, which kernels treat as one and the processor holds in vector registers.

Packs have +, −, ×, /, `abs` and `max`, also with plain numbers. `a > b` is a pack of ones and zeros.
"""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.datamodel.models import ProxyModel
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, lower_cast, models, register_model

WIDTH = 8
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_ZEROS, _ONES = (ir.Constant(_VECTOR, [value] * WIDTH) for value in (0.0, 1.0))


class _Pack(types.Type):
    def __init__(self) -> None:
        super().__init__("pack")

    def unify(self, context: Any, other: Any) -> Any:
        return self if isinstance(other, types.Float) else None


class _Packs(types.Type):
    def __init__(self, array: Any) -> None:
        self.array = array
        super().__init__(f"packs of {array}")


_PACK = _Pack()
register_model(_Pack)(partial(models.PrimitiveModel, be_type=_VECTOR))


@register_model(_Packs)
class _PacksModel(ProxyModel):
    def __init__(self, manager: Any, kind: _Packs) -> None:
        super().__init__(manager, kind)
        self._proxied_model = manager.lookup(kind.array)


@intrinsic
def packs(typing_context: Any, array: Any) -> Any:
    """A view of a contiguous array of floats, whose last axis has the length WIDTH and takes no index."""
    if array.layout != "C" or array.dtype != types.float64:
        return None
    return _Packs(array)(array), lambda context, builder, signature, arguments: arguments[0]


@intrinsic
def anywhere(typing_context: Any, pack: Any) -> Any:
    """Whether any of the numbers is positive."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered(">", arguments[0], _ZEROS), ir.IntType(WIDTH))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(_PACK), generate


@lower_cast(types.Float, _Pack)
def _spread(context: Any, builder: Any, kind: Any, target: Any, number: Any) -> Any:
    lanes = ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), None)
    return builder.shuffle_vector(builder.insert_element(_ZEROS, number, ir.IntType(32)(0)), _ZEROS, lanes)


def _define(function: Any, first: type, signature: Callable[..., Any]) -> None:
    class Template(AbstractTemplate):
        def generic(self, kinds: Any, keywords: Any) -> Any:
            return signature(*kinds) if any(isinstance(kind, first) for kind in kinds) else None

    infer_global(function)(Template)


def _arithmetic(build: Callable[..., Any], *functions: Any, operands: int = 2) -> None:
    for function in functions:
        _define(function, _Pack, lambda *kinds: _PACK(*[_PACK] * operands))
        lower_builtin(function, *[_Pack] * operands)(lambda _, builder, __, values: build(builder, *values))


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", b, a), b, a)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    (kind, index), (array, place) = signature.args[:2], arguments[:2]
    indices = cgutils.unpack_tuple(builder, place) if isinstance(index, types.BaseTuple) else [place]
    view = context.make_array(kind.array)(context, builder, array)
    first = cgutils.get_item_pointer(context, builder, kind.array, view, [*indices, indices[0].type(0)])
    return builder.bitcast(first, _VECTOR.as_pointer())


@lower_builtin(operator.getitem, _Packs, types.Any)
def _load(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    address = _address(context, builder, signature, arguments)
    return builder.load(address, align=8)


@lower_builtin(operator.setitem, _Packs, types.Any, _Pack)
def _store(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)
    return context.get_dummy_value()


_define(operator.getitem, _Packs, _PACK)
_define(operator.setitem, _Packs, lambda array, index, _: types.none(array, index, _PACK))
_arithmetic(partial(ir.IRBuilder.fadd, flags=["contract"]), operator.add, operator.iadd)
_arithmetic(partial(ir.IRBuilder.fsub, flags=["contract"]), operator.sub, operator.isub)
_arithmetic(partial(ir.IRBuilder.fmul, flags=["contract"]), operator.mul)
_arithmetic(ir.IRBuilder.fdiv, operator.truediv)
_arithmetic(_larger, max)
_arithmetic(lambda builder, a: _larger(builder, a, builder.fsub(_ZEROS, a)), abs, operands=1)
_arithmetic(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), _ONES, _ZEROS), operator.gt)
