"""Hands LAMMPS the results for each atom, through its ``fix property/atom``."""

import numpy as np

from lmp_savib.analysis.pipeline import Analysis
from lmp_savib.core.ranks import Ranks
from lmp_savib.errors import HostError
from lmp_savib.frame import Frame
from lmp_savib.frame.parts import with_sites_of
from lmp_savib.io.per_atom import Labels, label_atoms
from lmp_savib.options import Options

from .engine import Engine

# The names of the properties in LAMMPS, in the order of the fields of Labels
PROPERTIES = {
    "d_savib_distance": np.float64,
    "i_savib_loop": np.int32,
    "i_savib_grain": np.int32,
    "i_savib_unexplained": np.int32,
}
FIX = f"fix savib_atoms all property/atom {' '.join(PROPERTIES)}"
SPARES_DATA_FILES_FROM = 20250204  # the earliest version that is known to take "writedata no"


def declare(engine: Engine, ranks: Ranks) -> None:
    """Define the fix that holds the results, unless the input has. They start as unknown. Collective."""
    missing = [name for name in PROPERTIES if not engine.call("extract_atom", name)]
    if engine.call("has_id", "fix", "savib_atoms") or ranks.sum(np.array([not missing], int))[0]:
        return
    if engine.is_running:
        raise HostError(
            f"per_atom needs a fix, which cannot be defined in a run. Put 'python savib invoke' before it, or '{FIX}'."
        )
    engine.command(FIX + " writedata no" * (engine.call("version") >= SPARES_DATA_FILES_FROM))
    clear(engine)


def clear(engine: Engine) -> None:
    """Set the results of this rank's atoms to the values that mean "unknown"."""
    _publish(engine, Labels.unknown(engine.setting("nlocal")))


def give_per_atom_results(
    engine: Engine, analysis: Analysis, analysed: Frame, recorded: Frame, options: Options, ranks: Ranks
) -> None:
    """Work out each atom's results in the frame that has just been analysed, and give them to LAMMPS. Collective.

    The root needs both frames: the ``recorded`` one has the ids, but may have lost the ``analysed`` one's sites.
    """
    atoms = engine.atoms()
    frame = with_sites_of(analysed, recorded) if ranks.is_root else recorded
    _publish(engine, label_atoms(atoms, frame, analysis.grain_rows(atoms), options, ranks))


def _publish(engine: Engine, labels: Labels) -> None:
    """Set the results of this rank's atoms."""
    for (name, dtype), values in zip(PROPERTIES.items(), labels, strict=True):
        engine.per_atom(name, dtype)[:] = values
