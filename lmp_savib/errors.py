"""Errors whose message is meant for the user: what was found, what was expected, and what to do."""


class SavibError(Exception):
    """Base of every error that lmp-savib raises on purpose."""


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
    """The work goes on, but the user should know."""


def name_of(error: Exception) -> str:
    """Return the name of an error's kind. numpy has a private kind for a lack of memory, which gets the usual name."""
    return "MemoryError" if isinstance(error, MemoryError) else type(error).__name__
