"""Which axes are periodic, in a file that does not say.

A shrink-wrapped box has no vacuum to show its surfaces by. Taken as periodic, they fuse into a sheet of false defects.
"""

import warnings
from dataclasses import replace

import numpy as np

from lmp_savib.analysis.lattice.samples import in_fixed_order
from lmp_savib.core.box import Atoms, Box
from lmp_savib.core.neighbours import images
from lmp_savib.errors import SavibWarning
from lmp_savib.frame import Frame
from lmp_savib.frame.flags import flagged

# Lengths are in the cube root of the volume for each atom, which is about the distance between neighbours.
OUTERMOST, INNER, DEPTH = 0.5, (2.0, 3.5), 6.0
WIDEST_GAP = 4.0  # a wider one is plain vacuum, which the analysis finds
NEIGHBOURS = 14
PROBES = 400
FEWEST_ATOMS = 250  # fewer have no inside to compare with
MISMATCH = 0.06  # rms, in the distances to the neighbours; two planes that fuse give 0.08 and more
LIKE_BOUNDARY = 1.5  # times the mismatch of a boundary inside the box, that one on its faces may have
COLUMN = 8.0  # half the width of the column in which that is sought
LONG_BOX = 3000.0  # Å; fitting a lattice to a longer periodic one that is nearly empty takes gigabytes
LEAST_SPAN = 0.05  # of such a box, that its atoms reach across
SEAM_REACH = 2.0  # from the faces, within which lies the core of a line that their misfit makes
SEAM_POINTS = 0.9  # the share of its points that lie there
SEAM_SHARE = 0.25  # of the length of spanning lines: 1/2 beside one dislocation, and 1/3 beside its two partials
SEAM_LINES = 2  # one line or its partials; more are the wall of a bicrystal, which is often built on a face


class GuessedBox(Box):
    """A box whose periodic axes neither the file nor the user gave."""


def periodic_axes(atoms: Atoms) -> tuple[bool, bool, bool]:
    x, y, z = (_joins_up(atoms.positions, atoms.box, axis) for axis in range(3))
    return x, y, z


def without_vast_vacuum(atoms: Atoms) -> Atoms:
    """With an axis opened if it is very long and nearly empty. No atom is near its own images, so no result changes."""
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


def with_seam_flag(frame: Frame, atoms: Atoms) -> Frame:
    """A periodic box holds no net Burgers vector, so faces that are wrongly joined give a lone line a false partner."""
    if not isinstance(atoms.box, GuessedBox) or not frame.dislocation_lines["spans"].any():
        return frame
    lines = frame.dislocations[frame.dislocation_lines["spans"]]
    seams = ["xyz"[axis] for axis in np.flatnonzero(frame.periodic).tolist() if _has_seam(lines, atoms, axis)]
    return flagged(frame, "periodic_seam", " and ".join(seams)) if seams else frame


def _has_seam(lines: np.ndarray, atoms: Atoms, axis: int) -> bool:
    """Whether one of these spanning lines lies where the two faces across an axis meet."""
    box = atoms.box
    reach, width = SEAM_REACH * (box.volume / len(atoms.positions)) ** (1 / 3), box.widths[axis]
    if width < 4 * reach:  # in so thin a cell, every line is near these faces
        return False
    normal = box.inverse[:, axis] * width
    heights = atoms.positions @ normal
    middle = (heights.min() + heights.max()) / 2  # of the atoms, since a file need not give the box's corner
    depths = [abs((points @ normal - middle) % width - width / 2) for points in lines["points"]]
    on_faces = np.array([np.mean(depth < reach) >= SEAM_POINTS for depth in depths])
    share = lines["length"][on_faces].sum() / lines["length"].sum()
    return bool(share >= SEAM_SHARE and on_faces.sum() <= SEAM_LINES)


def _joins_up(positions: np.ndarray, box: Box, axis: int) -> bool:
    """Whether the outermost atoms along an axis have the same surroundings, across the faces, as those further in.

    A bicrystal often has one boundary on the faces. Then they are like the layer that holds its other one.
    """
    if len(positions) < FEWEST_ATOMS:
        return True
    unit, width = (box.volume / len(positions)) ** (1 / 3), box.widths[axis]
    if box.widths.min() < unit / 4:  # no crystal is so thin, and its images would fill the memory
        return True
    heights = positions @ (box.inverse[:, axis] * width)
    depths = np.minimum(heights - heights.min(), heights.max() - heights) / unit
    if not -1 < (width - np.ptp(heights)) / unit < WIDEST_GAP or depths.max() < INNER[0]:  # or they are unwrapped
        return True
    outer, inner = (
        in_fixed_order(positions[(depths >= low) & (depths < high)]) for low, high in ((0, OUTERMOST), INNER)
    )
    if not len(inner):
        return True
    outer, inner = (each[:: len(each) // PROBES + 1] for each in (outer, inner))
    at_faces, within = np.split(
        _surroundings(np.vstack([outer, inner]), positions[depths < DEPTH], box, unit), [len(outer)]
    )
    usual = np.median(within, axis=0)
    if _mismatch(at_faces, usual) < max(MISMATCH, 2 * _mismatch(within, usual)):
        return True

    # A column through the box crosses every boundary that is parallel to the faces.
    ways = np.delete(box.shortest(positions - outer[0]) @ box.inverse * box.widths, axis, axis=1)
    sideways = np.abs(ways).max(axis=1) / unit
    rows = np.flatnonzero((sideways < COLUMN) & (depths >= INNER[1]))
    rows = rows[np.argsort(heights[rows], kind="stable")]
    found = _surroundings(positions[rows], positions[sideways < COLUMN + 3], box, unit)
    edges = np.searchsorted(heights[rows], np.arange(heights.min(), heights.max(), OUTERMOST * unit))
    layers = [found[start:stop] for start, stop in zip(edges, edges[2:], strict=False) if stop > start]
    if not layers:
        return False
    worst = max(layers, key=lambda layer: _mismatch(layer, usual))
    is_as_close = np.quantile(at_faces[:, 0], 0.1) > np.quantile(worst[:, 0], 0.1) - MISMATCH
    return bool(is_as_close and _mismatch(at_faces, usual) < LIKE_BOUNDARY * _mismatch(worst, usual))


def _surroundings(probes: np.ndarray, others: np.ndarray, box: Box, unit: float) -> np.ndarray:
    """Return (P, NEIGHBOURS) the distances to the neighbours among ``others``, as if the box were periodic."""
    from scipy.spatial import KDTree

    tree = KDTree(images(box, box.wrap(others), 3 * unit)[0], balanced_tree=False)
    return tree.query(box.wrap(probes), NEIGHBOURS + 1)[0][:, 1:] / unit


def _mismatch(surroundings: np.ndarray, usual: np.ndarray) -> float:
    return float(np.median(np.sqrt(np.mean(np.square(surroundings - usual), axis=1))))
