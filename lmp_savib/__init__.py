"""Dislocation loops from a running LAMMPS job, by the Savi-Bhransha graph method.

The names in ``__all__`` are the public interface. Every other module is internal and may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ._version import __version__
from .compiling.loading import without_garbage_collection
from .errors import SavibError, SavibWarning

if TYPE_CHECKING:
    from .cli.report.figures import plot
    from .frame import Frame
    from .host.monitor import Monitor
    from .loops.primitives import find_primitives
    from .options import Options
    from .pipeline import analyze
    from .store.campaign import cascade_statistics
    from .store.reader import Run, open
    from .tem.image import tem_image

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
    "Run": ".store.reader",
    "analyze": ".pipeline",
    "cascade_statistics": ".store.campaign",
    "find_primitives": ".loops.primitives",
    "open": ".store.reader",
    "plot": ".cli.report.figures",
    "tem_image": ".tem.image",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    with without_garbage_collection():
        return getattr(import_module(_HOMES[name], __name__), name)


def __dir__() -> list[str]:
    return __all__
