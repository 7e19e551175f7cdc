"""Copies the LAMMPS inputs that come with the package, and builds the crystal that the demo starts from."""

import shutil
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from lmp_savib.errors import HostError

TUNGSTEN_A = 3.1652  # Å
DEMO_CELLS = 20  # along each edge of the box
# Centre, Burgers vector and radius, in lattice parameters. No loop lies on another's glide cylinder,
# and the first stays well above the 2 nm that TEM sees.
DEMO_LOOPS = (
    ((5, 5, 5), (0.5, 0.5, 0.5), 3.8),
    ((15, 5, 14), (0.5, 0.5, 0.5), 1.7),
    ((8, 15, 15), (0, 0, 1), 2.2),
)
DISC_OFFSET = 0.01  # lattice parameters; it keeps a disc's faces off the planes of sites
DUMBBELL_OFFSET = 0.35  # of each of a dumbbell's atoms from its site, in Burgers vectors


def inputs_folder() -> Path:
    """Return the folder of those inputs, which is inside the package in a wheel, and beside it in a clone."""
    package = Path(__file__).resolve().parents[1]
    return next(folder for folder in (package / "lammps_inputs", package.parent / "lammps_inputs") if folder.is_dir())


def copy_inputs(folder: Path) -> None:
    """Copy all the inputs to a folder, which must be new or empty."""
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise HostError(f"{folder} exists already and is not an empty folder; give a new name.")
    source = inputs_folder()
    try:
        for file in source.rglob("*"):
            if file.is_file() and "__pycache__" not in file.parts:
                copy = folder / file.relative_to(source)
                copy.parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(file, copy)  # without the modes of an installation, which may be read-only
    except OSError as error:
        raise HostError(f"Cannot write {folder}: {error.strerror}. Go to a folder that you can write to.") from None


def write_demo_crystal(path: Path) -> None:
    """Write a data file of tungsten with interstitial loops, each a disc of dumbbells that LAMMPS then relaxes."""
    corners = np.indices((DEMO_CELLS,) * 3).reshape(3, -1).T
    positions = np.concatenate([corners, corners + 0.5])
    for centre, burgers, radius in DEMO_LOOPS:
        positions = _with_loop(positions, centre, burgers, radius)
    edges = "".join(f"0 {DEMO_CELLS * TUNGSTEN_A:.4f} {axis}lo {axis}hi\n" for axis in "xyz")
    header = f"Tungsten with interstitial loops\n\n{len(positions)} atoms\n1 atom types\n{edges}\nAtoms # atomic\n"
    rows = np.column_stack([np.arange(len(positions)) + 1, positions * TUNGSTEN_A])
    np.savetxt(path, rows, fmt="%d 1 %.4f %.4f %.4f", header=header, comments="")


def _with_loop(positions: np.ndarray, centre: Sequence[float], burgers: Sequence[float], radius: float) -> np.ndarray:
    """Return ``positions`` (N, 3) with a disc of their atoms split into dumbbells. All are in lattice parameters."""
    length = np.linalg.norm(burgers)
    axis = np.array(burgers) / length
    along = (positions - centre) @ axis
    across = np.linalg.norm(positions - centre - np.outer(along, axis), axis=1)
    disc = (across < radius) & (np.abs(along - DISC_OFFSET) < length / 2)  # one site of each string
    half_dumbbell = DUMBBELL_OFFSET * length * axis
    moved = positions.copy()
    moved[disc] -= half_dumbbell
    return np.concatenate([moved, positions[disc] + half_dumbbell])
