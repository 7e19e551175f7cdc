"""A frame's loops, or all its lines, as an OVITO Crystal Analysis (.ca) file, in the conventions of OVITO's DXA."""

from collections.abc import Iterator
from itertools import cycle
from typing import TextIO

import numpy as np

from ..crystal.structures import Structure
from ..defects.positions import lattice_of
from ..frame import Frame

# DXA's number for each structure, and the a and c of its ideal crystal
_DXA_CRYSTALS = {"fcc": (1, 1.0, 1.0), "hcp": (2, 0.5**0.5, (4 / 3) ** 0.5), "bcc": (3, 1.0, 1.0)}
_OTHER_COLOUR = "0.9 0.2 0.2"
_DXA_COLOURS = {
    "1/2<111>": "0 1 0",
    "<100>": "1 0.3 0.8",
    "1/2<110>": "0.2 0.2 1",
    "1/3<111>": "0 1 1",
    "1/6<112>": "0 1 0",
    "1/6<110>": "1 0 1",
    "1/3<100>": "1 1 0",
    "1/3<10-10>": "1 0.5 0",
    "1/3<11-20>": "0 1 0",
    "1/3<11-23>": "1 1 0",
    "1/2<0001>": "0.2 0.2 1",
}
_MORE_COLOURS = ("1 0.5 0", "0.6 0.3 0.9", "0.6 0.4 0.2", "0.5 0.5 0.5")


def write_loops(file: TextIO, frame: Frame) -> None:
    drawn = np.unique(frame.contours["loop"])  # OVITO would not keep the loop's own id
    rings = [_directed(frame.contours["start"][frame.contours["loop"] == row], frame.loops[row]) for row in drawn]
    closed = [np.vstack([ring, ring[0]]) for ring in rings]
    junctions = np.repeat(np.arange(len(drawn)), 2).reshape(-1, 2)
    file.writelines(f"{line}\n" for line in _lines(frame, frame.loops[drawn], closed, junctions))


def write_dislocations(file: TextIO, frame: Frame) -> None:
    rows = frame.dislocations
    file.writelines(f"{line}\n" for line in _lines(frame, rows, list(rows["points"]), rows["junctions"]))


def _lines(frame: Frame, rows: np.ndarray, points: list[np.ndarray], junctions: np.ndarray) -> Iterator[str]:
    """``rows`` have a Burgers vector and family, and ``junctions`` a number for each one's first and last point."""
    lattice = lattice_of(frame)
    structure = lattice.structure
    number, a, c = _DXA_CRYSTALS[structure.name]
    ideal = structure.conventional(a, c)
    names = [name for name, _ in structure.burgers] + sorted(rows["burgers_family"].tolist())
    families = {name: _prototype(structure, name, ideal) for name in dict.fromkeys(names)}

    yield from ("CA_FILE_VERSION 6", "CA_LIB_VERSION 0.0.0", f"METADATA SIMULATION_TIMESTEP {frame.step}")
    yield from _structure(number, structure.name, families)
    yield f"SIMULATION_CELL_ORIGIN {_numbers(frame.origin)}"
    yield from ("SIMULATION_CELL_MATRIX", *map(_numbers, frame.cell.T))
    yield f"PBC_FLAGS {_numbers(frame.periodic.astype(int))}"

    # A "cluster" is a choice of crystal axes; it turns a true Burgers vector into one in the box.
    to_box = np.linalg.solve(ideal, structure.symmetries @ lattice.conventional)
    true = rows["burgers"] @ np.linalg.inv(to_box)
    axes = [_matching_axes(true[:, row], families[name]) for row, name in enumerate(rows["burgers_family"])]
    clusters = sorted({0, *axes})
    yield f"CLUSTERS {len(clusters)}"
    for cluster, choice in enumerate(clusters, 1):
        yield from (f"CLUSTER {cluster}", f"CLUSTER_STRUCTURE {number}", "CLUSTER_ORIENTATION")
        yield from map(_numbers, to_box[choice].T)
        yield from ("CLUSTER_COLOR 1 1 1", f"CLUSTER_SIZE {max(frame.atoms, 1)}", "END_CLUSTER")
    yield "CLUSTER_TRANSITIONS 0"

    yield f"DISLOCATIONS {len(rows)}"
    for row, line in enumerate(points):
        yield from (str(row), _numbers(true[axes[row], row].round(9) + 0.0))
        yield from (str(clusters.index(axes[row]) + 1), str(len(line)))
        yield from (_numbers(point, 7) for point in line)
    yield "DISLOCATION_JUNCTIONS"
    for last_first in _next_at_junction(junctions.ravel()).reshape(-1, 2)[:, ::-1].ravel().tolist():
        yield f"{last_first % 2} {last_first // 2}"


def _next_at_junction(junctions: np.ndarray) -> np.ndarray:
    """OVITO links the ends that meet into a ring: for each end, the next."""
    order = np.argsort(junctions, kind="stable")
    following, firsts = np.arange(1, len(order) + 1), np.flatnonzero(np.diff(junctions[order], prepend=-1))
    following[np.roll(firsts, -1) - 1] = firsts
    return order[following][np.argsort(order)]


def _structure(number: int, name: str, families: dict[str, np.ndarray]) -> Iterator[str]:
    yield from ("STRUCTURE_TYPES 1", f"STRUCTURE_TYPE {number}", f"NAME {name}", f"FULL_NAME {name.upper()}")
    yield from ("COLOR 0.7 0.7 0.7", "TYPE LATTICE", f"BURGERS_VECTOR_FAMILIES {len(families) + 1}")
    yield from ("BURGERS_VECTOR_FAMILY ID 0", "Other", "0 0 0", _OTHER_COLOUR)
    spare = cycle(_MORE_COLOURS)
    for place, (family, vector) in enumerate(families.items(), 1):
        colour = _DXA_COLOURS.get(family) or next(spare)
        yield from (f"BURGERS_VECTOR_FAMILY ID {place}", family, _numbers(vector), colour)
    yield "END_STRUCTURE_TYPE"


def _prototype(structure: Structure, family: str, ideal: np.ndarray) -> np.ndarray:
    """The member of a family that has most zeros in the ideal crystal's axes."""
    members = (structure.variants(family) @ ideal).round(10)
    return members[np.argmin(np.count_nonzero(members, axis=1))]


def _matching_axes(candidates: np.ndarray, prototype: np.ndarray) -> int:
    """The first choice of axes in which a Burgers vector has its prototype's components, in any order and sign.

    OVITO sorts the lines of a .ca file into families by cubic symmetry, even in HCP.
    """
    miss = np.linalg.norm(np.sort(abs(candidates)) - np.sort(abs(prototype)), axis=1)
    return int(np.argmax(miss < miss.min() + 1e-6))


def _directed(points: np.ndarray, loop: np.void) -> np.ndarray:
    """As in DXA, an interstitial loop runs anticlockwise about its Burgers vector and a vacancy loop clockwise."""
    spokes = points - points.mean(axis=0, dtype=float)
    anticlockwise = np.cross(spokes, np.roll(spokes, -1, axis=0)).sum(axis=0) @ loop["burgers"] > 0
    return points if anticlockwise == (loop["kind"] == "interstitial") else points[::-1]


def _numbers(values: np.ndarray, digits: int = 12) -> str:
    return " ".join(f"{value:.{digits}g}" for value in values.tolist())
