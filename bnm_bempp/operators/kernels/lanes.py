"""A Numba type for a SIMD vector of `WIDTH` floats, its lanes, so that kernels vectorise by construction.

LLVM maps it onto whatever vector registers the machine has. Arithmetic with a scalar keeps the precision
of the lanes. In memory, lanes are the last axis of a C-contiguous array.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from ..._base.compile import inline

WIDTH = 16  # One AVX-512 register of float32, and one cache line.
intrinsic: Any = extending.intrinsic  # Its annotations do not know that calls omit `typing`.
# LLVM's fast-math flags, except those that reorder sums or assume that there is no NaN.
_FAST = ("contract", "arcp", "afn", "nsz", "ninf")


class Lanes(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(name=f"Lanes({dtype})")


@register_model(Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        super().__init__(manager, lanes, ir.VectorType(manager.lookup(lanes.dtype).get_value_type(), WIDTH))


def _shuffle(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), order))


def _widen(context: Any, builder: Any, value: Any, kind: Any, lanes: Lanes) -> Any:
    if isinstance(kind, Lanes):
        return value
    scalar = context.cast(builder, value, kind, lanes.dtype)
    empty = ir.Constant(context.get_value_type(lanes), ir.Undefined)
    return _shuffle(builder, builder.insert_element(empty, scalar, ir.IntType(32)(0)), [0] * WIDTH)


def larger(a: Any, b: Any) -> Any:
    """The larger of `a` and `b` in each lane. For kernels only."""
    raise NotImplementedError


def smaller(a: Any, b: Any) -> Any:
    """The smaller of `a` and `b` in each lane. For kernels only."""
    raise NotImplementedError


def _define(function: Any, emit: Callable[[Any, Any, Any], Any]) -> None:
    @type_callable(function)
    def _type(context: Any) -> Any:
        def typer(a: Any, b: Any) -> Any:
            lanes = a if isinstance(a, Lanes) else b
            fits = all(x == lanes or isinstance(x, types.Integer | types.Float) for x in (a, b))
            return lanes if isinstance(lanes, Lanes) and fits else None

        return typer

    @lower_builtin(function, Lanes, Lanes)
    @lower_builtin(function, Lanes, types.Number)
    @lower_builtin(function, types.Number, Lanes)
    def _lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(_widen(context, builder, v, kind, signature.return_type) for v, kind in pairs))


def _instruction(name: str) -> Callable[[Any, Any, Any], Any]:
    return lambda builder, a, b: getattr(builder, name)(a, b, flags=_FAST)


def _pick(comparison: str) -> Callable[[Any, Any, Any], Any]:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(comparison, a, b), a, b)


for _name, _code in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    _define(getattr(operator, _name), _instruction(_code))
    _define(getattr(operator, "i" + _name), _instruction(_code))
_define(larger, _pick(">"))
_define(smaller, _pick("<"))


@type_callable(operator.neg)
def _type_negation(context: Any) -> Any:
    return lambda x: x if isinstance(x, Lanes) else None


@lower_builtin(operator.neg, Lanes)
def _lower_negation(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.fneg(values[0], flags=_FAST)


def _address(context: Any, builder: Any, kinds: Any, values: Any) -> Any:
    array = context.make_array(kinds[0])(context, builder, values[0])
    if isinstance(kinds[1], types.Tuple | types.UniTuple):
        given = zip(cgutils.unpack_tuple(builder, values[1]), kinds[1].types, strict=True)
    else:
        given = zip([values[1]], [kinds[1]], strict=True)
    index = [context.cast(builder, value, kind, types.intp) for value, kind in given]
    offset = index[0]
    for extent, position in zip(cgutils.unpack_tuple(builder, array.shape)[1:-1], index[1:], strict=True):
        offset = builder.add(builder.mul(offset, extent), position)
    vector = context.get_value_type(Lanes(kinds[0].dtype))
    return builder.gep(builder.bitcast(array.data, vector.as_pointer()), [offset], source_etype=vector)


@intrinsic
def get(typing: Any, array: Any, index: Any) -> Any:
    """The lanes `array[index]`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = context.get_value_type(signature.return_type)
        return builder.load(_address(context, builder, signature.args, values), align=4, typ=vector)

    return (Lanes(array.dtype)(array, index), emit) if array.layout == "C" else None


@intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Ask for the start of `array[index]` to be brought into the cache."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, signature.args, values)
        whole = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, whole, whole, whole])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [builder.bitcast(address, cgutils.voidptr_t), whole(0), whole(3), whole(1)])
        return context.get_dummy_value()

    return types.none(array, index), emit


