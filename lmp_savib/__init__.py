"""lmp-savib finds dislocation loops and other radiation damage in a LAMMPS job, by the Savi-Bhransha graph method.

``Monitor`` analyses a running job, ``analyze`` analyses arrays of atoms, and ``open`` reads the run file that a job has
written. The names in ``__all__`` are the public interface. Every other module is internal and may change.

The folders follow the flow of the data:

1. ``host`` takes the atoms from LAMMPS. ``io`` reads them from files, and also writes run files and exports.
2. ``analysis`` finds the damage in one frame. Start reading at ``analysis/pipeline.py``.
3. ``frame`` holds what was found.
4. ``tracking`` follows the dose, the clock and each loop from frame to frame.
5. ``observables`` derives what experiments measure, and ``report`` draws it.
6. ``cli`` is the command ``lmp-savib``.

They all share the building blocks in ``core``, and the modules ``options`` and ``errors``.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ._version import __version__
from .core.compiling.loading import without_garbage_collection
from .errors import SavibError, SavibWarning

if TYPE_CHECKING:
    from .frame import Frame
    from .host.monitor import Monitor
    from .io.arrays import analyze
    from .io.run_file.campaign import cascade_statistics
    from .io.run_file.reader import Run, open
    from .io.stored_frames.primitives import find_primitives
    from .observables.tem.image import tem_image
    from .options import Options
    from .report.figures import plot

__all__ = [
    "Frame",
    "Monitor",
    "Options",
    "Run",
    "SavibError",
    "SavibWarning",
    "__version__",
    "analyze",
    "cascade_statistics",
    "find_primitives",
    "open",
    "plot",
    "tem_image",
]

# Each of these is imported on its first use, so that reading a run needs no numba and analysing a file needs no MPI.
_MODULE_OF = {
    "Frame": ".frame",
    "Monitor": ".host.monitor",
    "Options": ".options",
    "Run": ".io.run_file.reader",
    "analyze": ".io.arrays",
    "cascade_statistics": ".io.run_file.campaign",
    "find_primitives": ".io.stored_frames.primitives",
    "open": ".io.run_file.reader",
    "plot": ".report.figures",
    "tem_image": ".observables.tem.image",
}


def __getattr__(name: str) -> Any:
    """Import a public name when it is asked for."""
    if name not in _MODULE_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    with without_garbage_collection():
        return getattr(import_module(_MODULE_OF[name], __name__), name)


def __dir__() -> list[str]:
    return __all__
