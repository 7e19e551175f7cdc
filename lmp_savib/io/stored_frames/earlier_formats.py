"""Frames of earlier formats, brought into today's form."""

from dataclasses import replace

import numpy as np

from lmp_savib.analysis.loops.clusters import cluster_near
from lmp_savib.analysis.loops.motifs import Marks, Motifs
from lmp_savib.analysis.occupancy.positions import box_patch, positions_of
from lmp_savib.analysis.occupancy.thresholds import CORE_REACH, HOLE_RADIUS, SAME_SITE
from lmp_savib.analysis.point_defects.candidates import in_hollow_core, is_near
from lmp_savib.core.components import components
from lmp_savib.core.groups import group_mean, group_sum
from lmp_savib.core.lattice import Lattice
from lmp_savib.core.neighbours import periodic_pairs
from lmp_savib.frame import Frame
from lmp_savib.frame.flags import flagged
from lmp_savib.frame.line_tables import MOVED_SITES


def with_open_sites(frame: Frame, lattice: Lattice) -> Frame:
    """Before format 4 the holes were not stored. An empty site is then open unless a stored atom lies too near it."""
    if frame.counting >= 4:
        return frame
    sites, moved = frame.sites.copy(), frame.moved_sites.copy()
    places, is_empty = positions_of(sites, frame.patches, lattice) + sites["offset"], sites["type"] == 0
    sites["open"][is_empty] = ~is_near(places[is_empty], places[~is_empty], HOLE_RADIUS, lattice)
    moved["open"] = moved["excess"] < 0
    return replace(frame, sites=sites, moved_sites=moved)


def without_slip(frame: Frame, lattice: Lattice) -> Frame:
    """In format 2 all sites lie on the box's lattice, false pairs and all.

    Beside lines that span, the sheets of those give way to the moved sites that were stored with them.
    """
    lines, points, patches = frame.dislocation_lines.copy(), frame.dislocation_points, box_patch(lattice)
    if not lines["spans"].any():
        return replace(frame, patches=patches, moved_sites=MOVED_SITES.empty())
    marks = Marks.of(frame.sites, patches, lattice)
    motifs = Motifs.of(marks)
    clusters = components(marks.fractions, motifs.links)
    touched = cluster_near(points["position"], marks, clusters)
    mixed = np.setdiff1d(clusters.labels[motifs.opposites], touched)
    sheets = np.concatenate([np.flatnonzero(clusters.spans), touched[lines["spans"][points["line"]]], mixed])
    lines["patch"][points["line"][np.isin(touched, sheets) & (touched >= 0)]] = -1

    false = np.flatnonzero(np.isin(clusters.labels, sheets))
    sites = np.delete(frame.sites, np.append(marks.atoms_of(false)[0], marks.first_atom[false]))
    real = marks.positions(np.setdiff1d(np.arange(marks.defect_count), false))
    holes, shared = (_each_once(frame.moved_sites, sign, lattice) for sign in (-1, 1))
    holes = holes[~in_hollow_core(holes["position"], lines, points, lattice)]
    holes = holes[~is_near(holes["position"], real, 1.0, lattice)]
    shared = shared[~is_near(shared["position"], np.vstack([real, points["position"]]), CORE_REACH, lattice)]
    frame = replace(frame, sites=sites, patches=patches, moved_sites=np.append(holes, shared), dislocation_lines=lines)
    return flagged(frame, "distorted")


def _each_once(stored: np.ndarray, sign: int, lattice: Lattice) -> np.ndarray:
    """A hole was stored as often as it was found, and a shared site once for each atom, with its share."""
    box, rows = lattice.box, stored[stored["excess"] * sign > 0]
    pairs = periodic_pairs(box, rows["position"], rows["position"], (SAME_SITE if sign < 0 else 1) * lattice.spacing)
    groups = components(box.fractions(rows["position"].astype(float)), np.column_stack(pairs))
    places = box.origin + group_mean(groups.fractions, np.ones(len(rows)), groups.labels, len(groups)) @ box.cell
    excess = (
        np.rint(group_sum(rows["excess"], groups.labels, len(groups)) + 0.01) if sign > 0 else -np.ones(len(groups))
    )
    return MOVED_SITES.build(len(groups), position=box.wrap(places), excess=excess)[excess != 0]
