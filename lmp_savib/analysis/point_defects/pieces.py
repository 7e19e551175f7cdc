"""Records where the marked sites lie in the real crystal, although they were counted in the straightened one.

A site is stored by its cell on a rigid lattice, which cannot bend. So each lattice is cut into *pieces*, one for each
cell between the bend's nodes. A piece that the bend moves or turns becomes a patch of its own.
"""

import numpy as np

from lmp_savib.analysis.occupancy.positions import onto_patches
from lmp_savib.analysis.straightening.bend import Bend
from lmp_savib.analysis.straightening.thresholds import LEAST_SHIFT, LEAST_TURN
from lmp_savib.core.lattice import Lattice
from lmp_savib.frame.site_tables import PATCHES

_KEY_BASE = 1 << 13  # more nodes than lie along any box, so that a patch and three indices pack into one number


def in_pieces(sites: np.ndarray, patches: np.ndarray, bend: Bend, lattice: Lattice) -> tuple[np.ndarray, np.ndarray]:
    """Return the stored SITES and PATCHES rows, with a patch more for each piece that the bend has moved or turned."""
    nodes, sites = bend.nodes, sites.copy()
    node_cells = np.floor((lattice.positions(sites["cell"], sites["basis"]) - nodes.origin) @ nodes.to_nodes)
    piece_of_site, examples = _sort_into_pieces(node_cells, sites["patch"])
    middles = nodes.origin + (node_cells[examples] + 0.5) @ nodes.steps
    wholes = sites["patch"][examples]  # the patch that each is a piece of

    straight = onto_patches(middles, wholes, patches, lattice)
    real = bend.real(straight)
    deformations = bend.deformations(real)
    is_moved = np.linalg.norm(real - straight, axis=1) > LEAST_SHIFT * lattice.spacing
    is_moved |= np.abs(deformations - np.eye(3)).max(axis=(1, 2), initial=0) > np.radians(LEAST_TURN)

    vectors = patches["vectors"][wholes] @ deformations
    origins = real - np.einsum("ni,nij->nj", (middles - lattice.origin) @ lattice.inverse, vectors)
    pieces = PATCHES.build(len(examples), centre=middles, origin=origins, vectors=vectors, whole=wholes)
    sites["patch"] = np.where(is_moved, len(patches) + np.cumsum(is_moved) - 1, wholes)[piece_of_site]
    return sites, np.append(patches, pieces[is_moved])


def _sort_into_pieces(node_cells: np.ndarray, patch_of_site: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Group the sites by their patch (N,) and their cell (N, 3). Return each one's piece, and a site of each piece."""
    keys = (node_cells.astype(np.int64) + _KEY_BASE // 2) @ (_KEY_BASE**2, _KEY_BASE, 1)
    distinct, piece_of_site = np.unique(keys + patch_of_site * np.int64(_KEY_BASE**3), return_inverse=True)
    examples = np.empty(len(distinct), np.int64)
    examples[piece_of_site] = np.arange(len(keys))  # any site of a piece will do, and asking for the first sorts slowly
    return piece_of_site, examples
