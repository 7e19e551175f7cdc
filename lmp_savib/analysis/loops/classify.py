"""Runs the paper's algorithm: it decides which cluster, bundle and loop each defect belongs to."""

from dataclasses import dataclass

import numpy as np

from lmp_savib.analysis.dislocations.melts import shock_balls
from lmp_savib.core.components import Components, components, label, links_between
from lmp_savib.core.groups import chosen
from lmp_savib.core.neighbours import periodic_pairs
from lmp_savib.frame.line_tables import MELTS
from lmp_savib.options import Options

from .bundles import Bundles, find_bundles
from .clusters import find_contacts, find_molten, find_rings, find_tetrahedra
from .damage import Damage
from .describe import Loops, describe_loops, find_interfaces
from .families import Families
from .marks import Marks
from .morphology import Roles
from .motifs import Motifs
from .orientation import assign_axes, find_own_axes
from .pairs.search import PairSearch
from .plates import Plates, find_plates
from .rims import Rims, find_rims


@dataclass(frozen=True, eq=False)
class Sorted:
    """The sorted defects are the results of all steps of the algorithm, for the damage of one crystal."""

    families: Families
    marks: Marks
    motifs: Motifs
    clusters: Components  # of the defects and core atoms
    rims: Rims
    bundles: Bundles
    plates: Plates
    loops: Loops
    roles: Roles

    @property
    def labels(self) -> np.ndarray:
        """Each defect's cluster (D,)."""
        return self.clusters.labels[: self.marks.defect_count]


def sort_defects(damage: Damage, options: Options, search: PairSearch) -> Sorted:
    """Sort the defects into clusters, bundles and loops, and describe the loops. ``search`` runs the pair kernel."""
    # Identify the line primitives, and group them into clusters.
    families = Families.of(damage.lattice, options.add_families, options.remove_families)
    marks = Marks.of(damage.sites, damage.patches, damage.lattice)
    motifs = Motifs.of(marks)
    contacts = find_contacts(marks, motifs, options, search)
    links = np.concatenate([motifs.links, contacts.clustered])
    clusters = components(marks.fractions, links)

    # Set aside what cannot be part of a loop, and give the other primitives a crystal direction.
    own_axes, is_firm = find_own_axes(motifs, contacts.alike, families)
    in_melt, melt_links = find_molten(marks, _melts_of(damage, marks, motifs))
    in_ring = find_rings(marks, motifs, contacts, is_firm, families) & ~in_melt
    in_tetrahedron = find_tetrahedra(damage, marks, clusters) & ~in_melt
    is_barred = in_ring | in_tetrahedron | in_melt | _are_single_open_vacancies(motifs, clusters)
    axes = assign_axes(motifs, contacts.alike, own_axes, is_firm, is_barred, families)

    # Merge collinear primitives, build the graph, and pick the loops among its parallel components.
    rims = find_rims(damage, marks, clusters, in_tetrahedron | in_melt, options.axial_reach, families)
    bundles = find_bundles(marks, motifs, axes, rims, options, families, search)
    needs_line = _need_closed_line(bundles, marks, damage.melts) & damage.has_lines
    plates = find_plates(marks, motifs, bundles, rims, needs_line, options.min_loop_size, families)

    # Find each loop's habit plane, Burgers vector, boundary, contour, character and mobility.
    loops = describe_loops(plates, marks, bundles, families)
    find_interfaces(loops, bundles, in_ring, contacts.alike, families)

    # Make each loop and each melt one cluster.
    in_loop = loops.of_defect >= 0
    if in_loop.any() or len(melt_links):
        clusters = components(marks.fractions, _links_with_whole_loops(links, clusters, motifs, loops), melt_links)
    in_sheet = _are_in_sheets(bundles, options.min_loop_size)
    roles = Roles(ring=in_ring & ~in_loop, tetrahedron=in_tetrahedron, melt=in_melt, network=in_sheet & ~in_loop)
    return Sorted(families, marks, motifs, clusters, rims, bundles, plates, loops, roles)


def _melts_of(damage: Damage, marks: Marks, motifs: Motifs) -> np.ndarray:
    """Return the MELTS rows. Format 1 stored none, so its hot frames get them where defects of both signs touch."""
    if damage.has_lines:
        return damage.melts
    mixed = np.unique(motifs.opposites) if damage.is_hot else np.zeros(0, int)
    return MELTS.build(len(mixed), centre=marks.positions(mixed))


def _are_single_open_vacancies(motifs: Motifs, clusters: Components) -> np.ndarray:
    """Return (D,) which defects are open vacancies that form a cluster by themselves, without any core atom."""
    is_single = np.bincount(clusters.labels) == 1
    return motifs.is_open & is_single[clusters.labels[: len(motifs.excess)]]


def _need_closed_line(bundles: Bundles, marks: Marks, melts: np.ndarray) -> np.ndarray:
    """Return (B,) which bundles are loops only if a closed line runs about them.

    A collapsing void in FCC moves rows of atoms in parallel too, and so does the shock wave about a melt.
    """
    lattice = marks.lattice
    needs_line = (bundles.sizes < 0) & bool(lattice.structure.dissociation)
    if len(melts):
        members = np.flatnonzero(bundles.of_defect >= 0)
        centres, radii = shock_balls(melts, lattice)
        _, shocked = periodic_pairs(lattice.box, centres, marks.positions(members), radii)
        needs_line[bundles.of_defect[members[shocked]]] = True
    return needs_line


def _are_in_sheets(bundles: Bundles, least_loop: int) -> np.ndarray:
    """Return (D,) which defects lie in a sheet: a bundle that would be a loop, but spans the box and has no rim."""
    is_sheet = bundles.is_aligned & bundles.spans & (bundles.circuits < 0) & (np.abs(bundles.sizes) >= least_loop)
    return np.append(is_sheet, False)[bundles.of_defect]


def _links_with_whole_loops(links: np.ndarray, clusters: Components, motifs: Motifs, loops: Loops) -> np.ndarray:
    """Return the clusters' ``links`` (E, 2), changed so that each loop is in one piece however its strings have slid.

    The open vacancies that touch a loop's cluster are cut off from it, so that they cancel none of its defects.
    """
    members = np.flatnonzero(loops.of_defect >= 0)
    is_hole = np.zeros(len(clusters.labels), bool)
    is_hole[: len(motifs.excess)] = motifs.is_open & (loops.of_defect < 0)
    is_hole &= np.isin(clusters.labels, clusters.labels[members])
    links = chosen(links, np.equal(*is_hole[links.T]))
    pieces = label(len(is_hole), links)  # a hole may have been all that joined two parts of a loop
    return np.concatenate([links, links_between(pieces, loops.of_defect, np.linalg.norm(loops.offsets, axis=1))])
