"""The Savi-Bhransha method, from marked sites to the frame's counts and tables."""

from dataclasses import replace

import numpy as np

from ..crystal.lattice import Lattice
from ..frame import Frame, is_crowded
from ..frame.flags import flagged, unflagged
from ..options import Options
from .bent import Vacancies, recount
from .describe import count_types, is_bulk
from .doubts import DOUBTS, doubts
from .graph import chosen
from .morphology import cluster_rows, count_dumbbells, count_survivors
from .motifs import Marks
from .pairs.search import PairSearch
from .partials import find_partials
from .rims import measure_splits, name_loops, rim_defects
from .sorting import Sorted, has_lines, sort_defects


def find_loops(frame: Frame, lattice: Lattice, options: Options, search: PairSearch) -> tuple[Frame, Vacancies | None]:
    """The frame with all that follows from its sites and lines filled in, and its open vacancies if it has lines."""
    found = sort_defects(frame, lattice, options, search)
    frame, vacancies = describe_frame(frame, found, options)
    if is_crowded(frame) and frame.dislocation_lines["spans"].any():
        frame = _without_strained(frame, found.marks)
    return frame, vacancies


def _without_strained(frame: Frame, marks: Marks) -> Frame:
    """A network bends much of the crystal off its sites. Such atoms do not bear on loops, and are only counted."""
    cores = len(marks.neighbours)
    needed = np.arange(len(marks.excess) + 1) < cores
    needed[marks.neighbours[: cores if marks.lattice.structure.faults else marks.defect_count]] = True
    kept = np.ones(len(frame.sites), bool)
    kept[marks.first_atom[~needed[:-1]]] = False
    return replace(frame, sites=chosen(frame.sites, kept), strained=frame.strained + int(np.count_nonzero(~kept)))


def describe_frame(frame: Frame, found: Sorted, options: Options) -> tuple[Frame, Vacancies | None]:
    marks, motifs, loops = found.marks, found.motifs, found.loops
    partials = find_partials(marks, loops)
    clusters = cluster_rows(marks, motifs, found.clusters, found.roles, loops.rows["cluster"])
    hot = not frame.melts["frozen"].all() if has_lines(frame) else frame.hot
    frame = unflagged(frame, *DOUBTS)  # of an earlier analysis
    for code in doubts(frame, clusters, found.clusters.spans[: len(clusters)], hot):
        frame = flagged(frame, code)
    loops.rows["split_fraction"] = loops.rows["split_width"] = np.nan
    frame = replace(
        _with_survivors(frame, found),
        status="hot" if hot else "ok",
        vacancies=int(np.count_nonzero(motifs.excess < 0)),
        interstitials=int(motifs.excess[motifs.excess > 0].sum()),
        displaced=len(marks.excess) - marks.defect_count + frame.strained,
        clusters=clusters,
        loops=loops.rows,
        contours=loops.contours,
        partials=partials,
        composition=count_types(marks, loops),
        dumbbells=count_dumbbells(motifs, found.labels, found.roles.melt, found.families),
    )
    return _beside_lines(frame, found, options) if has_lines(frame) else (frame, None)


def _with_survivors(frame: Frame, found: Sorted) -> Frame:
    bundles, rows = found.bundles, found.loops.rows
    # Only the edge of a network scatters as a defect does, so its bulk counts like a loop's.
    network_bulk = bundles.weights * (is_bulk(bundles, found.families) & found.is_sheet[bundles.of_line])
    is_interstitial = np.append(rows["kind"] == "interstitial", bundles.sizes[bundles.of_line] > 0)
    bulk_vacancies, bulk_interstitials = map(
        int, np.bincount(is_interstitial, np.append(rows["bulk"], network_bulk), 2)
    )
    apart = np.where(np.append(found.is_large, False)[bundles.of_defect], bundles.of_defect, -1)
    interstitials, vacancies = count_survivors(found.motifs.excess, found.labels, apart)
    return replace(
        frame,
        boundary_interstitials=interstitials - bulk_interstitials,
        bulk_interstitials=bulk_interstitials,
        boundary_vacancies=vacancies - bulk_vacancies,
        bulk_vacancies=bulk_vacancies,
    )


def _beside_lines(frame: Frame, found: Sorted, options: Options) -> tuple[Frame, Vacancies]:
    marks, lattice, in_loop = found.marks, found.marks.lattice, found.loops.of_defect >= 0
    members = np.flatnonzero(in_loop)
    lines = name_loops(frame, lattice, frame.loops, marks.positions(members), found.loops.of_defect[members])
    frame = replace(frame, dislocation_lines=lines)
    measure_splits(frame, lattice, frame.loops)
    counted = recount(
        frame, marks, found.clusters, frame.clusters, in_loop, found.roles.melt, found.touching, options.cluster_reach
    )
    frame = replace(
        frame,
        clusters=counted.clusters,
        vacancies=frame.vacancies - counted.false_pairs,
        interstitials=frame.interstitials - counted.false_pairs,
        open_vacancies=len(counted.vacancies.positions),
        lone_interstitials=counted.lone_interstitials,
        tgs_defects=counted.lone_interstitials + round(rim_defects(frame, lattice)),
        dislocation_length=float(lines["length"].sum()),
        network_length=float(lines["length"][lines["loop"] < 0].sum()),
    )
    return frame, counted.vacancies
