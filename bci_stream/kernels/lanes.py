"""A SIMD value for numba kernels: 16 channels side by side, with ordinary arithmetic.

The auto-vectoriser keeps nothing in registers across short loops over channels, and gives up on loops that
touch many rows. With an explicit vector type a kernel reads like scalar code for one channel and runs for 16.
LLVM splits the vector to suit the processor. Each lane's result is independent of the other lanes.

`load`, `store` and the rest work only inside a `@kernel`, and check no bounds.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numpy.typing import DTypeLike, NDArray

from bci_stream.errors import BciStreamError
from bci_stream.kernels import inline
from bci_stream.limits import MAX_STATE_BYTES

LANES = 16
Lanes = Any


def n_groups(n_channels: int) -> int:
    return -(-n_channels // LANES)


def lane_zeros(shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    """Zeros of `shape + (LANES,)`, starting on a cache line, with every page already mapped."""
    n_bytes = int(np.prod(shape, dtype=float)) * LANES * np.dtype(dtype).itemsize
    if n_bytes > MAX_STATE_BYTES:
        raise BciStreamError(
            f"These settings need {n_bytes / 2**30:.0f} GB of running state. "
            "Use a shorter window, a longer hop or fewer channels."
        )
    memory = np.full(n_bytes + 64, 0, np.uint8)
    start = -memory.ctypes.data % 64
    return memory[start : start + n_bytes].view(dtype).reshape(*shape, LANES)


class _LanesType(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(name=f"Lanes({dtype})")


class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: _LanesType) -> None:
        super().__init__(manager, lanes, ir.VectorType(manager.lookup(lanes.dtype).get_value_type(), LANES))


register_model(_LanesType)(_LanesModel)
_SINGLE = _LanesType(types.float32)
_DOUBLE = _LanesType(types.float64)
_INTEGERS = ir.VectorType(ir.IntType(32), LANES)
_LANE_NUMBERS = _INTEGERS(list(range(LANES)))


def _primitive(typer: Callable[..., Any]) -> Any:
    return intrinsic(typer)


def _convert(context: Any, builder: Any, value: Any, source: Any, target: _LanesType) -> Any:
    """Convert lanes to another precision, or copy a number into every lane."""
    vector = context.get_value_type(target)
    if source == target:
        return value
    if isinstance(source, _LanesType):
        return builder.fpext(value, vector) if target == _DOUBLE else builder.fptrunc(value, vector)
    number = context.cast(builder, value, source, target.dtype)
    first = builder.insert_element(vector(ir.Undefined), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, _INTEGERS(None))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array_type, index_type = signature.args[:2]
    array = context.make_array(array_type)(context, builder, arguments[0])
    given = zip(cgutils.unpack_tuple(builder, arguments[1]), index_type, strict=True)
    index = [context.cast(builder, value, kind, types.intp) for value, kind in given]
    index += [context.get_constant(types.intp, 0)] * (array_type.ndim - len(index))
    pointer = cgutils.get_item_pointer(context, builder, array_type, array, index, wraparound=False)
    return builder.bitcast(pointer, ir.VectorType(context.get_data_type(array_type.dtype), LANES).as_pointer())


@_primitive
def load(_: Any, array: Any, index: Any) -> Any:
    """The 16 values from `array[index]` on. Missing indices are 0; int32 comes back as float32."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value = builder.load(_address(context, builder, signature, arguments), align=4)
        return builder.sitofp(value, context.get_value_type(_SINGLE)) if array.dtype == types.int32 else value

    result = _DOUBLE if array.dtype == types.float64 else _SINGLE
    return (result(array, index), generate) if array.layout == "C" else None


