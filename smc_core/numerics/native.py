"""Calling a NamedTuple's methods by address, so that a kernel is compiled once for all classes.

The tuple is laid out in memory as numba would hold it, and each method is compiled by itself, with
a pointer to that memory as its first argument. A call costs a few nanoseconds for a whole cloud.
"""

import struct
from collections.abc import Callable
from functools import cache, partial
from inspect import isfunction
from types import FunctionType
from typing import Any, NamedTuple, TypeVar, cast

import numba
import numpy as np
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, infer_getattr
from numba.extending import intrinsic, lower_builtin

from smc_core.arrays import Integers
from smc_core.numerics.jit import inline, whole_kernel

Kind = TypeVar("Kind", bound=type)

# Code is kept on disk only for modules whose every change gives it another key.
_CACHED_MODULES = ("smc_core.", "smclab_code_")


class _Memory(bytearray):
    """It keeps alive the arrays that it points to."""

    owner: Any


def _flatten(value: Any, codes: list[str], words: list[Any], kinds: list[Any]) -> None:
    if type(value) is float or type(value) is int:
        codes.append("d" if type(value) is float else "q")
        words.append(value)
    elif isinstance(value, np.ndarray) and value.flags.c_contiguous and value.flags.writeable:
        codes.append(f"{5 + 2 * value.ndim}q")
        words += 0, 0, value.size, value.itemsize, value.ctypes.data, *value.shape, *value.strides
        kinds.append(value.dtype)
    elif isinstance(value, tuple):
        kinds.append(type(value))
        for member in value:
            _flatten(member, codes, words, kinds)
    else:
        raise TypeError(f"compiled code cannot hold a {type(value).__name__}")


_TYPES: dict[tuple[Any, ...], Any] = {}


@cache
def _type_of_floats(kind: Any, size: int) -> Any:
    return numba.typeof(tuple.__new__(kind, [0.0] * size))


def lay_out(value: tuple[Any, ...]) -> tuple[Integers, Any]:
    """The tuple in memory, and its numba type. It holds floats, ints, arrays and such tuples."""
    if set(map(type, value)) == {float}:  # most models, at each evaluation
        return np.array(value).view(np.int64), _type_of_floats(type(value), len(value))
    codes: list[str] = []
    words: list[Any] = []
    kinds: list[Any] = []
    _flatten(value, codes, words, kinds)
    memory = _Memory(struct.pack(layout := "".join(codes), *words))
    memory.owner = value
    if (key := (layout, *kinds)) not in _TYPES:
        _TYPES[key] = numba.typeof(value)
    return np.frombuffer(memory, np.int64), _TYPES[key]


def offset_of(value: Any, field: str) -> int:
    """Of a field in the tuple's memory, in bytes."""
    codes: list[str] = []
    _flatten(tuple(value[: value._fields.index(field)]), codes, [], [])
    return struct.calcsize("".join(codes))


_METHODS: dict[tuple[type, str], Any] = {}


@infer_getattr
class _MethodsOfTuples(AttributeTemplate):  # type: ignore[misc]
    """numba knows a NamedTuple's fields, but not its methods."""

    key = types.BaseNamedTuple

    def generic_resolve(self, receiver: Any, name: str) -> Any:
        if (method := _METHODS.get((receiver.instance_class, name))) is None:
            return None

        class Call(AbstractTemplate):  # type: ignore[misc]
            key = receiver.instance_class, name

            def generic(self, arguments: Any, keywords: Any) -> Any:
                given = receiver, *arguments
                return numba.typeof(method).get_call_type(self.context, given, keywords).as_method()

        return types.BoundFunction(Call, receiver)


def _lower(method: Any, context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    function = context.get_function(numba.typeof(method), signature)
    context.add_linking_libs(getattr(function, "libs", ()))
    return function(builder, arguments)


def add_method(kind: type, name: str, compiled: Any) -> None:
    _METHODS[kind, name] = compiled
    lower_builtin((kind, name), types.VarArg(types.Any))(partial(_lower, compiled))


def with_methods(kind: Kind) -> Kind:
    """Let kernels call the methods of a NamedTuple class. They melt into their callers."""
    for name, member in vars(kind).items():
        if isfunction(member) and (kind, name) not in _METHODS:
            add_method(kind, name, inline(member))
    return kind


def method_of(value: Any, name: str) -> Any:
    """The compiled one, for a call from Python."""
    return partial(_METHODS[type(value), name], value)


def _entry(receiver: Any, arguments: Any) -> None:
    METHOD(receiver[0], *arguments)  # type: ignore[name-defined]  # noqa: F821


_COMPILED: list[Any] = []  # the code lives as long as its dispatcher


def address_of(entry: Any, signature: tuple[Any, ...], *, cached: bool, allocates: bool) -> int:
    """Compile a function for `call`. Its qualified name is that of its file in the cache."""
    dispatcher = whole_kernel(entry, cached=cached, _nrt=allocates, no_cpython_wrapper=True)
    dispatcher.compile(signature)
    _COMPILED.append(dispatcher)
    result = dispatcher.overloads[signature]
    return int(result.library.get_pointer_to_function(result.fndesc.llvm_func_name))


@cache
def code_of(receiver: Any, name: str, arguments: tuple[Any, ...]) -> int:
    """The address of a method of a numba tuple type, compiled for these types of argument."""
    kind = with_methods(receiver.instance_class)
    entry = FunctionType(_entry.__code__, {"__name__": __name__, "METHOD": _METHODS[kind, name]})
    # Each gets a cache file of its own, which no process without the class has to read.
    entry.__qualname__ = f"{kind.__module__}.{kind.__qualname__}.{name}"
    signature = types.CPointer(receiver), types.Tuple(arguments)
    cached = kind.__module__.startswith(_CACHED_MODULES)
    return address_of(entry, signature, cached=cached, allocates=False)


def _call(context: Any, code: Any, memory: Any, arguments: Any) -> Any:
    if any(isinstance(kind, types.Array) and kind.layout != "C" for kind in arguments):
        return None

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kinds = types.voidptr, arguments
        shape = context.call_conv.get_function_type(types.none, kinds)
        data = context.make_array(memory)(context, builder, values[1]).data
        status, _ = context.call_conv.call_function(
            builder,
            builder.inttoptr(values[0], shape.as_pointer()),
            types.none,
            kinds,
            [builder.bitcast(data, cgutils.voidptr_t), values[2]],
        )
        with cgutils.if_unlikely(builder, status.is_error):
            context.call_conv.return_status_propagate(builder, status)
        return context.get_dummy_value()

    return types.none(types.int64, memory, arguments), emit


# The arguments must have the types that the code was compiled for.
call = cast(Callable[[int, Integers, tuple[Any, ...]], None], intrinsic(_call))


class Method(NamedTuple):
    """A method with its receiver."""

    code: int
    memory: Integers


def bind(receiver: tuple[Any, ...], name: str, arguments: tuple[Any, ...]) -> Method:
    memory, kind = lay_out(receiver)
    return Method(code_of(kind, name, arguments), memory)
