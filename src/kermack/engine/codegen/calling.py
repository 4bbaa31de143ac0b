"""What the callers of compiled kernels share: the number of SIMD lanes, addresses, and the flag that cancels."""

import ctypes
from typing import Any

LANES = 8
"""The runs that a batched kernel advances together, one in each element of a vector."""

Flag = ctypes.c_int64
"""A flag that a running kernel polls. Another thread sets it to 1 to cancel the call."""

_first_byte = ctypes.c_char.from_buffer


def address(array: Any) -> int:
    """The address of the data of a contiguous, writable array."""
    # Several times quicker than `array.ctypes`, which shows in a run of twenty microseconds.
    return ctypes.addressof(_first_byte(array))
