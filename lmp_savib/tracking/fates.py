"""Why a loop has vanished, from what lay about it and from what the frame after has gained or lost."""

from typing import NamedTuple

import numpy as np

from lmp_savib.core.box import Box
from lmp_savib.core.neighbours import images
from lmp_savib.frame import Frame

from .matching import SIMILAR_SIZE, TOUCH, Discs

LEAST_DEBRIS = 4  # new clusters about a loop's place, which show a cascade of which no frame was taken
DEBRIS_REACH = 8.0  # in a, beyond the loop's rim
ACCOUNTED_SHARE = 0.5  # of a loop's defects, that a sink must be seen to have taken
CLEARLY_NEARER = 2.0  # times as far as the nearest sink that one of another kind must be, for that to be blamed


class Before(NamedTuple):
    """What is kept of the last settled frame."""

    clusters: np.ndarray  # CLUSTERS rows, with their centres carried into the present frame
    excess: int  # interstitials less vacancies, less the atoms, so that adding or losing atoms does not change it
    on_surface: float  # adatoms less surface vacancies
    cascades: float
    network: np.ndarray  # (N, 3) Å, points of the lines that span

    @classmethod
    def of(cls, frame: Frame) -> "Before":
        excess = frame.interstitials - frame.vacancies - frame.atoms
        points = frame.dislocation_points
        network = (
            points["position"][frame.dislocation_lines["spans"][points["line"]]]
            if frame.network_length > 0
            else np.zeros((0, 3))
        )
        return cls(frame.clusters, excess, frame.adatoms - frame.surface_vacancies, frame.cascades, network)


class _Places(NamedTuple):
    """Points (N, 3) in Å, with their periodic images."""

    network: np.ndarray
    facets: np.ndarray  # of grain boundaries
    cut_lines: np.ndarray  # which end on a surface or boundary
    earlier_network: np.ndarray


def causes_of(lost: Discs, was_molten: np.ndarray, before: Before, frame: Frame, box: Box) -> list[str]:
    """Return a cause for each of the ``lost`` loops, or an empty word. ``was_molten`` tells those at a melt."""
    if not np.isfinite(frame.a):  # a Frame that a user has put together
        return [""] * len(lost)
    lines, points = frame.dislocation_lines, frame.dislocation_points
    is_cut = (lines["start"] == "surface") | (lines["end"] == "surface")
    found = Before.of(frame).network, frame.facets["centre"], points["position"][is_cut[points["line"]]], before.network
    sinks = _Places(*(images(box, box.wrap(each.astype(float)))[0] for each in found))
    return [
        "cascade" if molten else _cause(lost[np.array([row])], sinks, before, frame, box)
        for row, molten in enumerate(was_molten)
    ]


def _cause(loop: Discs, sinks: _Places, before: Before, frame: Frame, box: Box) -> str:
    size, reach = int(loop.sizes[0]), float(loop.radii[0]) + TOUCH * frame.a
    distances = {
        "surface": _glide_to_surface(loop, frame, box, reach),
        "boundary": _glide_to(sinks.facets, loop, reach),
        "line": _glide_to(sinks.network, loop, reach),
    }
    # A loop that is part of the way out is a new line with its ends on the surface or the boundary.
    edge = min("surface", "boundary", key=distances.__getitem__)
    is_new = _glide_to(sinks.earlier_network, loop, reach) == np.inf
    if (
        is_new
        and distances[edge] < np.inf
        and abs(_glide_to(sinks.cut_lines, loop, reach) - distances[edge]) < 2 * reach
    ):
        return edge
    if distances["line"] <= reach:
        return "line"

    (then, then_gaps), (now, now_gaps) = (_about(each, loop, box) for each in (before.clusters, frame.clusters))
    is_hit = np.count_nonzero(now_gaps < reach + DEBRIS_REACH * frame.a) >= LEAST_DEBRIS + np.count_nonzero(
        then_gaps < reach + DEBRIS_REACH * frame.a
    )
    if is_hit and not frame.cascades <= before.cascades:
        return "cascade"
    remnants = now[(now_gaps < reach) & (now * size > 0)] / size
    neighbours = np.sort(then[(then_gaps < reach) & (then * size > 0)] / size)[:-1]  # the largest is its own
    if len(remnants) > len(neighbours):
        return "shrank" if remnants.max() < 1 else ""  # one that is no smaller has only ceased to be a loop

    after = Before.of(frame)
    has_left = (before.excess - after.excess) / size >= ACCOUNTED_SHARE
    if (after.on_surface - before.on_surface) / size < ACCOUNTED_SHARE:
        distances["surface"] = np.inf
    # A line may keep what it takes in a cluster of its own, but a surface or boundary hides it from the count.
    possible = sorted((far, name) for name, far in distances.items() if far < np.inf and (has_left or name == "line"))
    if possible:
        is_clear = len(possible) == 1 or possible[1][0] > CLEARLY_NEARER * possible[0][0]
        return possible[0][1] if is_clear else ""
    # Without a sink it has recombined, unless it has only moved.
    alike = (np.count_nonzero(each / size >= SIMILAR_SIZE) for each in (then, now))
    return "shrank" if not has_left and next(alike) > next(alike) else ""


def _about(clusters: np.ndarray, loop: Discs, box: Box) -> tuple[np.ndarray, np.ndarray]:
    """Return the sizes of clusters, and their distances in Å from a loop's centre."""
    return clusters["size"], np.linalg.norm(box.shortest(clusters["centre"] - loop.centres[0]), axis=1)


def _glide_to(places: np.ndarray, loop: Discs, reach: float) -> float:
    """Return in Å how far a loop must glide to come within ``reach`` of one of the ``places`` (N, 3)."""
    ways = places - loop.centres[0]
    along = ways @ loop.axes[0]
    return float(np.abs(along[np.square(ways).sum(axis=1) - along**2 < reach**2]).min(initial=np.inf))


def _glide_to_surface(loop: Discs, frame: Frame, box: Box, reach: float) -> float:
    """The same for a slab's faces, or else for those of the box. A loop that is in reach may also climb or turn."""
    nearest = np.inf
    for axis in np.flatnonzero(~np.array(box.periodic)):
        ends = np.array([0, box.widths[axis]]) if np.isnan(frame.surfaces).any() else frame.surfaces
        depth = np.abs(ends - box.fractions(loop.centres[0])[axis] * box.widths[axis]).min()
        slope = abs(loop.axes[0] @ box.inverse[:, axis]) * box.widths[axis]
        nearest = min(nearest, depth if depth < reach else depth / slope if slope > 0.05 else np.inf)
    return float(nearest)
