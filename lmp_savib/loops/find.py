"""The Savi-Bhransha method, from marked sites to loops."""

from dataclasses import replace

import numpy as np

from ..crystal.lattice import Lattice
from ..flags import flagged, unflagged
from ..frame import UNKNOWN, Frame
from ..lines.tables import MELTS
from ..options import Options
from .bent import on_lines, recount
from .bundles import find_bundles
from .clusters import between_faults, find_contacts, find_molten, find_rings, find_tetrahedra
from .describe import count_types, describe_loops, find_interfaces, is_bulk
from .doubts import DOUBTS, doubts
from .families import Families
from .graph import chosen, components
from .morphology import Roles, cluster_rows, count_dumbbells, count_survivors
from .motifs import Marks, Motifs
from .orientation import bundle_axes, own_axes
from .pairs.search import PairSearch
from .partials import find_partials
from .rims import has_rim, measure_splits, name_loops, rim_defects


def find_loops(frame: Frame, lattice: Lattice, options: Options, search: PairSearch) -> Frame:
    """The frame, with all that follows from its sites and lines filled in."""
    families = Families.of(lattice, options.add_families, options.remove_families)
    surveyed = frame.open_vacancies != UNKNOWN  # a frame of format 1 has only its sites
    marks = Marks.of(frame.sites, lattice)
    motifs = Motifs.of(marks)

    contacts = find_contacts(marks, motifs, options.cluster_reach, search)
    clusters = components(marks.fractions, motifs.links, contacts.clustered)
    own, firm = own_axes(motifs, contacts.alike, families)
    in_ring = find_rings(marks, motifs, contacts, firm, families)
    in_tetrahedron = find_tetrahedra(marks, clusters) | between_faults(frame, marks, clusters)
    in_melt, melt_links = find_molten(marks, frame.melts if surveyed else _likely_melts(frame, marks, motifs))
    in_tetrahedron &= ~in_melt
    in_ring &= ~in_melt

    axes = bundle_axes(motifs, contacts.alike, own, firm, in_ring | in_tetrahedron | in_melt, families)
    bundles = find_bundles(marks, motifs, axes, options, families, search)
    large = bundles.aligned & (np.abs(bundles.sizes) >= options.min_loop_size)
    is_sheet = bundles.spans.copy()
    picked = np.flatnonzero(large & ~is_sheet)
    picked = picked[np.argsort(-np.abs(bundles.sizes[picked]), kind="stable")]
    loops = describe_loops(marks, bundles, picked, families)
    touching = on_lines(frame, marks, clusters)
    # Slip and shock waves push rows of atoms in parallel too. Where they reach, a loop must show its rim.
    slipped = np.isin(np.arange(len(picked)), loops.of_defect[touching[1]])
    # So do vacancies that are on their way to a tetrahedron.
    collapsing = (loops.rows["kind"] == "vacancy") & bool(surveyed and lattice.structure.dissociation)
    in_slab = np.isin(np.arange(len(picked)), loops.of_defect[clusters.spans[clusters.labels[: marks.defect_count]]])
    doubtful = slipped | collapsing | (in_slab & surveyed) | bool(len(frame.melts))
    if doubtful.any() and (false := doubtful & ~has_rim(frame, lattice, loops.rows, loops.contours)).any():
        large[picked[false]], is_sheet[picked[false]] = slipped[false] & (not len(frame.melts)), True
        loops = describe_loops(marks, bundles, picked := picked[~false], families)
    find_interfaces(loops, bundles, in_ring, contacts.alike, families)
    partials = find_partials(marks, loops)

    # A loop's lines can slide beyond the cluster reach, and are one cluster all the same.
    in_large = np.append(large, False)[bundles.of_defect]
    loop_links = chosen(bundles.links, in_large[bundles.links[:, 0]])
    if len(melt_links) or (large & is_sheet).any() or np.diff(clusters.labels[loop_links]).any():
        clusters = components(marks.fractions, motifs.links, contacts.clustered, loop_links, melt_links)
    labels = clusters.labels[: marks.defect_count]
    loops.rows["cluster"][loops.of_defect[loops.of_defect >= 0]] = labels[loops.of_defect >= 0]
    roles = Roles(in_ring, in_tetrahedron, in_melt, in_large & (loops.of_defect < 0))

    # Only the edge of a network scatters as a defect does, so its bulk counts like a loop's.
    network_bulk = bundles.weights * (is_bulk(bundles, families) & (large & is_sheet)[bundles.of_line])
    is_interstitial = np.append(bundles.sizes[picked], bundles.sizes[bundles.of_line]) > 0
    bulk_vacancies, bulk_interstitials = np.bincount(is_interstitial, np.append(loops.rows["bulk"], network_bulk), 2)
    interstitials, vacancies = count_survivors(motifs.excess, labels, np.where(in_large, bundles.of_defect, -1))
    rows = cluster_rows(marks, motifs, clusters, roles, loops.rows["cluster"])
    members = np.flatnonzero(loops.of_defect >= 0)
    lines = name_loops(frame, lattice, loops.rows, marks.positions(members), loops.of_defect[members])
    frame = replace(unflagged(frame, *DOUBTS), dislocation_lines=lines)  # without the flags of an earlier analysis
    hot, false_pairs = not frame.melts["frozen"].all() if surveyed else frame.hot, 0
    for code in doubts(frame, rows, clusters.spans[: len(rows)], hot):
        frame = flagged(frame, code)
    loops.rows["split_fraction"] = loops.rows["split_width"] = np.nan
    if surveyed:
        measure_splits(frame, lattice, loops.rows)
        counted = recount(frame, marks, clusters, rows, loops.of_defect >= 0, in_melt, touching, options.cluster_reach)
        rows, false_pairs, lone = counted.clusters, counted.false_pairs, counted.lone_interstitials
        tgs = lone + round(rim_defects(frame, lattice))
        lengths = lines["length"].sum(), lines["length"][lines["loop"] < 0].sum()
        frame = replace(frame, dislocation_length=float(lengths[0]), network_length=float(lengths[1]))
        frame = replace(frame, open_vacancies=counted.open_vacancies, lone_interstitials=lone, tgs_defects=tgs)
    return replace(
        frame,
        status="hot" if hot else "ok",
        vacancies=int(np.count_nonzero(motifs.excess < 0)) - false_pairs,
        interstitials=int(motifs.excess[motifs.excess > 0].sum()) - false_pairs,
        displaced=len(marks.excess) - marks.defect_count,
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


def _likely_melts(frame: Frame, marks: Marks, motifs: Motifs) -> np.ndarray:
    """A hot frame whose melts were not stored has them where defects of both signs touch."""
    mixed = np.unique(motifs.opposites) if frame.hot else np.zeros(0, int)
    return MELTS.build(len(mixed), centre=marks.positions(mixed))
