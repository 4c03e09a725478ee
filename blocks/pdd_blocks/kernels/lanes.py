"""`Lanes`: a few neighbours in a row of a complex matrix, held in one vector register.

LLVM does not vectorise a sum that it may not reorder, so `products` and `small` say how. These
are LLVM's own vectors, which it translates for any processor. Matrices must be C-contiguous.
"""

from typing import Any

from llvmlite import binding, ir
from numba import config, types
from numba.extending import intrinsic, models, register_model


def _features() -> list[str]:
    """Of the processor that numba compiles for. A wrong guess would only cost speed."""
    if config.CPU_FEATURES is not None:
        return str(config.CPU_FEATURES).split(",")
    try:
        return str(binding.get_host_cpu_features().flatten()).split(",")
    except RuntimeError:
        return []


_FEATURES = _features()

WIDTH = 4 if "+avx512f" in _FEATURES else 2 if "+avx" in _FEATURES else 1
"""Complex numbers to a register."""

_PARTS = 2 * WIDTH
_VECTOR = ir.VectorType(ir.DoubleType(), _PARTS)
_ZERO = _VECTOR([0.0] * _PARTS)
_INDEX = ir.IntType(32)


class _Lanes(types.Type):  # type: ignore[misc]
    """Real and imaginary parts in turn, as in memory."""


@register_model(_Lanes)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_LANES = _Lanes("Lanes")


def _zero(typing: Any) -> Any:
    """Lanes of zeros."""
    return _LANES(), lambda *_: _ZERO


def _load(typing: Any, a: Any, i: Any, j: Any) -> Any:
    """a[i, j : j + WIDTH], with zeros beyond the end of the row."""
    return (_LANES(a, types.intp, types.intp), _loading(_in_row)) if _is_matrix(a) else None


def _store(typing: Any, a: Any, i: Any, j: Any, x: Any) -> Any:
    """a[i, j : j + WIDTH] = x, as far as the row goes."""
    signature = types.none(a, types.intp, types.intp, _LANES)
    return (signature, _storing(_in_row)) if _is_matrix(a) and a.mutable else None


def _load_parts(typing: Any, a: Any, n: Any) -> Any:
    """From the n-th on, the real numbers that make up a real or complex array of any shape."""
    return (_LANES(a, types.intp), _loading(_in_parts)) if _has_parts(a) else None


def _store_parts(typing: Any, a: Any, n: Any, x: Any) -> Any:
    """Overwrite them, as far as the array goes."""
    signature = types.none(a, types.intp, _LANES)
    return (signature, _storing(_in_parts)) if _has_parts(a) and a.mutable else None


def _add_times(typing: Any, x: Any, factor: Any, y: Any) -> Any:
    """x + factor y, part by part. The factor is a real number, or lanes."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        times = values[1] if factor == _LANES else _spread(builder, values[1])
        return _call(builder, "fmuladd", _VECTOR, times, values[2], values[0])

    return _LANES(_LANES, factor if factor == _LANES else types.float64, _LANES), build


def _times_i(typing: Any, x: Any) -> Any:
    """i x."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        order = [n - 1 if n % 2 else _PARTS + n + 1 for n in range(_PARTS)]
        return builder.shuffle_vector(values[0], builder.fneg(values[0]), _indices(order))

    return _LANES(_LANES), build


def _total(typing: Any, real: Any, imaginary: Any) -> Any:
    """The complex number made of the sums of all parts of `real`, and of `imaginary`."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def folded(x: Any, y: Any, first: list[int], second: list[int]) -> Any:
            halves = (builder.shuffle_vector(x, y, _indices(half)) for half in (first, second))
            return builder.fadd(*halves)

        evens = [n + other for n in range(0, _PARTS, 2) for other in (0, _PARTS)]
        x = folded(values[0], values[1], evens, [n + 1 for n in evens])
        while (half := x.type.count // 2) > 1:
            x = folded(x, x, list(range(half)), list(range(half, 2 * half)))
        number = ir.LiteralStructType([_VECTOR.element] * 2)(ir.Undefined)
        for n in (0, 1):
            number = builder.insert_value(number, builder.extract_element(x, _INDEX(n)), n)
        return number

    return types.complex128(_LANES, _LANES), build


zero, load, store, load_parts, store_parts, add_times, times_i, total = map(
    intrinsic, (_zero, _load, _store, _load_parts, _store_parts, _add_times, _times_i, _total)
)


def _is_matrix(a: Any) -> bool:
    return bool((a.dtype, a.ndim, a.layout) == (types.complex128, 2, "C"))


def _has_parts(a: Any) -> bool:
    return bool(a.layout == "C" and a.dtype in (types.float64, types.complex128))


def _loading(place: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        array = context.make_array(signature.args[0])(context, builder, values[0])
        address, mask = place(builder, array, *values[1:])
        return _call(builder, "masked.load", _VECTOR, address, _INDEX(8), mask, _ZERO)

    return build


def _storing(place: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        array = context.make_array(signature.args[0])(context, builder, values[0])
        address, mask = place(builder, array, *values[1:-1])
        _call(builder, "masked.store", ir.VoidType(), values[-1], address, _INDEX(8), mask)

    return build


def _in_row(builder: Any, array: Any, i: Any, j: Any) -> tuple[Any, Any]:
    columns = builder.extract_value(array.shape, 1)
    return _place(builder, builder.gep(array.data, [builder.mul(i, columns)]), j, columns, 2)


def _in_parts(builder: Any, array: Any, n: Any) -> tuple[Any, Any]:
    count = builder.mul(array.nitems, builder.lshr(array.itemsize, n.type(3)))
    return _place(builder, builder.bitcast(array.data, _VECTOR.element.as_pointer()), n, count, 1)


def _place(builder: Any, first: Any, n: Any, count: Any, parts: int) -> tuple[Any, Any]:
    """The address of the n-th of `count` numbers of so many parts, and the lanes that they fill."""
    left = _spread(builder, builder.sub(count, n))
    mask = builder.icmp_signed("<", left.type([part // parts for part in range(_PARTS)]), left)
    return builder.bitcast(builder.gep(first, [n]), _VECTOR.as_pointer()), mask


def _spread(builder: Any, number: Any) -> Any:
    first = builder.insert_element(ir.VectorType(number.type, _PARTS)(None), number, _INDEX(0))
    return builder.shuffle_vector(first, first, _indices([0] * _PARTS))


def _indices(order: list[int]) -> Any:
    return ir.VectorType(_INDEX, len(order))(order)


def _call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    kind = ir.FunctionType(result, [value.type for value in values])
    name = f"llvm.{name}.v{_PARTS}f64" + ".p0" * name.startswith("masked")
    declared = builder.module.globals.get(name) or ir.Function(builder.module, kind, name)
    return builder.call(declared, values)
