"""Makes a Wigner-Seitz analysis of each cluster on its *patch*, the rigid lattice of the crystal about it.

The root sends each ball to the rank that owns its centre. That rank fetches a block of atoms about the ball, fits a
lattice to a shell of them, and marks the cluster's sites on it. A ball that is too small for its cluster is grown.
"""

from typing import NamedTuple

import numpy as np

from lmp_savib.analysis.occupancy.blocks import Block, Blocks
from lmp_savib.analysis.occupancy.wigner_seitz import Occupancy
from lmp_savib.core.ideal import ideal_of, to_ideal
from lmp_savib.core.lattice import Lattice
from lmp_savib.core.ranks import Ranks
from lmp_savib.core.rows import joined_rows
from lmp_savib.core.waves import waves_of
from lmp_savib.frame.site_tables import PATCHES, SITES

from .balls import Balls
from .patch_kernels import fit_shell, flood, site_places
from .thresholds import PATCH_ATOM_OFFSET, PATCH_GROWTH, PATCH_ORDER, PATCH_SHELL

# A ball as it travels between ranks: its centre is in Å, its radius in NN, and it has so many candidates.
_BALL = np.dtype([("name", "i8"), ("centre", "f8", 3), ("radius", "f8"), ("candidates", "i8")])
_NAMED_PATCH = np.dtype([("name", "i8"), ("patch", PATCHES.dtype)])


class PatchCounts(NamedTuple):
    """These are the results for those P balls whose shell a lattice fits, and whose cluster they enclose."""

    sites: np.ndarray  # SITES rows, whose ``patch`` is the name of their ball
    names: np.ndarray  # (P,) the names of the balls
    patches: np.ndarray  # (P,) their PATCHES rows


def count_on_patches(balls: Balls, occupancy: Occupancy, ranks: Ranks) -> PatchCounts:
    """Count the cluster in each of the root's balls on a patch, and return the results on the root. Collective."""
    lattice = occupancy.lattice
    own, candidates = _send_to_owners(balls, occupancy, ranks)
    first_radii = own["radius"].copy()
    half_box = min(lattice.box.widths[list(lattice.box.periodic)], default=np.inf) / 2
    pending = np.arange(len(own))
    sites: list[np.ndarray] = []
    patches: list[np.ndarray] = []
    for growth in PATCH_GROWTH:
        own["radius"] = first_radii + growth
        if growth:  # a ball may not grow into its own periodic image
            pending = pending[own["radius"][pending] * lattice.spacing < half_box]
        if not sites or ranks.total(len(pending)):  # the first round always runs, to give the tables their types
            new_sites, new_patches, is_too_small = _count_in_balls(
                own[pending], [candidates[ball] for ball in pending], occupancy, ranks
            )
            sites.append(new_sites)
            patches.append(new_patches)
            pending = pending[is_too_small]
    all_sites, named = (ranks.gather(np.concatenate(parts, dtype=parts[0].dtype)) for parts in (sites, patches))
    return PatchCounts(all_sites, named["name"], named["patch"])


def _send_to_owners(balls: Balls, occupancy: Occupancy, ranks: Ranks) -> tuple[np.ndarray, list[np.ndarray]]:
    """Send each of the root's balls to the rank that owns its centre. Collective.

    Return this rank's _BALL rows, and for each the offsets (N, 3) in NN from its centre to its candidates.
    """
    lattice = occupancy.lattice
    rows = np.zeros(len(balls.names), _BALL)
    rows["name"], rows["centre"], rows["radius"] = balls.names, balls.centres, balls.radii / lattice.spacing
    rows["candidates"] = np.bincount(balls.owners, minlength=len(rows))
    cells = np.rint((balls.centres - lattice.origin) @ lattice.inverse)
    rank_of_ball = np.maximum(occupancy.subgrids.owners(cells), 0)
    by_ball = np.argsort(balls.owners, kind="stable")
    own = ranks.exchange(rows, rank_of_ball)
    offsets = ranks.exchange(balls.offsets[by_ball] @ to_ideal(lattice), rank_of_ball[balls.owners[by_ball]])
    return own, np.split(offsets, np.cumsum(own["candidates"]))


