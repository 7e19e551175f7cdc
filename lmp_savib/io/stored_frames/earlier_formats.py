"""Brings the sites of a frame from an earlier file format into the form that today's loop stage needs."""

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

FIRST_FORMAT_WITH_HOLES = 4  # from this one on, a file says which empty sites are open
# For the moved sites of format 2
SAME_HOLE = 1.0  # NN; a stored hole this near a defect that stays is not counted as a second one
SAME_DUMBBELL = 1  # NN; stored atoms this near each other share a site
ROUND_HALVES_UP = 0.01  # is added to the summed shares of those atoms, so that a sum of one half counts as an atom


def with_open_sites(frame: Frame, lattice: Lattice) -> Frame:
    """Return the frame with its open vacancies marked, which formats before 4 did not store.

    An empty site of such a frame is taken as open unless a stored atom lies too near it.
    """
    if frame.counting >= FIRST_FORMAT_WITH_HOLES:
        return frame
    sites, moved = frame.sites.copy(), frame.moved_sites.copy()
    places = positions_of(sites, frame.patches, lattice) + sites["offset"]
    is_empty = sites["type"] == 0
    sites["open"][is_empty] = ~is_near(places[is_empty], places[~is_empty], HOLE_RADIUS, lattice)
    moved["open"] = moved["excess"] < 0
    return replace(frame, sites=sites, moved_sites=moved)


def without_slip(frame: Frame, lattice: Lattice) -> Frame:
    """Return a frame of format 2 without the false Frenkel pairs that slip has made.

    In that format all sites lie on the box's one lattice, so sheets of false pairs lie beside lines that span the box.
    Those sheets are replaced by the moved sites that were stored with them, and the frame is flagged ``distorted``.
    """
    lines, points = frame.dislocation_lines.copy(), frame.dislocation_points
    patches = box_patch(lattice)
    if not lines["spans"].any():
        return replace(frame, patches=patches, moved_sites=MOVED_SITES.empty())

    # A cluster is a sheet of false pairs if it spans the box, touches a line that does, or holds both signs and touches
    # no line.
    marks = Marks.of(frame.sites, patches, lattice)
    motifs = Motifs.of(marks)
    clusters = components(marks.fractions, motifs.links)
    touched = cluster_near(points["position"], marks, clusters)
    mixed = np.setdiff1d(clusters.labels[motifs.opposites], touched)
    sheets = np.concatenate([np.flatnonzero(clusters.spans), touched[lines["spans"][points["line"]]], mixed])
    lines["patch"][points["line"][np.isin(touched, sheets) & (touched >= 0)]] = -1

    # Drop the sites of those sheets, and take the moved sites that are no part of a line's core or of another defect.
    false_sites = np.flatnonzero(np.isin(clusters.labels, sheets))
    sites = np.delete(frame.sites, np.append(marks.atoms_of(false_sites)[0], marks.first_atom[false_sites]))
    real = marks.positions(np.setdiff1d(np.arange(marks.defect_count), false_sites))
    holes, shared = (_merge_repeats(frame.moved_sites, sign, lattice) for sign in (-1, 1))
    holes = holes[~in_hollow_core(holes["position"], lines, points, lattice)]
    holes = holes[~is_near(holes["position"], real, SAME_HOLE, lattice)]
    shared = shared[~is_near(shared["position"], np.vstack([real, points["position"]]), CORE_REACH, lattice)]
    frame = replace(frame, sites=sites, patches=patches, moved_sites=np.append(holes, shared), dislocation_lines=lines)
    return flagged(frame, "distorted")


def _merge_repeats(stored: np.ndarray, sign: int, lattice: Lattice) -> np.ndarray:
    """Return one MOVED_SITES row for each hole (``sign`` -1) or shared site (``sign`` 1) of format 2.

    That format stored a hole as often as it was found, and a shared site once for each atom, with the atom's share.
    """
    box = lattice.box
    rows = stored[stored["excess"] * sign > 0]
    reach = (SAME_SITE if sign < 0 else SAME_DUMBBELL) * lattice.spacing
    pairs = periodic_pairs(box, rows["position"], rows["position"], reach)
    groups = components(box.fractions(rows["position"].astype(float)), np.column_stack(pairs))
    places = box.origin + group_mean(groups.fractions, np.ones(len(rows)), groups.labels, len(groups)) @ box.cell
    if sign > 0:
        excess = np.rint(group_sum(rows["excess"], groups.labels, len(groups)) + ROUND_HALVES_UP)
    else:
        excess = -np.ones(len(groups))
    return MOVED_SITES.build(len(groups), position=box.wrap(places), excess=excess)[excess != 0]
