"""Teaches Numba the vector type of `lanes`, as portable LLVM vector code."""

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from xexdf.stats import lanes

_REALS = ir.VectorType(ir.DoubleType(), lanes.WIDTH)
_WORDS = ir.VectorType(ir.IntType(64), lanes.WIDTH)
_FLAGS = ir.VectorType(ir.IntType(1), lanes.WIDTH)
_FUSE = ("contract",)
_MANTISSA_BITS = 52
_ONE_BITS = 1023 << _MANTISSA_BITS


class _Vector(types.Type):
    """The Numba type of a value, or of a comparison's result, in every lane."""


_VALUE, _MASK = _Vector("lanes"), _Vector("lane_mask")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: _Vector) -> None:
        super().__init__(manager, numba_type, _REALS if numba_type == _VALUE else _FLAGS)


def _real(number: float) -> ir.Constant:
    return ir.Constant(_REALS, [float(number)] * lanes.WIDTH)


def _word(number: int) -> ir.Constant:
    return ir.Constant(_WORDS, [number] * lanes.WIDTH)


def _as_vector(context: Any, builder: Any, value: Any, numba_type: Any) -> Any:
    if isinstance(numba_type, _Vector):
        return value
    first = ir.IntType(32)(0)
    single = builder.insert_element(_real(0), context.cast(builder, value, numba_type, types.float64), first)
    return builder.shuffle_vector(single, single, ir.Constant(ir.VectorType(first.type, lanes.WIDTH), None))


def _address(context: Any, builder: Any, array_type: Any, array: Any, indices: list[Any], vector: Any) -> Any:
    view = context.make_array(array_type)(context, builder, array)
    row = indices[0]
    for size, index in zip(cgutils.unpack_tuple(builder, view.shape)[1:], indices[1:], strict=False):
        row = builder.add(builder.mul(row, size), index)
    return builder.gep(builder.bitcast(view.data, vector.as_pointer()), [row], source_etype=vector)


