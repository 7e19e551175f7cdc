"""Shockley pairs and stair-rods of FCC interstitial loops.

The paper reads them from how a loop's dumbbells fall into bands, the {111} layers. A loop too wide to lie in three
bands is judged by its outermost bands across each glide plane: a stretch of rim that lies in such a plane splits.
"""

import numpy as np

from lmp_savib.core.groups import group_sum
from lmp_savib.core.lattice import Lattice, unit
from lmp_savib.frame.loop_tables import PARTIALS

from . import thresholds
from .describe import Loops
from .motifs import Marks

BANDS = 33  # that are told apart about a loop's centre; a wider loop's outer dumbbells fall into none


def find_partials(marks: Marks, loops: Loops) -> np.ndarray:
    """PARTIALS rows; also fills in the loops' ``dissociation``."""
    lattice, rows = marks.lattice, loops.rows
    if lattice.structure.dissociation is None:
        return PARTIALS.empty()
    perfect, plane, _, _ = lattice.structure.dissociation
    sites = np.flatnonzero((loops.of_defect >= 0) & (marks.excess[: marks.defect_count] > 0))
    counts = np.bincount(loops.of_defect[sites], minlength=len(rows))
    eligible = (rows["burgers_family"] == perfect) & (rows["kind"] == "interstitial")
    eligible &= (counts >= thresholds.LEAST_PARTIAL_DUMBBELLS) & (rows["source"] == "bundle")
    if not eligible.any():
        return PARTIALS.empty()
    sites, picked = sites[eligible[loops.of_defect[sites]]], np.flatnonzero(eligible)
    owners, counts, burgers = np.searchsorted(picked, loops.of_defect[sites]), counts[picked], rows["burgers"][picked]
    each = np.arange(len(picked))

    normals = lattice.normals(plane)
    layer = np.abs(lattice.vectors @ normals.T).max(axis=0)
    heights = loops.offsets[sites] @ normals.T / layer
    phases = heights[np.unique(owners, return_index=True)[1]]
    bands = np.rint(heights - (phases - np.rint(phases))[owners]).astype(int) + BANDS // 2

    # The primary plane is the one that holds most dumbbells in three adjacent bands, then in the fewest bands.
    populations = _populations(bands, owners, len(picked))
    windows = np.lib.stride_tricks.sliding_window_view(populations, 3, axis=2).reshape(len(picked), -1, 3)
    best = (windows.sum(axis=2) + np.square(windows).sum(axis=2) / (2.0 * counts[:, None] ** 2)).argmax(axis=1)
    primary, window = best // (BANDS - 2), windows[each, best]
    banded = window.sum(axis=1) >= thresholds.BANDS_COVER * counts
    populated = window >= thresholds.BAND_SHARE * counts[:, None]
    three_band, two_band = banded & populated[:, 0] & populated[:, 2], banded & (populated.sum(axis=1) == 2)
    halves = np.where(three_band[:, None], window[:, ::2], np.sort(window, axis=1)[:, :0:-1])

    sides = _atom_sides(marks, sites, owners, normals[primary] * (lattice.spacing / layer[primary])[:, None])
    straddling = banded & (populated.sum(axis=1) == 1) & (sides.min(axis=1) >= counts / 2)
    folded = ~banded & (rows["habit_rms"][picked] > layer.mean()) & _on_three_planes(bands, owners, populations, counts)

    glide = np.argsort(np.abs(burgers @ normals.T), axis=1)[:, :2]  # the two planes that hold the Burgers vector
    glide.sort(axis=1)
    facets = np.take_along_axis(_outer_bands(heights, owners, len(picked)), glide, axis=1)
    ribbons = ~banded[:, None] & (facets >= thresholds.LEAST_FACET)

    tests = {
        "three_band": three_band,
        "two_band": two_band,
        "atom_layers": straddling,
        "stair_rod": folded,
        "rim_bands": ribbons.any(axis=1),
    }
    how = np.select(list(tests.values()), list(tests), "none")
    rows["dissociation"][picked] = how

    # A pair must add up to the loop's Burgers vector, so it lies on a glide plane: the primary plane if that is one.
    preference = facets + (glide == primary[:, None]) * (counts[:, None] + 1)
    split = np.where((how == "rim_bands")[:, None], ribbons, np.arange(2) == preference.argmax(axis=1)[:, None])
    split = (split | (how == "stair_rod")[:, None]) & (how != "none")[:, None]
    shares = np.ceil(counts[:, None] * [0.5, 0.5] - [0, 0.5])
    sizes = np.where((three_band | two_band)[:, None], halves, shares)
    return _partial_rows(lattice, picked, burgers, normals[glide], split, sizes, how == "stair_rod")


