"""The first half of the Savi-Bhransha method: which cluster, bundle and loop each defect belongs to."""

from dataclasses import dataclass

import numpy as np

from ..crystal.lattice import Lattice
from ..frame import UNKNOWN, Frame
from ..frame.line_tables import MELTS
from ..options import Options
from .bent import on_lines
from .bundles import Bundles, find_bundles
from .clusters import between_faults, find_contacts, find_molten, find_rings, find_tetrahedra
from .describe import Loops, describe_loops, find_interfaces
from .families import Families
from .graph import Components, chosen, components
from .morphology import Roles
from .motifs import Marks, Motifs
from .orientation import bundle_axes, own_axes
from .pairs.search import PairSearch
from .rims import has_rim


@dataclass(frozen=True, eq=False)
class Sorted:
    families: Families
    marks: Marks
    motifs: Motifs
    clusters: Components
    bundles: Bundles
    loops: Loops
    roles: Roles
    is_large: np.ndarray  # (B,) bool: the bundles that are loops, or sheets of a network
    is_sheet: np.ndarray  # (B,) bool: the latter
    touching: tuple[np.ndarray, np.ndarray]  # from ``on_lines``

    @property
    def labels(self) -> np.ndarray:
        """(D,) each defect's cluster."""
        return self.clusters.labels[: self.marks.defect_count]


def sort_defects(frame: Frame, lattice: Lattice, options: Options, search: PairSearch) -> Sorted:
    families = Families.of(lattice, options.add_families, options.remove_families)
    marks = Marks.of(frame.sites, lattice)
    motifs = Motifs.of(marks)

    contacts = find_contacts(marks, motifs, options.cluster_reach, search)
    clusters = components(marks.fractions, motifs.links, contacts.clustered)
    own, firm = own_axes(motifs, contacts.alike, families)
    in_melt, melt_links = find_molten(marks, frame.melts if has_lines(frame) else _likely_melts(frame, marks, motifs))
    in_ring = find_rings(marks, motifs, contacts, firm, families) & ~in_melt
    in_tetrahedron = (find_tetrahedra(marks, clusters) | between_faults(frame, marks, clusters)) & ~in_melt

    axes = bundle_axes(motifs, contacts.alike, own, firm, in_ring | in_tetrahedron | in_melt, families)
    bundles = find_bundles(marks, motifs, axes, options, families, search)
    large = bundles.aligned & (np.abs(bundles.sizes) >= options.min_loop_size)
    sheet, picked = large & bundles.spans, np.flatnonzero(large & ~bundles.spans)
    picked = picked[np.argsort(-np.abs(bundles.sizes[picked]), kind="stable")]
    loops, touching = describe_loops(marks, bundles, picked, families), on_lines(frame, marks, clusters)
    if has_lines(frame) and (false := _lacks_rim(frame, marks, clusters, loops, touching[1])).any():
        slipped = _holding(loops, touching[1])[false] & (not len(frame.melts))
        large[picked[false]] = sheet[picked[false]] = slipped
        loops = describe_loops(marks, bundles, picked[~false], families)
    find_interfaces(loops, bundles, in_ring, contacts.alike, families)

    # A loop's lines can slide beyond the cluster reach, and are one cluster all the same.
    in_large, members = np.append(large, False)[bundles.of_defect], loops.of_defect >= 0
    loop_links = chosen(bundles.links, in_large[bundles.links[:, 0]])
    if len(melt_links) or np.diff(clusters.labels[loop_links]).any():
        clusters = components(marks.fractions, motifs.links, contacts.clustered, loop_links, melt_links)
    loops.rows["cluster"][loops.of_defect[members]] = clusters.labels[: marks.defect_count][members]
    roles = Roles(in_ring, in_tetrahedron, in_melt, in_large & ~members)
    return Sorted(families, marks, motifs, clusters, bundles, loops, roles, large, sheet, touching)


def has_lines(frame: Frame) -> bool:
    """A frame of format 1 has only its sites."""
    return frame.open_vacancies != UNKNOWN


def _lacks_rim(frame: Frame, marks: Marks, clusters: Components, loops: Loops, slipped: np.ndarray) -> np.ndarray:
    """Slip, twins, shock waves and collapsing voids move rows of atoms in parallel too. There a loop needs its rim."""
    doubtful = _holding(loops, slipped | clusters.spans[clusters.labels[: marks.defect_count]]) | bool(len(frame.melts))
    doubtful |= (loops.rows["kind"] == "vacancy") & bool(marks.lattice.structure.dissociation)
    return doubtful & ~has_rim(frame, marks.lattice, loops.rows, loops.contours) if doubtful.any() else doubtful


def _holding(loops: Loops, defects: np.ndarray) -> np.ndarray:
    return np.bincount(loops.of_defect[defects] + 1, minlength=len(loops.rows) + 1)[1:] > 0


def _likely_melts(frame: Frame, marks: Marks, motifs: Motifs) -> np.ndarray:
    """A hot frame whose melts were not stored has them where defects of both signs touch."""
    mixed = np.unique(motifs.opposites) if frame.hot else np.zeros(0, int)
    return MELTS.build(len(mixed), centre=marks.positions(mixed))
