"""Eight floats that act as one, so that compiled code treats eight boxes at a time.

Each operation is one LLVM instruction on a vector, with no fast-math flag. So each lane gets the
IEEE 754 result that it would get alone, on every machine, and no product is fused with a sum. A
comparison gives 1 or 0 in each lane, and 0 for NaN. The functions here exist in compiled code only.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typeconv import Conversion
from numba.extending import intrinsic, lower_builtin, lower_cast, models, register_model
from numba.extending import type_callable as typed
from numba.np.arrayobj import populate_array

from roa_cli.trusted.taylor.compiling import allocating

WIDTH = 8
Lanes: TypeAlias = Any
_FLOATS, _WHOLES = (ir.VectorType(each, WIDTH) for each in (ir.DoubleType(), ir.IntType(64)))


class _Type(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")

    def can_convert_from(self, context: Any, other: Any) -> Any:
        return (
            Conversion.safe
            if isinstance(other, types.Float | types.Integer | types.Boolean)
            else None
        )

    def unify(self, context: Any, other: Any) -> Any:
        return self if self.can_convert_from(context, other) else None


@register_model(_Type)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _FLOATS)


_LANES = _Type()


@lower_cast(types.Boolean, _Type)
@lower_cast(types.Float, _Type)
@lower_cast(types.Integer, _Type)
def _spread(context: Any, builder: Any, source: Any, _: Any, value: Any) -> Any:
    number = context.cast(builder, value, source, types.float64)
    first = builder.insert_element(_FLOATS(None), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))


def _operation(build: Callable[..., Any], count: int, name: Any = None) -> Any:
    """A function of lanes, or of numbers that stand for them, from what builds its instructions."""
    is_python_s = name is not None
    name = name or (lambda *arguments: NotImplemented)

    def kind(*given: Any) -> Any:
        applies = _LANES in given or not is_python_s
        return _LANES(*[_LANES] * count) if applies else None

    typers = lambda a: kind(a), lambda a, b: kind(a, b), lambda a, b, c: kind(a, b, c)
    typed(name)(lambda context: typers[count - 1])
    lower_builtin(name, *[_Type] * count)(lambda _, builder, __, values: build(builder, *values))
    return name


def _instruction(name: str) -> Callable[..., Any]:
    return lambda builder, *values: getattr(builder, name)(*values)


def _exact_function(name: str) -> Callable[..., Any]:
    def build(builder: Any, value: Any) -> Any:
        kind, label = ir.FunctionType(_FLOATS, [_FLOATS]), f"llvm.{name}.v{WIDTH}f64"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, label), [value])

    return build


def _comparison(sign: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.uitofp(builder.fcmp_ordered(sign, a, b), _FLOATS)


def _extreme(sign: str) -> Callable[..., Any]:
    def build(builder: Any, a: Any, b: Any) -> Any:
        first = builder.or_(builder.fcmp_ordered(sign, a, b), builder.fcmp_unordered("uno", a, a))
        return builder.select(first, a, b)

    return build


def _is_set(builder: Any, mask: Any) -> Any:
    return builder.fcmp_ordered(">", mask, _FLOATS(None))


def _power_of_two(builder: Any, k: Any) -> Any:
    biased = builder.bitcast(builder.fadd(k, _FLOATS([2.0**52 + 1023] * WIDTH)), _WHOLES)
    return builder.bitcast(builder.shl(biased, _WHOLES([52] * WIDTH)), _FLOATS)


def _exponent(builder: Any, x: Any) -> Any:
    biased = builder.lshr(builder.bitcast(x, _WHOLES), _WHOLES([52] * WIDTH))
    return builder.fsub(builder.sitofp(biased, _FLOATS), _FLOATS([1023.0] * WIDTH))


for _name, _code in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    _operation(_instruction(_code), 2, getattr(operator, _name))
    _operation(_instruction(_code), 2, getattr(operator, f"i{_name}"))
for _name, _code in (("lt", "<"), ("le", "<="), ("gt", ">"), ("ge", ">=")):
    _operation(_comparison(_code), 2, getattr(operator, _name))
_operation(_instruction("fneg"), 1, operator.neg)
_operation(_exact_function("fabs"), 1, abs)
every = _operation(lambda builder, a: a, 1)  # a number in every lane
sqrt, floor = (_operation(_exact_function(name), 1) for name in ("sqrt", "floor"))
larger, smaller = (_operation(_extreme(sign), 2) for sign in "><")  # NaN if either is
where = _operation(lambda builder, mask, a, b: builder.select(_is_set(builder, mask), a, b), 3)
power_of_two = _operation(_power_of_two, 1)  # of a whole number from -1022 to 1023
exponent = _operation(_exponent, 1)  # the floor of log2 x, for a positive normal x


@intrinsic
def anywhere(context: Any, mask: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = builder.bitcast(_is_set(builder, values[0]), ir.IntType(WIDTH))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(_LANES), build


@intrinsic
def lane(context: Any, value: Any, index: Any) -> Any:
    return types.float64(_LANES, types.intp), lambda _, builder, __, v: builder.extract_element(*v)


@intrinsic
def with_lane(context: Any, value: Any, number: Any, index: Any) -> Any:
    signature = _LANES(_LANES, types.float64, types.intp)
    return signature, lambda _, builder, __, values: builder.insert_element(*values)


@intrinsic
def as_lanes(context: Any, floats: Any) -> Any:
    """A view of a C array whose last axis has WIDTH entries."""
    kind = types.Array(_LANES, floats.ndim - 1, "C", aligned=False)

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        source = context.make_array(floats)(context, builder, values[0])
        view = populate_array(
            context.make_array(kind)(context, builder),
            data=builder.bitcast(source.data, _FLOATS.as_pointer()),
            shape=cgutils.unpack_tuple(builder, source.shape)[:-1],
            strides=cgutils.unpack_tuple(builder, source.strides)[:-1],
            itemsize=context.get_constant(types.intp, 8 * WIDTH),
            meminfo=source.meminfo,
        )
        context.nrt.incref(builder, floats, values[0])
        return view._getvalue()

    return kind(floats), build


@allocating
def vector(count: int) -> Any:
    return as_lanes(np.zeros((count, WIDTH)))


@allocating
def matrix(rows: int, columns: int) -> Any:
    return as_lanes(np.zeros((rows, columns, WIDTH)))
