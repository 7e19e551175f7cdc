"""Finds which defects are neighbours, and recognises the clusters that cannot hold loops.

Those are the paper's ring components, which are C15-like, and also stacking-fault tetrahedra and melts.
"""

from dataclasses import dataclass

import numpy as np

from lmp_savib.analysis.dislocations.thresholds import MELT_REACH
from lmp_savib.analysis.occupancy.thresholds import VACANCY_REACH
from lmp_savib.core.components import Components, label, links_within
from lmp_savib.core.groups import chosen, group_covariance, group_mean, group_sum
from lmp_savib.core.lattice import unit
from lmp_savib.core.neighbours import periodic_pairs
from lmp_savib.options import Options

from . import thresholds
from .damage import Damage
from .families import Families
from .marks import Marks
from .motifs import Motifs, best_alignment
from .pairs.problem import NEAR, RING, Rule
from .pairs.search import PairSearch


@dataclass(frozen=True, eq=False)
class Contacts:
    """The contacts are three lists of pairs of neighbouring defects, each (E, 2)."""

    alike: np.ndarray  # defects of one sign, within the option cluster_reach
    clustered: np.ndarray  # those that join clusters: the same for interstitials, but vacancies have their own reach
    crossed: np.ndarray  # dumbbells that are close and far from parallel: the paper's ring edges


def vacancy_reach(options: Options) -> float:
    """Return in NN how far apart two vacancies of one cluster may be. They do not slide, as crowdions do."""
    wider = max(options.cluster_reach - Options.cluster_reach, 0)
    return options.vacancy_reach or min(VACANCY_REACH + wider, options.cluster_reach)


def find_contacts(marks: Marks, motifs: Motifs, options: Options, search: PairSearch) -> Contacts:
    """Find the pairs of neighbouring defects.

    Only defects of one sign are paired, so that a vacancy near a loop is not cancelled against it. Opposite signs
    must touch, and are in ``Motifs.links``.
    """
    spacing, count = marks.lattice.spacing, marks.defect_count
    reach, of_vacancies = options.cluster_reach * spacing, vacancy_reach(options) * spacing
    rule = Rule(
        near=max(reach, of_vacancies),
        ring=thresholds.RING_DISTANCE * spacing,
        ring_cosine=np.cos(np.radians(thresholds.RING_ANGLE)),
    )
    edges = search.edges(marks.fractions[:count], marks.period, motifs.axes, np.full(count, -1), rule)
    edges = edges.where(np.equal(*marks.whole_patch[edges.pairs.T]))
    first_is_dumbbell, second_is_dumbbell = (motifs.excess > 0)[edges.pairs].T
    is_near = (first_is_dumbbell == second_is_dumbbell) & (edges.kinds & NEAR > 0)
    alike = is_near & (edges.gaps < reach**2) if of_vacancies > reach else is_near
    clustered = np.where(first_is_dumbbell, alike, is_near & (edges.gaps < of_vacancies**2))
    crossed = first_is_dumbbell & second_is_dumbbell & (edges.kinds & RING > 0)
    return Contacts(chosen(edges.pairs, alike), chosen(edges.pairs, clustered), chosen(edges.pairs, crossed))


def cluster_near(points: np.ndarray, marks: Marks, clusters: Components) -> np.ndarray:
    """Return for each of the ``points`` (N, 3) the nearest cluster that holds a defect, or -1 if none touches it."""
    last_with_defect = clusters.labels[: marks.defect_count].max(initial=-1)
    cores = np.flatnonzero(clusters.labels <= last_with_defect)
    return np.append(clusters.labels, -1)[marks.nearest_cores(points.astype(float), cores)]


def find_rings(marks: Marks, motifs: Motifs, contacts: Contacts, is_firm: np.ndarray, families: Families) -> np.ndarray:
    """Return (D,) which defects are the dumbbells of ring components, or vacancies that touch those.

    A dumbbell that ``is_firm`` in a bundle is left out, since two bundles also meet at a large angle. The smallest ring
    is a di-interstitial on its own that is not parallel: three atoms about one site, or two crossed dumbbells.
    """
    count, ring_family = marks.defect_count, marks.lattice.structure.ring_direction
    if ring_family is None:
        return np.zeros(count, bool)
    neighbour_counts = np.bincount(np.append(contacts.alike, motifs.opposites), minlength=count)
    in_smallest = (motifs.excess == 2) & (neighbour_counts == 0)
    in_smallest[in_smallest] = best_alignment(motifs.tensors[in_smallest]) < thresholds.FIRM_ALIGNMENT
    edges = chosen(contacts.crossed, ~is_firm[contacts.crossed].any(axis=1))
    if not len(edges):
        return in_smallest
    in_family, is_cage_edge = _read_ring_edges(edges, motifs, ring_family, families)
    in_smallest[edges[in_family.any(axis=1) & (neighbour_counts[edges] == 1).all(axis=1)]] = True

    parts = label(count, edges)
    in_ring = np.isin(parts, parts[edges[is_cage_edge, 0]]) & (np.bincount(parts)[parts] >= thresholds.LEAST_RING)
    beside = motifs.opposites[in_ring[motifs.opposites].any(axis=1)]
    in_ring[beside[motifs.excess[beside] < 0]] = True
    return in_ring | in_smallest


