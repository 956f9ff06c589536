"""Row-by-row NumPy code as one kernel.

The function runs on stand-ins for its arrays, which write down each operation in C. Addresses and
real numbers go into a table, so a kernel is compiled once for all batches and all sizes of shock.
"""

import functools
import re
import struct
from collections.abc import Callable
from typing import Any

import cupy
import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from obligor_kernels.backend import Array
from obligor_kernels.cuda.runtime import THREADS, map_arrays

_TYPES = {"b1": "bool", "u1": "unsigned char", "i2": "short", "i4": "int", "i8": "long long"}
_TYPES |= {"f8": "double"}
_OPERATORS = {"add": "+", "subtract": "-", "multiply": "*", "divide": "/ (double)"}
_OPERATORS |= {"less": "<", "less_equal": "<=", "greater": ">", "greater_equal": ">="}
_OPERATORS |= {"equal": "==", "not_equal": "!=", "bitwise_and": "&", "bitwise_or": "|"}
_OPERATIONS = {name: f"{{0}} {sign} {{1}}" for name, sign in _OPERATORS.items()}
_OPERATIONS |= {name: f"{name}({{0}})" for name in ("isnan", "isinf", "exp", "log")}
_OPERATIONS |= {
    "positive": "{0}",
    "negative": "-{0}",
    "absolute": "abs({0})",
    "invert": "!{0}",  # of truth values only
    "where": "{0} ? {1} : {2}",
    "clip": "{0} < {1} ? {1} : {0} > {2} ? {2} : {0}",
}
_KERNEL = """extern "C" __global__ void {name}(const long long *__restrict__ table, long long rows) {{
for (long long row = blockIdx.x * blockDim.x + threadIdx.x; row < rows; row += gridDim.x * blockDim.x) {{
{body}
}} }}"""  # noqa: E501


def run_fused(function: Callable[..., Any], arguments: tuple[Any, ...], most_blocks: int) -> Any:
    program = _Program()
    traced = function(*map_arrays(program.given, arguments))
    results = map_arrays(program.result, traced, lambda value: isinstance(value, Traced))
    if program.has_stores and (rows := program.rows):
        name = re.sub(r"\W", "", f"fused_{function.__qualname__}")
        kernel = _compiled(_KERNEL.format(name=name, body="\n".join(program.lines)), name)
        blocks, table = min(-(-rows // THREADS), most_blocks), np.array(program.table, np.int64)
        kernel((blocks,), (THREADS,), (cupy.asarray(table), rows))
    return results


@functools.cache
def _compiled(source: str, name: str) -> Any:
    return cupy.RawKernel(source, name, ("--fmad=false",))  # which rounds as NumPy does


class _Program:
    def __init__(self) -> None:
        self.lines: list[str] = []
        self.table: list[int] = []
        self.rows, self.has_stores = 1, False

    def given(self, array: Array) -> "Traced | list[Traced]":
        if array.ndim > 1:
            return [Traced(self, array.dtype, array=row) for row in array]
        return Traced(self, array.dtype, array=array)

    def result(self, value: "Traced") -> Array:
        if value.array is None:
            value.array = cupy.empty(self.rows, value.dtype)
            self.store(value.array, value.name)
        return value.array

    def define(self, dtype: np.dtype[Any], expression: str) -> str:
        self.lines.append(f"const {_TYPES[dtype.str[1:]]} v{len(self.lines)} = {expression};")
        return f"v{len(self.lines) - 1}"

    def store(self, array: Array, name: str) -> None:
        self.lines.append(f"{self.own_cell(array)} = {name};")
        self.has_stores = True

    def own_cell(self, array: Array) -> str:
        """Return the code that reads the row's cell. An array of one value serves all rows."""
        if len(array) != 1:
            if self.rows not in (1, len(array)):
                raise ValueError(f"arrays of {self.rows} and of {len(array)} rows do not match")
            self.rows = len(array)
        return self.cell(array, "row")

    def cell(self, array: Array, index: str) -> str:
        step = array.strides[0] if len(array) > 1 else 0
        address = f"{self._entry(array.data.ptr)} + {index} * {self._entry(step)}"
        return f"*({_TYPES[array.dtype.str[1:]]} *)({address})"

    def operand(self, value: Any) -> str:
        if isinstance(value, Traced):
            return value.name
        if isinstance(value, float):
            [bits] = struct.unpack("q", struct.pack("d", value))
            return f"__longlong_as_double({self._entry(bits)})"
        if isinstance(value, int | np.integer | np.bool_):
            return f"({int(value)})"
        raise TypeError(f"a fused function met a {type(value).__name__} that it was not given")

    def _entry(self, word: int) -> str:
        self.table.append(word)
        return f"table[{len(self.table) - 1}]"


class Traced(NDArrayOperatorsMixin):
    """One row's value. `array` holds it, if it was given or is a result."""

    def __init__(self, program: _Program, dtype: Any, name: str = "", array: Array = None) -> None:
        self._program, self.dtype, self._name, self.array = program, np.dtype(dtype), name, array

    @property
    def name(self) -> str:
        if not self._name:
            self._name = self._program.define(self.dtype, self._program.own_cell(self.array))
        return self._name

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, out: Any = ()) -> Any:
        if method != "__call__" or (ufunc is np.invert and self.dtype != bool):
            return NotImplemented
        result = self._apply(ufunc, inputs)
        for target in out:
            target[...] = result
        return out[0] if out else result

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        if function is np.take:
            table, index = arguments
            return self._new(table.dtype, self._program.cell(table.array, index.name))
        if function is np.full_like:
            _, value, dtype = arguments
            self.name  # noqa: B018 (it says how many rows there are)
            return self._new(dtype, self._program.operand(value))
        return NotImplemented if options else self._apply(function, arguments)

    def __getitem__(self, nothing: tuple[()]) -> "Traced":
        """Return the value unchanged, for the `[()]` with which a formula's `where` ends."""
        return self

    def __setitem__(self, rows: Any, value: Any) -> None:
        value = value if rows is ... else self._apply(np.where, (rows, value, self))
        self._name = self._program.define(self.dtype, self._program.operand(value))
        if self.array is not None:
            self._program.store(self.array, self._name)

    def __bool__(self) -> bool:
        raise TypeError("a fused function cannot branch on its arrays: use np.where")

    def astype(self, dtype: Any) -> "Traced":
        return self._new(dtype, self.name)

    def _apply(self, function: Any, inputs: tuple[Any, ...]) -> "Traced":
        """Trace a call of `function`, and let NumPy decide the type of the result."""
        empty = (np.empty(0, each.dtype) if isinstance(each, Traced) else each for each in inputs)
        expression = _OPERATIONS[function.__name__].format(*map(self._program.operand, inputs))
        return self._new(function(*empty).dtype, expression)

    def _new(self, dtype: Any, expression: str) -> "Traced":
        return Traced(self._program, dtype, self._program.define(np.dtype(dtype), expression))
