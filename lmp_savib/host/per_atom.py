"""Hands LAMMPS the results for each atom, through its ``fix property/atom``."""

import numpy as np

from lmp_savib.core.ranks import Ranks
from lmp_savib.errors import HostError
from lmp_savib.io.per_atom import Labels

from .engine import Engine

# As in Labels
PROPERTIES = {
    "d_savib_distance": np.float64,
    "i_savib_loop": np.int32,
    "i_savib_grain": np.int32,
    "i_savib_unexplained": np.int32,
}
FIX = f"fix savib_atoms all property/atom {' '.join(PROPERTIES)}"
SPARES_DATA_FILES_FROM = 20250204  # the earliest version that is known to take "writedata no"


def declare(engine: Engine, ranks: Ranks) -> None:
    """Collective. Define the fix, unless the input has. No atom has a result before the first frame."""
    missing = [name for name in PROPERTIES if not engine.call("extract_atom", name)]
    if engine.call("has_id", "fix", "savib_atoms") or ranks.sum(np.array([not missing], int))[0]:
        return
    if engine.is_running:
        raise HostError(
            f"per_atom needs a fix, which cannot be defined in a run. Put 'python savib invoke' before it, or '{FIX}'."
        )
    engine.command(FIX + " writedata no" * (engine.call("version") >= SPARES_DATA_FILES_FROM))
    publish(engine, Labels.unknown(engine.setting("nlocal")))


def publish(engine: Engine, labels: Labels) -> None:
    """Set the results of this rank's atoms."""
    for (name, dtype), values in zip(PROPERTIES.items(), labels, strict=True):
        engine.per_atom(name, dtype)[:] = values
