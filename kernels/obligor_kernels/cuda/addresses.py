"""Reading arrays through a table of their addresses.

A kernel has a fixed number of parameters, and a batch has any number of columns. With their
addresses in a table, a kernel reads the columns where they lie, and no launch has to stack them.
The caller must hold the arrays until the kernel is launched.
"""

import ctypes
from typing import Any

import numpy as np
from llvmlite import ir

from obligor_kernels.backend import Array
from obligor_kernels.cuda.runtime import device_function, intrinsic, on_gpu, types

WHOLE_TYPES = tuple(map(np.dtype, ("u1", "i2", "i4", "i8", "i1", "u2", "u4")))
_GLOBAL_MEMORY = 1  # NVVM's address space


def address_of(array: Array) -> int:
    """Return where a contiguous array starts."""
    interface = array.__cuda_array_interface__
    if interface["strides"] is not None:
        raise ValueError("an array that is read by its address must be contiguous")
    return int(interface["data"][0])


def whole_array(array: Array) -> tuple[int, int]:
    """Return the address of an array of integers, and the form that `whole_at` needs with it."""
    return address_of(array), WHOLE_TYPES.index(array.dtype)


def item_at(address: int, position: int, kind: Any) -> Any:
    """Return one item of the array of type `kind` that starts at `address`."""
    size = np.dtype(kind).itemsize
    return np.frombuffer(ctypes.string_at(int(address) + int(position) * size, size), kind)[0]


@on_gpu(item_at)
def _item_at(address: Any, position: Any, kind: Any) -> Any:
    item = kind.instance_type

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = ir.PointerType(context.get_value_type(item), _GLOBAL_MEMORY)
        return builder.load(builder.gep(builder.inttoptr(arguments[0], pointer), [arguments[1]]))

    load = intrinsic(lambda typing, address, position: (item(types.int64, types.int64), emit))
    return lambda address, position, kind: load(address, position)


@device_function
def whole_at(address: int, form: int, position: int) -> Any:
    """Return one item of an array whose type is `WHOLE_TYPES[form]`, as an int64."""
    if form == 0:
        return np.int64(item_at(address, position, np.uint8))
    if form == 1:
        return np.int64(item_at(address, position, np.int16))
    if form == 2:
        return np.int64(item_at(address, position, np.int32))
    if form == 3:
        return np.int64(item_at(address, position, np.int64))
    if form == 4:
        return np.int64(item_at(address, position, np.int8))
    if form == 5:
        return np.int64(item_at(address, position, np.uint16))
    return np.int64(item_at(address, position, np.uint32))


@device_function
def is_present(mask: int, position: int) -> bool:
    """Return a row's bit in a validity mask of Arrow's kind. The address 0 stands for no mask."""
    return bool(mask == 0 or (item_at(mask, position >> 3, np.uint8) >> (position & 7)) & 1)
