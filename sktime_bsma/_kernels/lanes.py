"""A Numba number type that holds `WIDTH` floats, one per model, in SIMD registers.

With it a kernel reads as the scalar algorithm and yet runs `WIDTH` models at once. Explicit
vectors need no inner loop for the compiler to vectorise, so they compile sooner and run faster.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.core.typeconv import Conversion
from numba.extending import (
    lower_builtin,
    lower_cast,
    models,
    register_model,
    type_callable,
)

# An intrinsic's first parameter is not passed by its callers, which Numba's annotations miss.
intrinsic: Callable[[Callable[..., Any]], Any] = extending.intrinsic

WIDTH = 16
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")

    def can_convert_from(self, context: Any, other: Any) -> Any:
        return Conversion.safe if isinstance(other, types.Float) else None


_LANES = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


@lower_cast(types.Float, _LanesType)
def _broadcast(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    first = builder.insert_element(_VECTOR(None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))


def _define_arithmetic(function: Callable[..., Any], instruction: str) -> None:
    @type_callable(function)
    def typing(context: Any) -> Any:
        return lambda left, right: _LANES if _LANES in (left, right) else None

    @lower_builtin(function, _LanesType, _LanesType)
    @lower_builtin(function, _LanesType, types.Float)
    @lower_builtin(function, types.Float, _LanesType)
    def lowering(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        operands = [context.cast(builder, value, kind, _LANES) for value, kind in pairs]
        return getattr(builder, instruction)(*operands, flags=["contract"])


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define_arithmetic(getattr(operator, _name), _instruction)
    _define_arithmetic(getattr(operator, "i" + _name), _instruction)


def _call(builder: Any, name: str, value: Any) -> Any:
    signature = ir.FunctionType(_VECTOR, [_VECTOR])
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.v{WIDTH}f64")
    return builder.call(function, [value])


def _exceeds(builder: Any, value: Any, bound: Any) -> Any:
    return builder.fcmp_unordered(">", _call(builder, "fabs", value), bound)


@intrinsic
def as_lanes(typing: Any, array: Any) -> Any:
    """View a C-contiguous float array as lanes; its last axis shrinks `WIDTH`-fold."""
    view_type = types.Array(_LANES, array.ndim, "C", aligned=False)

    def lowering(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        source = context.make_array(array)(context, builder, values[0])
        view = context.make_array(view_type)(context, builder)
        shape = cgutils.unpack_tuple(builder, source.shape)
        strides = cgutils.unpack_tuple(builder, source.strides)
        shape[-1] = builder.sdiv(shape[-1], shape[-1].type(WIDTH))
        strides[-1] = strides[-1].type(8 * WIDTH)
        data = builder.bitcast(source.data, view.data.type)
        context.populate_array(
            view,
            data=data,
            shape=shape,
            strides=strides,
            itemsize=strides[-1],
            meminfo=source.meminfo,
        )
        if context.enable_nrt:
            context.nrt.incref(builder, view_type, view._getvalue())
        return view._getvalue()

    return (view_type(array), lowering) if array.layout == "C" else None


@intrinsic
def at(typing: Any, index: Any) -> Any:
    """Mark an index as not negative, which spares the inner loops Python's wraparound."""
    return types.uint64(types.int64), lambda context, builder, signature, values: values[0]


@intrinsic
def lanes(typing: Any, value: Any) -> Any:
    """Repeat a float in every lane."""
    return _LANES(_LANES), lambda context, builder, signature, values: values[0]


@intrinsic
def sqrt(typing: Any, value: Any) -> Any:
    """Take the square root of each lane."""
    return _LANES(_LANES), lambda context, builder, _, values: _call(builder, "sqrt", values[0])


@intrinsic
def log(typing: Any, value: Any) -> Any:
    """Take the logarithm of each lane."""
    return _LANES(_LANES), lambda context, builder, _, values: _call(builder, "log", values[0])


@intrinsic
def absolute(typing: Any, value: Any) -> Any:
    """Take the size of each lane."""
    return _LANES(_LANES), lambda context, builder, _, values: _call(builder, "fabs", values[0])


@intrinsic
def minimum(typing: Any, left: Any, right: Any) -> Any:
    """Take the lesser in each lane."""

    def lowering(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", *values), *values)

    return _LANES(_LANES, _LANES), lowering


@intrinsic
def maximum(typing: Any, left: Any, right: Any) -> Any:
    """Take the greater in each lane."""

    def lowering(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *values), *values)

    return _LANES(_LANES, _LANES), lowering


@intrinsic
def unless_below(typing: Any, value: Any, bound: Any, otherwise: Any) -> Any:
    """Keep the lanes larger in size than `bound`, and replace the rest by `otherwise`."""

    def lowering(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(_exceeds(builder, values[0], values[1]), values[0], values[2])

    return _LANES(_LANES, _LANES, _LANES), lowering


@intrinsic
def nan_below(typing: Any, value: Any, bound: Any) -> Any:
    """Replace the lanes that are less than `bound` by NaN."""

    def lowering(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        nans = _VECTOR([float("nan")] * WIDTH)
        return builder.select(builder.fcmp_ordered("<", *values), nans, values[0])

    return _LANES(_LANES, _LANES), lowering


@intrinsic
def any_above(typing: Any, value: Any, bound: Any) -> Any:
    """Tell whether any lane is larger in size than `bound`, or is NaN."""

    def lowering(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = builder.bitcast(_exceeds(builder, *values), ir.IntType(WIDTH))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(_LANES, _LANES), lowering
