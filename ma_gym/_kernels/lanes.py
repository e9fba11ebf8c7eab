"""Eight numbers at a time: a SIMD value for Numba kernels.

Loops over 4 users or 16 antennas are too short for the compiler to vectorise, so kernels say it
outright. `load(array, (k, m))` takes the entries m to m + 7 of row k. The result is real or
complex, and works in arithmetic like a scalar. LLVM maps it to whatever vectors the CPU has.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import (
    intrinsic,
    lower_builtin,
    models,
    register_model,
    type_callable,
)

WIDTH = 8

Lanes = Any  # in annotations: eight reals, complex numbers or truth values
Code = Any  # a Numba type or context, or an LLVM builder or value

VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_INT = ir.IntType(32)
_FUSED = ("contract",)


class _LanesType(types.Type):
    def __init__(self, name: str, llvm_type: Code) -> None:
        self.llvm_type = llvm_type
        super().__init__(name)


REAL = _LanesType("RealLanes", VECTOR)
COMPLEX = _LanesType("ComplexLanes", ir.ArrayType(VECTOR, 2))
MASK = _LanesType("MaskLanes", ir.VectorType(ir.IntType(1), WIDTH))


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Code, kind: _LanesType) -> None:
        super().__init__(manager, kind, kind.llvm_type)


def padded(count: int) -> int:
    """The least multiple of WIDTH that holds `count` entries."""
    return -(-count // WIDTH) * WIDTH


# Code generation sees every operand as its parts: [real] or [real, imaginary].


def _is_complex(kind: Code) -> bool:
    return kind == COMPLEX or isinstance(kind, types.Complex)


def _widest(*kinds: Code) -> _LanesType:
    return COMPLEX if any(map(_is_complex, kinds)) else REAL


def _shuffle(builder: Code, a: Code, b: Code, order: list[int]) -> Code:
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(_INT, len(order)), order))


def broadcast(builder: Code, scalar: Code) -> Code:
    empty = ir.Constant(ir.VectorType(scalar.type, WIDTH), ir.Undefined)
    return _shuffle(builder, builder.insert_element(empty, scalar, _INT(0)), empty, [0] * WIDTH)


def _parts(context: Code, builder: Code, kind: Code, value: Code) -> list[Code]:
    if kind in (REAL, MASK):
        return [value]
    if not _is_complex(kind):
        return [broadcast(builder, context.cast(builder, value, kind, types.float64))]
    parts = [builder.extract_value(value, i) for i in range(2)]
    return parts if kind == COMPLEX else [broadcast(builder, part) for part in parts]


def _join(builder: Code, parts: list[Code]) -> Code:
    return parts[0] if len(parts) == 1 else cgutils.pack_array(builder, parts)


def _both(parts: list[Code]) -> list[Code]:
    return [*parts, ir.Constant(VECTOR, None)][:2]


def _on_parts(emit: Callable[..., list[Code]]) -> Callable[..., Code]:
    """Turn `emit(builder, *parts_of_each_operand) -> parts` into a Numba code generator."""

    def generate(context: Code, builder: Code, signature: Code, values: Code) -> Code:
        operands = zip(signature.args, values, strict=True)
        return _join(builder, emit(builder, *(_parts(context, builder, *o) for o in operands)))

    return generate


def _llvm(builder: Code, name: str, *operands: Code) -> Code:
    signature = ir.FunctionType(VECTOR, [VECTOR] * len(operands))
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.v{WIDTH}f64")
    return builder.call(function, operands)


# Operators


def _partwise(instruction: str) -> Callable[..., list[Code]]:
    def emit(builder: Code, a: list[Code], b: list[Code]) -> list[Code]:
        pairs = list(zip(_both(a), _both(b), strict=True))[: max(len(a), len(b))]
        return [getattr(builder, instruction)(x, y, flags=_FUSED) for x, y in pairs]

    return emit


def _multiply(builder: Code, a: list[Code], b: list[Code]) -> list[Code]:
    terms = [builder.fmul(x, y, flags=_FUSED) for x in a for y in b]
    if len(terms) < 4:
        return terms
    rr, ri, ir_, ii = terms
    return [builder.fsub(rr, ii, flags=_FUSED), builder.fadd(ri, ir_, flags=_FUSED)]


def _comparison(symbol: str) -> Callable[..., list[Code]]:
    return lambda builder, a, b: [builder.fcmp_ordered(symbol, a[0], b[0])]


def _define(operations: list[Any], result: Callable[..., Code], emit: Callable[..., Code]) -> None:
    def typer(a: Code, b: Code) -> Code:
        return result(a, b) if isinstance(a, _LanesType) or isinstance(b, _LanesType) else None

    for operation in operations:
        type_callable(operation)(lambda _: typer)
        for pair in (
            (_LanesType, _LanesType),
            (_LanesType, types.Number),
            (types.Number, _LanesType),
        ):
            lower_builtin(operation, *pair)(_on_parts(emit))


_define([operator.add, operator.iadd], _widest, _partwise("fadd"))
_define([operator.sub, operator.isub], _widest, _partwise("fsub"))
_define([operator.mul, operator.imul], _widest, _multiply)
_define(
    [operator.truediv],
    lambda a, b: None if _is_complex(b) else _widest(a),
    lambda builder, a, b: [builder.fdiv(part, b[0]) for part in a],
)
_define([operator.lt], lambda a, b: MASK, _comparison("<"))
_define([operator.gt], lambda a, b: MASK, _comparison(">"))
_define([operator.eq], lambda a, b: MASK, _comparison("=="))


# Memory


def _address(context: Code, builder: Code, signature: Code, values: Code, lanes: Code) -> Code:
    """A pointer to lanes in the array in argument 0, at the index in argument 1."""
    kind, index_kind = signature.args[:2]
    if isinstance(index_kind, types.BaseTuple):
        indices = zip(cgutils.unpack_tuple(builder, values[1]), index_kind, strict=True)
    else:
        indices = zip([values[1]], [index_kind], strict=True)
    index = [context.cast(builder, value, type_, types.intp) for value, type_ in indices]
    array = context.make_array(kind)(context, builder, values[0])
    pointer = cgutils.get_item_pointer(context, builder, kind, array, index)
    length = 2 * WIDTH if lanes == COMPLEX else WIDTH
    return builder.bitcast(pointer, ir.VectorType(ir.DoubleType(), length).as_pointer())


def _holds_lanes(array: Code) -> bool:
    return array.layout == "C" and array.dtype in (types.float64, types.complex128)


@intrinsic
def load(_: Code, array: Code, index: Code) -> Code:
    """The WIDTH entries from `array[index]` on."""

    def generate(context: Code, builder: Code, signature: Code, values: Code) -> Code:
        lanes = signature.return_type
        data = builder.load(_address(context, builder, signature, values, lanes), align=8)
        if lanes == REAL:
            return data
        orders = (list(range(start, 2 * WIDTH, 2)) for start in (0, 1))
        return _join(builder, [_shuffle(builder, data, data, order) for order in orders])

    return (_widest(array.dtype)(array, index), generate) if _holds_lanes(array) else None


@intrinsic
def store(_: Code, array: Code, index: Code, value: Code) -> Code:
    """Write lanes from `array[index]` on. A real array takes complex lanes as (x, y) pairs."""

    def generate(context: Code, builder: Code, signature: Code, values: Code) -> None:
        real, imaginary = _both(_parts(context, builder, value, values[2]))
        order = [i + offset for i in range(WIDTH) for offset in (0, WIDTH)]
        lanes = _widest(array.dtype, value)
        data = _shuffle(builder, real, imaginary, order) if lanes == COMPLEX else real
        builder.store(data, _address(context, builder, signature, values, lanes), align=8)

    return (types.void(array, index, value), generate) if _holds_lanes(array) else None


# Lane by lane. Every argument may also be a scalar.


@intrinsic
def splat(_: Code, x: Code) -> Code:
    """The same number in every lane."""
    return _widest(x)(x), _on_parts(lambda builder, a: a)


@intrinsic
def numbered(_: Code, start: Code) -> Code:
    """start, start + 1, ..., as reals."""
    steps = ir.Constant(VECTOR, [float(i) for i in range(WIDTH)])
    return REAL(start), _on_parts(lambda builder, a: [builder.fadd(a[0], steps)])


@intrinsic
def real(_: Code, z: Code) -> Code:
    return REAL(z), _on_parts(lambda builder, a: a[:1])


@intrinsic
def imag(_: Code, z: Code) -> Code:
    return REAL(z), _on_parts(lambda builder, a: a[1:])


@intrinsic
def pair(_: Code, x: Code, y: Code) -> Code:
    """x + jy."""
    return COMPLEX(x, y), _on_parts(lambda builder, a, b: a + b)


@intrinsic
def conj(_: Code, z: Code) -> Code:
    return COMPLEX(z), _on_parts(lambda builder, a: [a[0], builder.fneg(a[1])])


@intrinsic
def dot(_: Code, u: Code, v: Code) -> Code:
    """Re(conj(u)·v): the scalar product of two vectors in the plane."""

    def emit(builder: Code, a: list[Code], b: list[Code]) -> list[Code]:
        terms = (builder.fmul(x, y, flags=_FUSED) for x, y in zip(a, b, strict=True))
        return [builder.fadd(*terms, flags=_FUSED)]

    return REAL(u, v), _on_parts(emit)


@intrinsic
def sqrt(_: Code, x: Code) -> Code:
    return REAL(x), _on_parts(lambda builder, a: [_llvm(builder, "sqrt", a[0])])


@intrinsic
def rint(_: Code, x: Code) -> Code:
    return REAL(x), _on_parts(lambda builder, a: [_llvm(builder, "rint", a[0])])


def _keep(symbol: str) -> Callable[..., Code]:
    return _on_parts(
        lambda builder, a, b: [
            builder.select(builder.fcmp_ordered(symbol, x, y), x, y)
            for x, y in zip(a, b, strict=True)
        ]
    )


@intrinsic
def minimum(_: Code, x: Code, y: Code) -> Code:
    """The lesser of each coordinate."""
    return _widest(x, y)(x, y), _keep("<")


@intrinsic
def maximum(_: Code, x: Code, y: Code) -> Code:
    """The greater of each coordinate."""
    return _widest(x, y)(x, y), _keep(">")


@intrinsic
def where(_: Code, mask: Code, x: Code, y: Code) -> Code:
    def emit(builder: Code, chosen: list[Code], a: list[Code], b: list[Code]) -> list[Code]:
        pairs = list(zip(_both(a), _both(b), strict=True))[: max(len(a), len(b))]
        return [builder.select(chosen[0], *options) for options in pairs]

    return _widest(x, y)(mask, x, y), _on_parts(emit)


# Across lanes


def _fold(combine: Callable[..., Code]) -> Callable[..., Code]:
    def generate(context: Code, builder: Code, signature: Code, values: Code) -> Code:
        results = []
        for part in _parts(context, builder, signature.args[0], values[0]):
            while (half := part.type.count // 2) > 0:
                halves = (list(range(start, start + half)) for start in (0, half))
                part = combine(builder, *(_shuffle(builder, part, part, h) for h in halves))
            results.append(builder.extract_element(part, _INT(0)))
        return results[0] if len(results) == 1 else cgutils.pack_struct(builder, results)

    return generate


@intrinsic
def total(_: Code, x: Code) -> Code:
    """The sum of the lanes."""
    scalar = types.complex128 if x == COMPLEX else types.float64
    return scalar(x), _fold(lambda builder, a, b: builder.fadd(a, b))


@intrinsic
def largest(_: Code, x: Code) -> Code:
    """The greatest lane."""
    return types.float64(x), _fold(
        lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b)
    )


@intrinsic
def bits(_: Code, mask: Code) -> Code:
    """An integer whose bit i is lane i of the mask."""

    def generate(context: Code, builder: Code, signature: Code, values: Code) -> Code:
        return builder.zext(builder.bitcast(values[0], ir.IntType(WIDTH)), ir.IntType(64))

    return types.int64(mask), generate
