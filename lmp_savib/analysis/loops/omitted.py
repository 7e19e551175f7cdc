"""The defects deep in large melts and cavities have no sites in the frame, but count in their clusters."""

import numpy as np

from lmp_savib.analysis.straightening.thresholds import NODE_SPACING
from lmp_savib.core.components import components, links_within
from lmp_savib.core.groups import group_mean, group_sum
from lmp_savib.core.neighbours import nearest_within, periodic_pairs
from lmp_savib.frame.loop_tables import CLUSTERS

from .classify import Sorted
from .morphology import void_diameters

HOST_REACH = 2 * NODE_SPACING  # NN from a cube at the edge of a region, within which its wall lies


def with_omitted(clusters: np.ndarray, omitted: np.ndarray, found: Sorted) -> tuple[np.ndarray, np.ndarray]:
    """Add the counts of OMITTED rows to the clusters about them. Return the CLUSTERS rows, and each cube's or -1.

    A region without sites about it is a cluster of its own. One that a patch has counted already is left out.
    """
    marks, box, centres = found.marks, found.marks.lattice.box, omitted["centre"].astype(float)
    touching = np.column_stack(periodic_pairs(box, centres, centres, 1.5 * NODE_SPACING * marks.lattice.spacing))
    touching = touching[np.equal(*omitted["region"][touching.T])]  # these bring a wide region into one piece
    regions = components(box.fractions(centres), touching, links_within(omitted["region"]))
    walls = np.full(len(omitted), -1)
    for is_molten, may_host in ((True, found.roles.melt), (False, found.motifs.is_open)):
        cubes, defects = np.flatnonzero(omitted["molten"] == is_molten), np.flatnonzero(may_host)
        nearest = nearest_within(box, centres[cubes], marks.positions(defects), HOST_REACH * marks.lattice.spacing)
        walls[cubes] = np.append(defects, -1)[nearest]

    # The cluster that most of a region's cubes lie nearest to is its host. The last to be written stays.
    voters, hosts = np.flatnonzero(walls >= 0), np.full(len(regions), len(clusters))
    codes = regions.labels[voters] * len(clusters) + found.labels[walls[voters]]
    _, first, votes = np.unique(codes, return_index=True, return_counts=True)
    winners = voters[first[np.argsort(votes, kind="stable")]]
    hosts[regions.labels[winners]] = np.where(marks.whole[walls[winners]] == 0, found.labels[walls[winners]], -1)

    apart = np.flatnonzero(hosts == len(clusters))
    hosts[apart] += np.arange(len(apart))
    middles = group_mean(regions.fractions, omitted["vacancies"], regions.labels, len(regions))[apart]
    kinds = np.where(group_sum(omitted["molten"], regions.labels, len(regions))[apart], "disordered", "void")
    own = CLUSTERS.build(
        len(apart), morphology=kinds, centre=box.wrap(box.origin + middles @ box.cell), diameter=np.nan
    )
    clusters, of_cube = np.append(clusters, own), hosts[regions.labels]
    clusters["vacancies"] += group_sum(omitted["vacancies"], of_cube + 1, len(clusters) + 1)[1:]
    clusters["size"] += group_sum(omitted["interstitials"] - omitted["vacancies"], of_cube + 1, len(clusters) + 1)[1:]
    is_void = clusters["morphology"] == "void"
    clusters["diameter"][is_void] = void_diameters(clusters["size"][is_void], marks.lattice)
    return clusters, of_cube
