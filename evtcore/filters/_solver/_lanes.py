"""Eight numbers that a kernel treats as one, so that it runs on vector instructions.

A recursion through a window is slow because each day waits for the one before. Cut into eight
stretches, one to a lane, the window takes an eighth of the steps. Kernels combine lanes with each
other and with floats by `+ - * /`. Every operation is written out, in a fixed order, so rounding
depends on neither the compiler nor the processor.

Lanes are kept in contiguous arrays of shape (rows, steps, LANES), and no index is checked. numba's
cache does not notice edits here: delete `__pycache__` after one.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable

LANES = 8
Lanes = Any

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_BITS = ir.VectorType(ir.IntType(64), LANES)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_LANES, _FLOAT, _INDEX, _ARRAY = _LanesType(), types.float64, types.intp, types.float64[:, :, ::1]


def _define(name: Any, result: Any, kinds: tuple[Any, ...], generate: Callable[..., Any]) -> None:
    """Let kernels call `name` with exactly these types, as the code that `generate` emits."""

    def typer(*given: Any) -> Any:
        return result if tuple(map(types.unliteral, given)) == kinds else None

    # numba reads the number of arguments from the typer's signature.
    fixed: list[Callable[..., Any]] = [
        lambda a: typer(a),
        lambda a, b: typer(a, b),
        lambda a, b, c: typer(a, b, c),
        lambda a, b, c, d: typer(a, b, c, d),
    ]
    type_callable(name)(lambda _: fixed[len(kinds) - 1])

    @lower_builtin(name, *kinds)
    def lower(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        values = [
            context.make_array(kind)(context, builder, value) if kind == _ARRAY else value
            for kind, value in zip(kinds, arguments, strict=True)
        ]
        made = generate(builder, *values)
        return context.get_dummy_value() if result == types.none else made


def _operation(result: Any, *kinds: Any) -> Callable[[Callable[..., Any]], Any]:
    """Turn a generator of code into a function for kernels, which call it without the builder."""

    def register(generate: Callable[..., Any]) -> Any:
        _define(generate, result, kinds, generate)
        return generate

    return register


def _split(builder: Any, lanes: Any) -> list[Any]:
    return [builder.extract_element(lanes, ir.IntType(32)(lane)) for lane in range(LANES)]


def _joined(builder: Any, numbers: list[Any]) -> Any:
    lanes = _VECTOR(ir.Undefined)
    for lane, number in enumerate(numbers):
        lanes = builder.insert_element(lanes, number, ir.IntType(32)(lane))
    return lanes


def _address(builder: Any, array: Any, row: Any, step: Any) -> Any:
    index = builder.add(builder.mul(row, builder.extract_value(array.shape, 1)), step)
    return builder.gep(builder.bitcast(array.data, _VECTOR.as_pointer()), [index])


def _folded(builder: Any, lanes: Any, combine: Callable[[Any, Any], Any]) -> Any:
    numbers = _split(builder, lanes)
    while half := len(numbers) // 2:
        numbers = [combine(numbers[i], numbers[half + i]) for i in range(half)]
    return numbers[0]


def _starts(builder: Any, ends: list[Any], first: Any, decay: Any) -> list[Any]:
    starts = [first]
    for end in ends[:-1]:
        starts.append(builder.fadd(end, builder.fmul(decay, starts[-1])))
    return starts


@_operation(_LANES, _FLOAT)
def spread(builder: Any, number: Any) -> Any:
    """Return the number in every lane."""
    return _joined(builder, [number] * LANES)


@_operation(_LANES, _ARRAY, _INDEX, _INDEX)
def load(builder: Any, array: Any, row: Any, step: Any) -> Any:
    """Return array[row, step]."""
    return builder.load(_address(builder, array, row, step), align=8)


@_operation(types.none, _ARRAY, _INDEX, _INDEX, _LANES)
def store(builder: Any, array: Any, row: Any, step: Any, lanes: Any) -> None:
    """Set array[row, step]."""
    builder.store(lanes, _address(builder, array, row, step), align=8)


@_operation(types.none, _ARRAY, _INDEX, _INDEX, _LANES)
def add_to(builder: Any, array: Any, row: Any, step: Any, lanes: Any) -> None:
    """Add to array[row, step]."""
    store(builder, array, row, step, builder.fadd(load(builder, array, row, step), lanes))


@_operation(_LANES, _LANES, _FLOAT, _FLOAT)
def by_sign(builder: Any, lanes: Any, if_negative: Any, otherwise: Any) -> Any:
    """Choose one of two numbers in each lane. Zero is not negative."""
    negative = builder.fcmp_ordered("<", lanes, _VECTOR(0.0))
    return builder.select(negative, spread(builder, if_negative), spread(builder, otherwise))


@_operation(_LANES, _LANES)
def absolute(builder: Any, lanes: Any) -> Any:
    """Return each lane's absolute value."""
    return builder.bitcast(builder.and_(builder.bitcast(lanes, _BITS), _BITS(2**63 - 1)), _VECTOR)


