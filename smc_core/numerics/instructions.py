"""Single machine instructions that Python cannot spell. They work inside kernels only."""

from collections.abc import Callable
from functools import reduce
from typing import Any, cast

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from smc_core.arrays import Floats


def _fma(context: Any, a: Any, b: Any, c: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fma(*arguments)

    return types.float64(types.float64, types.float64, types.float64), emit


def _polynomial(context: Any, coefficients: Any, x: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        terms = cgutils.unpack_tuple(builder, arguments[0])
        return reduce(lambda value, term: builder.fma(value, arguments[1], term), terms)

    return types.float64(coefficients, types.float64), emit


def _bit_cast(source: Any, target: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(target))

    def bit_cast(context: Any, value: Any) -> Any:
        return target(source), emit

    return intrinsic(bit_cast)


# a·b + c with one rounding, on every CPU.
fma = cast(Callable[[float, float, float], float], intrinsic(_fma))
# Horner's rule, highest power first. As a loop it would keep its caller's loop from vectorising.
polynomial = cast(Callable[[tuple[float, ...], float], float], intrinsic(_polynomial))
bits_of = cast(Callable[[float], int], _bit_cast(types.float64, types.int64))
float_of = cast(Callable[[Any], float], _bit_cast(types.int64, types.float64))


def _poke(context: Any, address: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[1], builder.inttoptr(arguments[0], arguments[1].type.as_pointer()))
        return context.get_dummy_value()

    return types.none(types.int64, types.float64), emit


def _scratch(context: Any, rows: Any, columns: Any) -> Any:
    kind = types.float64[:, ::1]

    def emit(context: Any, builder: Any, signature: Any, shape: Any) -> Any:
        item = context.get_constant(types.intp, 8)
        array = context.make_array(kind)(context, builder)
        data = builder.alloca(context.get_value_type(types.float64), builder.mul(*shape))
        strides = [builder.mul(shape[1], item), item]
        context.populate_array(
            array, data=data, shape=list(shape), strides=strides, itemsize=item, meminfo=None
        )
        return array._getvalue()

    return kind(types.intp, types.intp), emit


# Store a float at an address.
poke = cast(Callable[[int, float], None], intrinsic(_poke))
# A small matrix on the stack. It lasts until its function returns, so never take one in a loop.
scratch = cast(Callable[[int, int], Floats], intrinsic(_scratch))


def calling_python(function: Callable[..., None]) -> Callable[[tuple[Any, ...]], None]:
    """Let a kernel call a module's function with a tuple of arguments, and raise what that raises.

    A pointer arrives as its address, and an array as its address and its shape.
    """

    def boxed(context: Any, builder: Any, api: Any, kind: Any, value: Any) -> Any:
        if isinstance(kind, types.Float):
            return api.float_from_double(value)
        if isinstance(kind, types.Integer):
            return api.long_from_longlong(context.cast(builder, value, kind, types.int64))
        if not isinstance(kind, types.Array):
            return api.long_from_longlong(builder.ptrtoint(value, cgutils.intp_t))
        array = context.make_array(kind)(context, builder, value)
        words = (
            builder.ptrtoint(array.data, cgutils.intp_t),
            *cgutils.unpack_tuple(builder, array.shape),
        )
        parts = [api.long_from_longlong(word) for word in words]
        whole = api.tuple_pack(parts)
        for part in parts:
            api.decref(part)
        return whole

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        api = context.get_python_api(builder)
        lock, target = api.gil_ensure(), api.unserialize(api.serialize_object(function))
        pairs = zip(signature.args[0], cgutils.unpack_tuple(builder, values[0]), strict=True)
        given = [boxed(context, builder, api, kind, value) for kind, value in pairs]
        result = api.call_function_objargs(target, given)
        for held in (target, *given, result):
            api.decref(held)
        api.gil_release(lock)
        with cgutils.if_unlikely(builder, cgutils.is_null(builder, result)):
            context.call_conv.return_exc(builder)
        return context.get_dummy_value()

    def call_python(context: Any, arguments: Any) -> Any:
        return types.none(arguments), emit

    return cast(Callable[[tuple[Any, ...]], None], intrinsic(call_python))
