"""Single crystals that are bent, twisted or sheared without any defect, from geometry alone.

``degrees`` is the largest turn of the lattice from its mean orientation, which is that of ``crystals.perfect``.
Each builder returns positions, the box, and which of its axes are periodic.
"""

import numpy as np

from tests.support import crystals

VACUUM = 12.0  # Å on each side of an open axis


def _block(structure, sides):
    """Whole cells that come nearest to ``sides`` in Å, about the origin."""
    positions, cell = crystals.perfect(
        structure, np.rint(sides / crystals.perfect(structure, 1)[1].diagonal()).astype(int)
    )
    return positions - positions.mean(axis=0), cell


def _boxed(positions, cell, periodic):
    sides = np.where(periodic, cell.diagonal(), np.ptp(positions, axis=0) + 2 * VACUUM)
    return positions - positions.min(axis=0) + VACUUM * ~np.array(periodic), np.diag(sides), periodic


def bent_beam(structure, sides, degrees):
    """Along x, bent into an arc about z, and periodic along z."""
    positions, cell = _block(structure, sides)
    x, y, z = positions.T
    radius = cell[0, 0] / 2 / np.radians(degrees)
    arc = np.column_stack([(radius + y) * np.sin(x / radius), (radius + y) * np.cos(x / radius), z])
    return _boxed(arc, cell, (False, False, True))


def twisted(structure, sides, degrees, wire=False):
    """A block, or the round ``wire`` inside it, whose ends are turned against each other about z."""
    positions, cell = _block(structure, sides)
    across = positions[:, 0] + 1j * positions[:, 1]
    turned = across * np.exp(2j * np.radians(degrees) * positions[:, 2] / cell[2, 2])
    kept = np.abs(across) < (cell[0, 0] / 2 if wire else np.inf)
    return _boxed(np.column_stack([turned.real, turned.imag, positions[:, 2]])[kept], cell, (False, False, False))


def wavy(structure, sides, degrees):
    """A periodic box in which a standing wave shears the planes along x by up to that angle."""
    positions, cell = _block(structure, sides)
    return _boxed(*waved(positions, cell, degrees), (True, True, True))


def waved(positions, cell, degrees):
    """The same wave in any periodic crystal; returns positions and the box."""
    length = cell[0, 0] / (2 * np.pi)
    return positions + np.outer(
        np.tan(np.radians(degrees)) * length * np.sin(positions[:, 0] / length), (0, 1, 0)
    ), cell