def _writer(accumulate: bool) -> Any:
    def write(typing: Any, array: Any, index: Any, value: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            address = _address(context, builder, signature.args, values)
            vector = _widen(context, builder, values[2], value, Lanes(array.dtype))
            if accumulate:
                vector = builder.fadd(builder.load(address, align=4, typ=vector.type), vector, flags=_FAST)
            builder.store(vector, address, align=4)
            return context.get_dummy_value()

        return (types.none(array, index, value), emit) if array.layout == "C" else None

    return intrinsic(write)


put = _writer(accumulate=False)  # array[index] = value
add = _writer(accumulate=True)  # array[index] += value


@intrinsic
def transpose(typing: Any, tile: Any, part: Any, out: Any) -> Any:
    """Set `out[:, part]` to the transpose of `tile[:, part]`. Both are (WIDTH, parts, lanes)."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        index = types.Tuple([types.intp, part])

        def address(which: int, row: int) -> Any:
            at = context.make_tuple(builder, index, [context.get_constant(types.intp, row), values[1]])
            return _address(context, builder, (signature.args[which], index), (values[which], at))

        vector = context.get_value_type(Lanes(tile.dtype))
        half = WIDTH // 2
        rows = [builder.load(address(0, row), align=4, typ=vector) for row in range(WIDTH)]
        zips = [[start + i // 2 + WIDTH * (i % 2) for i in range(WIDTH)] for start in (0, half)]
        masks = [ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), order) for order in zips]
        # Interleaving the two halves of the rows log2(WIDTH) times transposes them.
        for _ in range(WIDTH.bit_length() - 1):
            rows = [
                builder.shuffle_vector(rows[i], rows[i + half], mask) for i in range(half) for mask in masks
            ]
        for row in range(WIDTH):
            builder.store(rows[row], address(2, row), align=4)
        return context.get_dummy_value()

    return types.none(tile, part, out), emit


@intrinsic
def spread(typing: Any, like: Any, value: Any) -> Any:
    """`value` in every lane, in the precision of the array or lanes `like`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _widen(context, builder, values[1], value, signature.return_type)

    return Lanes(like.dtype)(like, value), emit


@intrinsic
def fills_one_register(typing: Any) -> Any:
    """Whether the code is compiled for AVX-512, which has room for four times the lanes that AVX2 has."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        target: Any = getattr(context.codegen(), "magic_tuple", tuple)()
        return context.get_constant(types.boolean, "+avx512f" in str(target))

    return types.boolean(), emit


def _llvm_function(name: str) -> Any:
    def call(typing: Any, x: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            kind = ir.FunctionType(values[0].type, [values[0].type])
            symbol = f"llvm.{name}.v{WIDTH}f{x.dtype.bitwidth}"
            return builder.call(
                cgutils.get_or_insert_function(builder.module, kind, symbol), values, fastmath=_FAST
            )

        return x(x), emit

    return intrinsic(call)


root = _llvm_function("sqrt")
nearest = _llvm_function("rint")  # The nearest whole number.


def _reducer(combine: Callable[[Any, Any, Any], Any]) -> Any:
    def reduce(typing: Any, x: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            vector = values[0]
            step = WIDTH
            while step := step // 2:
                vector = combine(builder, vector, _shuffle(builder, vector, [i ^ step for i in range(WIDTH)]))
            return builder.extract_element(vector, ir.IntType(32)(0))

        return x.dtype(x), emit

    return intrinsic(reduce)


most = _reducer(_pick(">"))  # The largest value among the lanes.
least = _reducer(_pick("<"))


@intrinsic
def power_of_two(typing: Any, whole: Any) -> Any:
    """2 to the power of a whole number between -126 and 127."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = whole.dtype.bitwidth
        bias, shift = (127, 23) if bits == 32 else (1023, 52)
        integers = ir.VectorType(ir.IntType(bits), WIDTH)
        exponent = builder.add(builder.fptosi(values[0], integers), ir.Constant(integers, [bias] * WIDTH))
        return builder.bitcast(builder.shl(exponent, ir.Constant(integers, [shift] * WIDTH)), values[0].type)

    return whole(whole), emit


def polynomial(single: Any, double: Any) -> Any:
    """A function of lanes by Horner's rule, from each precision's coefficients, lowest power first."""

    def evaluate(typing: Any, x: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            coefficients = single if x.dtype.bitwidth == 32 else double
            total, *rest = (ir.Constant(values[0].type, [float(c)] * WIDTH) for c in coefficients[::-1])
            for constant in rest:
                total = builder.fadd(builder.fmul(total, values[0], flags=_FAST), constant, flags=_FAST)
            return total

        return x(x), emit

    return intrinsic(evaluate)


# A vector in space is a tuple of three numbers, or of three sets of lanes.


@inline
def dot(a: Any, b: Any) -> Any:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inline
def minus(a: Any, b: Any) -> Any:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@inline
def cross(a: Any, b: Any) -> Any:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inline
def along(start: Any, step: Any, direction: Any) -> Any:
    """start + step * direction."""
    return start[0] + step * direction[0], start[1] + step * direction[1], start[2] + step * direction[2]


@inline
def vector(array: Any, row: int, first: int) -> Any:
    """Three consecutive lanes of `array[row]`."""
    return get(array, (row, first)), get(array, (row, first + 1)), get(array, (row, first + 2))


@inline
def put_vector(array: Any, row: int, first: int, value: Any) -> None:
    """The reverse of `vector`."""
    put(array, (row, first), value[0])
    put(array, (row, first + 1), value[1])
    put(array, (row, first + 2), value[2])


@inline
def scaled(a: Any, factor: Any) -> Any:
    return a[0] * factor, a[1] * factor, a[2] * factor
