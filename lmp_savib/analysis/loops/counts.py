"""Sums the frame's counts of defects over its clusters and loops. "Counts" in docs/method.md defines them."""

import numpy as np

from lmp_savib.core.components import label
from lmp_savib.core.groups import group_sum
from lmp_savib.core.lattice import Lattice

from .classify import Sorted
from .clusters import cluster_near
from .describe import TRIANGULAR_STEP
from .plates import is_bulk


def total_counts(
    found: Sorted, clusters: np.ndarray, loop_clusters: np.ndarray, first_of_circuits: int, lines: np.ndarray
) -> dict[str, int]:
    """Return the counts of defects in some CLUSTERS rows, by the names of the frame's columns.

    ``loop_clusters`` (N,) is the row of each loop's cluster. The rows from ``first_of_circuits`` on have no sites, and
    so no lone interstitials. The count ``tgs_defects`` still lacks the part that ``count_rim_strings`` gives.
    """
    # The two signs of a cluster cancel, but each loop stands apart.
    loop_sizes = found.plates.sizes
    beside_loops = clusters["size"] - group_sum(loop_sizes, loop_clusters, len(clusters))
    survivors = np.append(loop_sizes, beside_loops)
    bulk_vacancies, bulk_interstitials = _count_bulk(found)
    lone = _count_lone_interstitials(found, beside_loops[:first_of_circuits], lines)
    has_no_line = ~np.isin(np.arange(len(loop_sizes)), lines["loop"])
    totals = {
        "vacancies": clusters["vacancies"].sum(),
        "interstitials": (clusters["vacancies"] + clusters["size"]).sum(),
        "boundary_interstitials": survivors[survivors > 0].sum() - bulk_interstitials,
        "bulk_interstitials": bulk_interstitials,
        "boundary_vacancies": -survivors[survivors < 0].sum() - bulk_vacancies,
        "bulk_vacancies": bulk_vacancies,
        "lone_interstitials": lone,
        "tgs_defects": lone + found.loops.rows["boundary"][has_no_line].sum(),
    }
    return {name: int(total) for name, total in totals.items()}


def count_rim_strings(lines: np.ndarray, points: np.ndarray, lattice: Lattice) -> float:
    """Return how many strings along the Burgers vector end on the lines. For a loop those are its boundary defects."""
    if not len(points):
        return 0.0
    is_segment = points["line"][1:] == points["line"][:-1]
    steps = np.diff(points["position"].astype(float), axis=0)[is_segment]
    burgers = lines["burgers"][points["line"][1:][is_segment]]
    whole_lengths = np.maximum(np.linalg.norm(burgers, axis=1), lattice.spacing)  # partials share their sum's strings
    string_spacings = TRIANGULAR_STEP * np.sqrt(lattice.site_volume / whole_lengths)
    return float((np.linalg.norm(np.cross(steps, burgers), axis=1) / whole_lengths / string_spacings).sum())


def _count_bulk(found: Sorted) -> np.ndarray:
    """Return the numbers of bulk vacancies and bulk interstitials.

    They lie in loops, and in sheets that span the box: only the edge of a sheet scatters as a defect does.
    """
    bundles = found.bundles
    in_sheet = np.zeros(len(bundles.weights) + 1, bool)
    in_sheet[bundles.string_of_defect[found.roles.network]] = True
    bulk_of_sheets = bundles.weights * (is_bulk(bundles, found.families) & in_sheet[:-1])
    is_interstitial = np.append(found.plates.sizes > 0, bundles.is_interstitial_string)
    return np.bincount(is_interstitial, np.append(found.loops.rows["bulk"], bulk_of_sheets), 2)


def _count_lone_interstitials(found: Sorted, beside_loops: np.ndarray, lines: np.ndarray) -> int:
    """Count the surviving interstitials that are in no loop, melt or sheet, and that no line encloses.

    ``beside_loops`` is the net number of defects that each cluster holds outside its loops.
    """
    circuits, count = found.rims.circuits, len(beside_loops)
    spare = np.maximum(beside_loops, 0)
    spare[found.labels[found.roles.melt | found.roles.network]] = 0
    if not len(circuits):
        return int(spare.sum())
    enclosed = _enclosed_beside_loops(found, lines)
    claims_some = circuits.hold(lines["loop"] < 0) & found.rims.has_sites & (enclosed > 0)
    points = np.flatnonzero(claims_some[circuits.owners])
    if not len(points):
        return int(spare.sum())
    # Clusters and circuits that touch form a group, in which the circuits take from what the clusters have to spare.
    hosts = cluster_near(circuits.positions[points], found.marks, found.clusters)
    groups = label(count + len(circuits), np.column_stack([hosts, count + circuits.owners[points]])[hosts >= 0])
    left = np.rint(np.bincount(groups, np.append(spare, -enclosed)))[:count]
    return int(np.maximum(left, 0).sum())


def _enclosed_beside_loops(found: Sorted, lines: np.ndarray) -> np.ndarray:
    """Return the extra atoms that each circuit encloses, less those of the loops that its lines are the rims of."""
    circuits = found.rims.circuits
    is_rim = (circuits.of_line >= 0) & (lines["loop"] >= 0)
    circuit, loop = np.unique(np.column_stack([circuits.of_line, lines["loop"]])[is_rim], axis=0).T
    return circuits.contents - group_sum(found.plates.sizes[loop], circuit, len(circuits))
