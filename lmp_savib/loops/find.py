"""The Savi-Bhransha method, from marked sites to loops."""

from dataclasses import replace

import numpy as np

from ..crystal.lattice import Lattice
from ..flags import flagged, unflagged
from ..frame import Frame
from ..options import Options
from .bundles import find_bundles
from .clusters import find_contacts, find_melts, find_rings, find_tetrahedra
from .describe import count_types, describe_loops, find_interfaces, is_bulk
from .families import Families
from .graph import chosen, components
from .morphology import Roles, cluster_rows, count_dumbbells, count_survivors
from .motifs import Marks, Motifs
from .notes import DOUBTS, doubts
from .orientation import bundle_axes, own_axes
from .pairs.search import PairSearch
from .partials import find_partials


def find_loops(frame: Frame, lattice: Lattice, options: Options, search: PairSearch) -> Frame:
    """The frame, with all that follows from ``frame.sites`` filled in."""
    families = Families.of(lattice, options.add_families, options.remove_families)
    marks = Marks.of(frame.sites, lattice)
    motifs = Motifs.of(marks)

    contacts = find_contacts(marks, motifs, options.cluster_reach, search)
    clusters = components(marks.fractions, motifs.links, contacts.clustered)
    own, firm = own_axes(motifs, contacts.alike, families)
    in_ring = find_rings(marks, motifs, contacts, firm, families)
    in_tetrahedron = find_tetrahedra(marks, clusters)
    in_melt, melt_links = find_melts(marks, motifs, clusters, in_tetrahedron)
    in_ring &= ~in_melt

    axes = bundle_axes(motifs, contacts.alike, own, firm, in_ring | in_tetrahedron | in_melt, families)
    bundles = find_bundles(marks, motifs, axes, options, families, search)
    large = bundles.aligned & (np.abs(bundles.sizes) >= options.min_loop_size)
    picked = np.flatnonzero(large & ~bundles.spans)
    picked = picked[np.argsort(-np.abs(bundles.sizes[picked]), kind="stable")]
    loops = describe_loops(marks, bundles, picked, families)
    find_interfaces(loops, bundles, in_ring, contacts.alike, families)
    partials = find_partials(marks, loops)

    # A loop's lines can slide beyond the cluster reach, and are one cluster all the same.
    in_large = np.append(large, False)[bundles.of_defect]
    loop_links = chosen(bundles.links, in_large[bundles.links[:, 0]])
    if len(melt_links) or (large & bundles.spans).any() or np.diff(clusters.labels[loop_links]).any():
        clusters = components(marks.fractions, motifs.links, contacts.clustered, loop_links, melt_links)
    labels = clusters.labels[: marks.defect_count]
    loops.rows["cluster"][loops.of_defect[loops.of_defect >= 0]] = labels[loops.of_defect >= 0]
    roles = Roles(in_ring, in_tetrahedron, in_melt, in_large & (loops.of_defect < 0))

    # Only the edge of a network scatters as a defect does, so its bulk counts like a loop's.
    network_bulk = bundles.weights * (is_bulk(bundles, families) & (large & bundles.spans)[bundles.of_line])
    is_interstitial = np.append(bundles.sizes[picked], bundles.sizes[bundles.of_line]) > 0
    bulk_vacancies, bulk_interstitials = np.bincount(is_interstitial, np.append(loops.rows["bulk"], network_bulk), 2)
    interstitials, vacancies = count_survivors(motifs.excess, labels, np.where(in_large, bundles.of_defect, -1))
    rows = cluster_rows(marks, motifs, clusters, roles, loops.rows["cluster"])
    displaced, hot = len(marks.excess) - marks.defect_count, bool(in_melt.any())
    frame = unflagged(frame, *DOUBTS)  # those of an earlier analysis
    for code in doubts(rows, clusters.spans[: len(rows)], displaced / frame.atoms, hot):
        frame = flagged(frame, code)
    return replace(
        frame,
        status="hot" if hot else "ok",
        vacancies=int(np.count_nonzero(motifs.excess < 0)),
        interstitials=int(motifs.excess[motifs.excess > 0].sum()),
        displaced=displaced,
        boundary_interstitials=interstitials - int(bulk_interstitials),
        bulk_interstitials=int(bulk_interstitials),
        boundary_vacancies=vacancies - int(bulk_vacancies),
        bulk_vacancies=int(bulk_vacancies),
        clusters=rows,
        loops=loops.rows,
        contours=loops.contours,
        partials=partials,
        composition=count_types(marks, loops),
        dumbbells=count_dumbbells(motifs, labels, in_melt, families),
    )
