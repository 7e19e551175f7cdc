"""Run by ``lmp-savib doctor`` inside the Python that LAMMPS embeds, which may be old and may not see this package."""

import importlib
import json
import sys


def probe() -> None:
    found: dict = {"version": list(sys.version_info[:3]), "prefix": sys.prefix, "missing": {}, "mpi": None}
    for module in ("lmp_savib", "numpy", "numba", "h5py"):
        try:
            importlib.import_module(module)
        except Exception as error:
            found["missing"][module] = str(error).strip().splitlines()[0]
    _save(found)  # loading the wrong MPI may end the process
    try:
        import mpi4py

        mpi4py.rc.initialize = mpi4py.rc.finalize = False
        from mpi4py import MPI

        found["mpi"] = {"library": MPI.Get_library_version().splitlines()[0], "shared": MPI.Is_initialized()}
    except Exception as error:
        found["mpi"] = {"library": str(error).strip().splitlines()[0], "shared": False}
    _save(found)


def _save(found: dict) -> None:
    with open("probe.json", "w") as file:
        json.dump(found, file)
