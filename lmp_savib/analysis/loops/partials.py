"""Finds the Shockley pairs and stair-rods of FCC interstitial loops: the paper's partial dislocations.

The paper reads them from how a loop's dumbbells fall into *bands*, the {111} layers. A loop too wide to lie in three
bands is judged by its outermost bands across each glide plane: a stretch of rim that lies in such a plane splits.

Here N counts the loops that are tested, and K their dumbbells. There are four {111} planes.
"""

from typing import NamedTuple

import numpy as np

from lmp_savib.core.groups import group_sum
from lmp_savib.core.lattice import Lattice, unit
from lmp_savib.frame.loop_tables import PARTIALS

from . import thresholds
from .describe import Loops, circle_diameters
from .marks import Marks
from .thresholds import PARTIAL_BANDS


class _Dumbbells(NamedTuple):
    """The K dumbbells of the N loops that are tested for partials."""

    loops: np.ndarray  # (N,) the loops' rows in LOOPS
    counts: np.ndarray  # (N,) the dumbbells in each
    sites: np.ndarray  # (K,) each dumbbell's row among the defects
    owners: np.ndarray  # (K,) its loop, as an index into ``loops``


class _Bands(NamedTuple):
    """The bands are the layers that the dumbbells lie in, on each of the four planes."""

    normals: np.ndarray  # (4, 3) unit vectors
    thickness: np.ndarray  # (4,) Å between two layers
    heights: np.ndarray  # (K, 4) layers from the loop's centre to each dumbbell
    of_dumbbell: np.ndarray  # (K, 4) its band; the centre lies in the middle one of PARTIAL_BANDS
    populations: np.ndarray  # (N, 4, PARTIAL_BANDS) the dumbbells in each band


class _PrimaryPlanes(NamedTuple):
    """A loop's primary plane is the one that holds most of its dumbbells in three adjacent bands."""

    planes: np.ndarray  # (N,) index into the four planes
    populations: np.ndarray  # (N, 3) the dumbbells in those bands
    is_populated: np.ndarray  # (N, 3) bool: the band is well populated
    holds_loop: np.ndarray  # (N,) bool: the three hold enough for the loop to lie on that plane


def find_partials(marks: Marks, loops: Loops) -> np.ndarray:
    """Return the PARTIALS rows of the loops, and fill in their column ``dissociation``."""
    lattice = marks.lattice
    if lattice.structure.dissociation is None:
        return PARTIALS.empty()
    perfect, fault_planes, shockley, stair_rod = lattice.structure.dissociation
    dumbbells = _dumbbells_to_test(marks, loops, perfect)
    if dumbbells is None:
        return PARTIALS.empty()
    tested, burgers = dumbbells.loops, loops.rows["burgers"][dumbbells.loops]

    bands = _partition_into_bands(dumbbells, loops, lattice, fault_planes)
    primary = _find_primary_planes(bands, dumbbells.counts)
    glide_planes = _find_glide_planes(burgers, bands.normals)
    facets = np.take_along_axis(_count_outer_bands(bands, dumbbells), glide_planes, axis=1)
    kinds = _classify_dissociation(marks, dumbbells, bands, primary, facets, loops.rows["habit_rms"][tested])
    loops.rows["dissociation"][tested] = kinds

    has_pair = _place_pairs(kinds, glide_planes, facets, primary, dumbbells.counts)
    sizes = _sizes_of_partials(kinds, primary, dumbbells.counts)
    pairs = _shockley_rows(tested, burgers, bands.normals[glide_planes], has_pair, sizes, lattice, shockley)
    is_folded = kinds == "stair_rod"
    rows = np.concatenate([pairs, _stair_rod_rows(tested[is_folded], burgers[is_folded], lattice, stair_rod)])
    return rows[np.argsort(rows["loop"], kind="stable")]


def _dumbbells_to_test(marks: Marks, loops: Loops, perfect: str) -> _Dumbbells | None:
    """Return the dumbbells of the large enough interstitial loops of the family ``perfect``, or None if none is."""
    rows = loops.rows
    sites = np.flatnonzero((loops.of_defect >= 0) & (marks.excess[: marks.defect_count] > 0))
    counts = np.bincount(loops.of_defect[sites], minlength=len(rows))
    is_tested = (rows["burgers_family"] == perfect) & (rows["kind"] == "interstitial")
    is_tested &= (counts >= thresholds.LEAST_PARTIAL_DUMBBELLS) & (rows["source"] == "bundle")
    if not is_tested.any():
        return None
    tested = np.flatnonzero(is_tested)
    sites = sites[is_tested[loops.of_defect[sites]]]
    return _Dumbbells(tested, counts[tested], sites, np.searchsorted(tested, loops.of_defect[sites]))


