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

FLATTEST_CELL = 1e-9  # its volume over the product of its edges; below this the vectors lie in a plane but for rounding
_CELL_SIZE = 9  # larger arrays hold atoms, which the analysis checks for finite values in a pass that it makes anyway


def analyze(
    positions: ArrayLike,
    cell: ArrayLike,
    origin: ArrayLike = (0, 0, 0),
    *,
    types: ArrayLike | None = None,
    periodic: ArrayLike = (True, True, True),
    **options: Any,
) -> Frame:
    """Find the defects, dislocation lines and loops of one frame.

    Args:
        positions: (N, 3) the atoms' positions in Å. They may lie outside the box.
        cell: (3, 3) the box vectors in Å, one a row.
        origin: (3,) the corner of the box in Å.
        types: (N,) each atom's type, as whole numbers from 1. Without them, all atoms are of one type.
        periodic: (3,) whether the box is periodic along each vector. Vacuum is found even along a periodic one.
        **options: Any of the fields of ``Options``, such as ``min_loop_size=10``. LAMMPS variables (``"v_name"``)
            cannot be used.

    Returns:
        The analysed ``Frame``, with its counts and its tables of clusters, loops, lines and marked sites.

    Raises:
        SavibError: An array has the wrong shape or impossible values, an option is unknown or impossible, or the atoms
            form no BCC, FCC or HCP crystal.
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
    box_cell = _checked_array("cell", cell, (3, 3))
    if not abs(np.linalg.det(box_cell)) > FLATTEST_CELL * np.prod(np.linalg.norm(box_cell, axis=1)):
        raise OptionError("cell has no volume; give three independent box vectors, one a row.")
    x, y, z = map(bool, _checked_array("periodic", periodic, (3,)))
    points = _checked_array("positions", positions, (None, 3))
    atom_types = None if types is None else _checked_array("types", types, (len(points),), np.int32)
    if atom_types is not None and atom_types.min(initial=1) < 1:
        raise OptionError(f"types holds {atom_types.min()}; number the types from 1, as LAMMPS does.")
    return Atoms(points, Box(box_cell, _checked_array("origin", origin, (3,)), (x, y, z)), atom_types)


def refuse_variables(options: Options) -> None:
    """Raise an ``OptionError`` if any option names a LAMMPS variable, which only a running job could read."""
    for option, name in options.variables().items():
        raise OptionError(f"{option} is 'v_{name}', but LAMMPS variables exist only in a running job. Give a number.")


def _checked_array(name: str, values: ArrayLike, shape: tuple[int | None, ...], dtype: type = float) -> np.ndarray:
    """Return the argument ``name`` as a contiguous array, or raise an error. None in ``shape`` allows any length."""
    wanted = str(shape).replace("None", "N")
    try:
        array: np.ndarray = np.ascontiguousarray(values, dtype)
    except (TypeError, ValueError):
        raise OptionError(f"{name} is not an array of numbers; give one of shape {wanted}.") from None
    if array.ndim != len(shape) or any(size not in (None, got) for size, got in zip(shape, array.shape, strict=True)):
        raise OptionError(f"{name} has the shape {array.shape}; give {wanted}.")
    if array.size <= _CELL_SIZE and not np.isfinite(array).all():
        raise OptionError(f"{name} is {array.tolist()}; give finite numbers.")
    return array
