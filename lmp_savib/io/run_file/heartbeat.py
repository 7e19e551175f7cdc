"""Keeps a lock file's time fresh, so that a job on another machine can tell a long cascade from a death."""

import contextlib
import os
import select
import sys
import threading
import time
from collections.abc import Callable


class Heartbeat:
    def __init__(self, descriptor: int, seconds: float) -> None:
        ended, self._end = os.pipe()
        started = bytearray(1)
        beat: Callable[[int, int, int, bytearray], None] = _beat
        if "numba" in sys.modules:  # as it is inside LAMMPS, which keeps Python's threads still between frames
            from .heartbeat_kernel import beat
        self._thread = threading.Thread(
            target=beat, args=(descriptor, ended, int(1000 * seconds), started), daemon=True
        )
        self._ended = ended
        self._thread.start()
        while not started[0] and self._thread.is_alive():
            time.sleep(1e-4)

    def stop(self) -> None:
        os.write(self._end, b".")
        self._thread.join(1)
        os.close(self._end)
        os.close(self._ended)


def _beat(descriptor: int, ended: int, milliseconds: int, started: bytearray) -> None:
    waiting = select.poll()
    waiting.register(ended, select.POLLIN)
    started[0] = 1
    while not waiting.poll(milliseconds):
        with contextlib.suppress(OSError):
            os.utime(descriptor)
