"""The heartbeat's loop in compiled form, which goes on while another thread holds Python's global lock."""

import select
from typing import Any

import numpy as np
from numba import types

from lmp_savib.core.compiling.kernels import kernel

_READABLE = select.POLLIN
_poll: Any = types.ExternalFunction("poll", types.intc(types.uintp, types.uintp, types.intc))
_futimens: Any = types.ExternalFunction("futimens", types.intc(types.intc, types.uintp))


@kernel
def beat(descriptor: int, stop_reader: int, milliseconds: int, started: bytearray) -> None:
    """Touch the file every so many ``milliseconds`` until the pipe ``stop_reader`` has a byte to read.

    ``started[0]`` is set to 1 as the loop begins.
    """
    waiting = np.zeros(2, np.int32)  # C's struct pollfd: an int descriptor, then the shorts "events" and "revents"
    waiting[0] = stop_reader
    waiting.view(np.int16)[2] = _READABLE
    started[0] = 1
    # The second test is always true. It keeps numba from freeing the array while poll holds its address.
    while _poll(waiting.ctypes.data, 1, milliseconds) <= 0 and waiting[0] == stop_reader:
        _futimens(descriptor, 0)  # a null pointer sets the file's times to now
