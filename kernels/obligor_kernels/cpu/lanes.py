"""A SIMD vector as a numba type, with the operators of a number.

LLVM's loop vectoriser gives up on a loop that iterates to convergence, and avoids the widest
registers. Code on `Lanes` is vector code by construction, on AVX-512, AVX2 and NEON alike.
A plain number beside a vector takes the vector's type, so float32 formulas stay in float32.
"""

import operator
from collections.abc import Callable
from types import MappingProxyType
from typing import Any, TypeAlias

from llvmlite import binding, ir
from numba import config, types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, models, register_model

Typed: TypeAlias = tuple[Any, Callable[..., Any]]  # what an intrinsic gives: signature and emitter

# The only fast-math flag fuses a multiply with an add, so NaN and infinity keep their meaning.
FAST_MATH = ("contract",)
LONG_POLYNOMIAL = 8  # from this many terms on, a polynomial is evaluated in two chains


def _register_bytes() -> int:
    features = config.CPU_FEATURES
    if features is None:
        features = binding.get_host_cpu_features().flatten()
    if "+avx512f" in features:
        return 64
    return 32 if binding.get_process_triple().startswith("x86_64") else 16


# A vector spans several registers, whose independent work hides each other's latency.
VECTOR_BYTES = 4 * _register_bytes()
DOUBLES, SINGLES = VECTOR_BYTES // 8, VECTOR_BYTES // 4


class Lanes(types.Type):
    def __init__(self, dtype: types.Type, count: int) -> None:
        self.dtype, self.count = dtype, count
        super().__init__(f"Lanes({dtype} x {count})")

    def of(self, dtype: types.Type) -> "Lanes":
        return Lanes(dtype, self.count)


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        element = manager.lookup(lanes.dtype).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(element, lanes.count))


def spread(context: Any, builder: Any, value: Any, given: types.Type, lanes: Lanes) -> Any:
    """Emit `value` as `lanes`: a scalar is converted and repeated."""
    if isinstance(given, Lanes):
        return value
    vector = context.get_value_type(lanes)(ir.Undefined)
    scalar = context.cast(builder, value, given, lanes.dtype)
    first = builder.insert_element(vector, scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, vector, ir.VectorType(ir.IntType(32), lanes.count)(None))


def call_llvm(builder: Any, name: str, result: Any, arguments: list[Any], **options: Any) -> Any:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}")
    return builder.call(function, arguments, **options)


def llvm_suffix(vector: Any) -> str:
    return f"v{vector.count}{vector.element.intrinsic_name}"


def _shared_lanes(*operands: types.Type) -> Lanes | None:
    vectors = {operand for operand in operands if isinstance(operand, Lanes)}
    known = all(isinstance(operand, Lanes | types.Number | types.Boolean) for operand in operands)
    return vectors.pop() if len(vectors) == 1 and known else None


def _declare(function: Any, result: Callable[..., Lanes | None]) -> None:
    @infer_global(function)
    class Typing(AbstractTemplate):
        # So numba tries this template before its own dozens.
        metadata = MappingProxyType({"target": "cpu"})

        def generic(self, operands: Any, keywords: Any) -> Any:
            lanes = result(*operands)
            return None if lanes is None else lanes(*operands)


def _define_binary(function: Any, emit: Callable[..., Any], gives_mask: bool = False) -> None:
    def result(left: types.Type, right: types.Type) -> Lanes | None:
        lanes = _shared_lanes(left, right)
        return lanes.of(types.boolean) if lanes is not None and gives_mask else lanes

    _declare(function, result)

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lanes = _shared_lanes(*signature.args)
        assert lanes is not None
        left, right = (
            spread(context, builder, value, given, lanes)
            for value, given in zip(arguments, signature.args, strict=True)
        )
        return emit(builder, lanes.dtype, left, right)

    lower_builtin(function, Lanes, Lanes)(lower)
    for scalar in (types.Number, types.Boolean):
        lower_builtin(function, Lanes, scalar)(lower)
        lower_builtin(function, scalar, Lanes)(lower)


def _define_unary(function: Any, emit: Callable[..., Any]) -> None:
    _declare(function, lambda x: x if isinstance(x, Lanes) else None)
    lower_builtin(function, Lanes)(lambda context, builder, signature, xs: emit(builder, xs[0]))


def _instruction(on_floats: str | None, on_integers: str | None) -> Callable[..., Any]:
    def emit(builder: Any, dtype: types.Type, left: Any, right: Any) -> Any:
        if isinstance(dtype, types.Float):
            return getattr(builder, str(on_floats))(left, right, flags=FAST_MATH)
        return getattr(builder, str(on_integers))(left, right)

    return emit


def _comparison(symbol: str) -> Callable[..., Any]:
    def emit(builder: Any, dtype: types.Type, left: Any, right: Any) -> Any:
        if isinstance(dtype, types.Float):
            compare = builder.fcmp_unordered if symbol == "!=" else builder.fcmp_ordered
        else:
            compare = builder.icmp_signed
        return compare(symbol, left, right)

    return emit


for _name, _on_floats, _on_integers in [
    ("add", "fadd", "add"),
    ("sub", "fsub", "sub"),
    ("mul", "fmul", "mul"),
    ("truediv", "fdiv", None),
    ("and", None, "and_"),
    ("or", None, "or_"),
    ("xor", None, "xor"),
    ("lshift", None, "shl"),
    ("rshift", None, "lshr"),
]:
    for _form in (f"__{_name}__", f"__i{_name}__"):
        _define_binary(getattr(operator, _form), _instruction(_on_floats, _on_integers))
