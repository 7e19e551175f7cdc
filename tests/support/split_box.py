"""Shares a frame's atoms among real MPI ranks, as LAMMPS would."""

import numpy as np

from lmp_savib.core.box import Atoms


def subdomain(rank, size, uneven=False):
    """(2, 3) by halving the longest side again and again; ``uneven`` cuts tile the box as ``comm_style tiled`` does."""
    corners, first = np.array([[0.0] * 3, [1.0] * 3]), 0
    while size > 1:
        lower = size // 2
        axis = np.argmax((corners[1] - corners[0]) * [1, 1.01, 1.02])
        share = np.random.default_rng([first, size]).uniform(0.02, 0.9) if uneven else lower / size
        above = rank >= first + lower
        corners[int(not above), axis] = corners[0, axis] + share * (corners[1, axis] - corners[0, axis])
        first, size = (first + lower, size - lower) if above else (first, lower)
    return corners


def own_atoms(positions, box, ranks, uneven=False, stray=0.0, types=None):
    """``stray`` is how far, in Å, atoms have moved since they were last handed to their ranks."""
    corners = subdomain(ranks.rank, ranks.size, uneven)
    earlier = positions + np.random.default_rng(0).uniform(-stray, stray, positions.shape) if stray else positions
    fractions = box.fractions(earlier) % 1 % 1
    own = np.all((fractions >= corners[0]) & (fractions < corners[1]), axis=1)
    return Atoms(positions[own], box, None if types is None else types[own], subdomain=corners)
