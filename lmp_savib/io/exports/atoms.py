"""A frame's kept atoms, as extended XYZ for OVITO and as a data file for LAMMPS."""

from typing import TYPE_CHECKING, TextIO

import numpy as np

from lmp_savib.core.box import Atoms
from lmp_savib.frame import Frame

from .defects import write_xyz
from .tables import write_rows

if TYPE_CHECKING:
    from lmp_savib.io.per_atom import Labels

_PROPERTIES = "type:I:1:pos:R:3:distance:R:1:loop:I:1:grain:I:1:unexplained:I:1"


def write_atoms(file: TextIO, frame: Frame, atoms: Atoms, labels: "Labels") -> None:
    columns = [atoms.types, *atoms.positions.round(4).T, labels.distances.round(2), *labels[1:]]
    write_xyz(file, frame, _PROPERTIES, columns, atoms.box)  # type: ignore[arg-type]


def write_data(file: TextIO, frame: Frame, atoms: Atoms) -> None:
    """LAMMPS needs its first box vector along x and its second in the xy plane, so any other box is turned."""
    assert atoms.types is not None
    cell, origin, positions = atoms.box.cell, atoms.box.origin, atoms.positions
    if np.triu(cell, 1).any() or (cell.diagonal() <= 0).any():
        cell, origin, positions = _turned_for_lammps(cell, origin, positions)
    # Rounding can take an atom just beyond an open face, where LAMMPS would refuse it.
    fractions, is_open = (positions - origin) @ np.linalg.inv(cell), ~np.array(atoms.box.periodic)
    low, high = (is_open * each for each in (fractions.min(axis=0, initial=0), fractions.max(axis=0, initial=0)))
    margins = 0.001 / atoms.box.widths
    low, high = np.where(is_open & (low < 0), low - margins, 0), np.where(high + margins > 1, high + margins, 1)
    origin, cell = origin + low @ cell, cell * np.where(is_open, high - low, 1)[:, None]

    boundary = " ".join("p" if periodic else "f" for periodic in atoms.box.periodic)
    type_count = max(int(atoms.types.max(initial=1)), len(atoms.masses))
    lines = [f"Frame {frame.index} of a run, timestep = {frame.step}, units = metal, boundary {boundary}", ""]
    lines += [f"{len(positions)} atoms", f"{type_count} atom types", ""]
    lines += [f"{origin[k]:.10f} {origin[k] + cell[k, k]:.10f} {axis}lo {axis}hi" for k, axis in enumerate("xyz")]
    lines += [f"{cell[1, 0]:.10f} {cell[2, 0]:.10f} {cell[2, 1]:.10f} xy xz yz"] * bool(np.tril(cell, -1).any())
    if len(atoms.masses) == type_count and all(mass > 1e-3 for mass in atoms.masses):
        lines += ["", "Masses", "", *(f"{number} {mass}" for number, mass in enumerate(atoms.masses, 1))]
    file.write("\n".join([*lines, "", "Atoms # atomic", "", ""]))
    write_rows(file, [np.arange(1, len(positions) + 1), atoms.types, *positions.round(4).T], delimiter=" ")


def _turned_for_lammps(
    cell: np.ndarray, origin: np.ndarray, positions: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    if np.linalg.det(cell) < 0:  # the same box, with its third vector the other way
        origin, cell = origin + cell[2], cell * [[1], [1], [-1]]
    turn, upper = np.linalg.qr(cell.T)
    turn = turn * np.sign(upper.diagonal())
    return np.tril(cell @ turn), origin @ turn, positions @ turn
