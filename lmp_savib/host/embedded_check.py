"""Run by ``lmp-savib doctor`` inside the Python that LAMMPS embeds, which may be old and may not see this package."""

import ctypes
import importlib
import importlib.util
import json
import sys

OPEN_MPI_SYMBOL = "ompi_mpi_comm_world"


def mpi4py_mismatch() -> str:
    """Why mpi4py would crash this process, if it would. Importing it is too late to find out."""
    process = ctypes.CDLL(None)
    if "mpi4py.MPI" in sys.modules or not hasattr(process, "MPI_Init"):
        return ""
    spec = importlib.util.find_spec("mpi4py.MPI")
    if spec is None or spec.origin is None:
        return ""
    with open(spec.origin, "rb") as extension:
        built, running = OPEN_MPI_SYMBOL.encode() in extension.read(), hasattr(process, OPEN_MPI_SYMBOL)
    names = {True: "Open MPI", False: "MPICH or its like"}
    return "" if built == running else f"mpi4py is built for {names[built]}, but LAMMPS uses {names[running]}."


def probe() -> None:
    found: dict = {"version": list(sys.version_info[:3]), "prefix": sys.prefix, "missing": {}, "mpi": None}
    found["exported"] = hasattr(ctypes.CDLL(None), "lammps_version")
    for module in ("lmp_savib", "numpy", "numba", "lmp_savib.io.run_file"):  # the last loads h5py as a job does
        try:
            importlib.import_module(module)
        except Exception as error:
            found["missing"][module.replace("lmp_savib.io.run_file", "h5py")] = str(error).strip().splitlines()[0]
    _save(found)  # loading the wrong MPI may end the process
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
    with open("probe.json", "w") as file:
        json.dump(found, file)
