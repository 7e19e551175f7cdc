"""Guesses which axes are periodic, for a file that does not say.

A shrink-wrapped box has no vacuum to show its surfaces by. If it were taken as periodic, they would fuse into a sheet
of false defects. So an axis is periodic only if the atoms at its faces have normal neighbours across them.
"""

import warnings
from dataclasses import replace

import numpy as np

from lmp_savib.analysis.lattice.samples import in_fixed_order
from lmp_savib.core.box import Atoms, Box
from lmp_savib.core.neighbours import images
from lmp_savib.errors import SavibWarning

# Lengths are in atomic spacings: cube roots of the volume per atom, which is about the distance between neighbours.
# Depths are measured from the outermost atoms along an axis.

# When an axis is taken as periodic without a test
FEWEST_ATOMS = 250  # fewer have no inside to compare with
THINNEST_BOX = 0.25  # no crystal is so thin, and its images would fill the memory
WIDEST_GAP = 4.0  # between the atoms across the faces; a wider one is plain vacuum, which the analysis finds
DEEPEST_OVERLAP = 1.0  # of the atoms across the faces; with more, their positions are unwrapped

# The comparison of the atoms at the faces with those further in
FACE_DEPTH = 0.5  # atoms above this depth are at the faces
INNER_DEPTHS = (2.0, 3.5)  # atoms between these depths show the usual neighbour distances
MOST_TESTED_ATOMS = 400  # of each of those two layers; more would take longer
NEIGHBOURS = 14  # whose distances are compared; in BCC they are the first two shells
NEIGHBOUR_REACH = 3.0  # those neighbours are sought at least this far beyond the tested atoms
SEARCHED_DEPTH = 6.0  # deeper atoms are no neighbours of either layer
MISMATCH = 0.06  # rms, in the distances to the neighbours; two planes that fuse give 0.08 and more
INNER_MISMATCH_FACTOR = 2  # the faces may also have this many times the inner layer's own mismatch, which heat raises

# The comparison with a grain boundary inside the box
COLUMN_HALF_WIDTH = 8.0  # of the column in which a boundary is sought; a wider one would take longer
BOUNDARY_MISMATCH_FACTOR = 1.5  # a boundary on the faces may have this many times the mismatch of the one inside
CLOSEST_SHARE = 0.1  # this quantile of the nearest-neighbour distances tells how closely a layer's atoms are packed

# Boxes that are nearly all vacuum
LONG_BOX = 3000.0  # Å; fitting a lattice to a longer periodic box that is nearly empty takes gigabytes
LEAST_SPAN = 0.05  # the share of such a box that its atoms must reach across for it to stay periodic


class GuessedBox(Box):
    """A guessed box is one whose periodic axes neither the file nor the user gave."""


def periodic_axes(atoms: Atoms) -> tuple[bool, bool, bool]:
    """Return whether the atoms seem to be periodic along each of the three box vectors."""
    x, y, z = (_faces_join(atoms.positions, atoms.box, axis) for axis in range(3))
    return x, y, z


def without_vast_vacuum(atoms: Atoms) -> Atoms:
    """Return the atoms with each periodic axis opened that is very long and nearly empty, and warn of it.

    No atom is near an image across such an axis, so no result changes.
    """
    box = atoms.box
    is_long = (np.linalg.norm(box.cell, axis=1) > LONG_BOX) & box.periodic
    if not is_long.any() or not len(atoms.positions):
        return atoms
    vast = [is_long[axis] and np.ptp(atoms.positions @ box.inverse[:, axis]) < LEAST_SPAN for axis in range(3)]
    if not any(vast):
        return atoms
    axes = " and ".join(axis for axis, is_vast in zip("xyz", vast, strict=True) if is_vast)
    message = f"The box is over {LONG_BOX:g} Å long and nearly empty along {axes}. Check that this is meant."
    warnings.warn(message, SavibWarning, stacklevel=1)
    x, y, z = (closed and not is_vast for closed, is_vast in zip(box.periodic, vast, strict=True))
    return replace(atoms, box=replace(box, periodic=(x, y, z)))


