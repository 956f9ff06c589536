"""What we assume of RAPIDS, each with the place in the installed library that says so.

The stand-ins in tests/support follow these places. If a new release drops one of the phrases, read
what it says now, and then correct both our code and the stand-in.
"""

import mmap
import sysconfig
from pathlib import Path

import pytest

pytestmark = pytest.mark.rapids
CUDF, RMM = "libcudf/include/cudf", "librmm/include/rmm"
BUILT = "libcudf/lib64/libcudf.so"

ASSUMPTIONS = {
    # Streams and memory
    "without a stream, pylibcudf uses the default one": (
        "pylibcudf/utils.pyx",
        "CUDF_DEFAULT_STREAM = DEFAULT_STREAM",
    ),
    "pylibcudf takes any object with __cuda_stream__": (
        "pylibcudf/utils.pyx",
        "return Stream(stream)  # Handles __cuda_stream__ protocol",
    ),
    "pylibcudf does not wait for an array's stream": (
        "pylibcudf/gpumemoryview.pyx",
        "TODO: Need to synchronize on stream if present in cai",
    ),
    "a column holds the array that it wraps": ("pylibcudf/gpumemoryview.pyx", "self.obj = obj"),
    "a buffer is freed on the stream that made it": (
        f"{RMM}/device_buffer.hpp",
        "using the stream most recently passed to any of this device buffer's",
    ),
    "a pool hands freed memory out again on that stream": (
        f"{RMM}/mr/detail/stream_ordered_memory_resource.hpp",
        "stream_free_blocks_[stream_event].insert(block);",
    ),
    "to_cupy gives a view of cuDF's own memory": (
        "cudf/core/frame.py",
        "return cupy.asarray(col, dtype=final_dtype).reshape((-1, 1))",
    ),
    "cuML works on a stream of its own": ("cuml/internals/outputs.py", "with Stream.ptds:"),
    # Pools
    "a pool's size includes what is in use": (
        f"{RMM}/mr/pool_memory_resource.hpp",
        "Includes allocated as well as free memory.",
    ),
    "a pool's sizes are multiples of 256": (
        "librmm/lib64/librmm.so",
        "Initial pool size required to be a multiple of 256 bytes",
    ),
    "RMM has no pool by default": (
        "rmm/pylibrmm/memory_resource/_memory_resource.pyx",
        "defaultdict(CudaMemoryResource)",
    ),
    "reinitialize would spoil the caller's arrays": (
        "rmm/rmm.py",
        "from a previous initialization of RMM is undefined behavior",
    ),
    "RMM allocates for CuPy on CuPy's current stream": (
        "rmm/allocators/cupy.py",
        "stream = Stream(obj=cupy.cuda.get_current_stream())",
    ),
    "importing cudf points CuPy at RMM": (
        "cudf/__init__.py",
        "cupy.cuda.set_allocator(rmm_cupy_allocator)",
    ),
    "importing cuml does so too": ("cuml/__init__.py", "cp.cuda.set_allocator(rmm_cupy_allocator)"),
    # Errors
    "libcudf's errors come in many classes": (
        "pylibcudf/exception_handler.pxd",
        "PyExc_OverflowError",
    ),
    "libcudf's CUDA errors say so": (f"{CUDF}/utilities/error.hpp", "CUDA error encountered at: "),
    "RMM's CUDA errors say so": (f"{RMM}/detail/error.hpp", "CUDA error at: "),
    "a missing file fails before the reader": (
        "pylibcudf/io/types.pyx",
        "raise FileNotFoundError(",
    ),
    # Columns
    "a slice shares its parent's data": ("pylibcudf/column.pyx", "owner._data,"),
    "a slice shares its parent's mask": ("pylibcudf/column.pyx", "owner._mask,"),
    "a slice of text has all of its parent's characters": (
        f"{CUDF}/strings/strings_column_view.hpp",
        "does not reflect a sliced parent column",
    ),
    "the offsets of text are its one child": (
        "pylibcudf/column.pyx",
        "String columns have have 1 child column of offsets.",
    ),
    "offsets may have 64 bits": (
        "pylibcudf/column.pyx",
        "self.child(0).type().id() == type_id.INT64",
    ),
    "empty text may have no offsets": (
        f"{CUDF}/strings/strings_column_view.hpp",
        "if this is an empty column",
    ),
    "a mask is padded": (f"{CUDF}/null_mask.hpp", "requires a 64B padding"),
    "a bare array is refused as data": ("pylibcudf/column.pyx", "data must satisfy Span protocol"),
    "a wrapped array must be contiguous": ("pylibcudf/column.pyx", "Data must be C-contiguous"),
    "float16 is refused": ("pylibcudf/gpumemoryview.pyx", "Unsupported dtype"),
    "not every Arrow type is libcudf's": (
        "pylibcudf/types.pyx",
        "Unable to convert {obj} to cudf datatype",
    ),
    "decimals come down with precision 38": (f"{CUDF}/interop.hpp", "decimal128 of precision 38"),
    "gather refuses nulls": (f"{CUDF}/copying.hpp", "if gather_map contains null values."),
    "slice refuses a start after the stop": (
        f"{CUDF}/copying.hpp",
        "When the values in the pair are strictly decreasing",
    ),
    "cast refuses text": (f"{CUDF}/unary.hpp", "Supports only fixed-width types."),
    "cast refuses times": (BUILT, "Timestamps cannot be converted to numeric"),
    "only floats have NaNs to turn into nulls": (BUILT, "Input must be a floating point type"),
    "encode numbers from 0": (f"{CUDF}/transform.hpp", "are integers in the range [0, n)"),
    # Parquet
    "the reader's limit on memory is soft": (f"{CUDF}/io/parquet.hpp", "pass_read_limit is a hint"),
    "a chunk may be empty": (
        f"{CUDF}/io/parquet.hpp",
        "An empty table will be returned if the given file is empty",
    ),
    "row groups do not go with skip_rows": (
        BUILT,
        "row_groups can't be set along with skip_rows and num_rows",
    ),
    "a dot in a name makes a path": (f"{CUDF}/io/parquet.hpp", "use dot notation"),
    "dictionaries are decoded": (f"{CUDF}/io/parquet.hpp", "bool _output_dict_columns = false;"),
    "pandas' index is added by default": (
        f"{CUDF}/io/parquet.hpp",
        "bool _use_pandas_metadata = true;",
    ),
    "decimals keep their scale": (
        f"{CUDF}/io/parquet.hpp",
        "The scale of each column is preserved from the file",
    ),
    "one setting puts all times in UTC": (
        f"{CUDF}/io/parquet.hpp",
        "bool _write_timestamps_as_UTC = true;",
    ),
    "the writer stores no Arrow schema": (
        f"{CUDF}/io/parquet.hpp",
        "bool _write_arrow_schema = false;",
    ),
    # cuML
    "the larger class is +1": ("cuml/svm/svc.py", "y = cp.array([-1, 1], dtype=X.dtype).take(y)"),
    "the cache is in MiB": ("cuml/svm/svc.py", "Size of the kernel cache during training in MiB"),
}


@pytest.mark.parametrize("assumption", ASSUMPTIONS)
def test_the_library_says_so(assumption):
    name, phrase = ASSUMPTIONS[assumption]
    with (
        Path(sysconfig.get_path("platlib"), name).open("rb") as file,
        mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content,
    ):
        assert content.find(phrase.encode()) >= 0