class _BallBlocks:
    """These are the blocks about a rank's B balls. Making them is collective.

    The kernels take lengths in NN, from the origin of a block's middle cell.

    Attributes:
        middles: The middle cell (B, 3) of each block.
        centres: The centre (B, 3) of each ball, in NN from there.
        radii: The radius of each ball, in NN.
    """

    def __init__(self, balls: np.ndarray, occupancy: Occupancy, ranks: Ranks) -> None:
        """Lay a block about each _BALL row and its shell, and fetch the atoms that other ranks have there."""
        lattice = occupancy.lattice
        self._ideal = ideal = ideal_of(lattice.structure)
        cells = (balls["centre"] - lattice.origin) @ lattice.inverse
        self.middles = np.rint(cells).astype(np.int64)
        self.centres = (cells - self.middles) @ ideal.vectors
        self.radii = balls["radius"].tolist()
        reach = np.ceil(np.outer(balls["radius"] + PATCH_SHELL, np.linalg.norm(ideal.to_cells, axis=0)) + 1).astype(int)
        boxes = np.stack([self.middles - reach, self.middles + reach + 1], axis=1)
        self._blocks = Blocks(occupancy, boxes, lambda n, block: self._sites_about(n, block)[1], ranks)

    def filled(self, n: int) -> tuple[Block, np.ndarray]:
        """Return the block about ball ``n`` with its atoms, and the places (sites, 3) of its sites."""
        block = self._blocks.bare(n)
        places, is_wanted = self._sites_about(n, block)
        return self._blocks.filled(n, block, is_wanted), places

    def _sites_about(self, n: int, block: Block) -> tuple[np.ndarray, np.ndarray]:
        """Return the places of a block's sites, and which of them may have an atom in ball ``n`` or its shell."""
        return site_places(block, self.centres[n], self.radii[n] + PATCH_SHELL + PATCH_ATOM_OFFSET, self._ideal)


def _count_in_balls(
    balls: np.ndarray, candidates: list[np.ndarray], occupancy: Occupancy, ranks: Ranks
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Fit a patch about each of this rank's _BALL rows, and mark the sites of its cluster. Collective.

    Return the SITES rows, _NAMED_PATCH rows for the balls that have any, and (B,) which balls are too small. Those are
    the ones whose shell a lattice fits, but which gave no site.
    """
    lattice = occupancy.lattice
    ideal, waves = ideal_of(lattice.structure), waves_of(lattice.structure)
    from_ideal = ideal.to_cells @ lattice.vectors
    blocks = _BallBlocks(balls, occupancy, ranks)
    strains, shifts = np.zeros((len(balls), 3, 3)), np.zeros((len(balls), 3))
    parts, is_too_small = [SITES.empty()], np.zeros(len(balls), bool)
    for n, (centre, radius) in enumerate(zip(blocks.centres, blocks.radii, strict=True)):
        block, places = blocks.filled(n)
        fit = fit_shell(places, block, centre, radius, waves, ideal)
        if fit.order < PATCH_ORDER:
            continue
        strains[n], shifts[n] = fit.strain, fit.shift
        rows, offsets, cells, basis = flood(
            fit, centre, candidates[n], places, radius, occupancy.threshold, block, ideal
        )
        is_too_small[n] = not len(rows)
        types = block.atoms["type"][rows] * (rows >= 0)  # 0 for an empty site
        parts.append(SITES.build(len(rows), cell=cells, basis=basis, type=types, offset=offsets @ from_ideal, patch=n))

    sites = joined_rows(parts, SITES.dtype)
    if occupancy.interior:
        sites = sites[occupancy.interior(np.column_stack([sites["cell"], sites["basis"]]).astype(np.int32))]
    patches = _patch_rows(balls, blocks.middles, strains @ from_ideal, shifts, lattice)[np.unique(sites["patch"])]
    sites["patch"] = balls["name"][sites["patch"]]
    return sites, patches, is_too_small


def _patch_rows(
    balls: np.ndarray, middles: np.ndarray, to_box: np.ndarray, shifts: np.ndarray, lattice: Lattice
) -> np.ndarray:
    """Return a _NAMED_PATCH row for each ball, with its lattice in Å.

    A point p of the ideal crystal lies at ``(p + shifts[n]) @ to_box[n]`` from the origin of the cell ``middles[n]``.
    """
    ideal = ideal_of(lattice.structure)
    middle_origins = lattice.origin + middles @ lattice.vectors
    to_first_cell = shifts - (middles - lattice.cells_to_corner()) @ ideal.vectors  # NN, to the stored cell 0, 0, 0
    origins = middle_origins + (to_first_cell[:, None] @ to_box)[:, 0]
    rows = np.zeros(len(balls), _NAMED_PATCH)
    rows["name"] = balls["name"]
    rows["patch"] = PATCHES.build(
        len(balls), centre=balls["centre"], origin=origins, vectors=ideal.vectors @ to_box, whole=-1
    )
    return rows
