"""Dislocation loops from a running LAMMPS job, by the Savi-Bhransha graph method.

The names in ``__all__`` are the public interface. Every other module is internal and may change.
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

# Loaded on first use, so that reading a run needs no numba and analysing a file needs no MPI.
_HOMES = {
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
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    with without_garbage_collection():
        return getattr(import_module(_HOMES[name], __name__), name)


def __dir__() -> list[str]:
    return __all__
