"""This module enters the grain boundaries in a frame, and each defect's distance to the nearest one.

The *profile* counts the volume and the damage in layers of that distance. ``with_grain_boundaries`` adds all that needs
the map of the grains. ``with_distances`` needs only the frame's facets, and so also serves a frame that is analysed
again.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from lmp_savib.analysis.loops.census import Vacancies
from lmp_savib.core.box import Box
from lmp_savib.core.lattice import Lattice
from lmp_savib.core.neighbours import nearest_within
from lmp_savib.core.orientations import angles_between, rotations_of, scales_of
from lmp_savib.core.structures import STRUCTURES
from lmp_savib.core.thresholds import GRAIN_ANGLE
from lmp_savib.frame import Frame
from lmp_savib.frame.grain_tables import FACETS, GRAIN_BOUNDARIES, GRAIN_BOUNDARY_PROFILE, LAYER

from .boundaries import touching_pairs
from .coincidence import mirror_planes, sigma_of
from .find import Polycrystal
from .thresholds import BOUNDARY_LINE_END, COHERENT_SHARE, ON_PLANE, SAME_SPACING

# The search for the nearest facet begins within so many Å, and widens by this factor. They affect only its speed.
_FIRST_REACH, _REACH_GROWTH = 15.0, 1.6
_TWIN_SIGMA = 3  # the Σ of a twin in a cubic crystal


def with_grain_boundaries(frame: Frame, polycrystal: Polycrystal) -> Frame:
    """Return the frame with its boundaries, largest first, their facets, and the volume at each distance from them."""
    found, box = polycrystal.facets, polycrystal.voxels.box
    pairs, pair_of_facet = touching_pairs(found)
    structures = [STRUCTURES[name] for name in frame.grains["structure"]]
    angles = angles_between(structures, frame.grains["lattice_vectors"], pairs)
    areas = np.bincount(pair_of_facet, found["area"])
    by_area = np.argsort(-areas, kind="stable")
    behind, ahead = found["grains"].T  # a stored normal points from the lower grain to the higher
    facets = FACETS.build(
        len(found),
        grain_boundary=np.argsort(by_area)[pair_of_facet],
        centre=found["centre"],
        normal=np.where((behind > ahead)[:, None], -found["normal"], found["normal"]),
        area=found["area"],
    )
    boundaries = GRAIN_BOUNDARIES.build(len(pairs), grains=pairs, area=areas, misorientation=angles)[by_area]
    _mark_special(boundaries, facets, frame.grains, box)
    profile = _volume_profile(facets, polycrystal)
    return replace(frame, grain_boundaries=boundaries, facets=facets, grain_boundary_profile=profile)


def _volume_profile(facets: np.ndarray, polycrystal: Polycrystal) -> np.ndarray:
    """Return GRAIN_BOUNDARY_PROFILE rows with the volume of the interiors at each distance, but no damage yet."""
    distances = distances_to(facets, polycrystal.interior_points, polycrystal.voxels.box)
    points = np.bincount((distances[np.isfinite(distances)] // LAYER).astype(int))
    return GRAIN_BOUNDARY_PROFILE.build(
        len(points), distance=(np.arange(len(points)) + 0.5) * LAYER, volume=points * polycrystal.point_volume
    )


def _mark_special(boundaries: np.ndarray, facets: np.ndarray, grains: np.ndarray, box: Box) -> None:
    """Fill in the Σ of the boundaries between grains of one metal, and which of them are coherent twins."""
    vectors, pairs = grains["lattice_vectors"], boundaries["grains"]
    has_one_spacing = np.ptp(scales_of(vectors)[pairs], axis=1) < SAME_SPACING
    is_one_metal = np.isfinite(boundaries["misorientation"]) & has_one_spacing
    for name in np.unique(grains["structure"]):
        structure = STRUCTURES[name]
        rows = np.flatnonzero(is_one_metal & (grains["structure"][pairs[:, 0]] == name))
        is_cubic = structure.index_count == 3
        if is_cubic:
            these, those = rotations_of(vectors, structure)[pairs[rows].T]
            boundaries["sigma"][rows] = sigma_of(these @ those.transpose(0, 2, 1))
            rows = rows[boundaries["sigma"][rows] == _TWIN_SIGMA]
        for row in rows[boundaries["misorientation"][rows] > GRAIN_ANGLE]:
            planes = mirror_planes(*(Lattice(structure, vectors[grain], box.origin, box) for grain in pairs[row]))
            own = facets[facets["grain_boundary"] == row] if len(planes) else facets[:0]
            is_on_plane = (np.abs(own["normal"] @ planes.T) > np.cos(np.radians(ON_PLANE))).any(axis=1)
            boundaries["coherent_twin"][row] = own["area"][is_on_plane].sum() > COHERENT_SHARE * boundaries["area"][row]


def with_distances(frame: Frame, vacancies: Vacancies, lattice: Lattice) -> Frame:
    """Return the frame with each defect's distance to the nearest boundary, and with the damage in its profile."""
    tables: dict[str, Any] = {name: getattr(frame, name).copy() for name in ("clusters", "loops", "faults")}
    for rows in tables.values():
        rows["grain_boundary_distance"] = distances_to(frame.facets, rows["centre"], lattice.box)
    lines, points = frame.dislocation_lines.copy(), frame.dislocation_points
    lines["grain_boundary_distance"] = np.nan
    if not len(frame.facets):
        return replace(frame, **tables, dislocation_lines=lines)

    along_lines = distances_to(frame.facets, points["position"], lattice.box)
    np.fmin.at(lines["grain_boundary_distance"], points["line"], along_lines)
    _mark_ends_on_boundaries(lines, points, along_lines, lattice.spacing)

    profile, clusters, loops = frame.grain_boundary_profile.copy(), tables["clusters"], tables["loops"]
    if len(profile):
        of_vacancies = distances_to(frame.facets, vacancies.positions, lattice.box)
        interstitials = np.maximum(clusters["size"], 0)
        segments = np.linalg.norm(np.diff(points["position"], axis=0), axis=1) * (np.diff(points["line"]) == 0)
        profile["open_vacancies"] = _sum_by_layer(profile, of_vacancies, vacancies.counts)
        profile["interstitials"] = _sum_by_layer(profile, clusters["grain_boundary_distance"], interstitials)
        profile["loops"] = _sum_by_layer(profile, loops["grain_boundary_distance"])
        profile["dislocation_length"] = _sum_by_layer(profile, (along_lines[1:] + along_lines[:-1]) / 2, segments)
    return replace(frame, **tables, dislocation_lines=lines, grain_boundary_profile=profile)


