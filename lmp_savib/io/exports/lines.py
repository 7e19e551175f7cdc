"""Writes a frame's loops, or all its dislocation lines, as an OVITO Crystal Analysis (.ca) file.

The file follows the conventions of OVITO's DXA. It gives each line's *true* Burgers vector, in the axes of an ideal
crystal, and a *cluster* whose orientation takes that vector into the box.
"""

from collections.abc import Iterator
from itertools import cycle
from typing import NamedTuple, TextIO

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
_MORE_COLOURS = ("1 0.5 0", "0.6 0.3 0.9", "0.6 0.4 0.2", "0.5 0.5 0.5")  # for the families that DXA has no colour for
_ROUNDING = 1e-6  # Burgers vectors that differ by less, in Å or in lattice constants, are taken as equal


class _Cluster(NamedTuple):
    """A cluster, in a .ca file, is a choice of crystal axes. It has nothing to do with a defect cluster."""

    grain: int  # its id
    axes: int  # which of the structure's symmetries turns the grain's axes into these
    bend: tuple[float, ...]  # the nine numbers of _bend_of, or none where the crystal is not turned


def write_loops(file: TextIO, frame: Frame) -> None:
    """Write the contour of each loop as a closed line."""
    drawn = np.unique(frame.contours["loop"])  # rows of the loops; OVITO numbers the lines itself, and keeps no id
    rings = [
        _directed_contour(frame.contours["start"][frame.contours["loop"] == row], frame.loops[row]) for row in drawn
    ]
    closed = [np.vstack([ring, ring[0]]) for ring in rings]
    junctions = np.repeat(np.arange(len(drawn)), 2).reshape(-1, 2)  # each line meets only itself
    file.writelines(f"{line}\n" for line in _ca_text(frame, frame.loops[drawn], closed, junctions))


def write_dislocations(file: TextIO, frame: Frame) -> None:
    """Write all dislocation lines, with their junctions."""
    rows = frame.dislocations
    file.writelines(f"{line}\n" for line in _ca_text(frame, rows, list(rows["points"]), rows["junctions"]))


def _ca_text(frame: Frame, rows: np.ndarray, points: list[np.ndarray], junctions: np.ndarray) -> Iterator[str]:
    """Yield the text of a .ca file for L dislocation lines, a line of text at a time.

    ``rows`` (L,) have a grain, a Burgers vector and its family. ``points`` has an array (P, 3) in Å for each line, and
    ``junctions`` (L, 2) numbers the junctions at its two ends.
    """
    lattices = grain_lattices(frame)
    structures = {lattice.structure.name: lattice.structure for lattice in lattices.values()}
    structure_of_row = np.array([lattices[grain].structure.name for grain in rows["grain"].tolist()], str)
    families = {
        name: _families(structures[name], rows["burgers_family"][structure_of_row == name])
        for name in sorted(structures)
    }
    prototypes = [families[name][family] for name, family in zip(structure_of_row, rows["burgers_family"], strict=True)]
    true_vectors, cluster_of_row, orientations = _assign_clusters(rows, prototypes, lattices)
    cluster_numbers = {cluster: number for number, cluster in enumerate(sorted(orientations), 1)}

    yield from _header_text(frame, families)
    yield from _clusters_text(frame, cluster_numbers, orientations, lattices)
    yield f"DISLOCATIONS {len(rows)}"
    for row, line in enumerate(points):
        yield from (str(row), _as_text(true_vectors[row].round(9) + 0.0))  # adding 0 turns -0 into 0
        yield from (str(cluster_numbers[cluster_of_row[row]]), str(len(line)))
        yield from (_as_text(point, 7) for point in line)
    yield "DISLOCATION_JUNCTIONS"
    # For each line's last end and then its first, the file names the next end: which of the two, and of which line.
    for end in _next_at_junction(junctions.ravel()).reshape(-1, 2)[:, ::-1].ravel().tolist():
        yield f"{end % 2} {end // 2}"


