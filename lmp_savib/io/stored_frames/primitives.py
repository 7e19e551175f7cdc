"""The graph behind a frame's loops, worked out again from its sites."""

from dataclasses import dataclass, replace

import numpy as np

from lmp_savib.analysis.loops.classify import Sorted, sort_defects
from lmp_savib.analysis.loops.damage import Damage
from lmp_savib.analysis.loops.find import describe_damage
from lmp_savib.analysis.loops.pairs.search import PairSearch
from lmp_savib.analysis.loops.plates import is_bulk
from lmp_savib.analysis.occupancy.positions import lattice_of
from lmp_savib.analysis.straightening.turns import differ, turned_vectors
from lmp_savib.core.box import Box
from lmp_savib.core.neighbours import nearest_within
from lmp_savib.errors import OptionError
from lmp_savib.frame import Frame
from lmp_savib.frame.columns import Column, Table
from lmp_savib.frame.parts import parted
from lmp_savib.options import Options

from .earlier_formats import with_open_sites

SAME_CENTRE = 0.5  # Å; a frame of an earlier release may number its clusters otherwise

PRIMITIVES = Table(
    "primitives",
    "A row for each line primitive: the dumbbells or closed vacancies of one string",
    (
        Column("centre", "f8", "Inside the box", "Å", (3,)),
        Column("direction", "f8", "Unit vector of the Burgers direction that it was given", shape=(3,)),
        Column("size", "i4", "Its interstitials, or minus its vacancies"),
        Column("boundary", "?", "It has too few parallel neighbours to be bulk"),
        Column("cluster", "i4", "Row of its cluster among the frame's clusters"),
        Column("loop", "i8", "Id of its loop, or -1"),
    ),
)


@dataclass(frozen=True, eq=False)
class Primitives:
    lines: np.ndarray  # a structured array: centre, direction, size, boundary, cluster, loop
    edges: np.ndarray  # (E, 2) the rows of lines that a parallel edge joins
    site_clusters: np.ndarray  # for each row of the frame's sites, the row of its cluster, or -1
    site_loops: np.ndarray  # and the id of its loop, or -1


def find_primitives(frame: Frame, options: Options | None = None) -> Primitives:
    """The paper's line primitives in a frame that has its sites. ``options`` are those that it was analysed with."""
    if not frame.has_sites:
        raise OptionError(f"Frame {frame.index} has no sites: it failed, or the option sites_every left them out.")
    frame = frame if len(frame.patches) else replace(frame, moved_sites=frame.moved_sites[:0])  # those repeat its sites
    grains = [_of_grain(part, frame, options or Options()) for part in parted(frame)]
    firsts = np.cumsum([0] + [len(grain.lines) for grain in grains])
    return Primitives(
        np.concatenate([grain.lines for grain in grains]),
        np.vstack([grain.edges + first for grain, first in zip(grains, firsts, strict=False)]),
        np.concatenate([grain.site_clusters for grain in grains]),
        np.concatenate([grain.site_loops for grain in grains]),
    )


def _of_grain(part: Frame, frame: Frame, options: Options) -> Primitives:
    """With the rows and ids of the whole ``frame``."""
    damage = Damage.of(with_open_sites(part, lattice_of(part)))
    found, box = sort_defects(damage, options, PairSearch("numba")), lattice_of(frame).box
    again = describe_damage(damage, found, options)
    clusters = np.append(nearest_within(box, again.clusters["centre"], frame.clusters["centre"], SAME_CENTRE), -1)
    rows = nearest_within(box, again.loops["centre"], frame.loops["centre"], SAME_CENTRE)
    loops = np.append(np.append(frame.loops["id"], -1)[rows], -1)[found.loops.of_defect]

    marks, labels = found.marks, found.clusters.labels
    of_site = np.full((2, len(marks.excess)), -1)
    of_site[0, : len(labels)] = np.where(labels <= found.labels.max(initial=-1), labels, -1)
    of_site[0], of_site[1, : len(loops)] = clusters[of_site[0]], loops
    order = np.argsort(marks.first_atom)
    of_row = np.repeat(of_site[:, order], np.diff(marks.first_atom[order], append=len(part.sites)), axis=1)
    ends = np.sort(found.bundles.line_of_defect[found.bundles.links], axis=1)
    edges = np.unique(ends[(ends[:, 0] != ends[:, 1]) & (ends[:, 0] >= 0)], axis=0)
    return Primitives(_rows(found, of_site, box), edges, *of_row)


def _rows(found: Sorted, of_site: np.ndarray, box: Box) -> np.ndarray:
    bundles, members = found.bundles, np.flatnonzero(found.bundles.line_of_defect >= 0)
    firsts = members[np.unique(bundles.line_of_defect[members], return_index=True)[1]]
    axes = found.families.axes[bundles.axes[bundles.of_line]]
    real_axes = turned_vectors(axes, found.marks.deformations(firsts))
    return PRIMITIVES.build(
        len(firsts),
        centre=box.wrap(found.marks.place(bundles.centres[bundles.of_line] + bundles.offsets, firsts)),
        direction=np.where(differ(axes, real_axes)[:, None], real_axes, axes),
        size=bundles.weights * np.sign(bundles.sizes[bundles.of_line]),
        boundary=~is_bulk(bundles, found.families),
        cluster=of_site[0, firsts],
        loop=of_site[1, firsts],
    )
