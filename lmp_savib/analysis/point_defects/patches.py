"""Wigner-Seitz analysis of each cluster on the lattice of the crystal about it, by the rank that owns its centre."""

import numpy as np

from lmp_savib.analysis.occupancy.blocks import Block, Blocks
from lmp_savib.analysis.occupancy.wigner_seitz import Occupancy
from lmp_savib.core.ideal import ideal_of, to_ideal
from lmp_savib.core.ranks import Ranks
from lmp_savib.core.rows import joined_rows
from lmp_savib.core.waves import waves_of
from lmp_savib.frame.site_tables import PATCHES, SITES

from .candidates import Balls
from .patch_kernels import fit_shell, flood, site_places
from .thresholds import PATCH_GROWTH, PATCH_ORDER, PATCH_SHELL

FURTHEST_ATOM = 0.7  # NN from its site
_BALL = np.dtype([("name", "i8"), ("centre", "f8", 3), ("radius", "f8"), ("troubles", "i8")])
_NAMED_PATCH = np.dtype([("name", "i8"), ("patch", PATCHES.dtype)])


def count_on_patches(balls: Balls, occupancy: Occupancy, ranks: Ranks) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Collective. For those of the root's balls that a lattice fits: SITES rows, their names, and PATCHES rows.

    The sites have the ball's name for their patch.
    """
    lattice = occupancy.lattice
    asked = np.zeros(len(balls.names), _BALL)
    asked["name"], asked["centre"], asked["radius"] = balls.names, balls.centres, balls.radii / lattice.spacing
    asked["troubles"], order = np.bincount(balls.owners, minlength=len(asked)), np.argsort(balls.owners, kind="stable")
    cells = np.rint((balls.centres - lattice.origin) @ lattice.inverse)
    owners = np.maximum(occupancy.subgrids.owners(cells), 0)
    asked = ranks.exchange(asked, owners)
    troubles = ranks.exchange(balls.offsets[order] @ to_ideal(lattice), owners[balls.owners[order]])
    own, radii = np.split(troubles, np.cumsum(asked["troubles"])), asked["radius"].copy()
    parts: list[list[np.ndarray]] = []
    pending, room = np.arange(len(asked)), min(lattice.box.widths[list(lattice.box.periodic)], default=np.inf) / 2
    for growth in PATCH_GROWTH:
        asked["radius"] = radii + growth
        pending = pending[(asked["radius"][pending] * lattice.spacing < room) | (not growth)]
        if not parts or ranks.total(len(pending)):
            *found, is_open = _count(asked[pending], [own[ball] for ball in pending], occupancy, ranks)
            pending, parts = pending[is_open], [*parts, found]
    sites, named = (ranks.gather(np.concatenate(part, dtype=part[0].dtype)) for part in zip(*parts, strict=True))
    return sites, named["name"], named["patch"]


def _count(
    balls: np.ndarray, troubles: list[np.ndarray], occupancy: Occupancy, ranks: Ranks
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Collective. The sites and patches of this rank's balls, and which are too small for their cluster.

    The kernels take lengths in NN, from the origin of a block's middle cell.
    """
    lattice, ideal, waves = (
        occupancy.lattice,
        ideal_of(occupancy.lattice.structure),
        waves_of(occupancy.lattice.structure),
    )
    cells = (balls["centre"] - lattice.origin) @ lattice.inverse
    middles, from_ideal = np.rint(cells).astype(np.int64), ideal.to_cells @ lattice.vectors
    centres, radii = (cells - middles) @ ideal.vectors, balls["radius"].tolist()
    reach = np.ceil(np.outer(balls["radius"] + PATCH_SHELL, np.linalg.norm(ideal.to_cells, axis=0)) + 1).astype(int)

    def about_ball(n: int, block: Block) -> tuple[np.ndarray, np.ndarray]:
        return site_places(block, centres[n], radii[n] + PATCH_SHELL + FURTHEST_ATOM, ideal)

    boxes = np.stack([middles - reach, middles + reach + 1], axis=1)
    blocks = Blocks(occupancy, boxes, lambda n, block: about_ball(n, block)[1], ranks)
    parts, strains, shifts = [SITES.empty()], np.zeros((len(balls), 3, 3)), np.zeros((len(balls), 3))
    is_open = np.zeros(len(balls), bool)
    for n, (centre, radius) in enumerate(zip(centres, radii, strict=True)):
        block = blocks.bare(n)
        places, wanted = about_ball(n, block)
        block = blocks.filled(n, block, wanted)
        fit = fit_shell(places, block, centre, radius, waves, ideal)
        if fit.order < PATCH_ORDER:
            continue
        rows, offsets, found, basis = flood(fit, centre, troubles[n], places, radius, occupancy.threshold, block, ideal)
        is_open[n] = not len(rows)
        types, strains[n], shifts[n] = block.atoms["type"][rows] * (rows >= 0), fit.strain, fit.shift
        parts.append(SITES.build(len(rows), cell=found, basis=basis, type=types, offset=offsets @ from_ideal, patch=n))

    sites = joined_rows(parts, SITES.dtype)
    if occupancy.interior:
        sites = sites[occupancy.interior(np.column_stack([sites["cell"], sites["basis"]]).astype(np.int32))]
    named, to_box = np.zeros(len(balls), _NAMED_PATCH), strains @ from_ideal
    vectors, corners = ideal.vectors @ to_box, lattice.origin + middles @ lattice.vectors
    origins = corners + ((shifts - (middles - lattice.cells_to_corner()) @ ideal.vectors)[:, None] @ to_box)[:, 0]
    named["name"] = balls["name"]
    named["patch"] = PATCHES.build(len(balls), centre=balls["centre"], origin=origins, vectors=vectors, whole=-1)
    named, sites["patch"] = named[np.unique(sites["patch"])], balls["name"][sites["patch"]]
    return sites, named, is_open
