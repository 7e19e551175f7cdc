"""Turns the results of a frame into labels for each atom, for LAMMPS's dumps and for exports.

An atom is labelled with its distance from the nearest damage, its loop, its grain, and whether it is in a region that
fits no known structure. The root lists the places of damage, and each rank measures its own atoms against them.
"""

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
NONE = -1  # stands for no loop or grain, and for every label of a frame that has no results
MOST_CUBES = 1 << 20  # along an edge of the box, so that their numbers fit into 64 bits
POINTS_ON_SEGMENT = 5  # that stand for each segment of a line, with both ends; more would be slower to search

# A place of damage is a point, or for a melt a ball. Its position and radius are in Å, and its loop is an id or NONE.
DAMAGE = np.dtype([("position", "f8", 3), ("radius", "f8"), ("loop", "i8")])


class Labels(NamedTuple):
    """Labels are the results for each of N atoms."""

    distances: np.ndarray  # (N,) Å to the nearest defect, line or melt, up to FURTHEST
    loops: np.ndarray  # (N,) the id of the atom's loop, or NONE
    grains: np.ndarray  # (N,) the id of its grain, or NONE
    unexplained: np.ndarray  # (N,) 1 in a region that fits no known structure, and otherwise 0

    @classmethod
    def unknown(cls, count: int) -> "Labels":
        """Return labels that are all NONE, for ``count`` atoms of a frame that failed or is not yet analysed."""
        return cls(np.full(count, float(NONE)), *np.full((3, count), NONE))


def label_atoms(atoms: Atoms, frame: Frame, grain_rows: np.ndarray, options: Options, ranks: Ranks) -> Labels:
    """Return the labels of this rank's atoms. Collective.

    On the root, ``frame`` must have its sites. ``grain_rows`` (N,) gives each atom's row in ``frame.grains``, or -1.
    """
    places = _places_of_damage(frame, options) if ranks.is_root else np.zeros(0, DAMAGE)
    grain_ids, largest_radius, unexplained = ranks.broadcast(
        (frame.grains["id"], places["radius"].max(initial=0), _unexplained_regions(frame) if ranks.is_root else None)
    )
    if ranks.size > 1:
        places = _places_near_own_atoms(places, atoms, FURTHEST + largest_radius, ranks)
    is_unexplained = np.zeros(len(grain_rows), np.int32)
    if unexplained:
        is_unexplained[:] = nearest_within(atoms.box, atoms.positions, *unexplained) >= 0
    distances, loops = _nearest_damage(atoms, places)
    return Labels(distances, loops, np.append(grain_ids, NONE)[grain_rows], is_unexplained)


