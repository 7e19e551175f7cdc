"""Writes a frame's kept atoms, as extended XYZ for OVITO and as a data file for LAMMPS."""

from typing import TYPE_CHECKING, TextIO

import numpy as np

from lmp_savib.core.box import Atoms, Box
from lmp_savib.frame import Frame

from .tables import write_rows
from .xyz import write_xyz

if TYPE_CHECKING:
    from lmp_savib.io.per_atom import Labels

_PROPERTIES = "type:I:1:pos:R:3:distance:R:1:loop:I:1:grain:I:1:unexplained:I:1"
_FACE_MARGIN = 0.001  # Å between an open face and the outermost atom; more than the rounding of the written positions
_LEAST_MASS = 1e-3  # u; masses are written only if all are known and above this


def write_atoms(file: TextIO, frame: Frame, atoms: Atoms, labels: "Labels") -> None:
    """Write the atoms with their labels as extended XYZ."""
    columns = [atoms.types, *atoms.positions.round(4).T, labels.distances.round(2), *labels[1:]]
    write_xyz(file, frame, _PROPERTIES, columns, atoms.box)  # type: ignore[arg-type]


def write_data(file: TextIO, frame: Frame, atoms: Atoms) -> None:
    """Write the atoms as a LAMMPS data file.

    LAMMPS needs the first box vector along x and the second in the xy plane, so any other box is turned.
    """
    assert atoms.types is not None
    cell, origin, positions = atoms.box.cell, atoms.box.origin, atoms.positions
    if np.triu(cell, 1).any() or (cell.diagonal() <= 0).any():
        cell, origin, positions = _turned_for_lammps(cell, origin, positions)
    cell, origin = _widened_to_hold(positions, cell, origin, atoms.box)

    boundary = " ".join("p" if periodic else "f" for periodic in atoms.box.periodic)
    type_count = max(int(atoms.types.max(initial=1)), len(atoms.masses))
    lines = [f"Frame {frame.index} of a run, timestep = {frame.step}, units = metal, boundary {boundary}", ""]
    lines += [f"{len(positions)} atoms", f"{type_count} atom types", ""]
    lines += [f"{origin[k]:.10f} {origin[k] + cell[k, k]:.10f} {axis}lo {axis}hi" for k, axis in enumerate("xyz")]
    if np.tril(cell, -1).any():
        lines.append(f"{cell[1, 0]:.10f} {cell[2, 0]:.10f} {cell[2, 1]:.10f} xy xz yz")
    if len(atoms.masses) == type_count and all(mass > _LEAST_MASS for mass in atoms.masses):
        lines += ["", "Masses", "", *(f"{number} {mass}" for number, mass in enumerate(atoms.masses, 1))]
    file.write("\n".join([*lines, "", "Atoms # atomic", "", ""]))
    write_rows(file, [np.arange(1, len(positions) + 1), atoms.types, *positions.round(4).T], delimiter=" ")


def _turned_for_lammps(
    cell: np.ndarray, origin: np.ndarray, positions: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the cell, origin and positions, turned together so that the cell is lower triangular and right-handed."""
    if np.linalg.det(cell) < 0:  # the same box, with its third vector the other way
        origin, cell = origin + cell[2], cell * [[1], [1], [-1]]
    turn, upper = np.linalg.qr(cell.T)
    turn = turn * np.sign(upper.diagonal())
    return np.tril(cell @ turn), origin @ turn, positions @ turn


def _widened_to_hold(
    positions: np.ndarray, cell: np.ndarray, origin: np.ndarray, box: Box
) -> tuple[np.ndarray, np.ndarray]:
    """Return the cell and origin, with the open faces moved out as far as needed to hold all ``positions`` (N, 3).

    Rounding can take an atom just beyond an open face, where LAMMPS would refuse it. ``box`` is the same box before
    it was turned.
    """
    fractions = (positions - origin) @ np.linalg.inv(cell)
    is_open = ~np.array(box.periodic)
    low = is_open * fractions.min(axis=0, initial=0)
    high = is_open * fractions.max(axis=0, initial=0)
    margins = _FACE_MARGIN / box.widths
    low = np.where(is_open & (low < 0), low - margins, 0)
    high = np.where(high + margins > 1, high + margins, 1)
    return cell * np.where(is_open, high - low, 1)[:, None], origin + low @ cell
