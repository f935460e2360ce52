"""Single machine instructions that Python cannot spell. They work inside kernels only."""

from collections.abc import Callable
from typing import Any, cast

from numba import types
from numba.extending import intrinsic


def _fma(context: Any, a: Any, b: Any, c: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fma(*arguments)

    return types.float64(types.float64, types.float64, types.float64), emit


def _bit_cast(source: Any, target: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(target))

    def bit_cast(context: Any, value: Any) -> Any:
        return target(source), emit

    return intrinsic(bit_cast)


# a·b + c with one rounding, on every CPU.
fma = cast(Callable[[float, float, float], float], intrinsic(_fma))
bits_of = cast(Callable[[float], int], _bit_cast(types.float64, types.int64))
float_of = cast(Callable[[Any], float], _bit_cast(types.int64, types.float64))
