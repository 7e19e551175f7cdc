"""The MD frames that are kept with the tests."""

from functools import cache
from pathlib import Path

from lmp_savib.io.readers.read import read_frames

FOLDER = Path(__file__).parents[1] / "frames"
NAMES = sorted(path.name.split(".")[0] for path in FOLDER.glob("*.gz"))


@cache
def frame(name):
    """Positions, from the box's corner, and the box."""
    (atoms,) = read_frames(FOLDER / f"{name}.dump.gz")
    return atoms.positions - atoms.box.origin, atoms.box.cell
