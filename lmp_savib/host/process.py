"""Deals with the process that we run in: who started it, what it prints, and how it ends.

This module is loaded before numpy, and needs no MPI.
"""

import ctypes
import os
import signal
import sys
import threading
from contextlib import suppress
from functools import cache
from importlib import import_module
from typing import NamedTuple, TextIO

from lmp_savib.errors import SavibError, name_of

# How each family of launchers tells a process its rank and the number of ranks.
LAUNCHERS = {
    "Open MPI": ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    "MPICH, Intel MPI or Slurm": ("PMI_RANK", "PMI_SIZE"),
}
BLAS_THREADS = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
EXIT_MESSAGE_BYTES = 4096  # the most that one message at the exit can hold

_reads_input = False


class Launch(NamedTuple):
    """A launch is what an MPI launcher has told this process through the environment."""

    family: str  # a key of LAUNCHERS
    rank: int
    size: int  # the number of processes that it started


@cache
def symbols() -> ctypes.CDLL:
    """Return everything that the process has loaded globally: the C library, and LAMMPS if it is there."""
    return ctypes.CDLL(None)


def declare_input_reader() -> None:
    """Say that this process runs a LAMMPS input, as ``lmp`` does."""
    global _reads_input
    _reads_input = True


def reads_input() -> bool:
    """Return whether our caller is a LAMMPS input, which cannot catch an exception, rather than a Python program."""
    return _reads_input or (is_embedded() and hasattr(symbols(), "lammps_version"))


def is_embedded() -> bool:
    """Return whether this Python runs inside another program, such as ``lmp``, and so has no command line."""
    return not getattr(sys, "orig_argv", None)


def launch() -> Launch | None:
    """Return what an MPI launcher has told this process, or None unless it has started several."""
    for family, (rank, size) in LAUNCHERS.items():
        if int(os.environ.get(size, 1)) > 1:
            return Launch(family, int(os.environ.get(rank, 0)), int(os.environ[size]))
    return None


def is_first() -> bool:
    """Return whether the launcher, if any, counts this process as its first. Use it where MPI cannot be asked."""
    names = (*(rank for rank, _ in LAUNCHERS.values()), "PMIX_RANK", "SLURM_PROCID")
    return next((os.environ[name] for name in names if name in os.environ), "0") == "0"


def load_numpy_without_threads() -> None:
    """Import numpy with one thread for its linear algebra (BLAS), if this is an input or one of several ranks.

    A BLAS would start a thread for every core of the node on each rank. It reads its limit only when it is loaded, so
    the environment is put back afterwards.
    """
    if "numpy" in sys.modules or not (reads_input() or launch()):
        return
    added = [name for name in BLAS_THREADS if name not in os.environ]
    os.environ.update(dict.fromkeys(added, "1"))
    import numpy  # noqa: F401

    for name in added:
        del os.environ[name]


def protect_h5py() -> None:
    """Load h5py our way if LAMMPS links an HDF5 of its own, before the input's own code can import it."""
    if is_embedded() and hasattr(symbols(), "H5open"):
        with suppress(SavibError):  # the root raises it again later, when all ranks can learn of it
            import_module("lmp_savib.io.run_file")


def end_on_interrupt() -> None:
    """Let Ctrl-C end the process. With Python's own handler it would cost one frame and leave LAMMPS running."""
    ours = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if ours and threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGINT, signal.SIG_DFL)


def describe(error: Exception) -> str:
    """Return an error's message for the user. One that is not ours opens with the name of its kind."""
    return str(error) if isinstance(error, SavibError) else f"{name_of(error)}: {error}"


def flush() -> None:
    """Flush both LAMMPS's and Python's output, which have separate buffers, so that their lines stay in order."""
    symbols().fflush(None)
    _write(sys.stdout, "")


def say(message: str) -> None:
    """Print a line of progress to standard output."""
    flush()
    _write(sys.stdout, f"savib: {message}\n")


def complain(kind: str, message: str) -> None:
    """Print a message to standard error. ``kind`` is "error", "warning" or "note"."""
    flush()
    _write(sys.stderr, f"lmp-savib: {kind}: {message}\n")


def set_exit_message(kind: str, message: str, about: str = "") -> None:
    """Set a message that the C library prints should LAMMPS end the process. An empty one withdraws it.

    After LAMMPS's ``quit`` or an error, an embedded Python gets no turn to print anything. Each topic ``about`` has one
    message, which replaces its earlier one.
    """
    if is_embedded():
        text = f"lmp-savib: {kind}: {message}\n".replace("%", "%%").encode(errors="replace") if message else b""
        c_string = text[: EXIT_MESSAGE_BYTES - 1] + b"\0"
        ctypes.memmove(_exit_buffer(about), c_string, len(c_string))


@cache
def _exit_buffer(_about: str) -> int:
    """Return the address of a topic's text, which is passed to ``printf`` at the exit. Each topic gets one, once."""
    libc = symbols()
    libc.calloc.restype = ctypes.c_void_p
    text = libc.calloc(EXIT_MESSAGE_BYTES, 1)
    libc["__cxa_atexit"](libc.printf, ctypes.c_void_p(text), None)
    return text


def _write(stream: TextIO, text: str) -> None:
    """Write and flush some text without failing, whatever the stream's encoding and however full its disk."""
    encoding = stream.encoding or "ascii"  # batch jobs often have no locale
    try:
        stream.write(text.encode(encoding, "replace").decode(encoding))
        stream.flush()
    except OSError:  # the job's output may be on the disk that is full
        pass
