"""The MPI ranks of a LAMMPS instance, and how a job on them is ended."""

import os
import sys
import time
from functools import cache
from typing import Any, NoReturn

from lmp_savib.core.ranks import Ranks
from lmp_savib.errors import HostError

from . import process
from .embedded_check import mpi4py_mismatch
from .engine import Engine

REBUILD_MPI4PY = "MPICC=/path/to/mpicc pip install --force-reinstall --no-cache-dir --no-binary mpi4py mpi4py"
POLL_SECONDS = 0.02
GRACE_SECONDS = 3.0  # for the first rank to print why the job ends, before another's exit has it killed

_duplicates: list[Any] = []


def ranks_of(engine: Engine) -> Ranks:
    """On a duplicate of LAMMPS's communicator, so that our messages never meet its own."""
    size = engine.setting("world_size")
    if size == 1:
        _refuse_foreign_launcher(engine)
        return Ranks()
    mpi = _mpi()
    world = mpi.Comm.f2py(engine.call("get_mpi_comm"))
    # MPI has few communicators to give, and an input may make a new Monitor for each of thousands of runs.
    if world.Get_attr(_duplicate_key()) is None:
        _duplicates.append(world.Dup())
        world.Set_attr(_duplicate_key(), len(_duplicates) - 1)
    return Ranks(_duplicates[world.Get_attr(_duplicate_key())])


def all_arrive(comm: Any, seconds: float = float("inf")) -> bool:
    """A barrier that leaves the cores free while it waits, and gives up after a time."""
    if comm is None:
        return True
    request, deadline = comm.Ibarrier(), time.monotonic() + seconds
    while not request.Test():
        if time.monotonic() > deadline:
            return False
        time.sleep(POLL_SECONDS)
    return True


def end_job(engine: Engine, comm: Any, message: str) -> NoReturn:
    """Print one message and exit with status 1. ``comm`` spans the ranks that should all be calling this."""
    launch = process.launch()
    strays = launch is not None and engine.setting("universe_size") == 1
    first = launch[1] == 0 if launch and strays else engine.setting("world_rank") == 0
    together = all_arrive(comm, GRACE_SECONDS)
    if first or not together:
        process.complain("error", message)
    process.flush()
    if strays or (comm is None and engine.setting("world_size") > 1):  # no barrier can reach the others
        time.sleep(0 if first else GRACE_SECONDS)
    elif together and engine.setting("universe_size") == engine.setting("world_size"):
        engine.library.lammps_mpi_finalize()
    else:  # the other ranks or partitions would wait for ever
        all_arrive(comm if together else None)
        _abort()
    os._exit(1)


def end_unstarted_job(message: str) -> NoReturn:
    """LAMMPS may have failed to start on this rank alone, while the others wait inside it."""
    mpi = sys.modules.get("mpi4py.MPI")
    world = mpi.COMM_WORLD if mpi and mpi.COMM_WORLD.Get_size() > 1 else None
    together = all_arrive(world, GRACE_SECONDS)
    launch = process.launch()
    if (world.Get_rank() if world else launch[1] if launch else 0) == 0 or not together:
        process.complain("error", message)
    elif world is None:
        time.sleep(GRACE_SECONDS)
    if not together:
        _abort()
    sys.exit(1)


def end_unreachable_job(message: str) -> NoReturn:
    """For a LAMMPS that cannot be asked for its ranks. They all come here, and the launcher knows the first."""
    if process.is_first():
        process.complain("error", message)
    else:
        time.sleep(GRACE_SECONDS)
    os._exit(1)


def _abort() -> None:
    time.sleep(10 * POLL_SECONDS)  # an abort drops output that is still on its way
    _mpi().COMM_WORLD.Abort(1)


def _refuse_foreign_launcher(engine: Engine) -> None:
    launch = process.launch()
    if launch and engine.setting("universe_size") == 1 and engine.library.lammps_config_has_mpi_support():
        family, _, size = launch
        if "mpi4py.MPI" in sys.modules and _mpi().COMM_WORLD.Get_size() > 1:
            return  # a Python program that gives each rank a LAMMPS of its own
        raise HostError(
            f"A launcher of {family} started {size} processes, but each runs LAMMPS alone, and all would write the "
            "same files. Use the mpirun of the MPI that this LAMMPS was built with; an active Python environment may "
            f"hide it behind its own. If separate runs are meant, unset {process.LAUNCHERS[family][1]}."
        )


def _mpi() -> Any:
    remedy = f"Build it for LAMMPS's MPI: {REBUILD_MPI4PY}"
    try:
        import mpi4py

        mpi4py.rc.initialize = mpi4py.rc.finalize = False  # both are LAMMPS's to do
        if mismatch := mpi4py_mismatch():
            raise HostError(f"{mismatch} {remedy}")
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise HostError(f"Several ranks need mpi4py, which failed to load ({error}). {remedy}") from error
    if not MPI.Is_initialized():
        raise HostError(f"mpi4py has loaded another MPI library than LAMMPS's. {remedy}")
    return MPI


@cache
def _duplicate_key() -> int:
    return _mpi().Comm.Create_keyval(nopython=True)
