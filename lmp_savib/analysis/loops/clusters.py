"""Groups of neighbouring defects, and the kinds that cannot hold loops: rings, fault tetrahedra and melts."""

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
from .motifs import Marks, Motifs, best_alignment
from .pairs.problem import NEAR, RING, Rule
from .pairs.search import PairSearch


@dataclass(frozen=True, eq=False)
class Contacts:
    """Pairs of defects, each (E, 2)."""

    alike: np.ndarray  # of one sign, within the cluster reach
    clustered: np.ndarray  # that join clusters; vacancies have a reach of their own
    crossed: np.ndarray  # dumbbells with a ring edge


def vacancy_reach(options: Options) -> float:
    """Return in NN how far apart two vacancies of one cluster may be. They do not slide, as crowdions do."""
    wider = max(options.cluster_reach - Options.cluster_reach, 0)
    return options.vacancy_reach or min(VACANCY_REACH + wider, options.cluster_reach)


def find_contacts(marks: Marks, motifs: Motifs, options: Options, search: PairSearch) -> Contacts:
    """The wide reach joins defects of one sign only, so that a vacancy near a loop is not cancelled against it."""
    spacing, count = marks.lattice.spacing, marks.defect_count
    reach, of_vacancies = options.cluster_reach * spacing, vacancy_reach(options) * spacing
    rule = Rule(max(reach, of_vacancies), thresholds.RING_DISTANCE * spacing, np.cos(np.radians(thresholds.RING_ANGLE)))
    edges = search.edges(marks.fractions[:count], marks.period, motifs.axes, np.full(count, -1), rule)
    edges = edges.where(np.equal(*marks.whole[edges.pairs.T]))
    first, second = (motifs.excess > 0)[edges.pairs].T
    is_near = (first == second) & (edges.kinds & NEAR > 0)
    alike = is_near & (edges.gaps < reach**2) if of_vacancies > reach else is_near
    clustered = np.where(first, alike, is_near & (edges.gaps < of_vacancies**2))
    crossed = first & second & (edges.kinds & RING > 0)
    return Contacts(chosen(edges.pairs, alike), chosen(edges.pairs, clustered), chosen(edges.pairs, crossed))


def find_rings(marks: Marks, motifs: Motifs, contacts: Contacts, firm: np.ndarray, families: Families) -> np.ndarray:
    """(D,) bool: the dumbbells of C15-like components, and the vacancies among them.

    Dumbbells that are ``firm`` in a bundle are left out, since two bundles also meet at a large angle.
    """
    count, family = marks.defect_count, marks.lattice.structure.ring_direction
    edges = chosen(contacts.crossed, ~firm[contacts.crossed].any(axis=1))
    if family is None:
        return np.zeros(count, bool)
    # The smallest ring is a di-interstitial on its own: three atoms about one site, or two crossed dumbbells.
    company = np.bincount(np.append(contacts.alike, motifs.opposites), minlength=count)
    smallest = (motifs.excess == 2) & (company == 0)
    smallest[smallest] = best_alignment(motifs.tensors[smallest]) < thresholds.FIRM_ALIGNMENT
    if not len(edges):
        return smallest
    members = families.directions.nearest(motifs.axes[edges.ravel()])
    first, second = unit(families.directions.vectors)[members].reshape(-1, 2, 3).transpose(1, 0, 2)
    in_family = (families.directions.names[families.directions.family] == family)[members].reshape(-1, 2)
    smallest[edges[in_family.any(axis=1) & (company[edges] == 1).all(axis=1)]] = True
    cage_edges = in_family.all(axis=1) & (np.digitize(abs((first * second).sum(axis=1)), thresholds.CAGE_COSINES) == 1)
    parts = label(count, edges)
    in_ring = np.isin(parts, parts[edges[cage_edges, 0]]) & (np.bincount(parts)[parts] >= thresholds.LEAST_RING)
    beside = motifs.opposites[in_ring[motifs.opposites].any(axis=1)]
    in_ring[beside[motifs.excess[beside] < 0]] = True
    return in_ring | smallest


