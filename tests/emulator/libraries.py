"""Thrust and cuBLAS are machine code, so NumPy does their work. A call counts as one launch.

Each function here returns the address of the array that it has written.
"""

import ctypes
import math

import numpy as np

from tests.emulator.runtime import current_stream

GEMM_TYPES = {0: np.float32, 1: np.float64}


def stand_in(device):
    from cupy.cuda import thrust
    from cupy_backends.cuda.libs import cublas

    def launched(function):
        def call(*arguments):
            device.count("launches")
            with device.lock:
                device.streams.catch_up(stream := current_stream())
                output = function(*arguments)
                given = device.allocations(*(each for each in arguments if isinstance(each, int)))
                device.streams.run(stream, function.__name__, given, device.allocations(output))

        return call

    thrust.sort, thrust.argsort = launched(_sort), launched(_argsort)
    cublas.create = lambda: 1
    cublas.getMathMode = cublas.getPointerMode = lambda handle: 0
    cublas.destroy = cublas.setStream = cublas.setMathMode = cublas.setPointerMode = lambda *_: None
    cublas.gemmEx, cublas.sgemmEx = launched(_gemm_ex), launched(_gemm_ex)
    cublas.gemmStridedBatchedEx = launched(_batched_gemm)
    cublas.sgemm, cublas.dgemm = (launched(_typed_gemm(code)) for code in GEMM_TYPES)


def _array(address, dtype, shape):
    size = math.prod(shape) * np.dtype(dtype).itemsize
    return np.frombuffer((ctypes.c_char * size).from_address(address), dtype).reshape(shape)


def _sort(dtype, values, keys, shape, descending=False):  # CuPy 14.3 passes the last argument
    assert not descending, "no kernel of ours sorts that way"
    _array(values, dtype, shape).sort()
    return values


def _argsort(dtype, order, values, keys, shape, descending=False):
    assert not descending, "no kernel of ours sorts that way"
    _array(order, np.int64, shape)[...] = _array(values, dtype, shape).argsort(kind="stable")
    return order


def _matrices(address, code, lead, stride, count, rows, columns, transposed=False):
    """Return a view of matrices that are stored as BLAS has them, column by column."""
    stored = (columns, rows) if transposed else (rows, columns)
    first = _array(address, GEMM_TYPES[code], [1])
    steps = first.itemsize * np.array([stride, 1, lead])
    matrices = np.lib.stride_tricks.as_strided(first, (count, *stored), steps)
    return matrices.mT if transposed else matrices


def _batched_gemm(handle, turn_a, turn_b, m, n, k, alpha, *rest):
    """Multiply matrices. CuPy's alpha is always 1, and its beta 0."""
    a, b, c, count = rest[:4], rest[4:8], rest[9:13], rest[13]
    product = _matrices(*a, count, m, k, turn_a) @ _matrices(*b, count, k, n, turn_b)
    _matrices(*c, count, m, n)[...] = product
    return c[0]


def _gemm_ex(*arguments):
    head, a, b, c = arguments[:7], arguments[7:10], arguments[10:13], arguments[14:17]
    return _batched_gemm(*head, *a, 0, *b, 0, None, *c, 0, 1)


def _typed_gemm(code):
    def gemm(*arguments):
        *head, a, lead_a, b, lead_b, beta, c, lead_c = arguments
        return _gemm_ex(*head, a, code, lead_a, b, code, lead_b, beta, c, code, lead_c)

    return gemm