def _mark_ends_on_boundaries(lines: np.ndarray, points: np.ndarray, distances: np.ndarray, spacing: float) -> None:
    """Change a line's end from "surface" to "boundary" if it is near one. A grain alone cannot tell them apart.

    ``distances`` (N,) are those of the lines' ``points`` from the boundaries, and ``spacing`` is NN. Both are in Å.
    """
    firsts, stops = (np.searchsorted(points["line"], np.arange(len(lines)), side) for side in ("left", "right"))
    for end, rows in (("start", firsts), ("end", stops - 1)):
        lines[end][(lines[end] == "surface") & (distances[rows] < BOUNDARY_LINE_END * spacing)] = "boundary"


def _sum_by_layer(profile: np.ndarray, distances: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    """Return for each layer of the profile the number of ``distances`` (N,) in it, or the sum of their ``weights``.

    A distance in Å that is before the first layer with any volume, or beyond the last, counts for that layer.
    """
    layers = np.clip(distances // LAYER, np.argmax(profile["volume"] > 0), len(profile) - 1).astype(int)
    return np.bincount(layers, weights, len(profile))


def distances_to(facets: np.ndarray, points: np.ndarray, box: Box) -> np.ndarray:
    """Return (N,) the Å from ``points`` (N, 3) to the boundaries, or NaN if there are no FACETS rows.

    Each distance is to the facet with the nearest centre, which is taken as a disc.
    """
    if not len(facets):
        return np.full(len(points), np.nan)
    nearest, left, reach = np.full(len(points), -1), np.arange(len(points)), _FIRST_REACH
    while len(left):
        nearest[left] = nearest_within(box, points[left], facets["centre"], reach)
        left, reach = left[nearest[left] < 0], _REACH_GROWTH * reach
    discs = facets.take(nearest)
    from_centres = box.shortest(points - discs["centre"].astype(float))
    heights = (from_centres * discs["normal"]).sum(axis=1)
    in_plane = np.linalg.norm(from_centres - heights[:, None] * discs["normal"], axis=1)
    return np.hypot(heights, np.maximum(in_plane - np.sqrt(discs["area"] / np.pi), 0))
