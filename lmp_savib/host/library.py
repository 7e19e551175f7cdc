"""Finds and starts the LAMMPS library of this Python environment, and the MPI launcher that belongs to it."""

import os
import sys
import sysconfig
from contextlib import suppress
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from lmp_savib.errors import HostError

INSTALL = 'Add the extra [lammps]: in a clone of lmp-savib, run pip install ".[lammps]".'


def library_folder() -> Path:
    """Return the folder of the ``lammps`` module without importing it. Raise a HostError if there is none."""
    spec = find_spec("lammps")
    if spec is None or spec.origin is None:
        raise HostError(f"This Python has no LAMMPS library. {INSTALL}")
    return Path(spec.origin).parent


def start_lammps(flags: list[str]) -> Any:
    """Start a ``lammps.lammps`` on all ranks with the command-line ``flags`` of ``lmp``, and return it. Collective."""
    launcher = own_launcher()
    if "OMPI_COMM_WORLD_SIZE" in os.environ and launcher and launcher.with_name("mpiexec.hydra").exists():
        raise HostError(f"The mpirun of Open MPI cannot start this LAMMPS library, which uses MPICH. Use {launcher}.")
    potentials = library_folder() / "share/lammps/potentials"
    if potentials.is_dir():
        os.environ.setdefault("LAMMPS_POTENTIALS", str(potentials))
    with suppress(ImportError, RuntimeError):  # a serial library needs no MPI
        # With the default, THREAD_MULTIPLE, Open MPI may drop its fastest network. Only the main thread calls MPI.
        import_module("mpi4py").rc.thread_level = os.environ.get("MPI4PY_RC_THREAD_LEVEL", "funneled")
        import_module("mpi4py.MPI")  # the PyPI library finds its MPI only once this has loaded it
    try:
        from lammps import lammps

        return lammps(cmdargs=list(flags))  # before 2022 it changes the list
    except (ImportError, OSError, AttributeError) as error:
        raise HostError(f"The LAMMPS library in {library_folder()} cannot be loaded: {error}. {INSTALL}") from error
    except Exception as error:
        raise HostError(f"LAMMPS did not start with the flags {' '.join(flags)}: {error}") from error


def own_launcher() -> Path | None:
    """Return this Python environment's mpiexec, which belongs to the MPI of its LAMMPS library, or None."""
    schemes = (sysconfig.get_default_scheme(), sysconfig.get_preferred_scheme("user"))
    for scheme in schemes:
        paths = sysconfig.get_paths(scheme)
        launcher = Path(paths["scripts"], "mpiexec")
        if launcher.is_file() and library_folder().is_relative_to(paths["platlib"]):
            return launcher
    return None


def runner_command(ranks: int) -> list[str]:
    """Return the command for ``lmp-savib run`` on this many ranks, or on one if this environment has no launcher."""
    launcher = own_launcher()
    prefix = [str(launcher), "-n", str(ranks)] if launcher and ranks > 1 else []
    return [*prefix, sys.executable, "-m", "lmp_savib", "run"]
