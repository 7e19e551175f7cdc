"""The only code that knows LAMMPS."""

from .process import load_numpy_without_threads, protect_h5py

load_numpy_without_threads()  # before any module here imports it
protect_h5py()
