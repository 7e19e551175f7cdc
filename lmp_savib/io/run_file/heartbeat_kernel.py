"""The heartbeat's loop without Python's global lock."""

import select
from typing import Any

import numpy as np
from numba import types

from lmp_savib.core.compiling.kernels import kernel

_READABLE = select.POLLIN
_poll: Any = types.ExternalFunction("poll", types.intc(types.uintp, types.uintp, types.intc))
_futimens: Any = types.ExternalFunction("futimens", types.intc(types.intc, types.uintp))


@kernel
def beat(descriptor: int, ended: int, milliseconds: int, started: bytearray) -> None:
    waiting = np.zeros(2, np.int32)  # a struct pollfd
    waiting[0], waiting.view(np.int16)[2] = ended, _READABLE
    started[0] = 1
    while _poll(waiting.ctypes.data, 1, milliseconds) <= 0 and waiting[0] == ended:  # the test keeps the array alive
        _futimens(descriptor, 0)
