"""Defines the flags that give the box, its periodic axes and the columns of the positions, for files that do not."""

import argparse
import re

import numpy as np

from lmp_savib.core.box import Box
from lmp_savib.errors import OptionError
from lmp_savib.io.readers.read import FileSettings

LEAST_VOLUME = 1  # Å³; a smaller box could not hold one atom


def add_box_flags(parser: argparse.ArgumentParser) -> None:
    """Add ``--box``, ``--periodic`` and ``--position-columns`` to a parser."""
    group = parser.add_argument_group("box")
    shapes = "three lengths, xlo xhi ylo yhi zlo zhi, or three vectors"
    group.add_argument("--box", nargs="+", type=float, metavar="Å", help=f"for plain XYZ: {shapes}")
    group.add_argument("--periodic", nargs="+", metavar="AXES", help="the periodic axes, as xy or none, or as p p f")
    group.add_argument(
        "--position-columns",
        nargs="+",
        metavar="NAME",
        help="a dump's three columns of positions, or f_ID for f_ID[1] to f_ID[3]",
    )


def file_settings(arguments: argparse.Namespace) -> FileSettings:
    """Return what those flags say about how to read the files."""
    box = None if arguments.box is None else _parse_box(np.array(arguments.box))
    periodic = None if arguments.periodic is None else _parse_periodic(" ".join(arguments.periodic))
    columns = arguments.position_columns
    return FileSettings(box, periodic, () if columns is None else _parse_columns(" ".join(columns)))


def _parse_columns(text: str) -> tuple[str, ...]:
    """Return three column names from ``--position-columns``, which gives them all or names one vector."""
    names = text.replace(",", " ").split()
    if len(names) == 1 and (vector := re.fullmatch(r"(\w+)(\[\*\])?", names[0])):
        names = [f"{vector[1]}[{axis}]" for axis in (1, 2, 3)]
    if len(names) != 3 or len({name.lower() for name in names}) != 3:
        raise OptionError(
            f"--position-columns is {text!r}; give three different columns, or f_ID for f_ID[1] to f_ID[3], "
            "and put the files before the flag."
        )
    return tuple(names)


def _parse_box(numbers: np.ndarray) -> Box:
    """Return the box that ``--box`` gives in Å, as three lengths, six bounds or three vectors."""
    if len(numbers) not in (3, 6, 9) or not np.isfinite(numbers).all():
        raise OptionError("Give --box three lengths, six bounds (xlo xhi ylo yhi zlo zhi) or three vectors, in Å.")
    if len(numbers) == 9:
        cell, origin = numbers.reshape(3, 3), np.zeros(3)
    else:
        origin, high = (numbers[::2], numbers[1::2]) if len(numbers) == 6 else (np.zeros(3), numbers)
        cell = np.diag(np.maximum(high - origin, 0))
    if abs(np.linalg.det(cell)) < LEAST_VOLUME:
        raise OptionError("--box has no volume. Give lengths above 0, or each lower bound before its upper one.")
    return Box(cell, origin)


def _parse_periodic(text: str) -> tuple[bool, bool, bool]:
    """Return whether each axis is periodic, from text such as "xy", "none", "p p f" or "T T F"."""
    words = text.lower().replace(",", " ").replace("true", "t").replace("false", "f")
    letters = "".join(word[0] for word in words.split()) if len(words.split()) == 3 else words.replace(" ", "")
    if re.fullmatch("[xyz]+|none", letters):
        x, y, z = (axis in letters for axis in "xyz")
    elif re.fullmatch("[pfsmt10]{3}", letters):
        x, y, z = (letter in "pt1" for letter in letters)
    else:
        raise OptionError(f"--periodic is {text!r}; give the periodic axes, as xy or none, or three flags, as p p f.")
    return x, y, z
