"""The only code that knows LAMMPS."""