def _read_ring_edges(
    edges: np.ndarray, motifs: Motifs, ring_family: str, families: Families
) -> tuple[np.ndarray, np.ndarray]:
    """Return (E, 2) which ends of the ``edges`` point along the ``ring_family``, and (E,) which edges fit a cage.

    An edge fits a C15 cage if both its dumbbells point along that family, and meet at the cage's angle.
    """
    directions = families.directions
    nearest = directions.nearest(motifs.axes[edges.ravel()])
    in_family = (directions.names[directions.family] == ring_family)[nearest].reshape(-1, 2)
    ends = unit(directions.vectors)[nearest].reshape(-1, 2, 3)
    cosines = abs((ends[:, 0] * ends[:, 1]).sum(axis=1))
    least, most = thresholds.CAGE_COSINES
    return in_family, in_family.all(axis=1) & (least <= cosines) & (cosines < most)


def find_tetrahedra(damage: Damage, marks: Marks, clusters: Components) -> np.ndarray:
    """Return (D,) which defects belong to stacking-fault tetrahedra, perfect or not, or to pyramids in HCP."""
    return _in_perfect_tetrahedra(marks, clusters) | _in_imperfect_tetrahedra(damage, marks, clusters)


def _in_perfect_tetrahedra(marks: Marks, clusters: Components) -> np.ndarray:
    """Return (D,) which defects belong to tetrahedra or pyramids that their displaced atoms show.

    Vacancies have collapsed there, and a solid block of atoms sits a fault's shift away from its sites.
    """
    labels, count = clusters.labels, len(clusters)
    excess = marks.excess[: len(labels)]
    vacancies, interstitials = -group_sum(excess, labels, count), group_sum(np.maximum(excess, 0), labels, count)
    is_candidate = (vacancies >= thresholds.LEAST_TETRAHEDRON) & (vacancies > interstitials / 2)
    if not (marks.lattice.structure.faults and is_candidate.any()):
        return np.zeros(marks.defect_count, bool)
    sites = np.flatnonzero(is_candidate[labels])
    # A loop's core has as many far displaced atoms, but many less displaced ones lie about it.
    faulted, marked = _count_faulted_atoms(sites, marks, clusters)
    is_candidate &= (faulted > thresholds.FAULTED_SHARE * marked) & (faulted >= vacancies / 2)

    positions, groups, weights = clusters.fractions[sites] @ marks.period, labels[sites], np.ones(len(sites))
    offsets = positions - group_mean(positions, weights, groups, count)[groups]
    variances = np.linalg.eigvalsh(group_covariance(offsets, weights, groups, count)[is_candidate])
    is_candidate[is_candidate] = variances[:, 0] > thresholds.TETRAHEDRON_THICKNESS**2 * variances[:, 2]
    return is_candidate[labels[: marks.defect_count]]


def _count_faulted_atoms(sites: np.ndarray, marks: Marks, clusters: Components) -> tuple[np.ndarray, np.ndarray]:
    """Count by cluster the far displaced atoms on some core ``sites``, and all marked atoms on or beside those."""
    labels, count = clusters.labels[sites], len(clusters)
    atoms, owners = marks.atoms_of(sites)
    is_faulted = np.linalg.norm(marks.offsets[atoms], axis=1) > thresholds.CORE_OFFSET
    around = marks.neighbours[sites]
    is_strained = around >= marks.core_count
    of_strained = np.full(len(marks.excess), -1)  # a strained site counts once, for one cluster that it touches
    of_strained[around[is_strained]] = labels[np.nonzero(is_strained)[0]]
    marked = np.bincount(np.append(labels[owners], of_strained[of_strained >= 0]), minlength=count)
    return group_sum(is_faulted, labels[owners], count), marked


def _in_imperfect_tetrahedra(damage: Damage, marks: Marks, clusters: Components) -> np.ndarray:
    """Return (D,) which defects belong to vacancy clusters in FCC that have stair-rods, and faults on three planes."""
    labels, faults = clusters.labels[: marks.defect_count], damage.faults
    dissociation = marks.lattice.structure.dissociation
    is_large = -group_sum(marks.excess[: len(labels)], labels, len(clusters)) >= thresholds.LEAST_TETRAHEDRON
    if not (len(faults) and dissociation and is_large.any()):
        return np.zeros(len(labels), bool)
    _, fault_planes, _, stair_rod = dissociation

    areas = np.zeros((len(clusters) + 1, 4))  # on each {111} plane; the last row takes the faults of no cluster
    planes = np.abs(faults["normal"] @ marks.lattice.normals(fault_planes).T).argmax(axis=1)
    np.add.at(areas, (cluster_near(faults["centre"], marks, clusters), planes), faults["area"])
    has_three_faces = np.sort(areas[:-1], axis=1)[:, -3] > thresholds.THIRD_FACE * areas[:-1].sum(axis=1)

    hosts = cluster_near(damage.points["position"], marks, clusters)
    on_stair_rod = (damage.lines["burgers_family"] == stair_rod)[damage.points["line"]]
    has_stair_rods = np.bincount(hosts + 1, on_stair_rod - thresholds.STAIR_ROD_SHARE, len(areas))[1:] >= 0
    return (is_large & has_three_faces & has_stair_rods & ~clusters.spans)[labels]


def find_molten(marks: Marks, melts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return (D,) which defects lie in a melt or its shock wave, and (E, 2) links that make each melt one cluster."""
    melt_of_defect = np.full(marks.defect_count, -1)
    if len(melts):
        positions = marks.positions(np.arange(marks.defect_count))
        reach = MELT_REACH * marks.lattice.spacing
        defect, cube = periodic_pairs(marks.lattice.box, positions, melts["centre"].astype(float), reach)
        np.maximum.at(melt_of_defect, defect, melts["melt"][cube])
    return melt_of_defect >= 0, links_within(melt_of_defect)
