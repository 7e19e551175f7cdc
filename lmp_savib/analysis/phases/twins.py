"""Notices twins that are too thin to be grains.

If other twins of the box are thick enough to be grains, the thin ones would leave the boundaries only partly counted.
"""

import numpy as np

from lmp_savib.analysis.dislocations.survey import Survey
from lmp_savib.analysis.grains.boundaries import touching_pairs
from lmp_savib.analysis.grains.coincidence import mirror_planes, sigma_of
from lmp_savib.analysis.grains.find import Polycrystal
from lmp_savib.analysis.grains.thresholds import LEAST_FOREIGN, ON_PLANE, TWIN_ANGLE
from lmp_savib.analysis.lattice.environments import gather_environments
from lmp_savib.analysis.lattice.local import NO_CRYSTAL, each_lattice
from lmp_savib.analysis.material.find import Material
from lmp_savib.analysis.occupancy.occupants import Occupancy
from lmp_savib.core.orientations import misorientations, rotations_of
from lmp_savib.core.ranks import Ranks
from lmp_savib.core.structures import FCC
from lmp_savib.core.thresholds import GRAIN_ANGLE

from .thresholds import HIDDEN_TWIN_ATOM_VOLUME, LAMELLAR_SHARE, LEAST_TWIN, MOST_PHASE_ENVIRONMENTS, TWIN_SHARE

_SECOND_ORDER_TWIN = 9  # the Σ between two different twins of one FCC crystal


def holds_thin_twins(found: Survey, occupancy: Occupancy, interior_atoms: int) -> bool:
    """Return whether thin twins take up a fair part of a polycrystal's grain, by its survey ``found``. Collective."""
    if not (occupancy.interior and occupancy.lattice.structure.faults and found.has_seeds):
        return False
    sites = occupancy.ranks.total(np.count_nonzero(found.slipped["in_twin"]))
    return bool(sites >= max(LEAST_TWIN, TWIN_SHARE * interior_atoms))


def are_lamellae(polycrystal: Polycrystal, has_thin_twins: bool, ranks: Ranks) -> bool:
    """Return whether the box is a stack of parallel twins, in which some rank ``has_thin_twins``. Collective."""
    if not ranks.total(int(has_thin_twins)):
        return False
    normals, areas = polycrystal.facets["normal"].astype(float), polycrystal.facets["area"]
    across = np.linalg.eigh((normals.T * areas) @ normals)[1][:, -1]  # the boundaries' commonest normal
    is_parallel = np.abs(normals @ across) > np.cos(np.radians(ON_PLANE))
    return ranks.broadcast(bool(areas[is_parallel].sum() > LAMELLAR_SHARE * areas.sum() and _are_twins(polycrystal)))


def hide_twins(polycrystal: Polycrystal, material: Material, ranks: Ranks) -> bool:
    """Return whether the skin of some boundary holds a twin that is too thin to be a grain. Collective.

    The grains on its two sides are then both twins of it, and seem to meet at a Σ9 boundary. A true boundary of that
    kind holds no third crystal, so lattices are fitted on such boundaries to look for one.
    """
    facets = ranks.broadcast(_facets_at_sigma_9(polycrystal) if ranks.is_root else polycrystal.facets)
    if not len(facets):
        return False
    volume = HIDDEN_TWIN_ATOM_VOLUME * polycrystal.lattices[facets["grains"][0, 0]].site_volume
    centres = facets["centre"].astype(float)
    environments = gather_environments(material.atoms, centres, volume, material.lattice_types, ranks)
    kinds, vectors = each_lattice(environments.bonds, FCC.name)
    is_crystal = kinds != NO_CRYSTAL
    found = rotations_of(vectors[is_crystal], FCC)
    sides = facets["grains"][environments.points[is_crystal]]
    grains = rotations_of(np.array([lattice.vectors for lattice in polycrystal.lattices]), FCC)
    is_third = np.all([misorientations(grains[side], found, FCC) > GRAIN_ANGLE for side in sides.T], axis=0)
    return ranks.broadcast(bool(is_third.sum() >= LEAST_FOREIGN))


def _facets_at_sigma_9(polycrystal: Polycrystal) -> np.ndarray:
    """Return a sample of the root's boundary facets that lie between FCC grains with a Σ9 misorientation."""
    facets, lattices = polycrystal.facets, polycrystal.lattices
    is_fcc = np.array([lattice.structure is FCC for lattice in lattices])
    facets = facets[is_fcc[facets["grains"]].all(axis=1)]
    if not len(facets):
        return facets
    pairs, which = touching_pairs(facets)
    these, those = rotations_of(np.array([lattice.vectors for lattice in lattices]), FCC)[pairs.T]
    facets = facets[(sigma_of(these @ those.transpose(0, 2, 1)) == _SECOND_ORDER_TWIN)[which]]
    return facets[:: len(facets) // MOST_PHASE_ENVIRONMENTS + 1]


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
