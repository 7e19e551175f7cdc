"""Where a frame's marked sites lie."""

import numpy as np

from lmp_savib.core.lattice import Lattice
from lmp_savib.core.structures import STRUCTURES
from lmp_savib.frame import Frame
from lmp_savib.frame.parts import box_of, parted
from lmp_savib.frame.site_tables import PATCHES


def lattice_of(frame: Frame) -> Lattice:
    """In the frame's box. Of a polycrystal, that of its largest grain."""
    box = box_of(frame.cell, frame.origin, frame.periodic)
    return Lattice(STRUCTURES[frame.structure], np.array(frame.lattice_vectors), np.array(frame.lattice_origin), box)


def grain_lattices(frame: Frame) -> dict[int, Lattice]:
    """Each in its own box, by the grain's id. A frame of an earlier release has no row for its one grain."""
    if not len(frame.grains):
        return {0: lattice_of(frame)}
    return {int(row["id"]): _lattice_in(row) for row in frame.grains}


def _lattice_in(grain: np.void) -> Lattice:
    box = box_of(grain["cell"], grain["origin"], grain["periodic"])
    vectors, origin = np.array(grain["lattice_vectors"]), np.array(grain["lattice_origin"])
    return Lattice(STRUCTURES[str(grain["structure"])], vectors, origin, box)


def box_patch(lattice: Lattice) -> np.ndarray:
    """The first row of PATCHES."""
    return PATCHES.build(1, centre=lattice.box.centre, origin=lattice.origin, vectors=lattice.vectors, whole=-1)


def site_positions(frame: Frame) -> np.ndarray:
    """(N, 3) Å: the site of each row of ``frame.sites``, inside the box. The atom lies ``offset`` from there."""
    if not len(frame.sites):
        return np.zeros((0, 3))
    if len(frame.grains) < 2:
        return positions_of(frame.sites, frame.patches, lattice_of(frame))
    return lattice_of(frame).box.wrap(np.vstack([site_positions(part) for part in parted(frame)]))


def positions_of(sites: np.ndarray, patches: np.ndarray, lattice: Lattice) -> np.ndarray:
    """(N, 3) Å inside the box, for SITES rows."""
    return onto_patches(lattice.positions(sites["cell"], sites["basis"]), sites["patch"], patches, lattice)


def onto_patches(points: np.ndarray, patch: np.ndarray, patches: np.ndarray, lattice: Lattice) -> np.ndarray:
    """Where points (N, 3) of the box's lattice lie on that of each one's ``patch``, inside the box."""
    rows = np.flatnonzero(patch > 0)
    if len(rows):
        own, points = patches.take(patch[rows]), points.copy()
        nearest = own["centre"] + lattice.box.shortest(points[rows] - own["centre"])
        cells = (nearest - lattice.origin) @ lattice.inverse
        points[rows] = own["origin"] + np.einsum("ni,nij->nj", cells, own["vectors"])
    return lattice.box.wrap(points)


def lattices_of(sites: np.ndarray, patches: np.ndarray) -> np.ndarray:
    """Return (N,) for SITES rows the patch that each lies on, or the one that this is a piece of."""
    return np.where(patches["whole"] < 0, np.arange(len(patches), dtype=np.int32), patches["whole"])[sites["patch"]]


def share_next_site(sites: np.ndarray) -> np.ndarray:
    """(N - 1,) bool: whether each of the stored SITES rows is on the same site as the next."""
    columns = (*sites["cell"].T, sites["basis"], sites["patch"])
    return np.all([column[1:] == column[:-1] for column in columns], axis=0)
