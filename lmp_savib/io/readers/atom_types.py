"""The numbers and names of one file's atom types, kept from frame to frame."""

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
    is_named = element is not None and (element != UNNAMED or mass.partition(".")[0] == "12")
    return element if element and is_named else _BY_MASS + mass


class AtomTypes:
    """Numbered types keep their numbers. Named ones are numbered alphabetically, and later names follow them."""

    def __init__(self, earlier_names: Sequence[str] = ()) -> None:
        self.word_hashes = np.zeros(WORD_SLOTS, np.uint64)
        self.word_types = np.zeros(WORD_SLOTS, np.int32)  # the scanner's table; 0 marks a free slot
        self.highest = MAX_TYPES
        self._names: dict[int, str] = {}
        self._labels: dict[str, int] = {}  # names that the file itself ties to numbers
        self._masses: dict[int | str, float] = {}  # by the type's number, or by its name if it has only that
        self._numbered = False
        self._named = False
        self._order = list(earlier_names)
        self._settled = len(self._order)
        self._words = 0

    @property
    def names(self) -> tuple[str, ...]:
        if self._named:
            names = tuple("" if name.startswith(_BY_MASS) else name for name in self._order)
            return names if any(names) else ()
        if set(self._names.values()) <= {UNNAMED}:
            return ()
        return tuple(self._names.get(number, "") for number in range(1, max(self._names) + 1))

    @property
    def for_next_file(self) -> tuple[str, ...]:
        """The ``earlier_names`` under which its types keep these numbers."""
        return tuple(self._order[: self._settled]) if self._named else self.names or tuple(self._order)

    @property
    def masses(self) -> tuple[float, ...]:
        highest = max((key for key in self._masses if isinstance(key, int)), default=0)
        keys: Sequence[int | str] = self._order if self._named else range(1, highest + 1)
        return tuple(self._masses.get(key, math.nan) for key in keys)

    def forget_words(self) -> None:
        """After a bad frame, whose words may be anything. The next frame teaches the true ones again."""
        vars(self).update(vars(AtomTypes(self._order[: self._settled])))

    def weigh(self, number_or_name: int | str, word: str) -> None:
        with contextlib.suppress(ValueError):  # a mass only helps to tell gas from metal
            self._masses[self._labels.get(str(number_or_name), number_or_name)] = float(word)

    def label(self, number: int, name: str) -> None:
        self._labels[name] = number
        self._names[number] = name

    def suggest(self, number: int, name: str) -> None:
        self._names.setdefault(number, name)

    def learn(self, source: Source, slot: int, word: str, element: str | None, mass: str | None) -> None:
        """Give a type to a word that the scanner met for the first time, in the line last taken."""
        if source.on_unended_line and any(name != word and name.startswith(word) for name in self._order):
            raise CutOff
        self._words += 1
        if self._words > MAX_TYPES:
            raise source.error(f"there are more than {MAX_TYPES:,} atom types. Check which column holds the type.")
        if word in self._labels:
            number = self._labels[word]
        elif word[0] in "0123456789+-.":
            number = self.number(source, word)
            self._numbered = True
            if element:
                self.suggest(number, element)
        else:
            self._named = True
            if word not in self._order:
                self._order.append(word)
            number = self._order.index(word) + 1
        if self._named and (self._numbered or self._labels or not word.isprintable()):
            raise source.error(f"the atom type {quoted(word)} is not like the others. Use all numbers or all names.")
        self.word_types[slot] = number
        self.weigh(word if self._named else number, mass or "")

    def number(self, source: Source, word: str) -> int:
        what = f"an atom type from 1 to {self.highest}"
        number = source.whole_number(word, what)
        if not 1 <= number <= self.highest:
            raise source.error(f"expected {what}, found {quoted(word)}.")
        return number

    def settled(self, types: np.ndarray) -> np.ndarray:
        """A frame's types, with its new names put in order, so that numbers do not depend on the order of atoms."""
        met = self._order
        self._order = met[: self._settled] + sorted(met[self._settled :])
        self._settled = len(met)
        if self._order == met:
            return types
        places = {name: place for place, name in enumerate(self._order, 1)}
        renumbered = np.array([0, *(places[name] for name in met)], np.int32)
        self.word_types = renumbered[self.word_types]
        return renumbered[types]
