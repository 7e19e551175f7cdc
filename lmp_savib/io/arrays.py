"""Analyses one frame that a user gives as numpy arrays. The arrays are checked here, and nowhere else."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lmp_savib.analysis.pipeline import Analysis
from lmp_savib.core.box import Atoms, Box
from lmp_savib.errors import OptionError, SavibWarning
from lmp_savib.frame import Frame
from lmp_savib.options import Options
from lmp_savib.tracking.dose import dose_doubts


def analyze(
    positions: ArrayLike,
    cell: ArrayLike,
    origin: ArrayLike = (0, 0, 0),
    *,
    types: ArrayLike | None = None,
    periodic: ArrayLike = (True, True, True),
    **options: Any,
) -> Frame:
    """Find the defects and loops of one frame.

    ``positions`` is (N, 3) in Å, ``cell`` (3, 3) with one box vector a row, ``origin`` (3,) the box's corner and
    ``types`` (N,) whole numbers from 1. The keywords are those of ``Options``.
    """
    from .run_file.recorder import Recorder

    chosen = Options.from_keywords(options)
    refuse_variables(chosen)
    for doubt in dose_doubts(chosen):
        warnings.warn(doubt, SavibWarning, stacklevel=2)
    atoms = checked_atoms(positions, cell, origin, types, periodic)
    atoms = replace(atoms, step=int(chosen.step or 0), time=None if chosen.time is None else float(chosen.time))
    with Recorder(None, chosen, {}, resume=False) as recorder:
        return recorder.record(Analysis().frame(atoms, chosen), chosen)


def checked_atoms(
    positions: ArrayLike, cell: ArrayLike, origin: ArrayLike, types: ArrayLike | None, periodic: ArrayLike
) -> Atoms:
    """Return a user's arrays as atoms, or raise an error that names the wrong one."""
    box_cell = _array("cell", cell, (3, 3))
    if not abs(np.linalg.det(box_cell)) > 1e-9 * np.prod(np.linalg.norm(box_cell, axis=1)):
        raise OptionError("cell has no volume; give three independent box vectors, one a row.")
    x, y, z = map(bool, _array("periodic", periodic, (3,)))
    points = _array("positions", positions, (None, 3))
    atom_types = None if types is None else _array("types", types, (len(points),), np.int32)
    if atom_types is not None and atom_types.min(initial=1) < 1:
        raise OptionError(f"types holds {atom_types.min()}; number the types from 1, as LAMMPS does.")
    return Atoms(points, Box(box_cell, _array("origin", origin, (3,)), (x, y, z)), atom_types)


def refuse_variables(options: Options) -> None:
    for option, name in options.variables().items():
        raise OptionError(f"{option} is 'v_{name}', but LAMMPS variables exist only in a running job. Give a number.")


def _array(name: str, values: ArrayLike, shape: tuple[int | None, ...], dtype: type = float) -> np.ndarray:
    wanted = str(shape).replace("None", "N")
    try:
        array: np.ndarray = np.ascontiguousarray(values, dtype)
    except (TypeError, ValueError):
        raise OptionError(f"{name} is not an array of numbers; give one of shape {wanted}.") from None
    if array.ndim != len(shape) or any(size not in (None, got) for size, got in zip(shape, array.shape, strict=True)):
        raise OptionError(f"{name} has the shape {array.shape}; give {wanted}.")
    if array.size <= 9 and not np.isfinite(array).all():  # the occupancy pass checks the atoms
        raise OptionError(f"{name} is {array.tolist()}; give finite numbers.")
    return array
