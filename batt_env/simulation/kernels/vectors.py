"""Small moves in vector registers. Written as loops, they compile to single ones."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

_FOUR_FLOATS = ir.VectorType(ir.FloatType(), 4)
_FOUR_DOUBLES = ir.VectorType(ir.DoubleType(), 4)


@intrinsic
def transpose_four(
    _: Any, source: Any, source_first: Any, source_stride: Any, target: Any, target_first: Any, target_stride: Any
) -> Any:
    """target[target_first + i * target_stride + k] = source[source_first + k * source_stride + i], in flat float32."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def pointers(at: int) -> list[Any]:
            array, first, stride = arguments[at : at + 3]
            data = context.make_array(signature.args[at])(context, builder, array).data
            places = (builder.add(first, builder.mul(stride, stride.type(k))) for k in range(4))
            return [builder.bitcast(builder.gep(data, [place]), _FOUR_FLOATS.as_pointer()) for place in places]

        def zipped(first: Any, second: Any) -> list[Any]:
            masks = (ir.Constant(ir.VectorType(ir.IntType(32), 4), order) for order in ([0, 4, 1, 5], [2, 6, 3, 7]))
            return [builder.shuffle_vector(first, second, mask) for mask in masks]

        rows = [builder.load(pointer, align=4) for pointer in pointers(0)]
        for _ in range(2):
            rows = [*zipped(rows[0], rows[2]), *zipped(rows[1], rows[3])]
        for row, pointer in zip(rows, pointers(3), strict=True):
            builder.store(row, pointer, align=4)
        return context.get_dummy_value()

    return types.void(source, types.uint64, types.uint64, target, types.uint64, types.uint64), generate


@intrinsic
def scale_four(_: Any, source: Any, source_first: Any, scale: Any, target: Any, target_first: Any) -> Any:
    """target[target_first + k] = scale * source[source_first + k], from flat float64 to flat float32."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def pointer(at: int, kind: Any) -> Any:
            data = context.make_array(signature.args[at])(context, builder, arguments[at]).data
            return builder.bitcast(builder.gep(data, [arguments[at + 1]]), kind.as_pointer())

        scales = ir.Constant(_FOUR_DOUBLES, ir.Undefined)
        for k in range(4):
            scales = builder.insert_element(scales, arguments[2], ir.IntType(32)(k))
        scaled = builder.fmul(builder.load(pointer(0, _FOUR_DOUBLES), align=8), scales)
        builder.store(builder.fptrunc(scaled, _FOUR_FLOATS), pointer(3, _FOUR_FLOATS), align=4)
        return context.get_dummy_value()

    return types.void(source, types.uint64, types.float64, target, types.uint64), generate
