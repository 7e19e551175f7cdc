"""The root's part of the faults: cells of fault become sheets, and a ribbon that is only a wide core stays one line."""

from dataclasses import replace

import numpy as np

from ..crystal.lattice import Lattice, unit
from ..crystal.neighbours import periodic_pairs
from ..frame.line_tables import FAULTS
from . import thresholds
from .chunks import SIXTHS
from .graph import Graph, summed
from .mesh import CELL, touching_cells
from .stacking import planes_of
from .survey import Survey

PIECES_A_STEP = 3.6  # triangles that a line pierces in a step of the mesh, on average over its directions


def without_narrow_ribbons(found: Survey, lattice: Lattice) -> Survey:
    """Any core passes through half its Burgers vector, which on a prism plane looks like a fault for a few atoms."""
    mesh, pieces, planes = found.mesh, found.pieces, planes_of(lattice.structure)
    shallow = ~np.array([plane.is_close_packed for plane in planes], bool)[found.faults[:, 3].astype(int)]
    if not (shallow.any() or pieces["is_split"].any()):
        return found
    split = pieces[pieces["is_split"]]
    groups = touching_cells(mesh, mesh.cells_of(np.vstack([found.faults[shallow, :3], split["cube"]])))
    of_fault, of_piece = np.split(groups, [shallow.sum()])
    areas = np.bincount(of_fault, found.faults[shallow, 4], len(groups))
    partials = np.bincount(of_piece, (split["winding"] % SIXTHS).any(axis=1), len(groups))
    edges = partials / PIECES_A_STEP * thresholds.CORE_RADIUS * lattice.spacing
    wide = 2 * areas > thresholds.LEAST_RIBBON * lattice.spacing * edges
    wide &= areas > (thresholds.LEAST_RIBBON * lattice.spacing) ** 2

    pieces = np.concatenate([pieces[~pieces["is_split"]], split[wide[of_piece]]])
    numbers = np.ravel_multi_index((*pieces["cube"].T, pieces["triangle"]), (*mesh.points, 12))
    _, first, which = np.unique(numbers, return_index=True, return_inverse=True)
    merged = pieces[first]
    merged["winding"] = summed(pieces["winding"], which, len(first))
    faults = np.delete(found.faults, np.flatnonzero(shallow)[~wide[of_fault]], axis=0)
    return replace(found, pieces=merged[merged["winding"].any(axis=1)], faults=faults)


def find_sheets(found: Survey, lattice: Lattice) -> np.ndarray:
    """FAULTS rows."""
    if not len(found.faults):
        return FAULTS.empty()
    box, planes, spacing = lattice.box, planes_of(lattice.structure), lattice.spacing
    places, plane, areas = box.wrap(found.mesh.positions(found.faults[:, :3])), *found.faults[:, 3:].T
    normals = unit(np.array([each.normal for each in planes]) @ lattice.inverse.T)[plane.astype(int)]
    pairs = np.column_stack(periodic_pairs(box, places, places, 1.4 * CELL * thresholds.CORE_RADIUS * spacing))
    steps = box.shortest(places[pairs[:, 1]] - places[pairs[:, 0]])
    heights = np.abs((steps * normals[pairs[:, 0]]).sum(axis=1))
    joined = (plane[pairs[:, 0]] == plane[pairs[:, 1]]) & (heights < thresholds.THICKEST_FAULT * spacing)
    labels, offsets, _ = Graph(places, pairs, steps, pairs).where(joined).pieces()
    first, sheet = np.unique(labels, return_inverse=True)
    totals = np.bincount(sheet, areas)
    rows = FAULTS.build(
        len(first),
        plane_family=np.array([each.family for each in planes])[plane[first].astype(int)],
        normal=normals[first] + 0.0,
        centre=box.wrap(places[first] + summed(offsets * areas[:, None], sheet, len(first)) / totals[:, None]),
        area=totals,
    )
    return rows[np.argsort(-totals.round(3), kind="stable")]
