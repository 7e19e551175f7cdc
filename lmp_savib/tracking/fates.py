"""Why a loop has vanished, judged from what lay about it and from what the next frame has gained or lost.

A loop may be destroyed by a cascade, shrink by recombination, or glide into a *sink*: a surface, a grain boundary or a
dislocation line that spans the box. docs/dose-and-histories.md lists the evidence for each cause.
"""

from typing import NamedTuple

import numpy as np

from lmp_savib.core.box import Box
from lmp_savib.core.neighbours import images
from lmp_savib.frame import Frame

from .matching import Discs
from .thresholds import (
    CLEARLY_NEARER_SINK,
    DEBRIS_REACH,
    LEAST_DEBRIS,
    LEAST_GLIDE_SLOPE,
    SIMILAR_LOOP_SIZE,
    SINK_SHARE,
    TOUCHING_RIMS,
)


class Inventory(NamedTuple):
    """An inventory holds what is compared between two frames to find out where a loop's defects have gone."""

    clusters: np.ndarray  # CLUSTERS rows; ``causes_of`` needs their centres carried into the later frame
    excess: int  # interstitials less vacancies, less the atoms, so that adding or losing atoms does not change it
    on_surface: float  # adatoms less surface vacancies
    cascades: float  # fired so far; NaN if they are not counted
    network: np.ndarray  # (N, 3) Å, the points of the lines that span the box

    @classmethod
    def of(cls, frame: Frame) -> "Inventory":
        """Return the inventory of a frame."""
        excess = frame.interstitials - frame.vacancies - frame.atoms
        network = np.zeros((0, 3))
        if frame.network_length > 0:
            points = frame.dislocation_points
            network = points["position"][frame.dislocation_lines["spans"][points["line"]]]
        return cls(frame.clusters, excess, frame.adatoms - frame.surface_vacancies, frame.cascades, network)


class _Sinks(NamedTuple):
    """The sinks other than surfaces are each given as points (N, 3) in Å, with their periodic images."""

    network: np.ndarray  # on the lines that span the box
    facets: np.ndarray  # on grain boundaries
    cut_lines: np.ndarray  # on the lines that end on a surface or boundary
    earlier_network: np.ndarray  # on the lines that spanned the box in the earlier frame


class _Surroundings(NamedTuple):
    """The surroundings of a lost loop are all clusters of one frame, as seen from the loop's place."""

    relative_sizes: np.ndarray  # (N,) over the loop's size, and so positive for clusters of its kind
    distances: np.ndarray  # (N,) Å from the loop's centre

    @classmethod
    def of(cls, clusters: np.ndarray, loop: Discs, box: Box) -> "_Surroundings":
        """Return the CLUSTERS rows ``clusters`` as seen from the one loop in ``loop``."""
        distances = np.linalg.norm(box.shortest(clusters["centre"] - loop.centres[0]), axis=1)
        return cls(clusters["size"] / int(loop.sizes[0]), distances)

    def count_within(self, reach: float) -> int:
        """Count the clusters within ``reach`` Å."""
        return int(np.count_nonzero(self.distances < reach))

    def same_kind_within(self, reach: float) -> np.ndarray:
        """Return the relative sizes of the clusters of the loop's kind within ``reach`` Å."""
        return self.relative_sizes[(self.distances < reach) & (self.relative_sizes > 0)]

    def count_similar(self) -> int:
        """Count the clusters anywhere in the box that are of the loop's kind, and nearly as large or larger."""
        return int(np.count_nonzero(self.relative_sizes >= SIMILAR_LOOP_SIZE))


def causes_of(lost: Discs, was_molten: np.ndarray, before: Inventory, frame: Frame, box: Box) -> list[str]:
    """Return why each of the ``lost`` loops is missing from ``frame``, or an empty word where that is unclear.

    ``was_molten`` (N,) tells the loops that a melt has touched, and ``before`` is of the last frame that had them.
    """
    if not np.isfinite(frame.a):  # a Frame that a user has put together
        return [""] * len(lost)
    lines, points = frame.dislocation_lines, frame.dislocation_points
    is_cut = (lines["start"] == "surface") | (lines["end"] == "surface")
    cut_lines = points["position"][is_cut[points["line"]]]
    places = Inventory.of(frame).network, frame.facets["centre"], cut_lines, before.network
    sinks = _Sinks(*(images(box, box.wrap(each.astype(float)))[0] for each in places))
    return [
        "cascade" if molten else _cause(lost[np.array([row])], sinks, before, frame, box)
        for row, molten in enumerate(was_molten)
    ]


