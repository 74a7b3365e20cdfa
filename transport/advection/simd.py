"""Explicit vectors for numba, as wide as the processor's registers.

LLVM does not vectorise a loop over eleven rows that might overlap, so the sweeps say what they
mean: `load` a vector, compute with the usual operators, `store` it. Each lane is on its own,
so the width changes no result.

Nothing here checks bounds, and a pointer does not keep its array alive.

numba's cache does not notice changes to this file. So each file whose kernels use it names a
checksum of it, which a test keeps up to date.
"""

import math
import operator
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numpy.typing import DTypeLike

from transport.jit import inline

BYTES = 64  # of a cache line, and of the widest vectors
_VECTOR_BYTES = BYTES if binding.get_host_cpu_features().get("avx512f") else 32
Pointer = Any  # to float32 or float64
_FUSE = ("contract",)  # multiply-adds may fuse, but sums keep their order


def aligned_zeros(shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
    """Zeros that start on a vector boundary, with one more vector of memory behind them."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.zeros(size + 2 * BYTES, np.uint8)
    start = -memory.ctypes.data % BYTES
    return memory[start : start + size].view(dtype).reshape(shape)


class Vector(types.Type):
    """numba's type for a register full of float32 or float64 values."""

    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        self.lanes = 8 * _VECTOR_BYTES // dtype.bitwidth
        super().__init__(f"Vector({dtype})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.lanes))


def _vector_among(*kinds: Any) -> Vector | None:
    return next((kind for kind in kinds if isinstance(kind, Vector)), None)


def _as_vectors(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """The arguments of a call, with each plain number repeated in every lane."""
    vector = signature.return_type
    blank = ir.Constant(context.get_value_type(vector), None)
    lane_zero = ir.Constant(ir.VectorType(ir.IntType(32), vector.lanes), None)

    def spread(value: Any, kind: Any) -> Any:
        number = context.cast(builder, value, kind, vector.dtype)
        first = builder.insert_element(blank, number, ir.IntType(32)(0))
        return builder.shuffle_vector(first, blank, lane_zero)

    pairs = zip(values, signature.args, strict=True)
    return [value if kind == vector else spread(value, kind) for value, kind in pairs]


def _define(operation: Any, instruction: str) -> None:
    def generate(context: Any, builder: Any, *call: Any) -> Any:
        return getattr(builder, instruction)(*_as_vectors(context, builder, *call), flags=_FUSE)

    type_callable(operation)(lambda _: lambda a, b: _vector_among(a, b))
    for kinds in (Vector, Vector), (Vector, types.Number), (types.Number, Vector):
        lower_builtin(operation, *kinds)(generate)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")


@intrinsic
def if_less(_: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """Lane by lane, `then if a < b else otherwise`."""

    def generate(context: Any, builder: Any, *call: Any) -> Any:
        a, b, then, otherwise = _as_vectors(context, builder, *call)
        return builder.select(builder.fcmp_ordered("<", a, b), then, otherwise)

    vector = _vector_among(a, b, then, otherwise)
    return vector and (vector(a, b, then, otherwise), generate)


@inline
def minimum(a: Vector, b: Vector) -> Vector:
    return if_less(a, b, a, b)


@inline
def maximum(a: Vector, b: Vector) -> Vector:
    """A NaN in `b` is kept, and one in `a` is lost."""
    return if_less(b, a, a, b)


@intrinsic
def sqrt(_: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        kind, name = values[0].type, f"llvm.sqrt.v{vector.lanes}f{vector.dtype.bitwidth}"
        root = cgutils.get_or_insert_function(builder.module, ir.FunctionType(kind, [kind]), name)
        return builder.call(root, values)

    return vector(vector), generate


@intrinsic(prefer_literal=True)
def on_stack(_: Any, count: Any, like: Any) -> Any:
    """The aligned address of a constant `count` of zeros, `like` an array's. The kernel owns it."""
    if not (size := getattr(count, "literal_value", None)):
        return None

    def generate(context: Any, builder: Any, *_: Any) -> Any:
        start = cgutils.alloca_once(builder, context.get_value_type(like.dtype), size=size)
        start.align, length = BYTES, size * like.dtype.bitwidth // 8
        cgutils.memset(builder, start, context.get_constant(types.intp, length), 0)
        return start

    return types.CPointer(like.dtype)(count, like), generate


@inline
def bisect(values: Pointer, count: int, bound: float) -> int:
    """How many of `count` ascending values are below `bound`. numpy's takes long to compile."""
    below = 0
    while below < count:
        middle = (below + count) >> 1
        below, count = (middle + 1, count) if values[middle] < bound else (below, middle)
    return below


@intrinsic
def pointer(_: Any, array: Any) -> Any:
    """The address of the first element of a contiguous array."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return context.make_array(array)(context, builder, values[0]).data

    return types.CPointer(array.dtype)(array), generate


@intrinsic
def offset(_: Any, start: Any, count: Any) -> Any:
    """The address `count` elements after `start`."""
    return start(start, types.intp), lambda _, builder, __, args: builder.gep(args[0], [args[1]])


@intrinsic
def lanes(_: Any, start: Any) -> Any:
    """How many elements `load(start, ...)` reads."""
    count = Vector(start.dtype).lanes
    return types.intp(start), lambda context, *_: context.get_constant(types.intp, count)


def _address(context: Any, builder: Any, vector: Vector, values: Any) -> Any:
    element = builder.gep(values[0], [values[1]])
    return builder.bitcast(element, context.get_value_type(vector).as_pointer())


@intrinsic
def load(_: Any, start: Any, index: Any) -> Any:
    """The vector that begins at `start[index]`."""
    vector = Vector(start.dtype)

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, vector, values), align=4)

    return vector(start, types.intp), generate


@intrinsic
def widened(_: Any, start: Any, index: Any) -> Any:
    """As `load`, but a vector of float64 whatever is stored."""
    wide = Vector(types.float64)

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        stored = ir.VectorType(context.get_value_type(start.dtype), wide.lanes)
        address = builder.bitcast(builder.gep(values[0], [values[1]]), stored.as_pointer())
        return builder.fpext(builder.load(address, align=4), context.get_value_type(wide))

    return wide(start, types.intp), generate


@intrinsic
def store(_: Any, start: Any, index: Any, vector: Any) -> Any:
    """Write `vector` from `start[index]` on."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, vector, values), align=4)
        return context.get_dummy_value()

    return types.none(start, types.intp, Vector(start.dtype)), generate


@intrinsic
def prefetch(_: Any, start: Any, index: Any, count: Any) -> Any:
    """Ask for `count` elements from `start[index]` on to be brought into the cache.

    Any address is harmless.
    """

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        address, number = cgutils.voidptr_t, ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [address, number, number, number])
        function = builder.module.declare_intrinsic("llvm.prefetch", [address], kind)
        first = values[1]
        line = first.type(8 * BYTES // start.dtype.bitwidth)
        with cgutils.for_range_slice(builder, first.type(0), values[2], line) as at:
            target = builder.bitcast(builder.gep(values[0], [builder.add(first, at[0])]), address)
            builder.call(function, [target, number(0), number(2), number(1)])  # read, L2, data
        return context.get_dummy_value()

    return types.none(start, types.intp, types.intp), generate


@intrinsic
def any_less(_: Any, a: Any, b: Any) -> Any:
    """Whether `a < b` in any lane."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered("<", *values), ir.IntType(a.lanes))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(a, a), generate


def fixed(number: int) -> tuple[int, ...]:
    """`number` as an argument that is compiled into the kernel. `value` gives it back there."""
    return (0,) * number


@intrinsic
def value(_: Any, number: Any) -> Any:
    """A whole number, `fixed` or not."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        is_fixed = isinstance(number, types.BaseTuple)
        return context.get_constant(types.intp, len(number)) if is_fixed else values[0]

    return types.intp(number), generate
