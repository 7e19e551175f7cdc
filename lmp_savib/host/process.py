"""The process that we run in: who started it, what it prints, and how it ends. Needs neither numpy nor MPI."""

import ctypes
import os
import signal
import sys
import threading
from contextlib import suppress
from functools import cache
from importlib import import_module
from typing import TextIO

from lmp_savib.errors import SavibError, name_of

# How each family of launchers tells a process its rank and the number of ranks.
LAUNCHERS = {
    "Open MPI": ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    "MPICH, Intel MPI or Slurm": ("PMI_RANK", "PMI_SIZE"),
}
BLAS_THREADS = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
LAST_WORDS = 4096  # bytes

_reads_input = False


@cache
def symbols() -> ctypes.CDLL:
    """Everything that the process has loaded globally: the C library, and LAMMPS if it is there."""
    return ctypes.CDLL(None)


def declare_input_reader() -> None:
    """Say that this process runs a LAMMPS input, as ``lmp`` does."""
    global _reads_input
    _reads_input = True


def reads_input() -> bool:
    """Whether our caller is a LAMMPS input, which cannot catch an exception, rather than a Python program."""
    return _reads_input or (is_embedded() and hasattr(symbols(), "lammps_version"))


def is_embedded() -> bool:
    return not getattr(sys, "orig_argv", None)


def launch() -> tuple[str, int, int] | None:
    """The family of the MPI launcher that started several of this process, the rank and their number."""
    for family, (rank, size) in LAUNCHERS.items():
        if int(os.environ.get(size, 1)) > 1:
            return family, int(os.environ.get(rank, 0)), int(os.environ[size])
    return None


def is_first() -> bool:
    """Whether the launcher, if any, counts this process as its first. For when there is no communicator to ask."""
    names = (*(rank for rank, _ in LAUNCHERS.values()), "PMIX_RANK", "SLURM_PROCID")
    return next((os.environ[name] for name in names if name in os.environ), "0") == "0"


def load_numpy_without_threads() -> None:
    """A BLAS starts a thread for every core of the node on each rank, and reads its limit only when it is loaded."""
    if "numpy" in sys.modules or not (reads_input() or launch()):
        return
    added = [name for name in BLAS_THREADS if name not in os.environ]
    os.environ.update(dict.fromkeys(added, "1"))
    import numpy  # noqa: F401

    for name in added:
        del os.environ[name]


def protect_h5py() -> None:
    """Where LAMMPS links HDF5, h5py must be loaded our way before the input's own code can import it."""
    if is_embedded() and hasattr(symbols(), "H5open"):
        with suppress(SavibError):  # the root meets it again, where all ranks can agree on it
            import_module("lmp_savib.io.run_file")


def end_on_interrupt() -> None:
    """Undo Python's handler, with which Ctrl-C would cost one frame and leave LAMMPS running."""
    ours = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if ours and threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGINT, signal.SIG_DFL)


def describe(error: Exception) -> str:
    return str(error) if isinstance(error, SavibError) else f"{name_of(error)}: {error}"


def flush() -> None:
    """LAMMPS and Python buffer their output apart."""
    symbols().fflush(None)
    _write(sys.stdout, "")


def say(message: str) -> None:
    flush()
    _write(sys.stdout, f"savib: {message}\n")


def complain(kind: str, message: str) -> None:
    flush()
    _write(sys.stderr, f"lmp-savib: {kind}: {message}\n")


def leave_last_words(kind: str, message: str, about: str = "") -> None:
    """Replace what is printed should LAMMPS end the process: after its ``quit`` or an error, Python gets no turn."""
    if is_embedded():
        text = f"lmp-savib: {kind}: {message}\n".replace("%", "%%").encode(errors="replace") if message else b""
        ctypes.memmove(_last_words(about), text[: LAST_WORDS - 1] + b"\0", min(len(text) + 1, LAST_WORDS))


@cache
def _last_words(_about: str) -> int:
    libc = symbols()
    libc.calloc.restype = ctypes.c_void_p
    text = libc.calloc(LAST_WORDS, 1)
    libc["__cxa_atexit"](libc.printf, ctypes.c_void_p(text), None)
    return text


def _write(stream: TextIO, text: str) -> None:
    encoding = stream.encoding or "ascii"  # batch jobs often have no locale
    try:
        stream.write(text.encode(encoding, "replace").decode(encoding))
        stream.flush()
    except OSError:  # the job's output may be on the disk that is full
        pass
