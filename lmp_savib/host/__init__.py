"""The only code that knows LAMMPS."""

from .process import load_numpy_without_threads

load_numpy_without_threads()  # before any module here imports it
