"""What a frame's numbers cannot be trusted for."""

import numpy as np

from . import thresholds

HOT = "A region is molten or off the lattice, so its defect counts mean little."
NETWORK = "A dislocation network spans the box; it is not among the loops."
DISTORTED = (
    "The crystal is bent, sheared or turned over a wide region, so vacancies and interstitials may be overcounted."
)
OPEN_VOID = "A void spans the box and is counted as vacancies, though it may be a gap between slabs."


def earlier_notes(note: str) -> str:
    """A stored note without what the loop stages added to it."""
    for own in (HOT, NETWORK, DISTORTED, OPEN_VOID):
        note = note.replace(own, "")
    return note.strip()


def doubts(clusters: np.ndarray, spans: np.ndarray, displaced_share: float, hot: bool) -> list[str]:
    """``clusters`` are CLUSTERS rows, and ``spans`` says which of them meet their own image."""
    cancelled = clusters["vacancies"] + np.minimum(clusters["size"], 0)
    mixed = clusters["morphology"][cancelled >= thresholds.DISTORTED_PAIRS]
    found = {
        HOT: hot,
        NETWORK: "network" in clusters["morphology"][spans],
        DISTORTED: not hot and (displaced_share > thresholds.DISTORTED_SHARE or "disordered" in mixed),
        OPEN_VOID: "void" in clusters["morphology"][spans],
    }
    return [note for note, holds in found.items() if holds]