def _faces_join(positions: np.ndarray, box: Box, axis: int) -> bool:
    """Return whether the crystal goes on across the two faces of an axis. If that cannot be tested, it is taken to.

    It does if the outermost atoms have the same neighbour distances, across the faces, as atoms further in. A bicrystal
    often has one boundary on the faces, so they also join if they are like the layer that holds its other boundary.
    """
    if len(positions) < FEWEST_ATOMS:
        return True
    spacing = (box.volume / len(positions)) ** (1 / 3)
    if box.widths.min() < THINNEST_BOX * spacing:
        return True
    width = box.widths[axis]
    heights = positions @ (box.inverse[:, axis] * width)
    depths = np.minimum(heights - heights.min(), heights.max() - heights) / spacing
    gap = (width - np.ptp(heights)) / spacing
    if not -DEEPEST_OVERLAP < gap < WIDEST_GAP or depths.max() < INNER_DEPTHS[0]:
        return True
    outer = _tested_atoms(positions, depths, 0, FACE_DEPTH)
    inner = _tested_atoms(positions, depths, *INNER_DEPTHS)
    if not len(inner):
        return True

    distances = _neighbour_distances(np.vstack([outer, inner]), positions[depths < SEARCHED_DEPTH], box, spacing)
    at_faces, inside = np.split(distances, [len(outer)])
    usual = np.median(inside, axis=0)
    if _mismatch(at_faces, usual) < max(MISMATCH, INNER_MISMATCH_FACTOR * _mismatch(inside, usual)):
        return True
    ways = np.delete(box.shortest(positions - outer[0]) @ box.inverse * box.widths, axis, axis=1)
    sideways = np.abs(ways).max(axis=1) / spacing
    layers = _layers_of_column(positions, heights, depths, sideways, box, spacing)
    return _is_like_worst_layer(at_faces, layers, usual)


def _tested_atoms(positions: np.ndarray, depths: np.ndarray, low: float, high: float) -> np.ndarray:
    """Return the positions (P, 3) of some atoms between two depths. The choice does not depend on the atoms' order."""
    layer = in_fixed_order(positions[(depths >= low) & (depths < high)])
    return layer[:: len(layer) // MOST_TESTED_ATOMS + 1]


def _layers_of_column(
    positions: np.ndarray, heights: np.ndarray, depths: np.ndarray, sideways: np.ndarray, box: Box, spacing: float
) -> list[np.ndarray]:
    """Cut a column along the axis into overlapping layers, and return the neighbour distances of each layer's atoms.

    The column crosses every grain boundary that is parallel to the faces. ``heights`` (N,) along the axis are in Å.
    ``depths`` (N,), and ``sideways`` (N,) from the middle of the column, are in units of ``spacing``.
    """
    rows = np.flatnonzero((sideways < COLUMN_HALF_WIDTH) & (depths >= INNER_DEPTHS[1]))
    rows = rows[np.argsort(heights[rows], kind="stable")]
    nearby = positions[sideways < COLUMN_HALF_WIDTH + NEIGHBOUR_REACH]
    distances = _neighbour_distances(positions[rows], nearby, box, spacing)
    edges = np.searchsorted(heights[rows], np.arange(heights.min(), heights.max(), FACE_DEPTH * spacing))
    return [distances[start:stop] for start, stop in zip(edges, edges[2:], strict=False) if stop > start]


def _is_like_worst_layer(at_faces: np.ndarray, layers: list[np.ndarray], usual: np.ndarray) -> bool:
    """Return whether the faces are hardly more disordered, or more crowded, than the most disordered of the layers."""
    if not layers:
        return False
    worst = max(layers, key=lambda layer: _mismatch(layer, usual))
    has_room = np.quantile(at_faces[:, 0], CLOSEST_SHARE) > np.quantile(worst[:, 0], CLOSEST_SHARE) - MISMATCH
    return bool(has_room and _mismatch(at_faces, usual) < BOUNDARY_MISMATCH_FACTOR * _mismatch(worst, usual))


def _neighbour_distances(tested: np.ndarray, others: np.ndarray, box: Box, spacing: float) -> np.ndarray:
    """Return (P, NEIGHBOURS) the rising distances from ``tested`` (P, 3) to their neighbours among ``others`` (N, 3).

    The distances are in units of ``spacing``, and reach across the faces of the box.
    """
    from scipy.spatial import KDTree

    tree = KDTree(images(box, box.wrap(others), NEIGHBOUR_REACH * spacing)[0], balanced_tree=False)
    return tree.query(box.wrap(tested), NEIGHBOURS + 1)[0][:, 1:] / spacing


def _mismatch(distances: np.ndarray, usual: np.ndarray) -> float:
    """Return the median, over atoms, of the rms difference between their neighbour ``distances`` and the usual ones."""
    return float(np.median(np.sqrt(np.mean(np.square(distances - usual), axis=1))))
