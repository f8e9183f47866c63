"""Named tuples of arrays, handed to compiled code as one pointer.

numba passes a tuple by value, at seven or more words an array, and unpacks each array on every call from Python. With
a hundred arrays, that costs more than a slot's arithmetic and doubles the compile. `pack` writes their addresses and
shapes into one block, and teaches numba to read `tables.name` from it, so kernels look the same either way.

A field may also be a function from `bind`. It is called by its address, so the caller's machine code does not depend on
which function that is. Policies, interference models and rate models are each compiled once, and joined at run time.
"""

import functools
import zlib
from collections.abc import Callable, Iterator
from typing import Any, Concatenate, ParamSpec, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, config, types
from numba.core.typing.templates import AttributeTemplate, infer_getattr, signature
from numba.extending import NativeValue, lower_builtin, lower_getattr_generic, models, register_model, unbox

Arrays = TypeVar("Arrays", bound=tuple[Any, ...])
Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
_WORD = ir.IntType(64)


def pack(tables: Arrays) -> Arrays:
    """What to pass to an entry in place of `tables`. It holds contiguous arrays, numbers and more such tuples."""
    return cast(Arrays, _Packed(tables))


def bind(
    function: Callable[Concatenate[Arrays, Arguments], Result],
    tables: Arrays,
    *examples: Arguments.args,
    **_: Arguments.kwargs,
) -> Callable[Arguments, Result]:
    """`functools.partial` of an entry and its tables, for kernels to call. `examples` fix the other arguments' types.

    Nothing is compiled until it is packed or called.
    """
    return _Bound(function, tables, examples)


def unchecked(function: Callable[Arguments, Result], *examples: Any) -> Callable[Arguments, Result]:
    """An entry, compiled now for arguments like `examples`, and called without numba's look at their types.

    That look is a large part of a small network's slot. An argument of another type would be misread.
    """
    return cast(Callable[Arguments, Result], cast(Any, function).compile(tuple(map(numba.typeof, examples))))


def is_compiled(function: object) -> bool:
    """Whether it comes from `bind`."""
    return isinstance(function, _Bound)


def entries_loaded() -> int:
    """How many bound entries have been compiled or read from the cache so far."""
    return _compiled.cache_info().currsize


class _Bound:
    """Before Python 3.12, `cached_property` locks the whole class, and two threads that pack at once could deadlock."""

    def __init__(self, function: Any, tables: Any, examples: tuple[Any, ...]) -> None:
        self._function, self._tables, self._examples = function, tables, examples
        self._packed: _Packed | None = None
        self._compiled: tuple[int, Any] | None = None

    def __call__(self, *arguments: Any, **_: Any) -> Any:
        return self._function(self.packed, *(pack(a) if isinstance(a, tuple) else a for a in arguments))

    @property
    def packed(self) -> "_Packed":
        self._packed = self._packed or _Packed(self._tables)
        return self._packed

    @property
    def compiled(self) -> tuple[int, Any]:
        if self._compiled is None:
            self._compiled = _compiled(self._function, (self.packed._numba_type_, *map(_type_of, self._examples)))
        return self._compiled


@functools.cache
def _compiled(function: Any, arguments: tuple[Any, ...]) -> tuple[int, Any]:
    """The address of an entry's machine code, and the type that it has once it is bound."""
    function.compile(arguments)
    result = function.overloads[arguments]
    address = result.library.get_pointer_to_function(result.fndesc.llvm_func_name)
    return address, _BoundType(result.signature.return_type, arguments[1:])


class _BoundType(types.Callable):  # type: ignore[misc, unused-ignore]
    size = 2

    def __init__(self, result: Any, arguments: tuple[Any, ...]) -> None:
        self._result, self._arguments = result, arguments
        super().__init__(f"bound_{zlib.crc32(f'{result}{arguments}'.encode()):08x}")

    def get_call_type(self, context: Any, arguments: Any, keywords: Any) -> Any:
        return signature(self._result, *self._arguments, recvr=self)

    def get_call_signatures(self) -> Any:
        return [self.get_call_type(None, (), {})], False

    def get_impl_key(self, called: Any) -> Any:
        return _BoundType


class _Packed:
    def __init__(self, tables: Any) -> None:
        self._tables = tables  # Keeps the arrays alive.
        self._block = np.array([*_words(tables)], np.int64)
        self._numba_type_ = _type_of(tables)
        self.address = self._block.ctypes.data


