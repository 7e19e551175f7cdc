"""Sites are counted in the straightened crystal. Pieces of their lattice, each a node wide, say where they are."""

import numpy as np

from lmp_savib.analysis.occupancy.positions import onto_patches
from lmp_savib.analysis.straightening.bend import Bend
from lmp_savib.analysis.straightening.thresholds import LEAST_SHIFT, LEAST_TURN
from lmp_savib.core.lattice import Lattice
from lmp_savib.frame.site_tables import PATCHES

_REACH = 1 << 13  # more nodes than lie along any box


def in_pieces(sites: np.ndarray, patches: np.ndarray, bend: Bend, lattice: Lattice) -> tuple[np.ndarray, np.ndarray]:
    """Return the stored SITES and PATCHES rows, with a patch more for each piece that the bend has moved or turned."""
    nodes, sites = bend.nodes, sites.copy()
    cells = np.floor((lattice.positions(sites["cell"], sites["basis"]) - nodes.origin) @ nodes.to_nodes)
    keys = (cells.astype(np.int64) + _REACH // 2) @ (_REACH**2, _REACH, 1) + sites["patch"] * np.int64(_REACH**3)
    pieces, piece_of = np.unique(keys, return_inverse=True)
    first = np.empty(len(pieces), np.int64)
    first[piece_of] = np.arange(len(keys))  # any site of a piece will do, and asking for the first sorts slowly
    middles, wholes = nodes.origin + (cells[first] + 0.5) @ nodes.steps, sites["patch"][first]
    straight = onto_patches(middles, wholes, patches, lattice)
    real = bend.real(straight)
    deformations = bend.deformations(real)
    is_moved = np.linalg.norm(real - straight, axis=1) > LEAST_SHIFT * lattice.spacing
    is_moved |= np.abs(deformations - np.eye(3)).max(axis=(1, 2), initial=0) > np.radians(LEAST_TURN)
    vectors = patches["vectors"][wholes] @ deformations
    origins = real - np.einsum("ni,nij->nj", (middles - lattice.origin) @ lattice.inverse, vectors)
    pieces = PATCHES.build(len(first), centre=middles, origin=origins, vectors=vectors, whole=wholes)
    sites["patch"] = np.where(is_moved, len(patches) + np.cumsum(is_moved) - 1, wholes)[piece_of]
    return sites, np.append(patches, pieces[is_moved])
