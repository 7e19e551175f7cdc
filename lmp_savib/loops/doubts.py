"""What the root finds that a frame's numbers cannot be trusted for."""

import numpy as np

from ..frame import Frame

DOUBTS = ("hot", "amorphous", "open_void")


def doubts(frame: Frame, clusters: np.ndarray, spans: np.ndarray, hot: bool) -> list[str]:
    """``clusters`` are CLUSTERS rows, and ``spans`` says which of them meet their own image."""
    found = (hot, frame.melts["frozen"].any(), "void" in clusters["morphology"][spans])
    return [code for code, is_found in zip(DOUBTS, found, strict=True) if is_found]
