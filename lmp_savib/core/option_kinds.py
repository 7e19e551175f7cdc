"""Defines the kinds of value that an option can take. A kind checks a value, and converts it to its usual form.

``options.py`` gives each option one of these kinds.
"""

import math
import numbers
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from lmp_savib.errors import OptionError

from .structures import parse_indices

LONGEST_VALUE_NAME = 32  # bytes, which the run file has for a name among the option ``values``
LARGEST_MILLER_INDEX = 20  # far beyond any reflection that a microscope uses
LARGEST_COMPONENT = 1e9  # of a direction, which keeps it far from overflow
SHORTEST_DIRECTION = 1e-9  # a shorter one counts as zero
LARGEST_INT16 = 32767  # the bound on an atom type, and on the number of roots


@dataclass(frozen=True)
class Kind:
    """A kind says which values an option accepts, and how they are converted."""

    expected: str  # what is accepted, in words that complete "give ..." in an error
    convert: Callable[[Any], Any]  # returns the value in its usual form, or raises TypeError or ValueError
    many: bool = False  # whether its flag on the command line takes several words
    variable: bool = False  # whether it may also be "v_name"


def number_kind(low: float, high: float = math.inf, *, whole: bool = False, above: bool = False) -> Kind:
    """Return the kind of a finite number from ``low`` to ``high``, which may also be given as text or a variable.

    With ``whole`` it must be an integer, and with ``above`` it must not equal ``low``.
    """

    def convert(value: Any) -> float:
        if isinstance(value, bool) or not isinstance(value, numbers.Real | str):
            raise TypeError
        number = float(value)
        is_in_range = math.isfinite(number) and low <= number <= high and not (above and number == low)
        if not is_in_range or (whole and number % 1):
            raise ValueError
        return int(number) if whole else number

    bounds = f"above {low:g}" if above else f"from {low:g}"
    bounds += f" up to {high:g}" if high < math.inf else ""
    return Kind(f"a {'whole ' if whole else ''}number {bounds}", convert, variable=True)


def one_of(*words: str) -> Kind:
    """Return the kind of a choice among some words, which may be given in upper or lower case."""
    return Kind(f"one of {', '.join(words)}", lambda value: words[words.index(str(value).lower())])


def matching(pattern: str, expected: str) -> Kind:
    """Return the kind of a text that matches the regular expression ``pattern`` as a whole."""

    def convert(value: Any) -> str:
        if not re.fullmatch(pattern, value, re.DOTALL):
            raise ValueError
        return value

    return Kind(expected, convert)


def list_of(kind: Kind) -> Kind:
    """Return the kind of a list whose items are of ``kind``. A single item counts as a list of one."""

    def convert(values: Any) -> tuple[Any, ...]:
        return tuple(map(kind.convert, [values] if isinstance(values, str | numbers.Real) else values))

    return Kind(f"a list, each item {kind.expected}", convert, many=True)


def _as_flag(value: Any) -> bool:
    """Convert True, False, 1 or 0 to a bool, and refuse anything else."""
    if value not in (True, False):
        raise ValueError
    return bool(value)


def _as_mark(value: Any) -> bool:
    """Convert a number to a bool as LAMMPS does, where all but 0 is true. Refuse NaN."""
    if math.isnan(number := float(value)):
        raise ValueError
    return number != 0


def _as_family(value: Any) -> str:
    """Return a family of directions or planes, such as "<210>", unchanged. Refuse it if it cannot be parsed."""
    parse_indices(value)
    return value


def _as_named_numbers(given: Any) -> tuple[tuple[str, float | str], ...]:
    """Convert the option ``values`` to pairs of a name and a number or "v_name". A name has no bracket or comma."""
    named = dict(given)
    if not all(re.fullmatch(r"[^\[\],]+", name) and len(name.encode()) <= LONGEST_VALUE_NAME for name in named):
        raise ValueError
    return tuple((name, value if is_variable(value) else float(value)) for name, value in named.items())


def _as_reflection(given: Any) -> tuple[int, ...]:
    """Convert three or four Miller indices, not all zero, to integers. They may be written together, as in "1-10"."""
    words = [given] if isinstance(given, str) else list(given)
    if len(words) == 1 and re.fullmatch(r"(-?\d){3,4}", str(words[0])):
        words = re.findall(r"-?\d", str(words[0]))
    indices = tuple(map(number_kind(-LARGEST_MILLER_INDEX, LARGEST_MILLER_INDEX, whole=True).convert, words))
    if len(indices) not in (3, 4) or not any(indices):
        raise ValueError
    return indices


def _as_direction(given: Any) -> tuple[float, ...]:
    """Convert three numbers that are not all 0 to floats. Their length stays as it is."""
    component = number_kind(-LARGEST_COMPONENT, LARGEST_COMPONENT)
    parts = tuple(map(component.convert, [given] if isinstance(given, str) else given))
    if len(parts) != 3 or not math.hypot(*parts) > SHORTEST_DIRECTION:
        raise ValueError
    return parts


def checked(name: str, value: Any, kind: Kind) -> Any:
    """Return the value of the option ``name`` in its usual form, or raise an OptionError that says what would do."""
    try:
        return kind.convert(value)
    except (TypeError, ValueError):
        raise OptionError(f"{name} is {value!r}; give {kind.expected}.") from None


REFLECTION = Kind("three or four Miller indices that are not all 0, such as 2 0 0", _as_reflection, many=True)
DIRECTION = Kind("three numbers that are not all 0, such as 0 0 1", _as_direction, many=True)
FLAG = Kind("True or False", _as_flag)
COUNTED_FROM_ONE = number_kind(1, LARGEST_INT16, whole=True)
ROOTS = Kind(
    "a whole number from 1, or 'auto'", lambda value: value if value == "auto" else COUNTED_FROM_ONE.convert(value)
)
MARK = Kind("True, False or a variable", _as_mark, variable=True)
POSITIVE = number_kind(0, above=True)
FAMILIES = list_of(Kind("a direction such as '<210>' or a plane such as '{11-21}'", _as_family))
NAMED_NUMBERS = Kind(
    f"names of up to {LONGEST_VALUE_NAME} bytes with numbers or variables, as in {{'kelvin': 'v_t'}}", _as_named_numbers
)


def is_variable(value: Any) -> bool:
    """Return whether a value is "v_name", which names a LAMMPS variable."""
    return isinstance(value, str) and re.fullmatch(r"v_\w+", value) is not None