@_primitive
def load_each(_: Any, array: Any, rows: Any) -> Any:
    """Each lane's value from a row of its own in a float32 array of `(n_rows, LANES)`. `rows` holds whole numbers."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = context.make_array(array)(context, builder, arguments[0])
        places = builder.add(
            builder.mul(builder.fptosi(arguments[1], _INTEGERS), _INTEGERS([LANES] * LANES)), _LANE_NUMBERS
        )
        result = arguments[1].type(ir.Undefined)
        for position in map(ir.IntType(32), range(LANES)):
            pointer = builder.gep(values.data, [builder.extract_element(places, position)])
            result = builder.insert_element(result, builder.load(pointer), position)
        return result

    return (_SINGLE(array, _SINGLE), generate) if array.dtype == types.float32 and array.layout == "C" else None


@_primitive
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Write 16 values from `array[index]` on, in the array's type. Floats truncate to integers."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        if array.dtype == types.int32:
            converted = builder.fptosi(arguments[2], _INTEGERS)
        else:
            converted = _convert(context, builder, arguments[2], value, _LanesType(array.dtype))
        builder.store(converted, _address(context, builder, signature, arguments), align=4)

    return (types.void(array, index, value), generate) if array.layout == "C" else None


@_primitive
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start bringing `array[index]` into the second-level cache."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = builder.bitcast(_address(context, builder, signature, arguments), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[ir.IntType(32)] * 3])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, *map(ir.IntType(32), (0, 2, 1))])

    return types.void(array, index), generate


@_primitive
def lane(_: Any, value: Any, position: Any) -> Any:
    return value.dtype(value, position), lambda _c, builder, _s, given: builder.extract_element(*given)


def _conversion(target: _LanesType) -> Any:
    def typer(_: Any, value: Any) -> Any:
        return target(value), lambda context, builder, _s, given: _convert(context, builder, given[0], value, target)

    return _primitive(typer)


single = _conversion(_SINGLE)
double = _conversion(_DOUBLE)


def _lanewise(emit: Callable[..., Any], *operands: Any, result: Any = None) -> Any:
    """Type an operation on lanes and numbers, in the widest precision that its lanes have."""
    common = _DOUBLE if _DOUBLE in operands else _SINGLE

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs = zip(arguments, signature.args, strict=True)
        return emit(builder, *(_convert(context, builder, value, kind, common) for value, kind in pairs))

    return (result or common)(*operands), generate


def _binary(emit: Callable[..., Any]) -> Any:
    return _primitive(lambda _, a, b: _lanewise(emit, a, b))


def _llvm_function(name: str) -> Any:
    def emit(builder: Any, value: Any) -> Any:
        suffix = f"v{LANES}{value.type.element.intrinsic_name}"
        kind = ir.FunctionType(value.type, [value.type])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.{suffix}"), [value])

    return _primitive(lambda _, value: _lanewise(emit, value))


def _overload_operator(instruction: str, *operators: Any) -> None:
    """Emit an operator's instruction in place. An `overload` would compile a function for each pair of types."""

    def emit(builder: Any, a: Any, b: Any) -> Any:
        return getattr(builder, instruction)(a, b, flags=("contract",))

    def typer(a: Any, b: Any) -> Any:
        return _lanewise(emit, a, b)[0] if _LanesType in (type(a), type(b)) else None

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _lanewise(emit, *signature.args)[1](context, builder, signature, arguments)

    for symbol in operators:
        type_callable(symbol)(lambda _: typer)
        for operands in ((_LanesType, _LanesType), (_LanesType, types.Any), (types.Any, _LanesType)):
            lower_builtin(symbol, *operands)(lower)


_overload_operator("fadd", operator.add, operator.iadd)
_overload_operator("fsub", operator.sub, operator.isub)
_overload_operator("fmul", operator.mul, operator.imul)
_overload_operator("fdiv", operator.truediv, operator.itruediv)

absolute, sqrt, floor = map(_llvm_function, ("fabs", "sqrt", "floor"))
# Where the first operand is NaN, both give the second.
maximum = _binary(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
minimum = _binary(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))


