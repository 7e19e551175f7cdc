"""The boundaries between grains, and damage against the distance to the nearest."""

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
from .coincidence import ON_PLANE, mirror_planes, sigma_of
from .find import Polycrystal
from .thresholds import SAME_SPACING, SKIN

FIRST_REACH = 15.0  # Å within which facets are sought, and then ever further
LINE_END = SKIN + 2.5  # NN from a boundary, within which a line has ended on it; its tip is smoothed back by about 1.5


def with_boundaries(frame: Frame, polycrystal: Polycrystal) -> Frame:
    """With all that needs the atoms: the boundaries, their facets, and the volume at each distance from them."""
    found = polycrystal.facets
    is_reversed = found["grains"][:, 0] > found["grains"][:, 1]
    pairs, which = touching_pairs(found)
    structures = [STRUCTURES[name] for name in frame.grains["structure"]]
    angles = angles_between(structures, frame.grains["lattice_vectors"], pairs)
    areas = np.bincount(which, found["area"])
    order = np.argsort(-areas, kind="stable")
    facets = FACETS.build(
        len(found),
        grain_boundary=np.argsort(order)[which],
        centre=found["centre"],
        normal=np.where(is_reversed[:, None], -found["normal"], found["normal"]),
        area=found["area"],
    )
    boundaries = GRAIN_BOUNDARIES.build(len(pairs), grains=pairs, area=areas, misorientation=angles)[order]
    _mark_special(boundaries, facets, frame.grains, polycrystal.voxels.box)
    distances = distances_to(facets, polycrystal.seen_points, polycrystal.voxels.box)
    points = np.bincount((distances[np.isfinite(distances)] // LAYER).astype(int))
    return replace(
        frame,
        grain_boundaries=boundaries,
        facets=facets,
        grain_boundary_profile=GRAIN_BOUNDARY_PROFILE.build(
            len(points), distance=(np.arange(len(points)) + 0.5) * LAYER, volume=points * polycrystal.point_volume
        ),
    )


def _mark_special(boundaries: np.ndarray, facets: np.ndarray, grains: np.ndarray, box: Box) -> None:
    """Fill in the Σ of the boundaries between grains of one metal, and which of them are coherent twins."""
    vectors, pairs = grains["lattice_vectors"], boundaries["grains"]
    is_one_metal = np.isfinite(boundaries["misorientation"]) & (
        np.ptp(scales_of(vectors)[pairs], axis=1) < SAME_SPACING
    )
    for name in np.unique(grains["structure"]):
        structure = STRUCTURES[name]
        rows = np.flatnonzero(is_one_metal & (grains["structure"][pairs[:, 0]] == name))
        if structure.index_count == 3:
            these, those = rotations_of(vectors, structure)[pairs[rows].T]
            boundaries["sigma"][rows] = sigma_of(these @ those.transpose(0, 2, 1))
            rows = rows[boundaries["sigma"][rows] == 3]
        for row in rows[boundaries["misorientation"][rows] > GRAIN_ANGLE]:
            planes = mirror_planes(*(Lattice(structure, vectors[grain], box.origin, box) for grain in pairs[row]))
            own = facets[facets["grain_boundary"] == row] if len(planes) else facets[:0]
            is_on_plane = (np.abs(own["normal"] @ planes.T) > np.cos(np.radians(ON_PLANE))).any(axis=1)
            boundaries["coherent_twin"][row] = 2 * own["area"][is_on_plane].sum() > boundaries["area"][row]


def with_distances(frame: Frame, vacancies: Vacancies, lattice: Lattice) -> Frame:
    """With each defect's distance to a boundary, and the profile's counts."""

    def distances(points: np.ndarray) -> np.ndarray:
        return distances_to(frame.facets, points, lattice.box)

    tables: dict[str, Any] = {name: getattr(frame, name) for name in ("clusters", "loops", "faults")}
    for name, rows in tables.items():
        tables[name] = rows = rows.copy()
        rows["grain_boundary_distance"] = distances(rows["centre"])
    lines, points = frame.dislocation_lines.copy(), frame.dislocation_points
    lines["grain_boundary_distance"] = np.nan
    if not len(frame.facets):
        return replace(frame, **tables, dislocation_lines=lines)

    along = distances(points["position"])
    firsts, stops = (np.searchsorted(points["line"], np.arange(len(lines)), side) for side in ("left", "right"))
    np.fmin.at(lines["grain_boundary_distance"], points["line"], along)
    for end, rows in (("start", firsts), ("end", stops - 1)):
        lines[end][(lines[end] == "surface") & (along[rows] < LINE_END * lattice.spacing)] = "boundary"

    profile, clusters = frame.grain_boundary_profile.copy(), tables["clusters"]

    def by_layer(away: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        layers = np.clip(away // LAYER, np.argmax(profile["volume"] > 0), len(profile) - 1).astype(int)
        return np.bincount(layers, weights, len(profile))

    if len(profile):
        steps = np.linalg.norm(np.diff(points["position"], axis=0), axis=1) * (np.diff(points["line"]) == 0)
        profile["open_vacancies"] = by_layer(distances(vacancies.positions), vacancies.counts)
        profile["interstitials"] = by_layer(clusters["grain_boundary_distance"], np.maximum(clusters["size"], 0))
        profile["loops"] = by_layer(tables["loops"]["grain_boundary_distance"])
        profile["dislocation_length"] = by_layer((along[1:] + along[:-1]) / 2, steps)
    return replace(frame, **tables, dislocation_lines=lines, grain_boundary_profile=profile)


def distances_to(facets: np.ndarray, points: np.ndarray, box: Box) -> np.ndarray:
    """(N,) Å from points to the nearest of FACETS rows, each taken as a disc. NaN if there are none."""
    if not len(facets):
        return np.full(len(points), np.nan)
    nearest, left, reach = np.full(len(points), -1), np.arange(len(points)), FIRST_REACH
    while len(left):
        nearest[left] = nearest_within(box, points[left], facets["centre"], reach)
        left, reach = left[nearest[left] < 0], 1.6 * reach
    own = facets.take(nearest)
    ways = box.shortest(points - own["centre"].astype(float))
    heights = (ways * own["normal"]).sum(axis=1)
    aside = np.linalg.norm(ways - heights[:, None] * own["normal"], axis=1)
    return np.hypot(heights, np.maximum(aside - np.sqrt(own["area"] / np.pi), 0))