@_operation(_LANES, _LANES)
def exponent(builder: Any, lanes: Any) -> Any:
    """Return floor(log2) of positive lanes."""
    biased = builder.lshr(builder.bitcast(lanes, _BITS), _BITS(52))
    small = builder.trunc(builder.sub(biased, _BITS(1023)), ir.VectorType(ir.IntType(32), LANES))
    return builder.sitofp(small, _VECTOR)


@_operation(_LANES, _LANES)
def mantissa(builder: Any, lanes: Any) -> Any:
    """Return positive lanes divided by 2 ** exponent, or NaN where they are not finite."""
    fraction = builder.and_(builder.bitcast(lanes, _BITS), _BITS(2**52 - 1))
    scaled = builder.bitcast(builder.or_(fraction, _BITS(1023 << 52)), _VECTOR)
    return builder.fadd(scaled, builder.fsub(lanes, lanes))


@_operation(_FLOAT, _LANES)
def total(builder: Any, lanes: Any) -> Any:
    """Return the sum of the lanes."""
    return _folded(builder, lanes, builder.fadd)


@_operation(_FLOAT, _LANES)
def product(builder: Any, lanes: Any) -> Any:
    """Return the product of the lanes."""
    return _folded(builder, lanes, builder.fmul)


@_operation(_LANES, _LANES, _FLOAT, _FLOAT)
def carried_forward(builder: Any, ends: Any, first: Any, decay: Any) -> Any:
    """Return the value with which a linear recursion enters each stretch.

    `ends` are the values that it reaches when each stretch starts from zero, `first` enters the
    first stretch, and `decay` is the share of a starting value that is left after a stretch.
    """
    return _joined(builder, _starts(builder, _split(builder, ends), first, decay))


@_operation(_LANES, _LANES, _FLOAT, _FLOAT)
def carried_back(builder: Any, ends: Any, last: Any, decay: Any) -> Any:
    """Do the same for a recursion that runs from the last stretch to the first."""
    return _joined(builder, _starts(builder, _split(builder, ends)[::-1], last, decay)[::-1])


def _define_arithmetic(instruction: str, *operators: Any) -> None:
    def generate(builder: Any, *operands: Any) -> Any:
        both = [each if each.type == _VECTOR else spread(builder, each) for each in operands]
        return getattr(builder, instruction)(*both)

    for name in operators:
        for kinds in ((_LANES, _LANES), (_LANES, _FLOAT), (_FLOAT, _LANES)):
            _define(name, _LANES, kinds, generate)


_define_arithmetic("fadd", operator.add, operator.iadd)
_define_arithmetic("fsub", operator.sub, operator.isub)
_define_arithmetic("fmul", operator.mul, operator.imul)
_define_arithmetic("fdiv", operator.truediv)