def _assign_clusters(
    rows: np.ndarray, prototypes: list[np.ndarray], lattices: dict[int, Lattice]
) -> tuple[list[np.ndarray], list[_Cluster], dict[_Cluster, np.ndarray]]:
    """Choose for each line the crystal axes in which OVITO will recognise its family, whose prototype is given.

    Return each line's true Burgers vector (3,) in those axes, each line's cluster, and each cluster's orientation:
    the (3, 3) matrix that takes a true vector into the box. Every grain has a cluster, even if it has no line.
    """
    to_box = {grain: _choices_of_axes(lattice) for grain, lattice in lattices.items()}
    to_crystal = {grain: np.linalg.inv(choices) for grain, choices in to_box.items()}
    orientations = {_Cluster(grain, 0, ()): choices[0] for grain, choices in to_box.items()}
    true_vectors, cluster_of_row = [], []
    for row, prototype in zip(rows, prototypes, strict=True):
        grain = int(row["grain"])
        bend = _bend_of(row, lattices[grain])
        candidates = np.linalg.solve(bend.T, row["burgers"]) @ to_crystal[grain]
        choice = _matching_axes(candidates, prototype)
        cluster = _Cluster(grain, choice, () if np.array_equal(bend, np.eye(3)) else tuple(bend.ravel()))
        true_vectors.append(candidates[choice])
        cluster_of_row.append(cluster)
        orientations[cluster] = to_box[grain][choice] @ bend
    return true_vectors, cluster_of_row, orientations


def _header_text(frame: Frame, families: dict[str, dict[str, np.ndarray]]) -> Iterator[str]:
    """Yield the start of the file: the step, each structure with its Burgers ``families``, and the box."""
    yield from ("CA_FILE_VERSION 6", "CA_LIB_VERSION 0.0.0", f"METADATA SIMULATION_TIMESTEP {frame.step}")
    yield f"STRUCTURE_TYPES {len(families)}"
    for name, prototypes in families.items():
        yield from _structure_text(name, prototypes)
    yield f"SIMULATION_CELL_ORIGIN {_as_text(frame.origin)}"
    yield from ("SIMULATION_CELL_MATRIX", *map(_as_text, frame.cell.T))
    yield f"PBC_FLAGS {_as_text(frame.periodic.astype(int))}"


def _clusters_text(
    frame: Frame, numbers: dict[_Cluster, int], orientations: dict[_Cluster, np.ndarray], lattices: dict[int, Lattice]
) -> Iterator[str]:
    """Yield the section that gives each cluster's number, structure, orientation and atoms."""
    atoms_of_grain = dict(frame.grains[["id", "atoms"]].tolist())
    yield f"CLUSTERS {len(numbers)}"
    for cluster, number in numbers.items():
        structure = _DXA_CRYSTALS[lattices[cluster.grain].structure.name][0]
        size = max(atoms_of_grain.get(cluster.grain, frame.atoms), 1)
        yield from (f"CLUSTER {number}", f"CLUSTER_STRUCTURE {structure}", "CLUSTER_ORIENTATION")
        yield from map(_as_text, orientations[cluster].T)
        yield from ("CLUSTER_COLOR 1 1 1", f"CLUSTER_SIZE {size}", "END_CLUSTER")
    yield "CLUSTER_TRANSITIONS 0"


def _bend_of(row: np.void, lattice: Lattice) -> np.ndarray:
    """Return the (3, 3) matrix that takes the mean lattice's nearest Burgers vector to a row's own.

    It is the identity unless the crystal is turned where the line lies.
    """
    members = lattice.directions(str(row["burgers_family"]))
    nearest = members[np.abs(members @ row["burgers"]).argmax()]
    change = row["burgers"] * np.sign(nearest @ row["burgers"]) - nearest
    return np.eye(3) + np.outer(nearest, change) / (nearest @ nearest) * (np.abs(change).max() > _ROUNDING)


