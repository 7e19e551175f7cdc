"""Rebuilds a frame's lattices from its columns, and works out where its marked sites lie."""

import numpy as np

from lmp_savib.core.lattice import Lattice
from lmp_savib.core.structures import STRUCTURES
from lmp_savib.frame import Frame
from lmp_savib.frame.parts import box_of, parted
from lmp_savib.frame.site_tables import PATCHES


def lattice_of(frame: Frame) -> Lattice:
    """Return a frame's lattice, in the frame's box. For a polycrystal it is that of the largest grain."""
    box = box_of(frame.cell, frame.origin, frame.periodic)
    return Lattice(STRUCTURES[frame.structure], np.array(frame.lattice_vectors), np.array(frame.lattice_origin), box)


def grain_lattices(frame: Frame) -> dict[int, Lattice]:
    """Return the lattice of each grain of a frame, in the grain's own box, by the grain's id.

    A frame of an earlier release has no row for its one grain, which then gets the id 0.
    """
    if not len(frame.grains):
        return {0: lattice_of(frame)}
    return {int(row["id"]): _lattice_of_grain(row) for row in frame.grains}


def _lattice_of_grain(grain: np.void) -> Lattice:
    """Return the lattice that a row of a frame's ``grains`` describes."""
    box = box_of(grain["cell"], grain["origin"], grain["periodic"])
    vectors, origin = np.array(grain["lattice_vectors"]), np.array(grain["lattice_origin"])
    return Lattice(STRUCTURES[str(grain["structure"])], vectors, origin, box)


def box_patch(lattice: Lattice) -> np.ndarray:
    """Return the first row of PATCHES, which stands for the crystal's own lattice."""
    return PATCHES.build(1, centre=lattice.box.centre, origin=lattice.origin, vectors=lattice.vectors, whole=-1)


def site_positions(frame: Frame) -> np.ndarray:
    """Return where the site of each row of ``frame.sites`` lies, (N, 3) in Å and inside the box.

    The row's atom lies at its ``offset`` from there.
    """
    if not len(frame.sites):
        return np.zeros((0, 3))
    if len(frame.grains) < 2:
        return positions_of(frame.sites, frame.patches, lattice_of(frame))
    return lattice_of(frame).box.wrap(np.vstack([site_positions(part) for part in parted(frame)]))


def positions_of(sites: np.ndarray, patches: np.ndarray, lattice: Lattice) -> np.ndarray:
    """Return where the sites of one grain's SITES rows lie, (N, 3) in Å and inside the box."""
    return onto_patches(lattice.positions(sites["cell"], sites["basis"]), sites["patch"], patches, lattice)


def onto_patches(points: np.ndarray, patch: np.ndarray, patches: np.ndarray, lattice: Lattice) -> np.ndarray:
    """Move ``points`` (N, 3) in Å from the crystal's lattice to the same cells of their patches, inside the box.

    ``patch`` (N,) is each point's row of ``patches``. A point of patch 0, the crystal's own lattice, is only wrapped.
    """
    rows = np.flatnonzero(patch > 0)
    if len(rows):
        own, points = patches.take(patch[rows]), points.copy()
        nearest = own["centre"] + lattice.box.shortest(points[rows] - own["centre"])
        cells = (nearest - lattice.origin) @ lattice.inverse
        points[rows] = own["origin"] + np.einsum("ni,nij->nj", cells, own["vectors"])
    return lattice.box.wrap(points)


def lattices_of(sites: np.ndarray, patches: np.ndarray) -> np.ndarray:
    """Return (N,) the patch that each SITES row lies on. A piece of a patch is replaced by the whole one."""
    return np.where(patches["whole"] < 0, np.arange(len(patches), dtype=np.int32), patches["whole"])[sites["patch"]]


def share_next_site(sites: np.ndarray) -> np.ndarray:
    """Return (N - 1,) whether each of N stored SITES rows is on the same site as the next row."""
    columns = (*sites["cell"].T, sites["basis"], sites["patch"])
    return np.all([column[1:] == column[:-1] for column in columns], axis=0)
