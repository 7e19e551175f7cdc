"""A frame's loops, or all its lines, as an OVITO Crystal Analysis (.ca) file, in the conventions of OVITO's DXA."""

from collections.abc import Iterator
from itertools import cycle
from typing import TextIO

import numpy as np

from lmp_savib.analysis.occupancy.positions import grain_lattices
from lmp_savib.core.lattice import Lattice
from lmp_savib.core.structures import Structure
from lmp_savib.frame import Frame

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
    """``rows`` have a grain, a Burgers vector and its family; ``junctions`` has a number for both ends of each."""
    lattices = grain_lattices(frame)
    structures = {lattice.structure.name: lattice.structure for lattice in lattices.values()}
    homes = np.array([lattices[grain].structure.name for grain in rows["grain"].tolist()], str)
    families = {name: _families(structures[name], rows["burgers_family"][homes == name]) for name in sorted(structures)}

    yield from ("CA_FILE_VERSION 6", "CA_LIB_VERSION 0.0.0", f"METADATA SIMULATION_TIMESTEP {frame.step}")
    yield f"STRUCTURE_TYPES {len(families)}"
    for name, prototypes in families.items():
        yield from _structure(name, prototypes)
    yield f"SIMULATION_CELL_ORIGIN {_numbers(frame.origin)}"
    yield from ("SIMULATION_CELL_MATRIX", *map(_numbers, frame.cell.T))
    yield f"PBC_FLAGS {_numbers(frame.periodic.astype(int))}"

    # A "cluster" is a choice of crystal axes; it turns a true Burgers vector into one in the box.
    to_box = {grain: _choices_of_axes(lattice) for grain, lattice in lattices.items()}
    to_crystal = {grain: np.linalg.inv(choices) for grain, choices in to_box.items()}
    true, axes = [], []
    clusters: dict[tuple[int, int, tuple[float, ...]], np.ndarray] = {
        (grain, 0, ()): choices[0] for grain, choices in sorted(to_box.items())
    }
    for row, home in zip(rows, homes, strict=True):
        grain, bend = int(row["grain"]), _bend_of(row, lattices[int(row["grain"])])
        candidates = np.linalg.solve(bend.T, row["burgers"]) @ to_crystal[grain]
        choice = _matching_axes(candidates, families[home][row["burgers_family"]])
        true.append(candidates[choice])
        axes.append((grain, choice, () if np.array_equal(bend, np.eye(3)) else tuple(bend.ravel())))
        clusters[axes[-1]] = to_box[grain][choice] @ bend
    numbers = {key: number for number, key in enumerate(sorted(clusters), 1)}
    atoms = dict(frame.grains[["id", "atoms"]].tolist())
    yield f"CLUSTERS {len(clusters)}"
    for key, cluster in numbers.items():
        grain = key[0]
        number = _DXA_CRYSTALS[lattices[grain].structure.name][0]
        yield from (f"CLUSTER {cluster}", f"CLUSTER_STRUCTURE {number}", "CLUSTER_ORIENTATION")
        yield from map(_numbers, clusters[key].T)
        yield from ("CLUSTER_COLOR 1 1 1", f"CLUSTER_SIZE {max(atoms.get(grain, frame.atoms), 1)}", "END_CLUSTER")
    yield "CLUSTER_TRANSITIONS 0"

    yield f"DISLOCATIONS {len(rows)}"
    for row, line in enumerate(points):
        yield from (str(row), _numbers(true[row].round(9) + 0.0))
        yield from (str(numbers[axes[row]]), str(len(line)))
        yield from (_numbers(point, 7) for point in line)
    yield "DISLOCATION_JUNCTIONS"
    for last_first in _next_at_junction(junctions.ravel()).reshape(-1, 2)[:, ::-1].ravel().tolist():
        yield f"{last_first % 2} {last_first // 2}"


def _bend_of(row: np.void, lattice: Lattice) -> np.ndarray:
    """Return a matrix that takes the nearest Burgers vector of the mean lattice to a row's own, which may be turned."""
    members = lattice.directions(str(row["burgers_family"]))
    nearest = members[np.abs(members @ row["burgers"]).argmax()]
    change = row["burgers"] * np.sign(nearest @ row["burgers"]) - nearest
    return np.eye(3) + np.outer(nearest, change) / (nearest @ nearest) * (np.abs(change).max() > 1e-6)


def _next_at_junction(junctions: np.ndarray) -> np.ndarray:
    """OVITO links the ends that meet into a ring: for each end, the next."""
    order = np.argsort(junctions, kind="stable")
    following, firsts = np.arange(1, len(order) + 1), np.flatnonzero(np.diff(junctions[order], prepend=-1))
    following[np.roll(firsts, -1) - 1] = firsts
    return order[following][np.argsort(order)]


def _ideal_cell(structure: Structure) -> np.ndarray:
    return structure.conventional(*_DXA_CRYSTALS[structure.name][1:])


def _choices_of_axes(lattice: Lattice) -> np.ndarray:
    """(S, 3, 3): for each symmetry, the matrix that takes a vector of the ideal crystal into the box."""
    return np.linalg.solve(_ideal_cell(lattice.structure), lattice.structure.symmetries @ lattice.conventional)


def _families(structure: Structure, found: np.ndarray) -> dict[str, np.ndarray]:
    """The prototype of each of the structure's own Burgers families, and of those that were ``found``."""
    names = [name for name, _ in structure.burgers] + sorted(found.tolist())
    return {name: _prototype(structure, name, _ideal_cell(structure)) for name in dict.fromkeys(names)}


def _structure(name: str, families: dict[str, np.ndarray]) -> Iterator[str]:
    yield from (f"STRUCTURE_TYPE {_DXA_CRYSTALS[name][0]}", f"NAME {name}", f"FULL_NAME {name.upper()}")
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