def _populations(bands: np.ndarray, owners: np.ndarray, count: int) -> np.ndarray:
    """(loops, planes, BANDS) from each dumbbell's band on each plane."""
    planes = bands.shape[1]
    codes = (owners[:, None] * planes + np.arange(planes)) * BANDS + bands
    return np.bincount(codes[(bands >= 0) & (bands < BANDS)], minlength=count * planes * BANDS).reshape(
        count, -1, BANDS
    )


def _atom_sides(marks: Marks, sites: np.ndarray, owners: np.ndarray, per_layer: np.ndarray) -> np.ndarray:
    """(loops, 2) the dumbbells' atoms that stand clear above and below their sites' layer: the secondary partition."""
    atoms, places = marks.atoms_of(sites)
    heights = (marks.offsets[atoms] * per_layer[owners[places]]).sum(axis=1)
    clear = np.column_stack([heights, -heights]) > thresholds.ATOM_LAYER_HEIGHT
    return group_sum(clear, owners[places], len(per_layer))


def _on_three_planes(bands: np.ndarray, owners: np.ndarray, populations: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Whether three planes each have a well-populated band of their own, and those bands hold nearly all dumbbells.

    A band is two layers thick here, as a row of strings in a glide plane is.
    """
    doubles = populations[..., 1:] + populations[..., :-1]
    planes = np.argsort(-doubles.max(axis=2), axis=1, kind="stable")[:, :3]
    inside = np.abs(bands - doubles.argmax(axis=2)[owners] - 0.5) < 1
    inside = np.take_along_axis(inside, planes[owners], axis=1)
    own = group_sum(inside & (inside.sum(axis=1) == 1)[:, None], owners, len(counts))
    covered = group_sum(inside.sum(axis=1) > 0, owners, len(counts))
    return (own.min(axis=1) >= thresholds.OWN_BAND_SHARE * counts) & (covered >= thresholds.FOLD_COVER * counts)


def _outer_bands(heights: np.ndarray, owners: np.ndarray, count: int) -> np.ndarray:
    """(loops, planes) the dumbbells in the fuller of the two outermost double bands."""
    sides = np.hstack([heights, -heights])
    tops = np.full((count, sides.shape[1]), -np.inf)
    np.maximum.at(tops, owners, sides)
    return group_sum(sides > tops[owners] - 1.5, owners, count).reshape(count, 2, -1).max(axis=1)


def _partial_rows(
    lattice: Lattice,
    picked: np.ndarray,
    burgers: np.ndarray,
    glide: np.ndarray,
    split: np.ndarray,
    sizes: np.ndarray,
    folded: np.ndarray,
) -> np.ndarray:
    """``split`` (loops, 2) says which of the ``glide`` normals (loops, 2, 3) bear a pair, whose ``sizes`` are given."""
    assert lattice.structure.dissociation
    _, _, shockley, stair_rod = lattice.structure.dissociation
    across = np.cross(glide, burgers[:, None]) / 12**0.5
    loop, plane = np.repeat(np.nonzero(split), 2, axis=1)
    side = np.arange(len(loop)) % 2
    vectors = burgers[loop] / 2 + across[loop, plane] * (1 - 2 * side)[:, None]
    members = lattice.directions(shockley)
    members = np.vstack([members, -members])
    # Each half spans the loop's area shared by its dumbbells, as in the diameter from content.
    areas = sizes[loop, side] * lattice.site_volume / np.linalg.norm(burgers[loop], axis=1)
    pairs = PARTIALS.build(
        len(loop),
        loop=picked[loop],
        kind="shockley",
        burgers_family=shockley,
        burgers=members[(vectors @ unit(members).T).argmax(axis=1)],
        habit_normal=glide[loop, plane],
        size=sizes[loop, side],
        diameter=2 * np.sqrt(areas / np.pi),
    )
    rods = lattice.directions(stair_rod)
    junctions = PARTIALS.build(
        int(folded.sum()),
        loop=picked[folded],
        kind="stair_rod",
        burgers_family=stair_rod,
        burgers=rods[np.abs(burgers[folded] @ rods.T).argmin(axis=1)],
        habit_normal=unit(burgers[folded]),
        diameter=np.nan,
    )
    rows = np.concatenate([pairs, junctions])
    return rows[np.argsort(rows["loop"], kind="stable")]
