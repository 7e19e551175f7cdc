"""Loops are described in the axes of the mean lattice. Here they get the directions and lengths of the real crystal."""

import numpy as np

from lmp_savib.analysis.straightening.turns import differ, is_deformed, turned_normals, turned_vectors
from lmp_savib.core.groups import group_sum

from .classify import Sorted


def bend_loops(found: Sorted, partials: np.ndarray) -> None:
    """Change the rows, contours and PARTIALS rows of the loops that a bend has turned."""
    rows, contours = found.loops.rows, found.loops.contours
    deformations = _deformations(found)
    if not is_deformed(deformations).any():
        return
    burgers, normals = turned_vectors(rows["burgers"], deformations), turned_normals(rows["habit_normal"], deformations)
    is_turned = differ(burgers, rows["burgers"]) | differ(normals, rows["habit_normal"])
    deformations[~is_turned] = np.eye(3)
    stretches = np.linalg.det(deformations) * np.linalg.norm(
        np.linalg.solve(deformations, rows["habit_normal"][..., None]), axis=(1, 2)
    )  # of areas in the loop's plane
    rows["burgers"][is_turned], rows["habit_normal"][is_turned] = burgers[is_turned], normals[is_turned]
    rows["area"] *= stretches
    rows["diameter"] *= np.sqrt(stretches)

    loop = contours["loop"]
    spokes = np.einsum("ni,nij->nj", contours["start"] - rows["centre"][loop], deformations[loop])
    following = np.where(np.diff(loop, append=-1) == 0, np.arange(len(loop)) + 1, np.searchsorted(loop, loop))
    perimeters = np.bincount(loop, np.linalg.norm(spokes[following] - spokes, axis=1), len(rows))
    contours["start"], rows["perimeter"][is_turned] = rows["centre"][loop] + spokes, perimeters[is_turned]

    own, is_rod = deformations[partials["loop"]], (partials["kind"] == "stair_rod")[:, None]
    partials["burgers"], directions = turned_vectors(partials["burgers"], own), partials["habit_normal"].astype(float)
    partials["habit_normal"] = np.where(is_rod, turned_vectors(directions, own), turned_normals(directions, own))


def _deformations(found: Sorted) -> np.ndarray:
    """Return (N, 3, 3) for each loop the mean deformation at its defects, or that of the line that describes it."""
    plates, count = found.plates, len(found.plates.sizes)
    members = np.flatnonzero(plates.of_defect >= 0)
    owners = plates.of_defect[members]
    deformations = group_sum(found.marks.deformations(members), owners, count)
    deformations /= np.maximum(np.bincount(owners, minlength=count), 1)[:, None, None]
    deformations[~plates.is_bundle] = found.rims.circuits.deformations[plates.circuits[~plates.is_bundle]]
    return deformations
