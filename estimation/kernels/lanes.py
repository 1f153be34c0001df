"""Four numbers that a kernel adds or multiplies in one instruction.

The compiler does not vectorise a loop that scatters into groups. With a lane for each of four
columns, such a loop treats all four in the time of one. numba does not notice edits to this file:
touch `loops.py` after making one.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WIDTH = 4
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_LANE_NUMBERS = [ir.IntType(32)(lane) for lane in range(WIDTH)]
_LANES = type("Lanes", (types.Type,), {})("Lanes")
register_model(type(_LANES))(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _vector(builder: Any, numbers: list[Any]) -> Any:
    vector = _VECTOR(ir.Undefined)
    for lane, number in zip(_LANE_NUMBERS, numbers, strict=True):
        vector = builder.insert_element(vector, number, lane)
    return vector


def _row(context: Any, builder: Any, signature: Any, given: Any) -> Any:
    """The address of a row of a contiguous table (rows, WIDTH)."""
    table = context.make_array(signature.args[0])(context, builder, given[0])
    return builder.gep(builder.bitcast(table.data, _VECTOR.as_pointer()), [given[1]])


def _column(context: Any, builder: Any, signature: Any, given: Any) -> list[Any]:
    """The addresses in a column of a contiguous block (at most WIDTH, columns).

    Lanes for which the block has no row repeat its last one.
    """
    block = context.make_array(signature.args[0])(context, builder, given[0])
    rows, length = cgutils.unpack_tuple(builder, block.shape)
    last, addresses = builder.sub(rows, rows.type(1)), []
    for lane in map(rows.type, range(WIDTH)):
        row = builder.select(builder.icmp_signed("<", lane, last), lane, last)
        addresses.append(builder.gep(block.data, [builder.add(builder.mul(row, length), given[1])]))
    return addresses


def _splat(_: Any, number: Any) -> Any:
    """The same number in every lane."""
    return _LANES(types.float64), lambda _, builder, __, given: _vector(builder, [given[0]] * WIDTH)


def _load(_: Any, table: Any, row: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        return builder.load(_row(context, builder, signature, given), align=8)

    return _LANES(table, types.intp), build


def _store(_: Any, table: Any, row: Any, lanes: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, given: Any) -> None:
        builder.store(given[2], _row(context, builder, signature, given), align=8)

    return types.void(table, types.intp, _LANES), build


def _load_column(_: Any, block: Any, column: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        addresses = _column(context, builder, signature, given)
        return _vector(builder, [builder.load(address) for address in addresses])

    return _LANES(block, types.intp), build


def _store_column(_: Any, block: Any, column: Any, lanes: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, given: Any) -> None:
        addresses = _column(context, builder, signature, given)
        for lane, address in zip(_LANE_NUMBERS, addresses, strict=True):
            builder.store(builder.extract_element(given[2], lane), address)

    return types.void(block, types.intp, _LANES), build


def _larger(_: Any, first: Any, second: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *given), *given)

    return _LANES(_LANES, _LANES), build


def _define(operation: Any, instruction: str) -> None:
    def result(_: Any) -> Any:
        return lambda first, second: _LANES if first == second == _LANES else None

    def build(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        return getattr(builder, instruction)(*given)

    type_callable(operation)(result)
    lower_builtin(operation, type(_LANES), type(_LANES))(build)


splat, larger = intrinsic(_splat), intrinsic(_larger)
load, store = intrinsic(_load), intrinsic(_store)
load_column, store_column = intrinsic(_load_column), intrinsic(_store_column)
_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
