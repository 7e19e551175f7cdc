"""Gives the MPI ranks of a LAMMPS instance, and ends a job on them with one message and without a hang."""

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
POLL_SECONDS = 0.02  # that a waiting rank sleeps between two looks at a barrier
OUTPUT_SECONDS = 0.2  # for output to arrive before an abort, which drops what is still on its way
GRACE_SECONDS = 3.0  # for the first rank to print why the job ends, before another's exit has it killed

_duplicates: list[Any] = []  # of LAMMPS's communicators, each of which holds its duplicate's index as an attribute


def ranks_of(engine: Engine) -> Ranks:
    """Return the ranks of a LAMMPS instance. Collective.

    They use a duplicate of LAMMPS's communicator, so that our messages never meet its own.
    """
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
    """Wait for all ranks of ``comm`` while leaving the cores free. Return False if ``seconds`` pass first."""
    if comm is None:
        return True
    request = comm.Ibarrier()
    deadline = time.monotonic() + seconds
    while not request.Test():
        if time.monotonic() > deadline:
            return False
        time.sleep(POLL_SECONDS)
    return True


def end_job(engine: Engine, comm: Any, message: str) -> NoReturn:
    """Print one message and exit with status 1. ``comm`` spans the ranks that should all be calling this, or is None.

    If they all come, the first prints the message. If not, each that has come prints its own and aborts the job.
    """
    launch = process.launch()
    # The launcher of another MPI starts several processes, each of which runs LAMMPS alone.
    runs_alone = launch is not None and engine.setting("universe_size") == 1
    is_first = launch.rank == 0 if launch and runs_alone else engine.setting("world_rank") == 0
    all_came = all_arrive(comm, GRACE_SECONDS)
    if is_first or not all_came:
        process.complain("error", message)
    process.flush()
    if runs_alone or (comm is None and engine.setting("world_size") > 1):  # no barrier can reach the others
        time.sleep(0 if is_first else GRACE_SECONDS)
    elif all_came and engine.setting("universe_size") == engine.setting("world_size"):
        engine.library.lammps_mpi_finalize()
    else:  # the other ranks or partitions would wait for ever
        all_arrive(comm if all_came else None)
        _abort()
    os._exit(1)


def end_unstarted_job(message: str) -> NoReturn:
    """Print one message and exit with status 1, because LAMMPS has failed to start.

    It may have failed on this rank alone, while the others wait inside it. Then the job is aborted.
    """
    mpi = sys.modules.get("mpi4py.MPI")
    world = mpi.COMM_WORLD if mpi and mpi.COMM_WORLD.Get_size() > 1 else None
    all_came = all_arrive(world, GRACE_SECONDS)
    launch = process.launch()
    launcher_rank = launch.rank if launch else 0
    rank = world.Get_rank() if world else launcher_rank
    if rank == 0 or not all_came:
        process.complain("error", message)
    elif world is None:
        time.sleep(GRACE_SECONDS)
    if not all_came:
        _abort()
    sys.exit(1)


def end_unreachable_job(message: str) -> NoReturn:
    """Print one message and exit with status 1, for a LAMMPS that cannot be asked for its ranks.

    All ranks come here, and the launcher knows which is the first.
    """
    if process.is_first():
        process.complain("error", message)
    else:
        time.sleep(GRACE_SECONDS)
    os._exit(1)


def _abort() -> None:
    """Kill all processes of the job, in every partition."""
    time.sleep(OUTPUT_SECONDS)
    _mpi().COMM_WORLD.Abort(1)


def _refuse_foreign_launcher(engine: Engine) -> None:
    """Raise an error if the launcher of another MPI has started several processes, each of which runs LAMMPS alone."""
    launch = process.launch()
    if launch and engine.setting("universe_size") == 1 and engine.library.lammps_config_has_mpi_support():
        if "mpi4py.MPI" in sys.modules and _mpi().COMM_WORLD.Get_size() > 1:
            return  # a Python program that gives each rank a LAMMPS of its own
        _, size_variable = process.LAUNCHERS[launch.family]
        raise HostError(
            f"A launcher of {launch.family} started {launch.size} processes, but each runs LAMMPS alone, and all would "
            "write the same files. Use the mpirun of the MPI that this LAMMPS was built with; an active Python "
            f"environment may hide it behind its own. If separate runs are meant, unset {size_variable}."
        )


def _mpi() -> Any:
    """Return ``mpi4py.MPI``, or raise an error that gives the remedy if it does not use LAMMPS's own MPI."""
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
    """Return the key of the MPI attribute that marks a communicator which we have already duplicated."""
    return _mpi().Comm.Create_keyval(nopython=True)
