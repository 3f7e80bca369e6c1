"""Comparing `LANES` neighbouring values with a limit at once."""

from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils, codegen
from numba.extending import intrinsic

from .compiler import address_of, call

LANES = 16

_CHOSEN = numba.config.CPU_FEATURES
_FEATURES = (codegen.get_host_cpu_features() if _CHOSEN is None else _CHOSEN).split(",")
#: Whether `keep_lanes` is fast. LLVM's stand-in for other processors is not.
CAN_PACK = "+avx2" in _FEATURES
_AVX2_ALONE = CAN_PACK and "+avx512vl" not in _FEATURES
_BYTE, _WORD, _LONG = (ir.IntType(bits) for bits in (8, 32, 64))
_WORDS = ir.VectorType(_WORD, 8)


def _compare(
    context: Any, builder: Any, signature: Any, arguments: Any, sign: str, size: int = LANES
) -> list[tuple[Any, Any]]:
    """x[i : i + LANES] in groups of `size`, each with its mask."""
    x, i, limit = arguments[:3]
    vector = ir.VectorType(limit.type, size)
    first = address_of(context, builder, signature.args[0], x, i)
    first, limits = builder.bitcast(first, vector.as_pointer()), vector(ir.Undefined)
    for lane in range(size):
        limits = builder.insert_element(limits, limit, _WORD(lane))
    groups = [builder.load(builder.gep(first, [_WORD(j)]), align=1) for j in range(LANES // size)]
    return [(values, builder.fcmp_ordered(sign, values, limits)) for values in groups]


def _choose(
    context: Any, builder: Any, signature: Any, arguments: Any, sign: str
) -> tuple[list[tuple[Any, Any]], Any]:
    """The groups, and how many values are chosen. With AVX2, a mask has a bit for each word."""
    if not _AVX2_ALONE:
        ((_, mask),) = groups = _compare(context, builder, signature, arguments, sign)
        return groups, builder.ctpop(builder.zext(builder.bitcast(mask, ir.IntType(LANES)), _LONG))
    width, groups, words = signature.args[0].dtype.bitwidth, [], _LONG(0)
    for values, mask in _compare(context, builder, signature, arguments, sign, 256 // width):
        signs = builder.sext(mask, ir.VectorType(ir.IntType(width), 256 // width))
        signs = builder.bitcast(signs, ir.VectorType(ir.FloatType(), 8))
        bits = builder.zext(call(builder, "llvm.x86.avx.movmsk.ps.256", [signs], _WORD), _LONG)
        groups.append((builder.bitcast(values, _WORDS), bits))
        words = builder.add(words, builder.ctpop(bits))
    return groups, builder.udiv(words, _LONG(width // 32))


def _pack_by_table(context: Any, builder: Any, groups: list[tuple[Any, Any]], target: Any) -> None:
    """AVX2 has no packing store, but it can put eight words in any order."""
    orders = bytearray(
        j for bits in range(256) for j in sorted(range(8), key=lambda j: -(bits >> j & 1))
    )
    table = context.insert_unique_const(builder.module, "orders", cgutils.make_bytearray(orders))
    table = builder.bitcast(table, ir.VectorType(_BYTE, 8).as_pointer())
    stores, target = [], builder.bitcast(target, _WORD.as_pointer())
    for part, bits in groups:
        order = builder.zext(builder.load(builder.gep(table, [bits]), align=1), _WORDS)
        stores.append((call(builder, "llvm.x86.avx2.permd", [part, order], _WORDS), target))
        target = builder.gep(target, [builder.ctpop(bits)])
    for packed, place in stores:  # After all the loads, for the reason that `eight` gives.
        builder.store(packed, builder.bitcast(place, _WORDS.as_pointer()), align=1)


def _count_lanes(typing_context: Any, x: Any, i: Any, limit: Any) -> Any:
    """How many of x[i : i + LANES] are at most `limit`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _choose(context, builder, signature, arguments, "<=")[1]

    return types.int64(x, types.int64, x.dtype), generate


def _count_lanes_below(typing_context: Any, x: Any, i: Any, limit: Any) -> Any:
    """How many of x[i : i + LANES] are less than `limit`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _choose(context, builder, signature, arguments, "<")[1]

    return types.int64(x, types.int64, x.dtype), generate


def _keep_lanes(typing_context: Any, x: Any, i: Any, limit: Any, out: Any, j: Any) -> Any:
    """`count_lanes`, also writing the counted values from out[j] on. It may spoil LANES places."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        groups, count = _choose(context, builder, signature, arguments, "<=")
        target = address_of(context, builder, out, *arguments[3:])
        if _AVX2_ALONE:
            _pack_by_table(context, builder, groups, target)
        else:
            ((values, mask),) = groups
            name = f"llvm.masked.compressstore.v{LANES}f{x.dtype.bitwidth}"
            call(builder, name, [values, target, mask])
        return count

    return types.int64(x, types.int64, x.dtype, out, types.int64), generate


def _mark_lanes(typing_context: Any, x: Any, i: Any, limit: Any, flags: Any) -> Any:
    """flags[i : i + LANES] = x[i : i + LANES] <= limit."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = ir.VectorType(_BYTE, LANES)
        mask = builder.zext(_compare(context, builder, signature, arguments, "<=")[0][1], vector)
        target = address_of(context, builder, flags, arguments[3], arguments[1])
        builder.store(mask, builder.bitcast(target, vector.as_pointer()), align=1)
        return context.get_dummy_value()

    return types.none(x, types.int64, x.dtype, flags), generate


count_lanes = intrinsic(_count_lanes)
count_lanes_below = intrinsic(_count_lanes_below)
keep_lanes = intrinsic(_keep_lanes)
mark_lanes = intrinsic(_mark_lanes)
