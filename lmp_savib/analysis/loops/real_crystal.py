"""Gives the loops the directions and lengths of the real crystal, which may be bent.

All earlier steps describe them in the axes of the mean lattice.
"""

import numpy as np

from lmp_savib.analysis.straightening.turns import directions_differ, is_deformed, turned_normals, turned_vectors
from lmp_savib.core.groups import group_sum

from .classify import Sorted


def bend_loops(found: Sorted, partials: np.ndarray) -> None:
    """Change in place the rows, contours and PARTIALS rows of the loops that a bend of the crystal has turned."""
    rows = found.loops.rows
    deformations = _mean_deformations(found)
    if not is_deformed(deformations).any():
        return
    burgers, normals = turned_vectors(rows["burgers"], deformations), turned_normals(rows["habit_normal"], deformations)
    is_turned = directions_differ(burgers, rows["burgers"]) | directions_differ(normals, rows["habit_normal"])
    deformations[~is_turned] = np.eye(3)
    stretches = _area_stretches(deformations, rows["habit_normal"])
    rows["burgers"][is_turned], rows["habit_normal"][is_turned] = burgers[is_turned], normals[is_turned]
    rows["area"] *= stretches
    rows["diameter"] *= np.sqrt(stretches)
    perimeters = _bend_contours(found.loops.contours, rows["centre"], deformations)
    rows["perimeter"][is_turned] = perimeters[is_turned]
    _bend_partials(partials, deformations[partials["loop"]])


def _area_stretches(deformations: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """Return (N,) the factors by which ``deformations`` (N, 3, 3) stretch areas in planes with ``normals`` (N, 3)."""
    return np.linalg.det(deformations) * np.linalg.norm(np.linalg.solve(deformations, normals[..., None]), axis=(1, 2))


def _bend_contours(contours: np.ndarray, centres: np.ndarray, deformations: np.ndarray) -> np.ndarray:
    """Deform the CONTOURS rows in place about their loops' ``centres`` (N, 3), and return (N,) the perimeters in Å."""
    loop = contours["loop"]
    offsets = np.einsum("ni,nij->nj", contours["start"] - centres[loop], deformations[loop])
    contours["start"] = centres[loop] + offsets
    is_last = np.diff(loop, append=-1) != 0
    following = np.where(is_last, np.searchsorted(loop, loop), np.arange(len(loop)) + 1)
    return np.bincount(loop, np.linalg.norm(offsets[following] - offsets, axis=1), len(centres))


def _bend_partials(partials: np.ndarray, deformations: np.ndarray) -> None:
    """Turn each of the PARTIALS rows in place by its own deformation. A stair-rod's "normal" is its line direction."""
    partials["burgers"] = turned_vectors(partials["burgers"], deformations)
    normals = partials["habit_normal"].astype(float)
    is_stair_rod = (partials["kind"] == "stair_rod")[:, None]
    as_directions, as_normals = turned_vectors(normals, deformations), turned_normals(normals, deformations)
    partials["habit_normal"] = np.where(is_stair_rod, as_directions, as_normals)


def _mean_deformations(found: Sorted) -> np.ndarray:
    """Return (N, 3, 3) for each loop the mean deformation at its defects, or that of the line that describes it."""
    plates, count = found.plates, len(found.plates.sizes)
    members = np.flatnonzero(plates.of_defect >= 0)
    owners = plates.of_defect[members]
    deformations = group_sum(found.marks.deformations(members), owners, count)
    deformations /= np.maximum(np.bincount(owners, minlength=count), 1)[:, None, None]
    deformations[~plates.is_bundle] = found.rims.circuits.deformations[plates.circuits[~plates.is_bundle]]
    return deformations
