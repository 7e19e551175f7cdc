"""Writes columns as one frame of extended XYZ, which OVITO reads with the box and the frame's step, time and dose."""

from typing import TextIO

import numpy as np

from lmp_savib.core.box import Box
from lmp_savib.frame import Frame

from .tables import write_rows


def write_xyz(file: TextIO, frame: Frame, properties: str, columns: list[np.ndarray], box: Box) -> None:
    """Write a frame's header and then its ``columns``, each (N,). ``properties`` names them as extended XYZ does."""
    keys = {
        "Lattice": " ".join(map(str, box.cell.ravel().tolist())),
        "Origin": " ".join(map(str, box.origin.tolist())),
        "pbc": " ".join("FT"[int(periodic)] for periodic in box.periodic),
    }
    numbers = {
        "Timestep": frame.step,
        "frame": frame.index,
        "trial": frame.trial,
        "time_ps": frame.time,
        "dpa": frame.dpa,
    }
    pairs = [f'{key}="{text}"' for key, text in keys.items()] + [f"Properties={properties}"]
    pairs += [f"{key}={number}" for key, number in numbers.items() if np.isfinite(number)]
    file.write(f"{len(columns[0])}\n{' '.join(pairs)} status={frame.status}\n")
    write_rows(file, columns, delimiter=" ")
