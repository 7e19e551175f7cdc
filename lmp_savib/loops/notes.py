"""What the loop stages find that a frame's numbers cannot be trusted for."""

import numpy as np

from . import thresholds

DOUBTS = ("hot", "network", "distorted", "open_void")


def doubts(clusters: np.ndarray, spans: np.ndarray, displaced_share: float, hot: bool) -> list[str]:
    """``clusters`` are CLUSTERS rows, and ``spans`` says which of them meet their own image."""
    cancelled = clusters["vacancies"] + np.minimum(clusters["size"], 0)
    mixed = clusters["morphology"][cancelled >= thresholds.DISTORTED_PAIRS]
    found = {
        "hot": hot,
        "network": "network" in clusters["morphology"][spans],
        "distorted": not hot and (displaced_share > thresholds.DISTORTED_SHARE or "disordered" in mixed),
        "open_void": "void" in clusters["morphology"][spans],
    }
    return [code for code in DOUBTS if found[code]]
