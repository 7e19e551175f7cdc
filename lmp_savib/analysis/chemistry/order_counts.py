"""Counts one grain's atoms by type: in pairs of neighbours, and by the class of their sites.

These counts are all that ``sublattices.py`` needs to judge the grain's order. They are made on each rank's own sites, a
row of bins at a time, and then summed over the ranks.
"""

from typing import NamedTuple

import numpy as np

from lmp_savib.analysis.occupancy.occupants import Occupancy
from lmp_savib.core.ranks import Ranks

from .class_counts import count_classes
from .pair_counts import count_pairs
from .site_codes import code_sites


class Counts(NamedTuple):
    """These are a grain's counts for K types, summed over its ranks.

    Atoms that share a site, or are displaced in a grain's skin, are left out.
    """

    pairs: np.ndarray  # (K, K) how often an atom of the first type has one of the second beside it; neither is marked
    second_pairs: np.ndarray  # (K, K) the same in the second shell
    unmarked: np.ndarray  # (K,) the atoms that are not marked
    by_class: np.ndarray  # (K, CLASSES) the atoms within OWN_SITE_OFFSET of their sites, by the class of those
    by_tile: np.ndarray  # (K, tiles, CLASSES) the same in each tile that has any
    far_from_sites: int  # the atoms beyond OWN_SITE_OFFSET


def count_grain(occupancy: Occupancy, types: np.ndarray, ranks: Ranks) -> tuple[Counts, np.ndarray]:
    """Count a grain's atoms of the ``types`` (K,), which are in rising order. Collective.

    Also return (slots + 1,) the *kind* of each of this rank's sites. It is 1 to K for the type of the site's atom, and
    0 if no atom is counted there. The last entry is 0, and stands for the vacuum.
    """
    sites, far_from_sites = code_sites(occupancy, types)
    unmarked_codes, marked_codes = slice(1, len(types) + 1), slice(len(types) + 1, None)

    by_code = count_classes(sites, occupancy)
    unmarked, marked = by_code[..., unmarked_codes], by_code[..., marked_codes]
    one_way = [count_pairs(sites, shell, occupancy) for shell in (1, 2)]
    pairs = np.array([(each + each.T)[unmarked_codes, unmarked_codes] for each in one_way])

    own = (pairs, np.einsum("tck->k", unmarked), (unmarked + marked).transpose(2, 0, 1), np.array([far_from_sites]))
    pairs, unmarked, by_tile, far = sum_together(own, ranks)
    filled_tiles = np.flatnonzero(np.einsum("ktc->t", by_tile[:, :-1]))  # the last entry is no tile
    counts = Counts(pairs[0], pairs[1], unmarked, np.einsum("ktc->kc", by_tile), by_tile[:, filled_tiles], int(far[0]))

    kinds = sites.codes - (sites.codes > len(types)) * np.uint16(len(types))
    return counts, np.append(kinds, np.uint16(0))


def sum_together(parts: tuple[np.ndarray, ...], ranks: Ranks) -> list[np.ndarray]:
    """Return the sum over the ranks of each array. They share one message, as there may be many grains. Collective."""
    total = ranks.sum(np.concatenate([part.ravel() for part in parts]))
    ends = np.cumsum([part.size for part in parts])
    return [total[end - part.size : end].reshape(part.shape) for part, end in zip(parts, ends, strict=True)]
