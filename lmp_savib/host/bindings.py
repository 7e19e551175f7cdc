"""Declares the functions of LAMMPS's C library for ctypes, and finds the instance that a caller means.

We do not rely on the ``lammps`` module for this, since it cannot be imported inside every ``lmp``.
"""

import ctypes
from ctypes import c_char_p, c_double, c_int, c_void_p
from functools import cache
from typing import Any

import numpy as np

from lmp_savib.errors import HostError

CMAKE_LINE = "cmake -S cmake -B build -D PKG_PYTHON=on -D PKG_MANYBODY=on -D BUILD_SHARED_LIBS=on"

# For each function lammps_NAME, the type of its result, and then those of the arguments that follow the instance
_SIGNATURES: dict[str, tuple[Any, ...]] = {
    "addstep_compute": (None, c_void_p),
    "addstep_compute_all": (None, c_void_p),
    "clearstep_compute": (None,),
    "command": (c_void_p, c_char_p),
    "eval": (c_double, c_char_p),
    "expand": (c_void_p, c_char_p),
    "extract_atom": (c_void_p, c_char_p),
    "extract_box": (None, *[c_void_p] * 7),
    "extract_compute": (c_void_p, c_char_p, c_int, c_int),
    "extract_global": (c_void_p, c_char_p),
    "extract_setting": (c_int, c_char_p),
    "extract_variable": (c_void_p, c_char_p, c_char_p),
    "extract_variable_datatype": (c_int, c_char_p),
    "force_timeout": (None,),
    "get_last_error_message": (c_int, c_char_p, c_int),
    "get_mpi_comm": (c_int,),
    "get_thermo": (c_double, c_char_p),
    "has_error": (c_int,),
    "has_id": (c_int, c_char_p, c_char_p),
    "has_style": (c_int, c_char_p, c_char_p),
    "id_count": (c_int, c_char_p),
    "is_running": (c_int,),
    "neighlist_num_elements": (c_int, c_int),
    "set_fix_external_callback": (None, c_char_p, c_void_p, c_void_p),
    "set_internal_variable": (c_int, c_char_p, c_double),
    "set_show_error": (c_int, c_int),
    "set_string_variable": (c_int, c_char_p, c_char_p),
    "set_variable": (c_int, c_char_p, c_char_p),
    "variable_info": (c_int, c_int, c_char_p, c_int),
    "version": (c_int,),
}
_AllMemory = ctypes.c_char * (1 << 46)  # one type for all lengths, since ctypes is slow to make each
capsule_pointer = ctypes.PYFUNCTYPE(c_void_p, ctypes.py_object, c_char_p)(("PyCapsule_GetPointer", ctypes.pythonapi))
new_capsule = ctypes.PYFUNCTYPE(ctypes.py_object, c_void_p, c_char_p, c_void_p)(("PyCapsule_New", ctypes.pythonapi))


def instance_in(driver: Any) -> Any:
    """Return the ``lammps.lammps`` that ``driver`` is, or that it holds as ``lmp``, as PyLammps and LAMMPSlib do."""
    attributes = getattr(driver, "__dict__", {})
    for candidate in (driver, attributes.get("lmp")):
        if isinstance(getattr(candidate, "__dict__", {}).get("lib"), ctypes.CDLL):
            return candidate
    name = type(driver).__name__
    if attributes.get("lmp", False) is None:
        raise HostError(f"This {name} has no LAMMPS at present. ASE starts it at the first get_potential_energy().")
    raise HostError(f"Expected a lammps.lammps instance, PyLammps, LAMMPSlib or LAMMPS's SELF, but got {name}.")


def is_capsule(lmp: Any) -> bool:
    """Return whether ``lmp`` is the bare pointer that an input passes as SELF, rather than a driver's object."""
    return type(lmp).__name__ == "PyCapsule"


@cache
def bind(library_handle: int) -> dict[str, Any]:
    """Return the functions that a loaded LAMMPS library has, by their names without "lammps_".

    They get prototypes of their own, so that those which the ``lammps`` module has set stay as they are.
    """
    library = ctypes.CDLL(None, handle=library_handle)
    if not hasattr(library, "lammps_version"):
        raise HostError(
            "This lmp is linked statically and hides the C interface that gives the atoms. "
            f"Build it again with: {CMAKE_LINE}"
        )
    return {
        name: ctypes.CFUNCTYPE(result, c_void_p, *arguments)((f"lammps_{name}", library))
        for name, (result, *arguments) in _SIGNATURES.items()
        if hasattr(library, f"lammps_{name}")
    }


def view(address: Any, count: int, dtype: type) -> np.ndarray:
    """Return the ``count`` numbers at an address in LAMMPS's memory as an array, without a copy."""
    memory: Any = _AllMemory.from_address(address)
    return np.frombuffer(memory, dtype, count)
