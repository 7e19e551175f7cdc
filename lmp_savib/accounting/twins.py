"""Twins that are too thin to be grains. Beside others that are grains, they would leave the boundaries half counted."""

import numpy as np

from ..crystal.coincidence import ON_PLANE, TWIN_ANGLE, mirror_planes
from ..crystal.orientations import misorientations, rotations_of
from ..defects.occupancy import Occupancy
from ..grains.find import Polycrystal
from ..lines.survey import Survey
from ..ranks import Ranks
from .thresholds import LAMELLAR_SHARE, LEAST_TWIN, TWIN_SHARE


def holds_thin_twins(found: Survey, occupancy: Occupancy, interior_atoms: int) -> bool:
    """Collective. Return whether such twins take up a fair part of a polycrystal's grain."""
    if not (occupancy.interior and occupancy.lattice.structure.faults and found.has_seeds):
        return False
    sites = occupancy.ranks.sum(np.array([np.count_nonzero(found.astray["in_twin"])]))[0]
    return bool(sites >= max(LEAST_TWIN, TWIN_SHARE * interior_atoms))


def are_lamellae(polycrystal: Polycrystal, has_thin_twins: bool, ranks: Ranks) -> bool:
    """Collective. Return whether the box is a stack of parallel twins, of which some rank has found thin ones."""
    if not ranks.sum(np.array([int(has_thin_twins)]))[0]:
        return False
    normals, areas = polycrystal.facets["normal"].astype(float), polycrystal.facets["area"]
    across = np.linalg.eigh((normals.T * areas) @ normals)[1][:, -1]
    is_parallel = np.abs(normals @ across) > np.cos(np.radians(ON_PLANE))
    return ranks.broadcast(bool(areas[is_parallel].sum() > LAMELLAR_SHARE * areas.sum() and _are_twins(polycrystal)))


def _are_twins(polycrystal: Polycrystal) -> bool:
    """Return whether each grain is parallel to the largest one, or its twin."""
    first, *others = polycrystal.lattices
    if any(other.structure is not first.structure for other in others):
        return False
    rotations = rotations_of(np.array([lattice.vectors for lattice in polycrystal.lattices]), first.structure)
    is_parallel = misorientations(rotations[0], rotations[1:], first.structure) < TWIN_ANGLE
    return all(
        parallel or len(mirror_planes(first, other)) for parallel, other in zip(is_parallel, others, strict=True)
    )
