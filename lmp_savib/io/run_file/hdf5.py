"""Loading h5py in a process that has another HDF5 library already, as a LAMMPS with H5MD or NETCDF does."""

import ctypes
import os
import sys
from importlib import import_module

from lmp_savib.errors import StoreError


def load_h5py() -> None:
    """Import h5py so that it uses its own HDF5 library, if the process has another. Otherwise do nothing.

    The h5py wheel brings its own HDF5, but the dynamic linker would give it the process's, which may be of another
    version. A StoreError is raised if the two have been mixed all the same.
    """
    if not hasattr(ctypes.CDLL(None), "H5open"):  # the process has no HDF5 of its own
        return
    import_module("numpy")  # first, since the flag is meant for h5py alone
    flags = sys.getdlopenflags()
    sys.setdlopenflags(flags | getattr(os, "RTLD_DEEPBIND", 0))  # only glibc has it
    try:
        version = import_module("h5py").version
        mixed = version.hdf5_version_tuple[:2] != version.hdf5_built_version_tuple[:2]
    except (ValueError, RuntimeError):
        mixed = True
    finally:
        sys.setdlopenflags(flags)
    if mixed:
        raise StoreError(
            "This LAMMPS links an HDF5 library of its own, and h5py has mixed the two. Import lmp_savib's Monitor "
            "before h5py, or build h5py for that library: pip install --force-reinstall --no-binary h5py h5py"
        )
