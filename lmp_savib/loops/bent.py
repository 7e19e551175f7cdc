"""Point defects where the crystal has slipped or bent away from the rigid lattice.

There the rigid lattice sees sheets of empty and shared sites, which swallow the real defects that they touch. Those are
taken from the lattice that has moved with the crystal. Voids that touch a loop are set apart from it in the same way.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..crystal.lattice import Lattice
from ..crystal.neighbours import nearest_within, periodic_pairs
from ..frame import Frame
from ..frame.loop_tables import CLUSTERS
from ..lines.graph import Graph
from . import thresholds
from .graph import Components, components, group_mean, group_sum, label
from .holes import Holes
from .motifs import Marks
from .rims import line_points


@dataclass(frozen=True, eq=False)
class Vacancies:
    """The open ones."""

    positions: np.ndarray  # (H, 3) Å
    clusters: np.ndarray  # (H,) the row of each one's cluster, or -1
    sites: np.ndarray  # (H,) as in Holes


@dataclass(frozen=True, eq=False)
class Recount:
    clusters: np.ndarray  # CLUSTERS rows: the given ones in their places, then those that were set apart
    false_pairs: int
    lone_interstitials: int  # that are part of no line
    vacancies: Vacancies


def on_lines(frame: Frame, marks: Marks, clusters: Components) -> tuple[np.ndarray, np.ndarray]:
    """(D,) bool: the defects whose cluster touches any line, and those whose cluster touches one that spans."""
    touched = Cores(marks, clusters).cluster_near(line_points(frame, marks.lattice))
    spanning = touched[frame.dislocation_lines["spans"][frame.dislocation_points["line"]]]
    labels = clusters.labels[: marks.defect_count]
    return np.isin(labels, touched), np.isin(labels, spanning)


def recount(
    frame: Frame,
    marks: Marks,
    clusters: Components,
    rows: np.ndarray,
    in_loop: np.ndarray,
    in_melt: np.ndarray,
    touching: tuple[np.ndarray, np.ndarray],
    reach: float,
) -> Recount:
    """``in_loop`` and ``in_melt`` are (D,) bool, ``touching`` is from ``on_lines``, and ``reach`` is in NN."""
    count, excess, labels = len(rows), marks.excess[: marks.defect_count], clusters.labels[: marks.defect_count]
    holes, rows = Holes.of(marks, frame.moved_sites).outside_cores(frame, marks.lattice), rows.copy()
    cores = Cores(marks, clusters)
    points = line_points(frame, marks.lattice)
    on_line, in_network = (np.bincount(labels, each, count) > 0 for each in touching)
    closed = np.bincount(labels[excess < 0], minlength=count) - np.bincount(
        labels[holes.sites[holes.sites >= 0]], minlength=count
    )
    cancelled = np.minimum(closed, rows["vacancies"] + rows["size"])
    molten = np.bincount(labels[in_melt], minlength=count) > 0
    slipped = in_network | (rows["morphology"] == "network")
    has_network = frame.dislocation_lines["spans"].any()
    sheet = (rows["morphology"] == "disordered") & ~molten
    has_slab = (sheet & clusters.spans[:count] & (cancelled >= thresholds.SLIPPED_PAIRS)).any()
    sheet &= cancelled >= (1 if has_network or has_slab else thresholds.SLIPPED_PAIRS)
    slipped |= sheet
    rows["morphology"][in_network | (sheet & has_network & (rows["size"] == 0))] = "network"

    hosts = np.append(labels, -1)[holes.sites]
    hosts[hosts < 0] = cores.cluster_near(holes.positions[hosts < 0])
    swallows = slipped | np.isin(rows["morphology"], ("loop", "multi_loop", "loop_ring"))
    apart = np.append(swallows, False)[hosts] & ~np.append(in_loop | in_melt, False)[holes.sites]
    voids, void_hosts, void_of = _grouped(
        marks, holes.positions[apart], np.full(apart.sum(), -1.0), hosts[apart], thresholds.VACANCY_REACH
    )
    taken = slipped[void_hosts] | (voids["size"] < -1)  # a single vacancy in a loop's core is part of it
    voids, void_hosts = voids[taken], void_hosts[taken]
    hosts[np.flatnonzero(apart)[taken[void_of]]] = (count - 1 + np.cumsum(taken))[void_of[taken[void_of]]]
    vacancies = Vacancies(holes.positions, hosts, holes.sites)
    extra = frame.moved_sites[frame.moved_sites["excess"] > 0] if slipped.any() else frame.moved_sites[:0]
    places = extra["position"].astype(float)
    hosts = cores.cluster_near(places)
    apart = np.append(slipped, False)[hosts]
    for others, distance in ((points, thresholds.RIM_REACH), (marks.positions(np.flatnonzero(in_melt | in_loop)), 1.0)):
        apart &= nearest_within(marks.lattice.box, places, others, distance * marks.lattice.spacing) < 0
    lone, lone_hosts, _ = _grouped(marks, places[apart], extra["excess"][apart].astype(float), hosts[apart], reach)

    # What clusters hold beyond their loops, or beyond what their lines enclose, is part of no line.
    groups, enclosed = _joined_by_lines(frame, cores, count, marks.lattice)
    sizes, in_loops, unknown = (
        np.bincount(groups, each, count)
        for each in (
            rows["size"] - group_sum(voids["size"], void_hosts, count),
            np.bincount(labels[in_loop], excess[in_loop], count) * on_line,
            slipped | molten,
        )
    )
    held = np.where(abs(in_loops) > abs(enclosed), in_loops, np.rint(enclosed))
    lone_interstitials = np.maximum(sizes - held, 0)[(unknown == 0) & (sizes > 0)].sum() + lone["size"].sum()
    rows["size"] -= group_sum(np.append(voids["size"], lone["size"]), np.append(void_hosts, lone_hosts), count)
    rows["vacancies"] = np.maximum(rows["vacancies"] - group_sum(voids["vacancies"], void_hosts, count), 0)
    # What is left of a slipped cluster's sheets is the part of a plane that it has gained or lost.
    real = slipped[labels] & (in_loop | in_melt)
    sheets = rows["size"][slipped].sum() - excess[real].sum()
    kept = np.count_nonzero(excess[real] < 0) + voids["vacancies"][slipped[void_hosts]].sum() + max(-sheets, 0)
    false_pairs = np.count_nonzero(excess[slipped[labels]] < 0) - kept
    return Recount(np.concatenate([rows, voids, lone]), int(false_pairs), int(lone_interstitials), vacancies)


def _joined_by_lines(frame: Frame, cores: "Cores", count: int, lattice: Lattice) -> tuple[np.ndarray, np.ndarray]:
    """For each cluster the first that its lines touch too, and for that one the extra atoms which they enclose."""
    lines, of_point = frame.dislocation_lines, frame.dislocation_points["line"]
    if not len(lines):
        return np.arange(count), np.zeros(count)
    points, ends = frame.dislocation_points["position"].astype(float), lines["junctions"].astype(np.int64)
    first, last = (np.searchsorted(of_point, np.arange(len(lines)), side) for side in ("left", "right"))
    pieces, offsets, _ = Graph(np.zeros((ends.max() + 1, 3)), ends, points[last - 1] - points[first], ends).pieces()
    points += (offsets[ends[:, 0]] - points[first])[of_point]  # each set of joined lines in one piece
    volumes = (np.cross(points[:-1], points[1:]) * lines["burgers"][of_point[1:]]).sum(axis=1) * (
        np.diff(of_point) == 0
    )
    hosts, piece = cores.cluster_near(line_points(frame, lattice)), count + pieces[ends[of_point, 0]]
    groups = label(count + len(pieces), np.column_stack([hosts, piece])[hosts >= 0])
    return groups[:count], np.bincount(groups[piece[1:]], volumes, count)[:count] / (2 * lattice.site_volume)


class Cores:
    """The defects and core atoms of the clusters that hold a defect."""

    def __init__(self, marks: Marks, clusters: Components) -> None:
        self._marks, self._clusters = marks, clusters

    @cached_property
    def _sites(self) -> tuple[np.ndarray, np.ndarray]:
        labels = self._clusters.labels
        sites = np.flatnonzero(labels <= labels[: self._marks.defect_count].max(initial=-1))
        return self._marks.positions(sites), np.append(labels[sites], -1)

    def cluster_near(self, points: np.ndarray) -> np.ndarray:
        """The cluster that is nearest to each point, if any touches it; otherwise -1."""
        if not len(points):
            return np.zeros(0, np.int64)
        (places, labels), lattice = self._sites, self._marks.lattice
        return labels[nearest_within(lattice.box, points, places, thresholds.VACANCY_REACH * lattice.spacing)]


def _grouped(
    marks: Marks, positions: np.ndarray, excess: np.ndarray, hosts: np.ndarray, reach: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """CLUSTERS rows of holes or of extra atoms, the cluster that each was taken from, and each hole's row."""
    if not len(positions):
        return CLUSTERS.empty(), hosts, hosts
    lattice, box = marks.lattice, marks.lattice.box
    pairs = np.column_stack(periodic_pairs(box, positions, positions, reach * lattice.spacing))
    groups = components(box.fractions(positions), pairs)
    sizes = np.rint(group_sum(excess, groups.labels, len(groups)) + 0.01).astype(int)
    rows = CLUSTERS.build(
        len(groups),
        size=sizes,
        vacancies=np.maximum(-sizes, 0),
        morphology=np.select([abs(sizes) == 1, sizes < 0], ["point", "void"], "disordered"),
        centre=box.wrap(box.origin + group_mean(groups.fractions, abs(excess), groups.labels, len(groups)) @ box.cell),
        diameter=np.where(sizes < -1, np.cbrt(6 / np.pi * lattice.site_volume * abs(sizes)), np.nan),
    )
    return rows[sizes != 0], hosts[np.unique(groups.labels, return_index=True)[1]][sizes != 0], groups.labels
