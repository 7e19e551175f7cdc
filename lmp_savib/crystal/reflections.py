"""How well atoms lie on a lattice: the amplitudes of three strong Bragg reflections.

The order is the weakest of the three, over that of a perfect crystal at rest.
"""

import numpy as np

from .lattice import Lattice

GOOD_ORDER = 0.7  # no other count of planes can fit better
FAIR_ORDER = 0.45  # the structure and orientation still hold
POOR_ORDER = 0.3  # below this, another structure or orientation may fit better
LEAST_ORDER = 0.15  # below this, most atoms are off the lattice, and not just shaken by a pressure wave


def reflected(lattice: Lattice, positions: np.ndarray) -> np.ndarray:
    """(3, N) each atom's wave in each reflection, scaled so that a perfect crystal's mean is 1."""
    reflections = np.array(lattice.structure.reflections).T
    perfect = np.exp(2j * np.pi * (np.array(lattice.structure.basis) @ reflections)).mean(axis=0)
    turns = (lattice.inverse @ reflections).T @ (positions - lattice.origin).T
    return waves(turns) * (1 / perfect[:, None]).astype(np.complex64)


def share_on_sites(lattice: Lattice, positions: np.ndarray) -> float:
    """Of the atoms, within a fifth of NN."""
    cells = (positions - lattice.origin) @ lattice.inverse - np.array(lattice.structure.basis)[:, None]
    offsets = np.square((cells - np.rint(cells)) @ lattice.vectors).sum(axis=2)
    return float(np.mean(offsets.min(axis=0) < (0.2 * lattice.spacing) ** 2))


def waves(turns: np.ndarray) -> np.ndarray:
    angles = (2 * np.pi * (turns - np.rint(turns))).astype(np.float32)  # numpy's single-precision sine is vectorised
    return np.cos(angles) + 1j * np.sin(angles)
