"""Runs the root's part of the search for lines: it turns the ranks' survey into tables of lines and faults."""

from dataclasses import dataclass

import numpy as np

from lmp_savib.analysis.occupancy.wigner_seitz import Occupancy
from lmp_savib.core.lattice import Lattice
from lmp_savib.frame.line_tables import LINES, POINTS

from . import thresholds
from .circuits import Circuits, find_circuits
from .line_rows import describe_lines
from .network import RING, trace_lines
from .sheets import find_sheets, place_fault_atoms, without_narrow_ribbons
from .survey import Survey


@dataclass(frozen=True, eq=False)
class Traced:
    """These are the lines, faults and melts of one grain. Only the root's tables have rows."""

    lines: np.ndarray  # LINES rows, which name no loop yet
    points: np.ndarray  # POINTS rows
    faults: np.ndarray  # FAULTS rows
    melts: np.ndarray  # MELTS rows
    fault_atoms: np.ndarray  # FAULT_ATOMS rows
    rings: np.ndarray  # RING rows, for the rings that are too small to be lines
    circuits: Circuits  # the sets of joined lines that do not span
    spans: bool  # whether any line or fault spans the box


def find_lines(found: Survey, occupancy: Occupancy) -> Traced:
    """Trace the lines and the sheets of fault that a survey shows, in the straightened crystal."""
    lattice, melts = occupancy.lattice, found.melts
    fault_atoms = place_fault_atoms(found.faulted, occupancy)
    pierced, fault_atoms = without_narrow_ribbons(found.pierced, fault_atoms, occupancy)
    lines, points, rings = LINES.empty(), POINTS.empty(), np.zeros(0, RING)
    if len(pierced):
        network, rings = trace_lines(pierced, fault_atoms, melts, occupancy)
        if len(network):
            lines, points = describe_lines(network, melts, lattice)
    sheets = find_sheets(fault_atoms, lattice)

    circuits = find_circuits(lines, points, lattice)
    is_unresolved = _unresolved_circuits(lines, circuits, lattice)
    if is_unresolved.any():
        rings = np.append(rings, _circuits_as_rings(circuits)[is_unresolved])
        is_dropped = np.append(is_unresolved, False)[circuits.of_line]  # a line that spans has the circuit -1
        lines, points = _select_lines(~is_dropped, lines, points)
        circuits = find_circuits(lines, points, lattice)

    spans = bool(lines["spans"].any() or fault_atoms["spans"].any())
    return Traced(lines, points, sheets, melts, fault_atoms, rings, circuits, spans)


def _unresolved_circuits(lines: np.ndarray, circuits: Circuits, lattice: Lattice) -> np.ndarray:
    """Return (C,) which circuits are closed, have no partial, and are no wider than their own core.

    In FCC and HCP the core of a perfect dislocation spreads over a few spacings. Within that the displacement winds or
    not as the atoms vibrate, so a ring about a small cluster would come and go. A partial is kept, since its fault
    shows that it is real.
    """
    if not (lattice.structure.faults and len(circuits)):
        return np.zeros(len(circuits), bool)
    # Twice the area over the perimeter is a circle's radius, and a narrow ring's width. Both are weighted by |b|.
    areas = np.linalg.norm(circuits.dipoles, axis=(1, 2)) * lattice.site_volume
    perimeters = np.bincount(circuits.of_line + 1, lines["length"] * np.linalg.norm(lines["burgers"], axis=1))[1:]
    is_small = 2 * areas < thresholds.SPREAD_CORE * lattice.spacing * perimeters
    return is_small & circuits.are_closed(lines) & ~circuits.hold(lines["partial"])


def _circuits_as_rings(circuits: Circuits) -> np.ndarray:
    """Return a RING row for each circuit."""
    rings = np.zeros(len(circuits), RING)
    rings["centre"], rings["content"] = circuits.centres, circuits.contents
    return rings


def _select_lines(is_kept: np.ndarray, lines: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the LINES rows that ``is_kept`` chooses and their POINTS rows, with lines and junctions numbered anew."""
    lines, points = lines[is_kept], points[is_kept[points["line"]]]
    points["line"] = (np.cumsum(is_kept) - 1)[points["line"]]
    lines["junctions"] = np.unique(lines["junctions"], return_inverse=True)[1].reshape(-1, 2)
    return lines, points
