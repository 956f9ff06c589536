import os

# The stream that the `cuda` tests run on: "default", "per-thread" or "own".
STREAM = os.environ.get("OBLIGOR_TEST_STREAM", "default")
assert STREAM in ("default", "per-thread", "own"), STREAM

if STREAM == "per-thread":  # before anything imports CuPy
    os.environ.update(CUPY_CUDA_PER_THREAD_DEFAULT_STREAM="1", CUDF_PER_THREAD_STREAM="1")
if os.environ.get("OBLIGOR_EMULATE"):  # before anything imports numba
    from tests import emulator

    emulator.install()
