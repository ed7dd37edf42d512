"""Tests all eight children of a box of the R-tree at once, with vector instructions that numba would not choose."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from pif_engine.jit import plain
from pif_engine.jit.memory import address_of, intrinsic
from pif_engine.network.arrays import BOX, FAN_OUT

FLOAT32_ERROR_M = 1.0  # A distance across the earth, in 32 bits, is at most this far off.
_OFFSETS = {name: field[1] for name, field in (BOX.fields or {}).items()}
_FLOATS, _BYTES = ir.VectorType(ir.FloatType(), FAN_OUT), ir.VectorType(ir.IntType(8), FAN_OUT)


def _in_plain_python(boxes: plain.Rows, index: int, x: float, y: float, z: float, radius_m: float) -> int:
    box = boxes.array[index]
    place, step_m = (np.array([x, y, z]) - box["origin"])[:, None], float(box["step_m"])
    gaps_m = np.maximum(np.maximum(box["low"] * step_m - place, place - box["high"] * step_m), 0)
    return int(np.packbits((gaps_m**2).sum(axis=0) <= (radius_m + FLOAT32_ERROR_M) ** 2, bitorder="little")[0])


@intrinsic(_in_plain_python)
def boxes_within(typing_context: Any, boxes: Any, index: Any, x: Any, y: Any, z: Any, radius_m: Any) -> Any:
    """Returns a bit for each child of a BOX, which is set if the child comes within the radius of the place."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        start = builder.mul(args[1], context.get_constant(types.intp, BOX.itemsize))

        def load(field: str, place: int, kind: ir.Type, size: int) -> Any:
            offset = context.get_constant(types.intp, _OFFSETS[field] + place * size)
            address = address_of(context, builder, boxes, args[0], builder.add(start, offset))
            return builder.load(builder.bitcast(address, kind.as_pointer()), align=1)

        def repeated(value: Any) -> Any:
            first = builder.insert_element(_FLOATS(None), builder.fptrunc(value, ir.FloatType()), ir.IntType(32)(0))
            return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), FAN_OUT)(None))

        def larger(a: Any, b: Any) -> Any:
            return builder.select(builder.fcmp_ordered(">", a, b), a, b)

        step_m = repeated(builder.fpext(load("step_m", 0, ir.FloatType(), 4), ir.DoubleType()))
        squared = _FLOATS(None)
        for axis in range(3):
            origin = builder.fpext(load("origin", axis, ir.FloatType(), 4), ir.DoubleType())
            place = repeated(builder.fsub(args[2 + axis], origin))
            low, high = (
                builder.fmul(builder.uitofp(load(side, axis, _BYTES, FAN_OUT), _FLOATS), step_m)
                for side in ("low", "high")
            )
            gap = larger(larger(builder.fsub(low, place), builder.fsub(place, high)), _FLOATS(None))
            squared = builder.fadd(squared, builder.fmul(gap, gap))
        reach = repeated(builder.fadd(args[5], ir.DoubleType()(FLOAT32_ERROR_M)))
        is_near = builder.fcmp_ordered("<=", squared, builder.fmul(reach, reach))
        return builder.zext(builder.bitcast(is_near, ir.IntType(FAN_OUT)), cgutils.intp_t)

    return types.intp(boxes, types.intp, *[types.float64] * 4), generate