def _nearest_damage(atoms: Atoms, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each atom's distance (N,) in Å to the nearest of the DAMAGE rows, and the id (N,) of its loop."""
    shortest = np.full(len(atoms.positions), FURTHEST)
    loops = np.full(len(atoms.positions), NONE)
    for radius in np.unique(places["radius"]):
        own = places[places["radius"] == radius]
        nearest = nearest_within(atoms.box, atoms.positions, own["position"], FURTHEST + radius)
        rows = np.flatnonzero(nearest >= 0)
        ways = atoms.box.shortest(atoms.positions[rows] - own["position"][nearest[rows]])
        distances = np.maximum(np.linalg.norm(ways, axis=1) - radius, 0)
        is_nearer = distances < shortest[rows]
        rows, distances = rows[is_nearer], distances[is_nearer]
        shortest[rows] = distances
        loops[rows] = np.where(distances < LOOP_REACH, own["loop"][nearest[rows]], NONE)
    return shortest, loops


def _unexplained_regions(frame: Frame) -> tuple[np.ndarray, float] | None:
    """Return the points (N, 3) of a frame's unexplained regions and how far these reach in Å, if it has any."""
    points = frame.unexplained["centre"].astype(float)
    return (points, UNEXPLAINED_REACH * lattice_of(frame).spacing) if len(points) else None


def grain_rows_of(atoms: Atoms, frame: Frame, options: Options) -> np.ndarray:
    """Return the row (N,) in ``frame.grains`` that each kept atom of a stored frame belongs to, or -1.

    The file holds no map of the grains. So the atoms are analysed again, and the grains that are found are matched with
    the stored ones by their centres and diameters.
    """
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
    points = frame.dislocation_points["position"].astype(float)
    lines = frame.dislocation_points["line"]
    tails = np.flatnonzero(np.diff(lines) == 0)  # the first point of each segment
    along = points[tails] + np.linspace(0, 1, POINTS_ON_SEGMENT)[:, None, None] * (points[tails + 1] - points[tails])
    melt_radius = 0.75**0.5 * MELT_CUBE * lattice_of(frame).spacing  # to the corners of its cube
    return np.concatenate(
        [
            _damage_rows(site_positions(frame)[defects], site_loops),
            _damage_rows(frame.moved_sites["position"]),
            _damage_rows(along.reshape(-1, 3), np.tile(frame.dislocation_lines["loop"][lines[tails]], len(along))),
            _damage_rows(frame.melts["centre"], radius=melt_radius),
        ]
    )


def _damage_rows(positions: np.ndarray, loops: np.ndarray | int = NONE, radius: float = 0.0) -> np.ndarray:
    """Return DAMAGE rows at ``positions`` (N, 3) in Å."""
    rows = np.zeros(len(positions), DAMAGE)
    rows["position"], rows["loop"], rows["radius"] = positions, loops, radius
    return rows


def _places_near_own_atoms(places: np.ndarray, atoms: Atoms, reach: float, ranks: Ranks) -> np.ndarray:
    """Hand out the root's ``places``, and return at least those within ``reach`` Å of this rank's atoms. Collective.

    The box is cut into cubes at least that wide. Each rank asks for those that its atoms lie in or beside.
    """
    box = atoms.box
    counts = np.clip(box.widths // reach, 1, MOST_CUBES).astype(np.int64)
    own = np.unique(_cube_numbers(_cubes_of(atoms.positions, box, counts), box, counts))
    around = np.column_stack(np.unravel_index(own, counts))[:, None] + cell_block(1).astype(np.int64)
    wanted = np.unique(_cube_numbers(around.reshape(-1, 3), box, counts))
    cubes, askers = ranks.gather(np.column_stack([wanted, np.full(len(wanted), ranks.rank)])).T

    # On the root, list the places in each cube that was asked for. The requests come in the order of the ranks.
    cube_of_place = _cube_numbers(_cubes_of(places["position"], box, counts), box, counts)
    order = np.argsort(cube_of_place, kind="stable")
    firsts, stops = (np.searchsorted(cube_of_place[order], cubes, side) for side in ("left", "right"))
    sizes = stops - firsts
    rows = order[np.repeat(firsts - np.cumsum(sizes) + sizes, sizes) + np.arange(sizes.sum())]
    return ranks.deliver(places.take(rows), np.bincount(askers, sizes, ranks.size).astype(np.int64))


def _cubes_of(points: np.ndarray, box: Box, counts: np.ndarray) -> np.ndarray:
    """Return the indices (N, 3) of the cube that each point lies in, with ``counts`` (3,) cubes along the box.

    The indices are not wrapped, so those of a point outside the box are negative, or ``counts`` or more.
    """
    return np.floor(box.fractions(points) * counts).astype(np.int64)


def _cube_numbers(cubes: np.ndarray, box: Box, counts: np.ndarray) -> np.ndarray:
    """Return one number (N,) for each cube (N, 3). One outside the box is wrapped, or clipped along an open axis."""
    return np.ravel_multi_index(tuple(cubes.T), tuple(counts), tuple("wrap" if p else "clip" for p in box.periodic))