def _next_at_junction(junctions: np.ndarray) -> np.ndarray:
    """Return for each end of a line the next end at its junction, since OVITO links the ends that meet into a ring."""
    order = np.argsort(junctions, kind="stable")
    following = np.arange(1, len(order) + 1)
    firsts = np.flatnonzero(np.diff(junctions[order], prepend=-1))
    following[np.roll(firsts, -1) - 1] = firsts  # a junction's last end leads back to its first
    return order[following][np.argsort(order)]


def _ideal_cell(structure: Structure) -> np.ndarray:
    """Return the conventional cell (3, 3) of DXA's ideal crystal of a structure."""
    return structure.conventional(*_DXA_CRYSTALS[structure.name][1:])


def _choices_of_axes(lattice: Lattice) -> np.ndarray:
    """Return the matrices (S, 3, 3), one for each symmetry, that take a vector of the ideal crystal into the box."""
    return np.linalg.solve(_ideal_cell(lattice.structure), lattice.structure.symmetries @ lattice.conventional)


def _families(structure: Structure, found: np.ndarray) -> dict[str, np.ndarray]:
    """Return the prototype (3,) of each of a structure's own Burgers families, and of the families ``found``."""
    names = [name for name, _ in structure.burgers] + sorted(found.tolist())
    return {name: _prototype(structure, name, _ideal_cell(structure)) for name in dict.fromkeys(names)}


def _structure_text(name: str, families: dict[str, np.ndarray]) -> Iterator[str]:
    """Yield the section that defines a structure, with the prototype and colour of each Burgers family."""
    yield from (f"STRUCTURE_TYPE {_DXA_CRYSTALS[name][0]}", f"NAME {name}", f"FULL_NAME {name.upper()}")
    yield from ("COLOR 0.7 0.7 0.7", "TYPE LATTICE", f"BURGERS_VECTOR_FAMILIES {len(families) + 1}")
    yield from ("BURGERS_VECTOR_FAMILY ID 0", "Other", "0 0 0", _OTHER_COLOUR)
    spare = cycle(_MORE_COLOURS)
    for place, (family, vector) in enumerate(families.items(), 1):
        colour = _DXA_COLOURS.get(family) or next(spare)
        yield from (f"BURGERS_VECTOR_FAMILY ID {place}", family, _as_text(vector), colour)
    yield "END_STRUCTURE_TYPE"


def _prototype(structure: Structure, family: str, ideal: np.ndarray) -> np.ndarray:
    """Return the vector (3,) that stands for a family: its member with most zeros in the ``ideal`` cell's axes."""
    members = (structure.variants(family) @ ideal).round(10)
    return members[np.argmin(np.count_nonzero(members, axis=1))]


def _matching_axes(candidates: np.ndarray, prototype: np.ndarray) -> int:
    """Return the first choice of axes in which a Burgers vector has its prototype's components, in any order and sign.

    ``candidates`` (S, 3) is the vector in each choice. OVITO sorts the lines of a .ca file into families by cubic
    symmetry, even in HCP.
    """
    miss = np.linalg.norm(np.sort(abs(candidates)) - np.sort(abs(prototype)), axis=1)
    return int(np.argmax(miss < miss.min() + _ROUNDING))


def _directed_contour(points: np.ndarray, loop: np.void) -> np.ndarray:
    """Return the ``points`` (P, 3) of a loop's contour, in the direction that DXA would give it.

    An interstitial loop runs anticlockwise about its Burgers vector, and a vacancy loop clockwise.
    """
    spokes = points - points.mean(axis=0, dtype=float)
    anticlockwise = np.cross(spokes, np.roll(spokes, -1, axis=0)).sum(axis=0) @ loop["burgers"] > 0
    return points if anticlockwise == (loop["kind"] == "interstitial") else points[::-1]


def _as_text(values: np.ndarray, digits: int = 12) -> str:
    """Return numbers as one line of text, with so many significant digits."""
    return " ".join(f"{value:.{digits}g}" for value in values.tolist())
