"""Machine instructions that Python has no word for."""

from collections.abc import Callable
from itertools import product
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils, config, types
from numba.extending import intrinsic, lower_builtin, type_callable

unsigned: Callable[[Any], int] = numba.uint64
"""For the indices of a hot loop. A signed one might count from the end, and the test for that stops vectorisation."""
_LANES = 32
_FLOATS, _INTS = types.float64[::1], types.int64[::1]


def lowest_bit(bits: int) -> int:
    """The position of the lowest bit that is set. In a kernel this is one instruction."""
    return int(bits & -bits).bit_length() - 1


@type_callable(lowest_bit)  # type: ignore[untyped-decorator]
def _signature(context: Any) -> Any:
    return lambda bits: types.int64


@lower_builtin(lowest_bit, types.int64)  # type: ignore[untyped-decorator]
def _count_trailing_zeros(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.cttz(arguments[0], cgutils.true_bit)


@intrinsic  # type: ignore[untyped-decorator]
def add_table_lookups(_: Any, target: Any, source: Any, start: Any, nibbles: Any) -> Any:
    """For 32 bytes b from `start`: target ^= nibbles[b & 15] ^ nibbles[16 + (b >> 4)], with b from `source`.

    LLVM turns the look-ups into byte shuffles on a processor that has them, and into plain loads on any other.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        byte, word = ir.IntType(8), ir.IntType(32)

        def vector_at(argument: int, offset: Any, lanes: int) -> Any:
            array = context.make_array(signature.args[argument])(context, builder, arguments[argument])
            return builder.bitcast(builder.gep(array.data, [offset]), ir.VectorType(byte, lanes).as_pointer())

        def look_up(offset: int, indices: Any) -> Any:
            table, found = builder.load(vector_at(3, word(offset), 16), align=1), indices
            for lane in map(word, range(_LANES)):
                value = builder.extract_element(table, builder.extract_element(indices, lane))
                found = builder.insert_element(found, value, lane)
            return found

        into, values = vector_at(0, arguments[2], _LANES), builder.load(vector_at(1, arguments[2], _LANES), align=1)
        low = look_up(0, builder.and_(values, values.type([15] * _LANES)))
        high = look_up(16, builder.lshr(values, values.type([4] * _LANES)))
        builder.store(builder.xor(builder.load(into, align=1), builder.xor(low, high)), into, align=1)

    return types.void(target, source, types.intp, nibbles), generate


def add_where_sets_meet(values: Any, sets: Any, start: int, stop: int, members: int, amount: float) -> None:
    """For n from `start` to `stop`: values[n] += amount, if the bit sets `sets[n]` and `members` have a bit in common.

    In a kernel it takes four at a time. LLVM's own vector loop needs a longer range than a node has to pay.
    """
    values[start:stop] += amount * (sets[start:stop] & members != 0)


@type_callable(add_where_sets_meet)  # type: ignore[untyped-decorator]
def _meeting_signature(context: Any) -> Any:
    def typer(values: Any, sets: Any, start: Any, stop: Any, members: Any, amount: Any) -> Any:
        return types.void(_FLOATS, _INTS, types.int64, types.int64, types.int64, types.float64)

    return typer


@lower_builtin(add_where_sets_meet, _FLOATS, _INTS, types.int64, types.int64, types.int64, types.float64)  # type: ignore[untyped-decorator]
def _add_in_vectors(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    values, sets = (context.make_array(signature.args[n])(context, builder, arguments[n]) for n in range(2))
    start, stop, members, amount = arguments[2:]
    if config.BOUNDSCHECK:
        with builder.if_then(builder.icmp_signed("<", start, stop)):
            for array, index in product((values, sets), (start, builder.sub(stop, stop.type(1)))):
                cgutils.do_boundscheck(context, builder, index, array.nitems)

    def repeated(scalar: Any, lanes: int) -> Any:
        vector = ir.VectorType(scalar.type, lanes)(None)
        for lane in range(lanes):
            vector = builder.insert_element(vector, scalar, ir.IntType(32)(lane))
        return vector

    middle = builder.sub(stop, builder.and_(builder.sub(stop, start), stop.type(3)))
    for first, end, lanes in ((start, middle, 4), (middle, stop, 1)):
        bits, more = repeated(members, lanes), repeated(amount, lanes)
        with cgutils.for_range_slice(builder, first, end, stop.type(lanes)) as (n, _):
            into = builder.bitcast(builder.gep(values.data, [n]), more.type.as_pointer())
            found = builder.load(builder.bitcast(builder.gep(sets.data, [n]), bits.type.as_pointer()), align=8)
            meets = builder.icmp_signed("!=", builder.and_(found, bits), bits.type(None))
            added = builder.select(meets, more, more.type(None))
            builder.store(builder.fadd(builder.load(into, align=8), added), into, align=8)
    return context.get_dummy_value()


@intrinsic  # type: ignore[untyped-decorator]
def call_send(_: Any, function: Any, socket: Any, data: Any, flags: Any) -> Any:
    """Call the C function at this address as `int send(void *socket, void *data, size_t length, int flags)`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer, number = cgutils.voidptr_t, ir.IntType(32)
        array = context.make_array(signature.args[2])(context, builder, arguments[2])
        kind = ir.FunctionType(number, [pointer, pointer, cgutils.intp_t, number])
        values = builder.inttoptr(arguments[1], pointer), builder.bitcast(array.data, pointer), array.nitems
        return builder.call(
            builder.inttoptr(arguments[0], kind.as_pointer()), [*values, builder.trunc(arguments[3], number)]
        )

    return types.int32(types.intp, types.intp, data, types.int64), generate