def _element(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    array_type, index_type = signature.args[:2]
    many = isinstance(index_type, types.BaseTuple)
    parts = zip(cgutils.unpack_tuple(builder, args[1]), index_type, strict=True) if many else [(args[1], index_type)]
    indices = [context.cast(builder, part, kind, types.intp) for part, kind in parts]
    return _address(context, builder, array_type, args[0], indices, _REALS)


def _addresses_lanes(array: Any, index: Any) -> bool:
    rank = len(index) if isinstance(index, types.BaseTuple) else 1
    return array.layout == "C" and array.dtype == types.float64 and array.ndim == rank + 1


def _polynomial(builder: Any, x: Any, coefficients: Sequence[float]) -> Any:
    """Estrin's scheme, whose steps overlap in the processor where Horner's would queue."""
    terms = [_real(number) for number in coefficients]
    while len(terms) > 1:
        pairs = [
            builder.fadd(builder.fmul(high, x, flags=_FUSE), low, flags=_FUSE)
            for low, high in zip(terms[::2], terms[1::2], strict=False)
        ]
        terms, x = pairs + terms[2 * len(pairs) :], builder.fmul(x, x)
    return terms[0]


def _sqrt(builder: Any, x: Any) -> Any:
    name = f"llvm.sqrt.v{lanes.WIDTH}f64"
    return builder.call(cgutils.get_or_insert_function(builder.module, ir.FunctionType(_REALS, [_REALS]), name), [x])


def _exp(builder: Any, x: Any) -> Any:
    """2^k exp(r), where adding 1.5 * 2^52 rounds x / log 2 to the integer k and leaves it in the low bits."""
    x = builder.select(builder.fcmp_ordered("<", x, _real(-700)), _real(-700), x)
    x = builder.select(builder.fcmp_ordered(">", x, _real(700)), _real(700), x)
    rounder = _real(1.5 * 2.0**_MANTISSA_BITS)
    rounded = builder.fadd(builder.fmul(x, _real(1 / math.log(2)), flags=_FUSE), rounder, flags=_FUSE)
    rest = builder.fsub(x, builder.fmul(builder.fsub(rounded, rounder), _real(math.log(2)), flags=_FUSE), flags=_FUSE)
    power = builder.add(builder.shl(builder.bitcast(rounded, _WORDS), _word(_MANTISSA_BITS)), _word(_ONE_BITS))
    series = _polynomial(builder, rest, [1 / math.factorial(order) for order in range(10)])
    return builder.fmul(series, builder.bitcast(power, _REALS))


def _log(builder: Any, x: Any) -> Any:
    """k log 2 + 2 artanh((m - 1) / (m + 1)), where x = 2^k m and m lies within a factor sqrt 2 of 1."""
    root_half_bits = 0x3FE6A09E667F3BCD
    bits = builder.add(builder.bitcast(x, _WORDS), _word(_ONE_BITS - root_half_bits))
    biased = builder.or_(builder.lshr(bits, _word(_MANTISSA_BITS)), _word((1023 + _MANTISSA_BITS) << _MANTISSA_BITS))
    exponent = builder.fsub(builder.bitcast(biased, _REALS), _real(2.0**_MANTISSA_BITS + 1023))
    fraction = builder.add(builder.and_(bits, _word(2**_MANTISSA_BITS - 1)), _word(root_half_bits))
    mantissa = builder.bitcast(fraction, _REALS)
    ratio = builder.fdiv(builder.fsub(mantissa, _real(1)), builder.fadd(mantissa, _real(1)))
    series = _polynomial(builder, builder.fmul(ratio, ratio), [2 / order for order in range(1, 17, 2)])
    result = builder.fadd(
        builder.fmul(ratio, series, flags=_FUSE), builder.fmul(exponent, _real(math.log(2))), flags=_FUSE
    )
    return builder.select(builder.fcmp_ordered(">", x, _real(0)), result, _real(-math.inf))


def _uniform(builder: Any, addresses: list[Any]) -> Any:
    a, b, c, d = (builder.load(address, align=8, typ=_WORDS) for address in addresses)
    bits = builder.add(a, d)
    c, d = builder.xor(c, a), builder.xor(d, b)
    rotated = builder.or_(builder.shl(d, _word(45)), builder.lshr(d, _word(19)))
    state = builder.xor(a, d), builder.xor(b, c), builder.xor(c, builder.shl(b, _word(17))), rotated
    for word, address in zip(state, addresses, strict=True):
        builder.store(word, address, align=8)
    one_to_two = builder.bitcast(builder.or_(builder.lshr(bits, _word(12)), _word(_ONE_BITS)), _REALS)
    return builder.fsub(one_to_two, _real(1 - 2.0**-53))


def _normal(builder: Any, addresses: list[Any]) -> Any:
    radius = _sqrt(builder, builder.fmul(_real(-2), _log(builder, _uniform(builder, addresses))))
    angle = builder.fmul(builder.fsub(_uniform(builder, addresses), _real(0.5)), _real(math.pi))
    sine = [(-1) ** order / math.factorial(2 * order + 1) for order in range(8)]
    return builder.fmul(builder.fmul(radius, angle), _polynomial(builder, builder.fmul(angle, angle), sine))


def _total(builder: Any, x: Any) -> Any:
    result = builder.extract_element(x, ir.IntType(32)(0))
    for lane in range(1, lanes.WIDTH):
        result = builder.fadd(result, builder.extract_element(x, ir.IntType(32)(lane)))
    return result


def _define(function: Any, typer: Callable[..., Any], emit: Callable[..., Any], *signatures: tuple[Any, ...]) -> None:
    """Give `function` its result type, and code that `emit` builds from the arguments as vectors."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return emit(builder, *(_as_vector(context, builder, *pair) for pair in zip(args, signature.args, strict=True)))

    type_callable(function)(lambda context: typer)
    for signature in signatures:
        lower_builtin(function, *signature)(lower)


def _define_binary(function: Any, result: _Vector, emit: Callable[..., Any]) -> None:
    def typer(left: Any, right: Any) -> _Vector | None:
        return result if _VALUE in (left, right) else None

    _define(function, typer, emit, (_Vector, _Vector), (_Vector, types.Any), (types.Any, _Vector))


def _define_random(function: Any, emit: Callable[..., Any]) -> None:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        rows = ([cgutils.intp_t(word)] for word in range(4))
        return emit(builder, [_address(context, builder, signature.args[0], args[0], row, _WORDS) for row in rows])

    type_callable(function)(lambda context: lambda stream: _VALUE if stream == types.uint64[:, ::1] else None)
    lower_builtin(function, types.Array)(lower)


def _load(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.load(_element(context, builder, signature, args), align=8, typ=_REALS)


def _store(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    value = _as_vector(context, builder, args[2], signature.args[2])
    builder.store(value, _element(context, builder, signature, args), align=8)
    return context.get_dummy_value()


def _register() -> None:
    for name, instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
        for function in getattr(operator, name), getattr(operator, f"i{name}"):
            _define_binary(
                function, _VALUE, lambda builder, a, b, op=instruction: getattr(builder, op)(a, b, flags=_FUSE)
            )
    for sign, (compare, choose) in {"<": (operator.lt, lanes.minimum), ">": (operator.gt, lanes.maximum)}.items():
        _define_binary(compare, _MASK, lambda builder, a, b, op=sign: builder.fcmp_ordered(op, a, b))
        _define_binary(choose, _VALUE, lambda code, a, b, op=sign: code.select(code.fcmp_ordered(op, a, b), a, b))

    def negative(builder: Any, x: Any) -> Any:
        return builder.fneg(x)

    def magnitude(builder: Any, x: Any) -> Any:
        return builder.bitcast(builder.and_(builder.bitcast(x, _WORDS), _word(2**63 - 1)), _REALS)

    def anywhere(builder: Any, mask: Any) -> Any:
        bits = ir.IntType(lanes.WIDTH)
        return builder.icmp_unsigned("!=", builder.bitcast(mask, bits), bits(0))

    unary = {operator.neg: negative, abs: magnitude, lanes.sqrt: _sqrt, lanes.exp: _exp, lanes.log: _log}
    for function, emit in unary.items():
        _define(function, lambda value: _VALUE if value == _VALUE else None, emit, (_Vector,))
    _define(lanes.total, lambda value: types.float64, _total, (_Vector,))
    _define(lanes.anywhere, lambda condition: types.boolean, anywhere, (_Vector,))
    _define(lanes.spread, lambda number: _VALUE, lambda builder, x: x, (types.Number,))
    _define(
        lanes.where,
        lambda condition, if_true, if_false: _VALUE if condition == _MASK else None,
        lambda builder, *operands: builder.select(*operands),
        (_Vector, types.Any, types.Any),
    )
    _define_random(lanes.uniform, _uniform)
    _define_random(lanes.normal, _normal)
    type_callable(lanes.load)(lambda context: lambda array, index: _VALUE if _addresses_lanes(array, index) else None)
    lower_builtin(lanes.load, types.Array, types.Any)(_load)
    type_callable(lanes.store)(
        lambda context: lambda array, index, value: types.none if _addresses_lanes(array, index) else None
    )
    lower_builtin(lanes.store, types.Array, types.Any, types.Any)(_store)


_register()
