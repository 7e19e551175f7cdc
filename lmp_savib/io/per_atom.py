"""Results for each atom: how far it lies from the nearest damage, its loop and grain, and if it is unexplained."""

from typing import NamedTuple

import numpy as np

from lmp_savib.analysis.dislocations.thresholds import MELT_CUBE
from lmp_savib.analysis.occupancy.positions import lattice_of, share_next_site, site_positions
from lmp_savib.analysis.phases.thresholds import UNEXPLAINED_REACH
from lmp_savib.analysis.pipeline import Analysis
from lmp_savib.core.box import Atoms, Box
from lmp_savib.core.lattice import cell_block
from lmp_savib.core.neighbours import nearest_within
from lmp_savib.core.ranks import Ranks
from lmp_savib.frame import Frame
from lmp_savib.options import Options

from .stored_frames.primitives import find_primitives

FURTHEST = 10.0  # Å; atoms that lie further from all damage get this distance, since a wider search is slow
LOOP_REACH = 5.0  # Å from a loop's defects or rim, within which an atom belongs to it; that takes in its core
NONE = -1  # for no loop, and for all results of a frame that has none
MOST_CUBES = 1 << 20  # along an edge of the box, so that their numbers fit into 64 bits

# A place of damage. That of a melt stands for a ball.
DAMAGE = np.dtype([("position", "f8", 3), ("radius", "f8"), ("loop", "i8")])


class Labels(NamedTuple):
    """Each is (N,)."""

    distances: np.ndarray  # Å
    loops: np.ndarray  # ids
    grains: np.ndarray  # ids
    unexplained: np.ndarray  # 1 in such a region, and otherwise 0

    @classmethod
    def unknown(cls, count: int) -> "Labels":
        return cls(np.full(count, float(NONE)), *np.full((3, count), NONE))


def label_atoms(atoms: Atoms, frame: Frame, grain_rows: np.ndarray, options: Options, ranks: Ranks) -> Labels:
    """Collective. ``frame`` is the root's, with its sites. ``grain_rows`` (N,) are each atom's row of its grains."""
    places = _places_of_damage(frame, options) if ranks.is_root else np.zeros(0, DAMAGE)
    ids, widest, unexplained = ranks.broadcast(
        (frame.grains["id"], places["radius"].max(initial=0), _unexplained(frame) if ranks.is_root else None)
    )
    places = _near_own_atoms(places, atoms, FURTHEST + widest, ranks) if ranks.size > 1 else places
    labels = Labels(
        np.full(len(grain_rows), FURTHEST),
        np.full(len(grain_rows), NONE),
        np.append(ids, NONE)[grain_rows],
        np.zeros(len(grain_rows), np.int32),
    )
    if unexplained:
        labels.unexplained[:] = nearest_within(atoms.box, atoms.positions, *unexplained) >= 0
    for radius in np.unique(places["radius"]):
        own = places[places["radius"] == radius]
        nearest = nearest_within(atoms.box, atoms.positions, own["position"], FURTHEST + radius)
        rows = np.flatnonzero(nearest >= 0)
        ways = atoms.box.shortest(atoms.positions[rows] - own["position"][nearest[rows]])
        distances = np.maximum(np.linalg.norm(ways, axis=1) - radius, 0)
        is_nearer = distances < labels.distances[rows]
        rows, distances = rows[is_nearer], distances[is_nearer]
        labels.distances[rows] = distances
        labels.loops[rows] = np.where(distances < LOOP_REACH, own["loop"][nearest[rows]], NONE)
    return labels


def _unexplained(frame: Frame) -> tuple[np.ndarray, float] | None:
    """Return the points (N, 3) of a frame's unexplained regions and how far these reach in Å, if it has any."""
    points = frame.unexplained["centre"].astype(float)
    return (points, UNEXPLAINED_REACH * lattice_of(frame).spacing) if len(points) else None


def grain_rows_of(atoms: Atoms, frame: Frame, options: Options) -> np.ndarray:
    """Return (N,) for the kept atoms of a stored frame their rows of its grains. The file holds no map of those."""
    if len(frame.grains) < 2:
        return np.zeros(len(atoms.positions), np.int64)
    analysis = Analysis()
    found, stored = analysis.frame(atoms, options).grains, frame.grains
    gaps = np.linalg.norm(atoms.box.shortest(found["centre"][:, None] - stored["centre"]), axis=2)
    misfits = gaps + np.abs(found["diameter"][:, None] - stored["diameter"])
    rows = np.where(misfits.min(axis=1) < found["diameter"] / 2, misfits.argmin(axis=1), NONE)
    return np.append(rows, NONE)[analysis.grain_rows(atoms)]


def _places_of_damage(frame: Frame, options: Options) -> np.ndarray:
    """Return DAMAGE rows for the empty and shared sites, the lines and the melts."""
    is_shared = np.append(share_next_site(frame.sites), False)[: len(frame.sites)]
    defects = np.flatnonzero(is_shared | (frame.sites["type"] == 0))
    site_loops = find_primitives(frame, options).site_loops[defects] if len(frame.loops) else NONE
    points, lines = frame.dislocation_points["position"].astype(float), frame.dislocation_points["line"]
    tails = np.flatnonzero(np.diff(lines) == 0)
    along = points[tails] + np.linspace(0, 1, 5)[:, None, None] * (points[tails + 1] - points[tails])
    return np.concatenate(
        [
            _places(site_positions(frame)[defects], site_loops),
            _places(frame.moved_sites["position"]),
            _places(along.reshape(-1, 3), np.tile(frame.dislocation_lines["loop"][lines[tails]], len(along))),
            _places(frame.melts["centre"], radius=0.75**0.5 * MELT_CUBE * lattice_of(frame).spacing),
        ]
    )


def _places(positions: np.ndarray, loops: np.ndarray | int = NONE, radius: float = 0.0) -> np.ndarray:
    rows = np.zeros(len(positions), DAMAGE)
    rows["position"], rows["loop"], rows["radius"] = positions, loops, radius
    return rows


def _near_own_atoms(places: np.ndarray, atoms: Atoms, reach: float, ranks: Ranks) -> np.ndarray:
    """Collective. Each rank asks the root for the places in the cubes that its atoms lie in or beside."""
    box, counts = atoms.box, np.clip(atoms.box.widths // reach, 1, MOST_CUBES).astype(np.int64)
    own = np.unique(_numbers(_cubes(atoms.positions, box, counts), box, counts))
    around = np.column_stack(np.unravel_index(own, counts))[:, None] + cell_block(1).astype(np.int64)
    wanted = np.unique(_numbers(around.reshape(-1, 3), box, counts))
    cubes, askers = ranks.gather(np.column_stack([wanted, np.full(len(wanted), ranks.rank)])).T

    homes = _numbers(_cubes(places["position"], box, counts), box, counts)
    order = np.argsort(homes, kind="stable")
    firsts, stops = (np.searchsorted(homes[order], cubes, side) for side in ("left", "right"))
    sizes = stops - firsts
    rows = order[np.repeat(firsts - np.cumsum(sizes) + sizes, sizes) + np.arange(sizes.sum())]
    return ranks.deliver(places.take(rows), np.bincount(askers, sizes, ranks.size).astype(np.int64))


def _cubes(points: np.ndarray, box: Box, counts: np.ndarray) -> np.ndarray:
    return np.floor(box.fractions(points) * counts).astype(np.int64)


def _numbers(cubes: np.ndarray, box: Box, counts: np.ndarray) -> np.ndarray:
    return np.ravel_multi_index(tuple(cubes.T), tuple(counts), tuple("wrap" if p else "clip" for p in box.periodic))
