"""Defines the package's errors and its warning.

Their messages are meant for the user, and say what was found, what was expected, and what to do.
"""


class SavibError(Exception):
    """Every error that lmp-savib raises on purpose is of this kind, so catch it to handle them all.

    Its message says what was found, what was expected, and what to do. An error about a wrong option or argument is
    also a ``ValueError``. When one rank fails in the analysis, all ranks raise the same error.
    """


class OptionError(SavibError, ValueError):
    """An option or argument is unknown or has an impossible value."""


class NoCrystalError(SavibError):
    """The atoms form no BCC, FCC or HCP crystal."""


class NoSingleLatticeError(NoCrystalError):
    """Parts of the box are crystal, but no one lattice fits them all. They may be grains."""


class AtomFileError(SavibError):
    """A dump, data or XYZ file cannot be read."""


class StoreError(SavibError):
    """A run file cannot be opened, continued or written."""


class HostError(SavibError):
    """LAMMPS or MPI is missing, or is set up in a way that cannot be served."""


class SavibWarning(UserWarning):
    """A warning of this kind says that the work goes on, but that the user should know of something.

    A Python program can filter it with the module ``warnings``. In a LAMMPS input it is printed once, as a plain line.
    """


def name_of(error: Exception) -> str:
    """Return the name of an error's kind. numpy has a private kind for a lack of memory, which gets the usual name."""
    return "MemoryError" if isinstance(error, MemoryError) else type(error).__name__