@_primitive
def if_less(_: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """`then` in the lanes where a < b, and `otherwise` in the rest, which include those with a NaN."""

    def emit(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", a, b), then, otherwise)

    return _lanewise(emit, a, b, then, otherwise)


@_primitive
def if_equal(_: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    def emit(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
        return builder.select(builder.fcmp_ordered("==", a, b), then, otherwise)

    return _lanewise(emit, a, b, then, otherwise)


@_primitive
def all_less(_: Any, a: Any, b: Any) -> Any:
    def emit(builder: Any, a: Any, b: Any) -> Any:
        mask = builder.bitcast(builder.fcmp_ordered("<", a, b), ir.IntType(LANES))
        return builder.icmp_unsigned("==", mask, mask.type(-1))

    return _lanewise(emit, a, b, result=types.boolean)


@_primitive
def _split_float(_: Any, value: Any) -> Any:
    """Positive normal float32 lanes as (e, m), where value = m * 2**e and m lies in [sqrt(1/2), sqrt(2))."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        floats = arguments[0].type
        bits = builder.bitcast(arguments[0], _INTEGERS)
        root_half = _INTEGERS([0x3F3504F3] * LANES)
        width = _INTEGERS([23] * LANES)
        exponent = builder.ashr(builder.sub(bits, root_half), width)
        mantissa = builder.bitcast(builder.sub(bits, builder.shl(exponent, width)), floats)
        return context.make_tuple(builder, signature.return_type, (builder.sitofp(exponent, floats), mantissa))

    return types.UniTuple(_SINGLE, 2)(_SINGLE), generate


@inline
def log2_parts(value: Lanes) -> tuple[Lanes, Lanes]:
    """log2 as an exact whole part and a rest within ±1/2, which is good to 1e-7.

    The C library's logarithm would be called lane by lane. This is the series of atanh.
    """
    whole, mantissa = _split_float(single(value))
    s = (mantissa - 1.0) / (mantissa + 1.0)
    z = s * s
    return whole, s * 2.8853900817779268 * (1.0 + z * (1 / 3 + z * (1 / 5 + z * (1 / 7 + z * (1 / 9)))))


@inline
def log2(value: Lanes) -> Lanes:
    whole, rest = log2_parts(value)
    return whole + rest


@_primitive
def _power_of_two(_: Any, whole: Any) -> Any:
    """2**whole, for float32 lanes that hold whole numbers from -126 to 127."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        biased = builder.add(builder.fptosi(arguments[0], _INTEGERS), _INTEGERS([127] * LANES))
        return builder.bitcast(builder.shl(biased, _INTEGERS([23] * LANES)), arguments[0].type)

    return _SINGLE(_SINGLE), generate


@inline
def exp2(value: Lanes) -> Lanes:
    """2**value as float32, good to 2e-7, and held between 2**-125 and 2**125. This is the series of exp."""
    bounded = minimum(maximum(single(value), -125.0), 125.0)
    whole = floor(bounded + 0.5)
    rest = (bounded - whole) * 0.6931471805599453
    series = single(1.0)
    for order in range(7, 0, -1):
        series = 1.0 + series * (rest * (1 / order))
    return series * _power_of_two(whole)


@inline
def decay(x: Lanes) -> Lanes:
    """exp(-x) for float64 lanes of 0 or more, good to 1e-13: the series of exp(-x / 256), squared eight times."""
    r = minimum(x, 64.0) * (-1 / 256)
    result = double(1.0)
    for order in range(12, 0, -1):
        result = 1.0 + result * (r * (1 / order))
    for _ in range(8):
        result = result * result
    return result


@inline
def put(out: Any, frame: int, column: int, n_channels: int, group: int, value: Lanes) -> None:
    """Write a group's channels into the run of `n_channels` columns that starts at `column`."""
    first = group * LANES
    if first + LANES <= n_channels:
        store(out, (frame, column + first), value)
    else:
        for position in range(n_channels - first):
            out[frame, column + first + position] = lane(value, position)
