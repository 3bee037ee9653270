"""Operations on lanes that reorder or compare them, or that start at any place in a flat array.

Lanes may also hold `WIDTH // 2` complex numbers, with real and imaginary parts interleaved.
"""

from typing import Any

from llvmlite import ir
from numba import types

from .lanes import WIDTH, Lanes, intrinsic


def _mask(order: list[int]) -> Any:
    return ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), order)


def _shuffler(order: list[int]) -> Any:
    """A function that takes the lanes `order` from its two arguments, which are counted end to end."""

    def shuffle(typing: Any, a: Any, b: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return builder.shuffle_vector(*values, _mask(order))

        return a(a, b), emit

    return intrinsic(shuffle)


real_parts = _shuffler([2 * i for i in range(WIDTH)])
imaginary_parts = _shuffler([2 * i + 1 for i in range(WIDTH)])
# These two interleave real and imaginary parts again.
first_numbers = _shuffler([i // 2 + WIDTH * (i % 2) for i in range(WIDTH)])
last_numbers = _shuffler([(WIDTH + i) // 2 + WIDTH * (i % 2) for i in range(WIDTH)])
# These two take every other interleaved complex number.
even_numbers = _shuffler([2 * i - i % 2 for i in range(WIDTH)])
odd_numbers = _shuffler([2 * i - i % 2 + 2 for i in range(WIDTH)])


def _pointer(context: Any, builder: Any, signature: Any, values: Any, vector: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    place = builder.gep(data, [values[1]], source_etype=vector.element)
    return builder.bitcast(place, vector.as_pointer())


@intrinsic
def get_from(typing: Any, array: Any, start: Any) -> Any:
    """The lanes `array.flat[start:start + WIDTH]`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = context.get_value_type(signature.return_type)
        return builder.load(_pointer(context, builder, signature, values, vector), align=4, typ=vector)

    return Lanes(array.dtype)(array, types.intp), emit


@intrinsic
def put_from(typing: Any, array: Any, start: Any, lanes: Any) -> Any:
    """The reverse of `get_from`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _pointer(context, builder, signature, values, values[2].type), align=4)
        return context.get_dummy_value()

    return types.none(array, types.intp, lanes), emit


@intrinsic
def repeated_number(typing: Any, array: Any, start: Any) -> Any:
    """The complex number `array.flat[start:start + 2]`, interleaved in all lanes."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pair = ir.VectorType(context.get_value_type(array.dtype), 2)
        number = builder.load(_pointer(context, builder, signature, values, pair), align=4, typ=pair)
        return builder.shuffle_vector(number, number, _mask([i % 2 for i in range(WIDTH)]))

    return Lanes(array.dtype)(array, types.intp), emit


@intrinsic
def where_negative(typing: Any, test: Any, chosen: Any, otherwise: Any) -> Any:
    """`chosen` in the lanes where `test` is negative, and `otherwise` in the others."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        is_negative = builder.fcmp_ordered("<", values[0], ir.Constant(values[0].type, None))
        return builder.select(is_negative, values[1], values[2])

    return test(test, chosen, otherwise), emit