for _name, _symbol in {
    "lt": "<",
    "le": "<=",
    "gt": ">",
    "ge": ">=",
    "eq": "==",
    "ne": "!=",
}.items():
    _define_binary(getattr(operator, _name), _comparison(_symbol), gives_mask=True)
_define_unary(operator.neg, lambda builder, x: builder.fneg(x))
_define_unary(operator.invert, lambda builder, x: builder.not_(x))
_define_unary(
    abs, lambda builder, x: call_llvm(builder, f"fabs.{llvm_suffix(x.type)}", x.type, [x])
)


@intrinsic
def select(typing: Any, mask: Lanes, if_true: types.Type, if_false: types.Type) -> Typed:
    lanes = _shared_lanes(if_true, if_false) or mask.of(types.unliteral(if_true))

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        choices = (spread(context, builder, arguments[k], signature.args[k], lanes) for k in (1, 2))
        return builder.select(arguments[0], *choices)

    return lanes(mask, if_true, if_false), emit


@intrinsic
def zeros_like(typing: Any, x: Lanes) -> Typed:
    return x(x), lambda context, builder, signature, arguments: arguments[0].type(None)


@intrinsic
def any_set(typing: Any, mask: Lanes) -> Typed:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(arguments[0], ir.IntType(mask.count))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(mask), emit


@intrinsic
def as_bits(typing: Any, mask: Lanes) -> Typed:
    """Return the mask as the bits of an integer, with the first lane as the lowest bit."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.zext(builder.bitcast(arguments[0], ir.IntType(mask.count)), ir.IntType(64))

    return types.int64(mask), emit


@intrinsic
def first_set(typing: Any, mask: Lanes) -> Typed:
    """Return the index of the first true lane, or the number of lanes if none is true."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(arguments[0], ir.IntType(mask.count))
        return builder.zext(builder.cttz(bits, ir.IntType(1)(0)), ir.IntType(64))

    return types.int64(mask), emit


@intrinsic
def count_set(typing: Any, mask: Lanes) -> Typed:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(arguments[0], ir.IntType(mask.count))
        return builder.zext(builder.ctpop(bits), ir.IntType(64))

    return types.int64(mask), emit


@intrinsic
def lane_numbers(typing: Any, x: Lanes) -> Typed:
    """Return the vector 0, 1, 2 and so on, with as many lanes as `x`."""
    numbers = ir.VectorType(ir.IntType(64), x.count)(list(range(x.count)))
    return x.of(types.int64)(x), lambda context, builder, signature, arguments: numbers


def _across_lanes(combine: Callable[[Any, Any, Any], Any]) -> Any:
    """Return an intrinsic that reduces a vector to one number with `combine`.

    The vector is folded in halves, so the order of operations is the same on every machine.
    """

    def fold(typing: Any, x: Lanes) -> Typed:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            vector, count = arguments[0], x.count
            while count > 1:
                count //= 2
                half = ir.VectorType(ir.IntType(32), count)
                low, high = (half(list(range(at, at + count))) for at in (0, count))
                halves = (builder.shuffle_vector(vector, vector, part) for part in (low, high))
                vector = combine(builder, *halves)
            return builder.extract_element(vector, ir.IntType(32)(0))

        return x.dtype(x), emit

    return intrinsic(fold)


lane_sum = _across_lanes(lambda builder, a, b: builder.fadd(a, b))
lane_max = _across_lanes(
    lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b)
)


@intrinsic
def square_root(typing: Any, x: Lanes) -> Typed:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = arguments[0].type
        return call_llvm(builder, f"sqrt.{llvm_suffix(vector)}", vector, list(arguments))

    return x(x), emit


@intrinsic
def polynomial(typing: Any, x: Lanes, coefficients: types.UniTuple) -> Typed:
    """Evaluate a polynomial by Horner's rule, unrolled.

    The lowest power's coefficient comes first. A long polynomial is split into its even and its odd
    terms, as two chains hide each other's latency.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def horner(terms: list[Any], at: Any) -> Any:
            *lower, total = terms
            for term in reversed(lower):
                total = builder.fadd(
                    builder.fmul(total, at, flags=FAST_MATH), term, flags=FAST_MATH
                )
            return total

        at, values = arguments[0], cgutils.unpack_tuple(builder, arguments[1])
        terms = [spread(context, builder, value, coefficients.dtype, x) for value in values]
        if len(terms) < LONG_POLYNOMIAL:
            return horner(terms, at)
        square = builder.fmul(at, at)
        return horner([horner(terms[::2], square), horner(terms[1::2], square)], at)

    return x(x, coefficients), emit


@intrinsic
def reinterpret(typing: Any, x: Lanes) -> Typed:
    """Return the same bits as integers if they were floats, and as floats if they were integers."""
    kind = "int" if isinstance(x.dtype, types.Float) else "float"
    result = x.of(getattr(types, f"{kind}{x.dtype.bitwidth}"))

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(result))

    return result(x), emit


def emit_conversion(context: Any, builder: Any, value: Any, given: Lanes, wanted: Lanes) -> Any:
    source, target = given.dtype, wanted.dtype
    if source == target:
        return value
    widens = target.bitwidth > source.bitwidth
    if isinstance(source, types.Float):
        resize = builder.fpext if widens else builder.fptrunc
        instruction = resize if isinstance(target, types.Float) else builder.fptosi
    else:
        resize = builder.zext if widens else builder.trunc
        instruction = builder.sitofp if isinstance(target, types.Float) else resize
    return instruction(value, context.get_value_type(wanted))


@intrinsic
def convert(typing: Any, x: Lanes, dtype: types.NumberClass) -> Typed:
    result = x.of(dtype.instance_type)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return emit_conversion(context, builder, arguments[0], x, result)

    return result(x, dtype), emit
