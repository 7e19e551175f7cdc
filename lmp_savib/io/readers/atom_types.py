"""Gives numbers, names and masses to the atom types of one file, and keeps them from frame to frame."""

import contextlib
import math
from collections.abc import Sequence

import numpy as np

from .scanner import WORD_SLOTS
from .source import CutOff, Source, quoted

MAX_TYPES = 32767  # a run file stores a type in 16 bits
UNNAMED = "C"  # LAMMPS's element for every type until dump_modify names them
_BY_MASS = "~"  # starts the name of a type that is known by its mass alone


def name_by_mass(element: str | None, mass: str) -> str:
    """Return the name of a type in a file whose types differ by mass: its element if it has one, or else its mass."""
    is_named = element is not None and (element != UNNAMED or mass.partition(".")[0] == "12")  # real carbon
    return element if element and is_named else _BY_MASS + mass


class AtomTypes:
    """The atom types of one file are learnt as its frames are read.

    Numbered types keep their numbers. Named ones are numbered alphabetically, and names that first appear in a later
    frame follow them. ``earlier_names`` are those of types 1, 2, ... in the series' earlier files.
    """

    def __init__(self, earlier_names: Sequence[str] = ()) -> None:
        # The scanner's hash table, which gives the type for each word that it has met in the type column
        self.word_hashes = np.zeros(WORD_SLOTS, np.uint64)
        self.word_types = np.zeros(WORD_SLOTS, np.int32)  # 0 marks a free slot
        self._word_count = 0
        self.highest = MAX_TYPES  # the highest number allowed; a data file's header lowers it
        self._masses: dict[int | str, float] = {}  # in u, by the type's number, or by its name if it has only that
        # For a file whose type column holds numbers
        self._has_numbers = False
        self._name_of_number: dict[int, str] = {}
        self._labels: dict[str, int] = {}  # names that the file itself ties to numbers
        # For a file whose type column holds names
        self._has_names = False
        self._ordered_names = list(earlier_names)  # of types 1, 2, ...
        self._fixed_count = len(self._ordered_names)  # the names from earlier frames, whose numbers cannot change

    @property
    def names(self) -> tuple[str, ...]:
        """The names of types 1, 2, ..., with "" for one that has none. The tuple is empty if no type has a name."""
        if self._has_names:
            names = tuple("" if name.startswith(_BY_MASS) else name for name in self._ordered_names)
            return names if any(names) else ()
        if set(self._name_of_number.values()) <= {UNNAMED}:
            return ()
        return tuple(self._name_of_number.get(number, "") for number in range(1, max(self._name_of_number) + 1))

    @property
    def names_for_next_file(self) -> tuple[str, ...]:
        """The ``earlier_names`` to give the next file of a series, so that its types get the same numbers."""
        if self._has_names:
            return tuple(self._ordered_names[: self._fixed_count])
        return self.names or tuple(self._ordered_names)

    @property
    def masses(self) -> tuple[float, ...]:
        """The masses of types 1, 2, ... in u, with NaN for one that is not known."""
        highest = max((key for key in self._masses if isinstance(key, int)), default=0)
        keys: Sequence[int | str] = self._ordered_names if self._has_names else range(1, highest + 1)
        return tuple(self._masses.get(key, math.nan) for key in keys)

    def forget_words(self) -> None:
        """Forget all but the names that are already fixed, since the words of a bad frame may be anything.

        The true ones are learnt again from the next frame.
        """
        vars(self).update(vars(AtomTypes(self._ordered_names[: self._fixed_count])))

    def record_mass(self, number_or_name: int | str, word: str) -> None:
        """Note the mass of a type from its text ``word``. A word that is no number is ignored."""
        with contextlib.suppress(ValueError):  # a mass only helps to tell gas from metal
            self._masses[self._labels.get(str(number_or_name), number_or_name)] = float(word)

    def define_label(self, number: int, name: str) -> None:
        """Tie a name to a type's number, so that the type column may hold either."""
        self._labels[name] = number
        self._name_of_number[number] = name

    def suggest_name(self, number: int, name: str) -> None:
        """Give a numbered type a name, unless it has one."""
        self._name_of_number.setdefault(number, name)

    def learn_word(self, source: Source, slot: int, word: str, element: str | None, mass: str | None) -> None:
        """Give a type to a ``word`` that the scanner met for the first time, in the line last taken.

        ``slot`` is the word's place in the hash table. ``element`` and ``mass`` are the words of those columns, if any.
        """
        if source.on_unended_line and any(name != word and name.startswith(word) for name in self._ordered_names):
            raise CutOff  # the file ends inside a known name
        self._word_count += 1
        if self._word_count > MAX_TYPES:
            raise source.error(f"there are more than {MAX_TYPES:,} atom types. Check which column holds the type.")
        if word in self._labels:
            number = self._labels[word]
        elif word[0] in "0123456789+-.":
            number = self.parse_number(source, word)
            self._has_numbers = True
            if element:
                self.suggest_name(number, element)
        else:
            self._has_names = True
            if word not in self._ordered_names:
                self._ordered_names.append(word)
            number = self._ordered_names.index(word) + 1
        if self._has_names and (self._has_numbers or self._labels or not word.isprintable()):
            raise source.error(f"the atom type {quoted(word)} is not like the others. Use all numbers or all names.")
        self.word_types[slot] = number
        self.record_mass(word if self._has_names else number, mass or "")

    def parse_number(self, source: Source, word: str) -> int:
        """Return the type number that a word holds, or raise an error if it holds none in the allowed range."""
        what = f"an atom type from 1 to {self.highest}"
        number = source.whole_number(word, what)
        if not 1 <= number <= self.highest:
            raise source.error(f"expected {what}, found {quoted(word)}.")
        return number

    def sort_new_names(self, types: np.ndarray) -> np.ndarray:
        """Give numbers to a frame's new names, alphabetically, and return its ``types`` (N,) with those numbers.

        The names were numbered as they were met, which would make the numbers depend on the order of the atoms.
        """
        as_met = self._ordered_names
        self._ordered_names = as_met[: self._fixed_count] + sorted(as_met[self._fixed_count :])
        self._fixed_count = len(as_met)
        if self._ordered_names == as_met:
            return types
        places = {name: place for place, name in enumerate(self._ordered_names, 1)}
        renumbered = np.array([0, *(places[name] for name in as_met)], np.int32)
        self.word_types = renumbered[self.word_types]
        return renumbered[types]