def _cause(loop: Discs, sinks: _Sinks, before: Inventory, frame: Frame, box: Box) -> str:
    """Return the first cause that fits the one lost loop in ``loop``, or an empty word."""
    reach = float(loop.radii[0]) + TOUCHING_RIMS * frame.a
    glides = {
        "surface": _glide_to_surface(loop, frame, box, reach),
        "boundary": _glide_to(sinks.facets, loop, reach),
        "line": _glide_to(sinks.network, loop, reach),
    }
    if sink := _sink_in_contact(loop, sinks, glides, reach):
        return sink

    then = _Surroundings.of(before.clusters, loop, box)
    now = _Surroundings.of(frame.clusters, loop, box)
    debris_reach = reach + DEBRIS_REACH * frame.a
    has_debris = now.count_within(debris_reach) >= LEAST_DEBRIS + then.count_within(debris_reach)
    if has_debris and not frame.cascades <= before.cascades:  # an unknown count of cascades may have risen too
        return "cascade"
    remnants = now.same_kind_within(reach)
    neighbours = np.sort(then.same_kind_within(reach))[:-1]  # the largest is the loop's own cluster
    if len(remnants) > len(neighbours):
        return "shrank" if remnants.max() < 1 else ""  # one that is no smaller has only ceased to be a loop

    size, after = int(loop.sizes[0]), Inventory.of(frame)
    has_left = (before.excess - after.excess) / size >= SINK_SHARE
    if (after.on_surface - before.on_surface) / size < SINK_SHARE:
        glides["surface"] = np.inf
    # A line may keep what it takes in a cluster of its own, but a surface or boundary hides it from the count.
    possible = {sink: glide for sink, glide in glides.items() if glide < np.inf and (has_left or sink == "line")}
    if possible:
        return _clearly_nearest(possible)
    # Without a sink it has recombined, unless it has only moved.
    return "shrank" if not has_left and then.count_similar() > now.count_similar() else ""


def _sink_in_contact(loop: Discs, sinks: _Sinks, glides: dict[str, float], reach: float) -> str:
    """Return the kind of sink that a loop is seen to have joined, or an empty word.

    ``glides`` says how far, in Å, the loop must glide to each kind of sink.
    """
    # A loop that is part of the way out is a new line with its ends on the surface or the boundary.
    way_out = min("surface", "boundary", key=glides.__getitem__)
    is_new = _glide_to(sinks.earlier_network, loop, reach) == np.inf
    can_get_out = glides[way_out] < np.inf
    if is_new and can_get_out and abs(_glide_to(sinks.cut_lines, loop, reach) - glides[way_out]) < 2 * reach:
        return way_out
    return "line" if glides["line"] <= reach else ""


def _clearly_nearest(glides: dict[str, float]) -> str:
    """Return the kind of sink with the shortest of these ``glides``, or an empty word if another is nearly as near."""
    (shortest, nearest), *others = sorted((glide, sink) for sink, glide in glides.items())
    return nearest if all(glide > CLEARLY_NEARER_SINK * shortest for glide, _ in others) else ""


def _glide_to(places: np.ndarray, loop: Discs, reach: float) -> float:
    """Return in Å how far a loop must glide to pass within ``reach`` of one of the ``places`` (N, 3), or infinity."""
    separations = places - loop.centres[0]
    along = separations @ loop.axes[0]
    is_on_path = np.square(separations).sum(axis=1) - along**2 < reach**2
    return float(np.abs(along[is_on_path]).min(initial=np.inf))


def _glide_to_surface(loop: Discs, frame: Frame, box: Box, reach: float) -> float:
    """Return in Å how far a loop must glide to a slab's face, or else to an open face of the box; or infinity."""
    nearest = np.inf
    for axis in np.flatnonzero(~np.array(box.periodic)):
        faces = np.array([0, box.widths[axis]]) if np.isnan(frame.surfaces).any() else frame.surfaces
        depth = np.abs(faces - box.fractions(loop.centres[0])[axis] * box.widths[axis]).min()
        slope = abs(loop.axes[0] @ box.inverse[:, axis]) * box.widths[axis]
        if depth < reach:  # so near a face, the loop may also climb or turn
            nearest = min(nearest, depth)
        elif slope > LEAST_GLIDE_SLOPE:
            nearest = min(nearest, depth / slope)
    return float(nearest)
