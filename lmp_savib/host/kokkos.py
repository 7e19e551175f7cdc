"""Tells which fix can serve under LAMMPS's KOKKOS package, where the atoms may be on a GPU.

In this module *the host* is the CPU's memory, as in KOKKOS's own terms.
"""

import re
import sys
from contextlib import suppress
from pathlib import Path

from . import variables
from .engine import Engine

FRESH_VELOCITIES_FROM = 20260701  # from this version on, LAMMPS copies whatever we ask for to the host
SLOW_FIX = (
    "Under KOKKOS, frames are taken through fix external, which makes LAMMPS copy or sort the atoms on the host and "
    "so slows a GPU run. Build LAMMPS with the PYTHON package, for this Python; its own fix then serves."
)
_QUESTION = "savib_kokkos"  # the variable through which LAMMPS is asked


def is_active(engine: Engine) -> bool:
    """Return whether this instance was started with ``-k on``."""
    if not engine.library.lammps_config_has_package(b"KOKKOS"):
        return False
    engine.command(f"variable {_QUESTION} equal is_active(package,kokkos)")
    answer = variables.read(engine, _QUESTION)
    engine.command(f"variable {_QUESTION} delete")
    return bool(answer)


def has_real_fix(engine: Engine) -> bool:
    """Return whether the library has ``fix python/invoke``, and was built for the Python that is running."""
    with suppress(OSError):
        versions = set(re.findall(r"libpython3\.(\d+)", Path("/proc/self/maps").read_text(errors="replace")))
        return versions <= {str(sys.version_info.minor)} and bool(engine.call("has_style", "fix", "python/invoke"))
    return False


def leaves_velocities_stale(engine: Engine) -> bool:
    """Return whether ``fix external`` may be the style that copies only positions and ids to the host."""
    return engine.call("version") < FRESH_VELOCITIES_FROM and bool(engine.call("has_style", "fix", "external/kk"))
