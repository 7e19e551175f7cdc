"""Which axes are periodic, in a file that does not say.

A shrink-wrapped box has no vacuum to show its surfaces by. Taken as periodic, they fuse into a sheet of false defects.
"""

import numpy as np

from ..crystal.box import Atoms, Box
from ..crystal.neighbours import images
from ..crystal.probes import in_fixed_order

# Lengths are in the cube root of the volume for each atom, which is about the distance between neighbours.
OUTERMOST, INNER, DEPTH = 0.5, (2.0, 3.5), 6.0
WIDEST_GAP = 4.0  # a wider one is plain vacuum, which the analysis finds
NEIGHBOURS = 14
PROBES = 400
FEWEST_ATOMS = 250  # fewer have no inside to compare with
MISMATCH = 0.06  # rms, in the distances to the neighbours; two planes that fuse give 0.08 and more


def periodic_axes(atoms: Atoms) -> tuple[bool, bool, bool]:
    x, y, z = (_joins_up(atoms.positions, atoms.box, axis) for axis in range(3))
    return x, y, z


def _joins_up(positions: np.ndarray, box: Box, axis: int) -> bool:
    """Whether the outermost atoms along an axis have the same surroundings, across the faces, as those further in."""
    if len(positions) < FEWEST_ATOMS:
        return True
    from scipy.spatial import KDTree

    unit, width = (box.volume / len(positions)) ** (1 / 3), box.widths[axis]
    heights = positions @ (box.inverse[:, axis] * width)
    depths = np.minimum(heights - heights.min(), heights.max() - heights) / unit
    if not -1 < (width - np.ptp(heights)) / unit < WIDEST_GAP or depths.max() < INNER[0]:  # or they are unwrapped
        return True
    near, depths = box.wrap(positions[depths < DEPTH]), depths[depths < DEPTH]
    tree = KDTree(images(box, near, 3 * unit)[0], balanced_tree=False)

    def surroundings(chosen: np.ndarray) -> np.ndarray:
        probes = in_fixed_order(near[chosen])
        return tree.query(probes[:: len(probes) // PROBES + 1], NEIGHBOURS + 1)[0][:, 1:] / unit

    if not (inside := (depths >= INNER[0]) & (depths < INNER[1])).any():
        return True
    outer, inner = surroundings(depths < OUTERMOST), surroundings(inside)
    usual = np.median(inner, axis=0)
    at_faces, within = (np.median(np.sqrt(np.mean(np.square(each - usual), axis=1))) for each in (outer, inner))
    return bool(at_faces < max(MISMATCH, 2 * within))