def _partition_into_bands(dumbbells: _Dumbbells, loops: Loops, lattice: Lattice, family: str) -> _Bands:
    """Put each dumbbell into a band on each plane of the ``family``, and count the bands' populations."""
    owners, count = dumbbells.owners, len(dumbbells.loops)
    normals = lattice.normals(family)
    thickness = np.abs(lattice.vectors @ normals.T).max(axis=0)
    heights = loops.offsets[dumbbells.sites] @ normals.T / thickness
    # A loop's centre may lie between two layers, so its first dumbbell says where the layers are.
    firsts = heights[np.unique(owners, return_index=True)[1]]
    bands = np.rint(heights - (firsts - np.rint(firsts))[owners]).astype(int) + PARTIAL_BANDS // 2

    codes = (owners[:, None] * len(normals) + np.arange(len(normals))) * PARTIAL_BANDS + bands
    is_in_range = (bands >= 0) & (bands < PARTIAL_BANDS)
    populations = np.bincount(codes[is_in_range], minlength=count * len(normals) * PARTIAL_BANDS)
    return _Bands(normals, thickness, heights, bands, populations.reshape(count, -1, PARTIAL_BANDS))


def _find_primary_planes(bands: _Bands, counts: np.ndarray) -> _PrimaryPlanes:
    """Find for each loop the three adjacent bands that hold most of its dumbbells, of which it has ``counts`` (N,)."""
    triples = np.lib.stride_tricks.sliding_window_view(bands.populations, 3, axis=2).reshape(len(counts), -1, 3)
    # This adds at most half a dumbbell, so it only breaks ties, in favour of the fewest bands.
    concentration = np.square(triples).sum(axis=2) / (2.0 * counts[:, None] ** 2)
    best = (triples.sum(axis=2) + concentration).argmax(axis=1)
    populations = triples[np.arange(len(counts)), best]
    triples_a_plane = PARTIAL_BANDS - 2
    return _PrimaryPlanes(
        planes=best // triples_a_plane,
        populations=populations,
        is_populated=populations >= thresholds.BAND_SHARE * counts[:, None],
        holds_loop=populations.sum(axis=1) >= thresholds.BANDS_COVER * counts,
    )


