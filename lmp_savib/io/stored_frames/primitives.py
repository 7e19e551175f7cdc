"""Works out the graph behind a frame's loops again from its sites, since a run file does not store the graph."""

from dataclasses import dataclass, replace

import numpy as np

from lmp_savib.analysis.loops.classify import Sorted, sort_defects
from lmp_savib.analysis.loops.damage import Damage
from lmp_savib.analysis.loops.find import describe_damage
from lmp_savib.analysis.loops.pairs.search import PairSearch
from lmp_savib.analysis.loops.plates import is_bulk
from lmp_savib.analysis.occupancy.positions import lattice_of
from lmp_savib.analysis.straightening.turns import directions_differ, turned_vectors
from lmp_savib.core.box import Box
from lmp_savib.core.neighbours import nearest_within
from lmp_savib.errors import OptionError
from lmp_savib.frame import Frame
from lmp_savib.frame.columns import Column, Table
from lmp_savib.frame.parts import parted
from lmp_savib.options import Options

from .earlier_formats import with_open_sites

# Clusters and loops are matched with the stored ones by their centres, as an earlier release may order them otherwise.
SAME_CENTRE = 0.5  # Å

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
    """The primitives of a frame are the nodes of the paper's graph, with its edges and the groups of the sites.

    Attributes:
        lines: (P,) a structured array with a row for each string of dumbbells or closed vacancies. Its columns are
            ``centre`` (3,) in Å, the unit vector ``direction`` (3,), ``size`` (its interstitials, or minus its
            vacancies), ``boundary`` (true if it has too few parallel neighbours to be bulk), the row of its ``cluster``
            and the id of its ``loop``, or -1.
        edges: (E, 2) the rows of ``lines`` that a parallel edge joins.
        site_clusters: (S,) for each row of ``frame.sites``, the row of its cluster in ``frame.clusters``, or -1.
        site_loops: (S,) for each row of ``frame.sites``, the id of its loop, or -1.
    """

    lines: np.ndarray  # (P,) PRIMITIVES rows
    edges: np.ndarray  # (E, 2)
    site_clusters: np.ndarray  # (S,)
    site_loops: np.ndarray  # (S,)


def find_primitives(frame: Frame, options: Options | None = None) -> Primitives:
    """Find the paper's line primitives in a frame, and the parallel edges that join them into loops.

    Args:
        frame: A frame that has its marked sites (``frame.has_sites``), from ``analyze`` or from a run file.
        options: The options that the frame was analysed with, such as ``run.options``. If None, the defaults are used.

    Returns:
        A ``Primitives``, whose ``lines`` and ``edges`` are the graph. Its ``site_clusters`` and ``site_loops`` give the
            cluster and loop of each row of ``frame.sites``.

    Raises:
        SavibError: The frame has no sites, because it failed or the option ``sites_every`` left them out, or the
            options' families do not suit its structure.
    """
    if not frame.has_sites:
        raise OptionError(f"Frame {frame.index} has no sites: it failed, or the option sites_every left them out.")
    if not len(frame.patches):  # in format 2, the moved sites repeat the sites
        frame = replace(frame, moved_sites=frame.moved_sites[:0])
    grains = [_primitives_of_grain(part, frame, options or Options()) for part in parted(frame)]
    firsts = np.cumsum([0] + [len(grain.lines) for grain in grains])
    return Primitives(
        np.concatenate([grain.lines for grain in grains]),
        np.vstack([grain.edges + first for grain, first in zip(grains, firsts, strict=False)]),
        np.concatenate([grain.site_clusters for grain in grains]),
        np.concatenate([grain.site_loops for grain in grains]),
    )


def _primitives_of_grain(part: Frame, frame: Frame, options: Options) -> Primitives:
    """Return the graph of one grain's ``part`` of a frame, with the cluster rows and loop ids of the whole frame."""
    damage = Damage.of(with_open_sites(part, lattice_of(part)))
    found = sort_defects(damage, options, PairSearch("numba"))
    box = lattice_of(frame).box
    of_site = _stored_groups(frame, damage, found, options, box)

    # A site has a stored row for each of its atoms, or one if it is empty.
    order = np.argsort(found.marks.first_atom)
    rows_per_site = np.diff(found.marks.first_atom[order], append=len(part.sites))
    site_clusters, site_loops = np.repeat(of_site[:, order], rows_per_site, axis=1)

    ends = np.sort(found.bundles.string_of_defect[found.bundles.links], axis=1)
    edges = np.unique(ends[(ends[:, 0] != ends[:, 1]) & (ends[:, 0] >= 0)], axis=0)
    return Primitives(_primitive_rows(found, of_site, box), edges, site_clusters, site_loops)


def _stored_groups(frame: Frame, damage: Damage, found: Sorted, options: Options, box: Box) -> np.ndarray:
    """Return two rows (2, S): each marked site's cluster row and its loop id in the stored frame, or -1."""
    again = describe_damage(damage, found, options)
    # Each of these look-up tables ends in -1, so that an index of -1 gives -1.
    cluster_rows = np.append(nearest_within(box, again.clusters["centre"], frame.clusters["centre"], SAME_CENTRE), -1)
    loop_rows = nearest_within(box, again.loops["centre"], frame.loops["centre"], SAME_CENTRE)
    loop_ids = np.append(np.append(frame.loops["id"], -1)[loop_rows], -1)

    labels = found.clusters.labels
    holds_defects = labels <= found.labels.max(initial=-1)  # the other groups are of displaced atoms alone
    of_site = np.full((2, len(found.marks.excess)), -1)
    of_site[0, : len(labels)] = cluster_rows[np.where(holds_defects, labels, -1)]
    of_site[1, : len(found.loops.of_defect)] = loop_ids[found.loops.of_defect]
    return of_site


def _primitive_rows(found: Sorted, of_site: np.ndarray, box: Box) -> np.ndarray:
    """Return a PRIMITIVES row for each string, in the real crystal. ``of_site`` is as ``_stored_groups`` gives it."""
    bundles = found.bundles
    members = np.flatnonzero(bundles.string_of_defect >= 0)
    firsts = members[np.unique(bundles.string_of_defect[members], return_index=True)[1]]  # one defect of each string
    axes = found.families.axes[bundles.axes[bundles.of_string]]
    real_axes = turned_vectors(axes, found.marks.deformations(firsts))
    return PRIMITIVES.build(
        len(firsts),
        centre=box.wrap(found.marks.place(bundles.centres[bundles.of_string] + bundles.offsets, firsts)),
        direction=np.where(directions_differ(axes, real_axes)[:, None], real_axes, axes),
        size=bundles.weights * np.sign(bundles.sizes[bundles.of_string]),
        boundary=~is_bulk(bundles, found.families),
        cluster=of_site[0, firsts],
        loop=of_site[1, firsts],
    )
