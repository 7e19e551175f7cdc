"""The Savi-Bhransha method: which cluster, bundle and loop each defect belongs to."""

from dataclasses import dataclass

import numpy as np

from lmp_savib.analysis.dislocations.melts import shock_balls
from lmp_savib.core.components import Components, components, label, links_between
from lmp_savib.core.groups import chosen
from lmp_savib.core.neighbours import periodic_pairs
from lmp_savib.frame.line_tables import MELTS
from lmp_savib.options import Options

from .bundles import Bundles, find_bundles
from .clusters import between_faults, find_contacts, find_molten, find_rings, find_tetrahedra
from .damage import Damage
from .describe import Loops, describe_loops, find_interfaces
from .families import Families
from .morphology import Roles
from .motifs import Marks, Motifs
from .orientation import bundle_axes, own_axes
from .pairs.search import PairSearch
from .plates import Plates, find_plates
from .rims import Rims, find_rims


@dataclass(frozen=True, eq=False)
class Sorted:
    families: Families
    marks: Marks
    motifs: Motifs
    clusters: Components
    rims: Rims
    bundles: Bundles
    plates: Plates
    loops: Loops
    roles: Roles

    @property
    def labels(self) -> np.ndarray:
        """(D,) each defect's cluster."""
        return self.clusters.labels[: self.marks.defect_count]


def sort_defects(damage: Damage, options: Options, search: PairSearch) -> Sorted:
    lattice = damage.lattice
    families = Families.of(lattice, options.add_families, options.remove_families)
    marks = Marks.of(damage.sites, damage.patches, lattice)
    motifs = Motifs.of(marks)

    contacts = find_contacts(marks, motifs, options, search)
    links = np.concatenate([motifs.links, contacts.clustered])
    clusters = components(marks.fractions, links)
    own, firm = own_axes(motifs, contacts.alike, families)
    in_melt, melt_links = find_molten(marks, damage.melts if damage.has_lines else _likely_melts(damage, marks, motifs))
    in_ring = find_rings(marks, motifs, contacts, firm, families) & ~in_melt
    in_tetrahedron = (find_tetrahedra(marks, clusters) | between_faults(damage, marks, clusters)) & ~in_melt

    is_alone = (np.bincount(clusters.labels) == 1)[clusters.labels[: marks.defect_count]]
    barred = in_ring | in_tetrahedron | in_melt | (motifs.is_open & is_alone)
    axes = bundle_axes(motifs, contacts.alike, own, firm, barred, families)
    # Open vacancies only decorate a perfect loop. A faulted one is a missing disc, which closes less at its rim.
    axes[motifs.is_open & ~motifs.has_axis & ~families.faulted[axes]] = -1
    lines, points = damage.lines, damage.points
    rims = find_rims(lines, points, marks, clusters, in_tetrahedron | in_melt, options.axial_reach, families)
    bundles = find_bundles(marks, motifs, axes, rims, options, families, search)
    is_doubtful = _are_doubtful(bundles, marks, damage.melts) & damage.has_lines
    plates = find_plates(marks, motifs, bundles, rims, is_doubtful, options.min_loop_size, families)
    loops = describe_loops(plates, marks, bundles, families)
    find_interfaces(loops, bundles, in_ring, contacts.alike, families)

    in_loop = loops.of_defect >= 0
    if in_loop.any() or len(melt_links):
        clusters = components(marks.fractions, _about_loops(links, clusters, motifs, loops), melt_links)
    is_sheet = bundles.aligned & bundles.spans & (bundles.rims < 0) & (np.abs(bundles.sizes) >= options.min_loop_size)
    roles = Roles(in_ring & ~in_loop, in_tetrahedron, in_melt, np.append(is_sheet, False)[bundles.of_defect] & ~in_loop)
    return Sorted(families, marks, motifs, clusters, rims, bundles, plates, loops, roles)


def _are_doubtful(bundles: Bundles, marks: Marks, melts: np.ndarray) -> np.ndarray:
    """Return (B,) the bundles that need a closed line to be a loop.

    A collapsing void in FCC moves rows of atoms in parallel too, and so does the shock wave about a melt.
    """
    lattice = marks.lattice
    is_doubtful = (bundles.sizes < 0) & bool(lattice.structure.dissociation)
    if len(melts):
        members, (centres, radii) = np.flatnonzero(bundles.of_defect >= 0), shock_balls(melts, lattice)
        is_doubtful[
            bundles.of_defect[members[periodic_pairs(lattice.box, centres, marks.positions(members), radii)[1]]]
        ] = True
    return is_doubtful


def _about_loops(links: np.ndarray, clusters: Components, motifs: Motifs, loops: Loops) -> np.ndarray:
    """The links, with each loop in one piece however its lines have slid, and apart from the holes that touch it."""
    members, is_hole = np.flatnonzero(loops.of_defect >= 0), np.zeros(len(clusters.labels), bool)
    is_hole[: len(motifs.excess)] = motifs.is_open & (loops.of_defect < 0)
    is_hole &= np.isin(clusters.labels, clusters.labels[members])
    links = chosen(links, np.equal(*is_hole[links.T]))
    pieces = label(len(is_hole), links)  # a hole may have been all that joined two parts of a loop
    return np.concatenate([links, links_between(pieces, loops.of_defect, np.linalg.norm(loops.offsets, axis=1))])


def _likely_melts(damage: Damage, marks: Marks, motifs: Motifs) -> np.ndarray:
    """A hot frame whose melts were not stored has them where defects of both signs touch."""
    mixed = np.unique(motifs.opposites) if damage.is_hot else np.zeros(0, int)
    return MELTS.build(len(mixed), centre=marks.positions(mixed))