def _find_glide_planes(burgers: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """Return (N, 2) the two planes that hold each of the ``burgers`` vectors (N, 3), as indices into ``normals``."""
    return np.sort(np.argsort(np.abs(burgers @ normals.T), axis=1)[:, :2], axis=1)


def _count_outer_bands(bands: _Bands, dumbbells: _Dumbbells) -> np.ndarray:
    """Return (N, 4) the dumbbells in a loop's two outermost bands on each plane, on the side that has more."""
    owners, count = dumbbells.owners, len(dumbbells.loops)
    outward = np.hstack([bands.heights, -bands.heights])
    outermost = np.full((count, outward.shape[1]), -np.inf)
    np.maximum.at(outermost, owners, outward)
    is_outer = outward > outermost[owners] - thresholds.OUTER_BAND_DEPTH
    return group_sum(is_outer, owners, count).reshape(count, 2, -1).max(axis=1)


def _classify_dissociation(
    marks: Marks,
    dumbbells: _Dumbbells,
    bands: _Bands,
    primary: _PrimaryPlanes,
    facets: np.ndarray,
    habit_rms: np.ndarray,
) -> np.ndarray:
    """Return (N,) how each loop is dissociated, by the first test that it passes, or "none".

    ``facets`` (N, 2) are the dumbbells in its outermost bands across each glide plane, and ``habit_rms`` (N,) is its
    scatter about its habit plane in Å.
    """
    is_flat, is_populated = primary.holds_loop, primary.is_populated
    populated_bands = is_populated.sum(axis=1)
    tests = {
        "three_band": is_flat & is_populated[:, 0] & is_populated[:, 2],
        "two_band": is_flat & (populated_bands == 2),
        "atom_layers": is_flat & (populated_bands == 1) & _straddle_their_layer(marks, dumbbells, bands, primary),
        "stair_rod": ~is_flat & (habit_rms > bands.thickness.mean()) & _lie_on_three_planes(dumbbells, bands),
        "rim_bands": ~is_flat & (facets >= thresholds.LEAST_FACET).any(axis=1),
    }
    return np.select(list(tests.values()), list(tests), "none")


def _straddle_their_layer(marks: Marks, dumbbells: _Dumbbells, bands: _Bands, primary: _PrimaryPlanes) -> np.ndarray:
    """Return (N,) in which loops the dumbbells' atoms stand clear on both sides of their sites' primary plane.

    This is the paper's secondary partition. Each side needs an atom for every second dumbbell.
    """
    to_layers = bands.normals[primary.planes] * (marks.lattice.spacing / bands.thickness[primary.planes])[:, None]
    atoms, dumbbell_of_atom = marks.atoms_of(dumbbells.sites)
    owners = dumbbells.owners[dumbbell_of_atom]
    heights = (marks.offsets[atoms] * to_layers[owners]).sum(axis=1)
    is_clear = np.column_stack([heights, -heights]) > thresholds.ATOM_LAYER_HEIGHT
    return group_sum(is_clear, owners, len(to_layers)).min(axis=1) >= dumbbells.counts / 2


def _lie_on_three_planes(dumbbells: _Dumbbells, bands: _Bands) -> np.ndarray:
    """Return (N,) which loops are folded: three planes each have a band of their own, and hold nearly all dumbbells.

    Bands are taken in pairs here, since a row of strings in a glide plane is two layers thick.
    """
    owners, counts = dumbbells.owners, dumbbells.counts
    in_pairs = bands.populations[..., 1:] + bands.populations[..., :-1]
    fullest_planes = np.argsort(-in_pairs.max(axis=2), axis=1, kind="stable")[:, :3]
    in_fullest_pair = np.abs(bands.of_dumbbell - in_pairs.argmax(axis=2)[owners] - 0.5) < 1
    is_on_plane = np.take_along_axis(in_fullest_pair, fullest_planes[owners], axis=1)
    plane_counts = is_on_plane.sum(axis=1)
    on_that_alone = group_sum(is_on_plane & (plane_counts == 1)[:, None], owners, len(counts))
    on_any = group_sum(plane_counts > 0, owners, len(counts))
    each_has_own = on_that_alone.min(axis=1) >= thresholds.OWN_BAND_SHARE * counts
    return each_has_own & (on_any >= thresholds.FOLD_COVER * counts)


def _place_pairs(
    kinds: np.ndarray, glide_planes: np.ndarray, facets: np.ndarray, primary: _PrimaryPlanes, counts: np.ndarray
) -> np.ndarray:
    """Return (N, 2) which of each loop's two glide planes bear a Shockley pair, given its kind of dissociation.

    A pair must add up to the loop's Burgers vector, so it lies on a glide plane. A single pair takes the primary plane
    if that is one, and otherwise the one with more ``facets`` (N, 2), the dumbbells in its outermost bands.
    """
    preference = facets + (glide_planes == primary.planes[:, None]) * (counts[:, None] + 1)
    has_pair = np.arange(2) == preference.argmax(axis=1)[:, None]
    by_rim = kinds == "rim_bands"
    has_pair[by_rim] = facets[by_rim] >= thresholds.LEAST_FACET
    has_pair[kinds == "stair_rod"] = True
    has_pair[kinds == "none"] = False
    return has_pair


def _sizes_of_partials(kinds: np.ndarray, primary: _PrimaryPlanes, counts: np.ndarray) -> np.ndarray:
    """Return (N, 2) the dumbbells of the two partials of a pair: those of their bands, or else half the loop's each."""
    outer_bands = primary.populations[:, ::2]
    fullest_bands = np.sort(primary.populations, axis=1)[:, [2, 1]]
    halves = np.column_stack([np.ceil(counts / 2), np.floor(counts / 2)])
    return np.select(
        [(kinds == "three_band")[:, None], (kinds == "two_band")[:, None]], [outer_bands, fullest_bands], halves
    )


def _shockley_rows(
    loops: np.ndarray,
    burgers: np.ndarray,
    glide_normals: np.ndarray,
    has_pair: np.ndarray,
    sizes: np.ndarray,
    lattice: Lattice,
    family: str,
) -> np.ndarray:
    """Return two PARTIALS rows of the ``family`` for each glide plane that ``has_pair`` (N, 2).

    The ``loops`` (N,) have the ``burgers`` vectors (N, 3) and ``glide_normals`` (N, 2, 3), and the two partials of each
    of their pairs have the ``sizes`` (N, 2).
    """
    loop, plane = np.repeat(np.nonzero(has_pair), 2, axis=1)
    side = np.arange(len(loop)) % 2
    # A partial is half the loop's vector, plus or minus a part across it in the glide plane.
    across = np.cross(glide_normals, burgers[:, None]) / 12**0.5
    vectors = burgers[loop] / 2 + across[loop, plane] * (1 - 2 * side)[:, None]
    members = lattice.directions(family)
    members = np.vstack([members, -members])
    # Each partial spans the area that its dumbbells fill, as in a loop's content_diameter.
    areas = sizes[loop, side] * lattice.site_volume / np.linalg.norm(burgers[loop], axis=1)
    return PARTIALS.build(
        len(loop),
        loop=loops[loop],
        kind="shockley",
        burgers_family=family,
        burgers=members[(vectors @ unit(members).T).argmax(axis=1)],
        habit_normal=glide_normals[loop, plane],
        size=sizes[loop, side],
        diameter=circle_diameters(areas),
    )


def _stair_rod_rows(loops: np.ndarray, burgers: np.ndarray, lattice: Lattice, family: str) -> np.ndarray:
    """Return a PARTIALS row for the stair-rod of each of some folded ``loops``, whose vectors are ``burgers`` (N, 3).

    The stair-rod runs along the loop's Burgers vector, where the two glide planes meet, and its own vector lies across.
    """
    members = lattice.directions(family)
    return PARTIALS.build(
        len(loops),
        loop=loops,
        kind="stair_rod",
        burgers_family=family,
        burgers=members[np.abs(burgers @ members.T).argmin(axis=1)],
        habit_normal=unit(burgers),
        diameter=np.nan,
    )
