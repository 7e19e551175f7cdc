"""What the root finds that a frame's numbers cannot be trusted for."""

import numpy as np

from ..crystal.structures import STRUCTURES
from ..frame import Frame

DOUBTS = ("hot", "amorphous", "open_void", "stacking_faults")


def doubts(frame: Frame, clusters: np.ndarray, spans: np.ndarray, loops: np.ndarray, hot: bool) -> list[str]:
    """``clusters`` are CLUSTERS rows, and ``spans`` says which of them meet their own image."""
    lines, close_packed = frame.dislocation_lines, STRUCTURES[frame.structure].has_fault_tetrahedra
    faulted = [family for family, plane in STRUCTURES[frame.structure].burgers if plane]
    found = {
        "hot": hot,
        "amorphous": frame.melts["frozen"].any(),
        "open_void": "void" in clusters["morphology"][spans],
        "stacking_faults": close_packed
        and ((lines["loop"] < 0).any() or np.isin(loops["burgers_family"], faulted).any()),
    }
    return [code for code in DOUBTS if found[code]]
