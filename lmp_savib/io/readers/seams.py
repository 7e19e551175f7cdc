"""Flags a frame in which a wrong guess of the periodic axes may have made a false dislocation line.

A periodic box holds no net Burgers vector. So if a box with one line is wrongly taken as periodic, the misfit of its
faces gives that line a false partner, which lies on the seam where the faces meet.
"""

import numpy as np

from lmp_savib.core.box import Atoms
from lmp_savib.frame import Frame
from lmp_savib.frame.flags import flagged

from .periodicity import GuessedBox

SEAM_REACH = 2.0  # from the faces, in cube roots of the volume per atom; the core of a false line lies within it
SEAM_POINTS = 0.9  # the least share of a false line's points that lie within that reach
SEAM_SHARE = 0.25  # of the length of spanning lines: a false one has 1/2 beside one dislocation, 1/3 beside partials
SEAM_LINES = 2  # one line or its partials; more are the wall of a bicrystal, which is often built on a face
THINNEST_BOX = 4  # times SEAM_REACH; in a thinner box, every line is near the faces


def with_seam_flag(frame: Frame, atoms: Atoms) -> Frame:
    """Return the frame, flagged ``periodic_seam`` if a spanning line lies on faces that were guessed to be periodic."""
    if not isinstance(atoms.box, GuessedBox) or not frame.dislocation_lines["spans"].any():
        return frame
    lines = frame.dislocations[frame.dislocation_lines["spans"]]
    seams = ["xyz"[axis] for axis in np.flatnonzero(frame.periodic).tolist() if _has_seam(lines, atoms, axis)]
    return flagged(frame, "periodic_seam", " and ".join(seams)) if seams else frame


def _has_seam(lines: np.ndarray, atoms: Atoms, axis: int) -> bool:
    """Return whether one of these spanning lines, or its two partials, lies where the two faces of an axis meet."""
    box = atoms.box
    reach = SEAM_REACH * (box.volume / len(atoms.positions)) ** (1 / 3)
    width = box.widths[axis]
    if width < THINNEST_BOX * reach:
        return False
    normal = box.inverse[:, axis] * width
    heights = atoms.positions @ normal
    middle = (heights.min() + heights.max()) / 2  # of the atoms, since a file need not give the box's corner
    depths = [abs((points @ normal - middle) % width - width / 2) for points in lines["points"]]
    on_faces = np.array([np.mean(depth < reach) >= SEAM_POINTS for depth in depths])
    share = lines["length"][on_faces].sum() / lines["length"].sum()
    return bool(share >= SEAM_SHARE and on_faces.sum() <= SEAM_LINES)
