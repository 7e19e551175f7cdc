"""Examines the Python that LAMMPS embeds, from the inside, for ``lmp-savib doctor``.

That Python may be old, and may not see this package. So this file uses no recent syntax, and imports only the standard
library at its top.
"""

import ctypes
import importlib
import importlib.util
import json
import sys

OPEN_MPI_SYMBOL = "ompi_mpi_comm_world"  # which only Open MPI defines, and only code built for it uses
REPORT_FILE = "embedded_python.json"


def mpi4py_mismatch() -> str:
    """Return why importing mpi4py would crash this process, or "" if it would not. This has to be known beforehand."""
    process = ctypes.CDLL(None)
    if "mpi4py.MPI" in sys.modules or not hasattr(process, "MPI_Init"):
        return ""
    spec = importlib.util.find_spec("mpi4py.MPI")
    if spec is None or spec.origin is None:
        return ""
    with open(spec.origin, "rb") as extension:
        built_for_open_mpi = OPEN_MPI_SYMBOL.encode() in extension.read()
    runs_open_mpi = hasattr(process, OPEN_MPI_SYMBOL)
    if built_for_open_mpi == runs_open_mpi:
        return ""
    names = {True: "Open MPI", False: "MPICH or its like"}
    return f"mpi4py is built for {names[built_for_open_mpi]}, but LAMMPS uses {names[runs_open_mpi]}."


def examine() -> None:
    """Write a report on this Python to REPORT_FILE.

    It holds the "version" and "prefix" of Python, the error of each "missing" module, and whether LAMMPS's C interface
    is "exported". "mpi" holds the "library" that mpi4py loads, and whether that is "shared" with LAMMPS.
    """
    found: dict = {"version": list(sys.version_info[:3]), "prefix": sys.prefix, "missing": {}, "mpi": None}
    found["exported"] = hasattr(ctypes.CDLL(None), "lammps_version")
    for module in ("lmp_savib", "numpy", "numba", "lmp_savib.io.run_file"):  # the last loads h5py as a job does
        try:
            importlib.import_module(module)
        except Exception as error:
            found["missing"][module.replace("lmp_savib.io.run_file", "h5py")] = str(error).strip().splitlines()[0]
    _save(found)  # already now, since loading the wrong MPI may end the process
    try:
        import mpi4py

        mpi4py.rc.initialize = mpi4py.rc.finalize = False
        mismatch = mpi4py_mismatch()
        if mismatch:
            raise ImportError(mismatch)
        from mpi4py import MPI

        found["mpi"] = {"library": MPI.Get_library_version().splitlines()[0], "shared": MPI.Is_initialized()}
    except Exception as error:
        found["mpi"] = {"library": str(error).strip().splitlines()[0], "shared": False}
    _save(found)


def _save(found: dict) -> None:
    """Write the report as it stands."""
    with open(REPORT_FILE, "w") as file:
        json.dump(found, file)
