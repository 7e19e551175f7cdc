"""Checks a file's box and time, and converts them from the file's units to Å and ps."""

import math

import numpy as np

from lmp_savib.core.box import Box

from .source import Source, quoted

# For each LAMMPS unit style, its unit of length in Å and its unit of time in ps
UNITS = {
    "metal": (1.0, 1.0),
    "real": (1.0, 1e-3),
    "electron": (0.529177210903, 1e-3),
    "nano": (10.0, 1e3),
    "micro": (1e4, 1e6),
    "cgs": (1e8, 1e12),
    "si": (1e10, 1e12),
}
_LONGEST_BOX = 1e9  # Å; a box that reaches further is taken for a damaged number
_SHORTEST_BOX = 1e-3  # Å; a thinner box is flat, or is in other units than it was read in
_LARGEST_FACTOR = 1e50  # a product of a few such numbers still fits a double


def unit_scales(source: Source, style: str) -> tuple[float, float]:
    """Return a unit style's length in Å and its time in ps, and note the style for the file's later frames."""
    if style not in UNITS:
        message = f"units {quoted(style)} cannot be turned into Å. Use one of {', '.join(UNITS)}."
        raise source.error(message, of_file=True)
    source.units = style
    return UNITS[style]


def checked_time(source: Source, time: float, picoseconds: float) -> float:
    """Return a time in ps, where ``picoseconds`` is the file's unit of time. Raise an error if it is not finite."""
    if not math.isfinite(time * picoseconds):
        raise source.error(f"the time is {time:g}, which no simulation reaches. Check that number.")
    return time * picoseconds


def without_overflow(numbers: np.ndarray) -> np.ndarray:
    """Clip absurdly large numbers of a box, so that they are safe to multiply. ``checked_box`` still refuses them."""
    return np.clip(numbers, -_LARGEST_FACTOR, _LARGEST_FACTOR)


def tilted_cell(lengths: np.ndarray, xy: float, xz: float, yz: float) -> np.ndarray:
    """Return the box vectors (3, 3), one a row, for LAMMPS's three lengths and three tilts."""
    return np.diag(lengths) + [[0, 0, 0], [xy, 0, 0], [xz, yz, 0]]


def checked_box(
    source: Source, cell: np.ndarray, origin: np.ndarray, periodic: tuple[bool, ...], angstroms: float = 1.0
) -> Box:
    """Return a box in Å, where ``angstroms`` is the file's unit of length. Raise an error if it is huge or flat."""
    if max(abs(cell).max(), abs(origin).max()) > _LONGEST_BOX / angstroms:
        raise source.error(f"the box reaches beyond the limit of {_LONGEST_BOX:g} Å. Check its numbers.")
    x, y, z = periodic
    box = Box(cell * angstroms, origin * angstroms, (x, y, z))
    with np.errstate(all="ignore"):
        is_flat = not (box.volume >= _SHORTEST_BOX**3 and box.widths.min() >= _SHORTEST_BOX)
    if is_flat:
        raise source.error("the box has no volume in Å. Check its numbers, and that the file names its units.")
    return box