class _PackedType(types.Type):  # type: ignore[misc, unused-ignore]
    def __init__(self, kind: Any, members: tuple[Any, ...]) -> None:
        self.instance_class = kind
        self.fields: dict[str, tuple[Any, int]] = {}
        """Each field's type, and its first word."""
        self.size = 0
        for name, member in zip(kind._fields, members, strict=True):
            self.fields[name] = member, self.size
            self.size += member.size if isinstance(member, _PackedType | _BoundType) else 1 + getattr(member, "ndim", 0)
        # numba tells types apart by name. The checksum keeps it short enough to read in an error.
        super().__init__(f"{kind.__module__}.{kind.__name__}_{zlib.crc32(str(self.fields).encode()):08x}")


def _words(value: Any) -> Iterator[int]:
    if isinstance(value, tuple):
        for member in value:
            yield from _words(member)
    elif isinstance(value, _Bound):
        yield from (value.compiled[0], value.packed.address)
    elif isinstance(value, np.ndarray):
        if not value.flags.c_contiguous:
            raise ValueError("only contiguous arrays can be packed")
        yield from (value.ctypes.data, *value.shape)
    else:
        yield int(np.float64(value).view(np.int64) if isinstance(value, float) else value)


def _type_of(value: Any) -> Any:
    if isinstance(value, tuple):
        return _packed_type(type(value), tuple(map(_type_of, value)))
    if isinstance(value, _Bound):
        return value.compiled[1]
    return _array_type(value.dtype, value.ndim) if isinstance(value, np.ndarray) else numba.typeof(value)


_packed_type = functools.cache(_PackedType)


@functools.cache
def _array_type(dtype: np.dtype[Any], dimensions: int) -> Any:
    return types.Array(numba.from_dtype(dtype), dimensions, "C")


@register_model(_BoundType)
@register_model(_PackedType)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


@infer_getattr
class _Attributes(AttributeTemplate):  # type: ignore[misc]
    key = _PackedType

    def generic_resolve(self, kind: _PackedType, name: str) -> Any:
        return kind.fields[name][0] if name in kind.fields else None


@unbox(_PackedType)  # type: ignore[untyped-decorator]
def _unbox(kind: _PackedType, packed: Any, c: Any) -> Any:
    address = c.pyapi.object_getattr_string(packed, "address")
    pointer = c.builder.bitcast(c.pyapi.long_as_voidptr(address), _WORD.as_pointer())
    c.pyapi.decref(address)
    return NativeValue(pointer)


@lower_getattr_generic(_PackedType)  # type: ignore[untyped-decorator]
def _read_field(context: Any, builder: Any, kind: _PackedType, block: Any, name: str) -> Any:
    member, start = kind.fields[name]

    def word(n: int) -> Any:
        value = builder.load(builder.gep(block, [_WORD(start + n)], inbounds=True))
        # The block never changes, so the optimiser may move these loads out of loops.
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
        return value

    if isinstance(member, _PackedType | _BoundType):
        return builder.gep(block, [_WORD(start)], inbounds=True)
    if isinstance(member, types.Float):
        return builder.bitcast(word(0), ir.DoubleType())
    if not isinstance(member, types.Array):
        return context.cast(builder, word(0), types.int64, member)
    array, shape = context.make_array(member)(context, builder), [word(1 + n) for n in range(member.ndim)]
    strides = [_WORD(context.get_abi_sizeof(context.get_data_type(member.dtype)))]
    for size in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], size))
    array.data = builder.inttoptr(word(0), array.data.type)
    array.shape, array.strides = cgutils.pack_array(builder, shape), cgutils.pack_array(builder, strides)
    array.itemsize, array.nitems = strides[-1], functools.reduce(builder.mul, shape)
    return array._getvalue()


@lower_builtin(_BoundType, types.VarArg(types.Any))  # type: ignore[untyped-decorator, attr-defined]
def _call(context: Any, builder: Any, called: Any, arguments: Any) -> Any:
    """A bound function is passed as a pointer, as its tables are, so its own type can stand for theirs."""
    address, tables = (builder.load(builder.gep(arguments[0], [_WORD(n)])) for n in range(2))
    kind = context.call_conv.get_function_type(called.return_type, called.args)
    function, tables = builder.inttoptr(address, kind.as_pointer()), builder.inttoptr(tables, _WORD.as_pointer())
    status, result = context.call_conv.call_function(
        builder, function, called.return_type, called.args, [tables, *arguments[1:]]
    )
    if config.BOUNDSCHECK:  # Otherwise compiled code never raises.
        with cgutils.if_unlikely(builder, status.is_error):
            context.call_conv.return_status_propagate(builder, status)
    return result
