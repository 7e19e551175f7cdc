"""A thread that keeps touching a lock file, so that a job on another machine can tell a long cascade from a death."""

import contextlib
import os
import select
import sys
import threading
import time
from collections.abc import Callable

_START_POLL_SECONDS = 1e-4  # between two looks at whether the thread has reached its loop
_STOP_WAIT_SECONDS = 1  # the longest wait for the thread to end, as when it hangs on a network file system


class Heartbeat:
    """A heartbeat is a thread that touches the open file ``descriptor`` every so many ``seconds``."""

    def __init__(self, descriptor: int, seconds: float) -> None:
        self._stop_reader, self._stop_writer = os.pipe()  # a byte in this pipe wakes the thread and ends it
        started = bytearray(1)
        beat: Callable[[int, int, int, bytearray], None] = _beat
        # Inside LAMMPS, Python's threads stand still between frames, so a compiled loop is needed.
        if "numba" in sys.modules:
            from .heartbeat_kernel import beat
        arguments = (descriptor, self._stop_reader, int(1000 * seconds), started)
        self._thread = threading.Thread(target=beat, args=arguments, daemon=True)
        self._thread.start()
        while not started[0] and self._thread.is_alive():
            time.sleep(_START_POLL_SECONDS)

    def stop(self) -> None:
        """End the thread. The file stays open."""
        os.write(self._stop_writer, b".")
        self._thread.join(_STOP_WAIT_SECONDS)
        os.close(self._stop_writer)
        os.close(self._stop_reader)


def _beat(descriptor: int, stop_reader: int, milliseconds: int, started: bytearray) -> None:
    """Touch the file every so many ``milliseconds`` until the pipe ``stop_reader`` has a byte to read.

    ``started[0]`` is set to 1 as the loop begins.
    """
    waiting = select.poll()
    waiting.register(stop_reader, select.POLLIN)
    started[0] = 1
    while not waiting.poll(milliseconds):
        with contextlib.suppress(OSError):
            os.utime(descriptor)