def find_tetrahedra(marks: Marks, clusters: Components) -> np.ndarray:
    """(D,) bool: the defects of stacking-fault tetrahedra, or pyramids in HCP.

    Vacancies have collapsed there, and a solid block of atoms sits a fault's shift away from its sites.
    """
    labels, count = clusters.labels, len(clusters)
    excess = marks.excess[: len(labels)]
    sizes = -group_sum(excess, labels, count)
    possible = (sizes >= thresholds.LEAST_TETRAHEDRON) & (sizes > group_sum(np.maximum(excess, 0), labels, count) / 2)
    if not (marks.lattice.structure.faults and possible.any()):
        return np.zeros(marks.defect_count, bool)
    sites = np.flatnonzero(possible[labels])
    # A loop's core has as many far atoms, but it lies in a halo of less displaced ones.
    around = marks.neighbours[sites]
    halo_owner = np.full(len(marks.excess), -1)
    halo_owner[around[around >= len(labels)]] = labels[sites][np.nonzero(around >= len(labels))[0]]
    rows, owners = marks.atoms_of(sites)
    is_faulted = np.linalg.norm(marks.offsets[rows], axis=1) > thresholds.CORE_OFFSET
    faulted = group_sum(is_faulted, labels[sites][owners], count)
    marked = np.bincount(np.append(labels[sites][owners], halo_owner[halo_owner >= 0]), minlength=count)
    possible &= (faulted > thresholds.FAULTED_SHARE * marked) & (faulted >= sizes / 2)

    positions, groups, weights = clusters.fractions[sites] @ marks.period, labels[sites], np.ones(len(sites))
    offsets = positions - group_mean(positions, weights, groups, count)[groups]
    spreads = np.linalg.eigvalsh(group_covariance(offsets, weights, groups, count)[possible])
    possible[possible] = spreads[:, 0] > thresholds.TETRAHEDRON_THICKNESS**2 * spreads[:, 2]
    return possible[labels[: marks.defect_count]]


def cluster_near(points: np.ndarray, marks: Marks, clusters: Components) -> np.ndarray:
    """The cluster of defects that is nearest to each point, if any touches it; otherwise -1."""
    cores = np.flatnonzero(clusters.labels <= clusters.labels[: marks.defect_count].max(initial=-1))
    return np.append(clusters.labels, -1)[marks.nearest_cores(points.astype(float), cores)]


def between_faults(damage: Damage, marks: Marks, clusters: Components) -> np.ndarray:
    """(D,) bool: the defects of imperfect tetrahedra: vacancies amid faults on three planes and stair-rods."""
    labels, faults, split = clusters.labels[: marks.defect_count], damage.faults, marks.lattice.structure.dissociation
    large = -group_sum(marks.excess[: len(labels)], labels, len(clusters)) >= thresholds.LEAST_TETRAHEDRON
    if not (len(faults) and split and large.any()):
        return np.zeros(len(labels), bool)
    areas = np.zeros((len(clusters) + 1, 4))
    planes = np.abs(faults["normal"] @ marks.lattice.normals(split[1]).T).argmax(axis=1)
    np.add.at(areas, (cluster_near(faults["centre"], marks, clusters), planes), faults["area"])
    has_faces = np.sort(areas[:-1], axis=1)[:, -3] > thresholds.THIRD_FACE * areas[:-1].sum(axis=1)
    hosts = cluster_near(damage.points["position"], marks, clusters) + 1
    is_rod = (damage.lines["burgers_family"] == split[3])[damage.points["line"]]
    has_rods = np.bincount(hosts, is_rod - thresholds.STAIR_ROD_SHARE, len(areas))[1:] >= 0
    return (large & has_faces & has_rods & ~clusters.spans)[labels]


def find_molten(marks: Marks, melts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(D,) bool: the defects in a melt or its shock wave, and (E, 2) links that make each melt one cluster."""
    melt_of = np.full(marks.defect_count, -1)
    if len(melts):
        places, reach = marks.positions(np.arange(marks.defect_count)), MELT_REACH * marks.lattice.spacing
        defect, cube = periodic_pairs(marks.lattice.box, places, melts["centre"].astype(float), reach)
        np.maximum.at(melt_of, defect, melts["melt"][cube])
    return melt_of >= 0, links_within(melt_of)
