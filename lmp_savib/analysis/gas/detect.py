"""Decides which atom types are gas, and so do not sit on the lattice.

A type is first judged by its name and its mass. If those leave a doubt, its atoms are put on the lattice with all
others, and judged by where they lie. A box that turns out to hold a compound is refused.
"""

import math
import re
import warnings

import numpy as np

from lmp_savib.analysis.occupancy.occupants import Occupancy
from lmp_savib.core.box import Atoms
from lmp_savib.core.ranks import Ranks
from lmp_savib.errors import NoCrystalError, SavibWarning

from .by_position import has_ordered_holes, types_between_sites, types_off_sites, types_sharing_sites
from .thresholds import (
    ARGON_OR_CALCIUM,
    DISORDERED_HOST_SHARE,
    GAS_MASS_TOLERANCE,
    LASTING_GAS_ATOMS,
    LIGHTEST_METAL,
    MOST_DISSOLVED,
    MOST_GAS,
    OFF_LATTICE_SHARE,
)

# The atomic weights, in u, of the gases and of the light solutes that sit between the sites of a metal
GAS_MASSES = {
    "H": 1.008, "D": 2.014, "T": 3.016, "He": 4.003, "B": 10.81, "C": 12.011, "N": 14.007, "O": 15.999,
    "Ne": 20.180, "Ar": 39.948, "Kr": 83.798, "Xe": 131.29,
}  # fmt: skip
COMPOUND_FORMERS = ("B", "C", "N", "O")
AMBIGUOUS_NAMES = ("Li", "Be", "F", "P", "S", "Cl", "X", "A")  # may sit on sites or between them, or name no element

_TYPES_AT_ONCE = 1 << 16  # bounds the memory, since bincount copies its input


class Gas:
    """This keeps track of which of a box's atom types are gas, from frame to frame. Every method is collective.

    Each frame calls ``look_up`` first, and ``finds_more`` once its atoms are on sites.
    """

    def __init__(self, ranks: Ranks) -> None:
        self._ranks = ranks
        self._gases: dict[int, str] = {}  # this frame's gas types, with their elements; "" if that is not known
        self._lasting: dict[int, str] = {}  # the same for types that earlier frames have found to be gas by position
        self._doubtful: list[int] = []  # the types that name and mass do not decide
        self._highest_type = 1
        self._masses: tuple[float, ...] = ()  # u, of the types from 1
        self._is_metal = False  # whether a frame has shown that the box holds no compound with empty sites
        self._warned: set[int] = set()  # the types that the user was told are taken for calcium

    @property
    def lattice_types(self) -> tuple[int, ...] | None:
        """The types that are no gas, or None if there is no gas."""
        return tuple(t for t in self.all_types if t not in self._gases) if self._gases else None

    @property
    def all_types(self) -> tuple[int, ...]:
        """The types from 1 to the highest, whether or not they have atoms."""
        return tuple(range(1, self._highest_type + 1))

    @property
    def description(self) -> str:
        """The gas types in words, such as "type 2 (He), type 3"."""
        return ", ".join(_type_label(number, name) for number, name in sorted(self._gases.items()))

    def look_up(self, atoms: Atoms, stated: bool = False) -> None:
        """Start a frame, and judge each type by its name and mass.

        Raise ``NoCrystalError`` if these show a compound, unless the user has ``stated`` the lattice types.
        """
        self._masses = atoms.masses
        self._highest_type = self._find_highest_type(atoms)
        verdicts = {number: _gas_name(atoms, number) for number in self.all_types}
        has_known_metal = "" in verdicts.values()
        if any(verdicts.values()) and not has_known_metal and self._is_mostly_gas(atoms, verdicts):
            # This is a frozen gas, or the names are placeholders, such as ASE's H, He and Li for 1, 2 and 3.
            verdicts = dict.fromkeys(verdicts)
        lasting = {t: self._lasting[t] for t, name in verdicts.items() if name is None and t in self._lasting}
        self._gases = {t: name for t, name in verdicts.items() if name} | lasting
        self._doubtful = [t for t, name in verdicts.items() if name is None and t not in self._gases]
        formers = [t for t, name in self._gases.items() if name in COMPOUND_FORMERS]
        if formers and not stated:
            self._refuse_compound(formers, count_types([atoms], self._highest_type, self._ranks))

    def finds_more(self, held: dict[int, Occupancy], team: Ranks) -> bool:
        """Judge the doubtful types by where their atoms lie, and return whether any turns out to be gas.

        ``held`` are the grains of this rank and its ``team``, by their numbers. Raise ``NoCrystalError`` if the
        positions show a compound.
        """
        has_several_lattice_types = self._highest_type - len(self._gases) > 1
        if not self._is_metal and has_several_lattice_types:
            self._refuse_ordered_holes(held, team)
        self._is_metal = True
        if not (self._doubtful and has_several_lattice_types):
            return False
        grains = list(held.values())
        totals = count_types([grain.source for grain in grains], self._highest_type, self._ranks)
        found = dict.fromkeys(self._find_between_sites(grains, team, totals), "") | self._find_argon(grains, totals)
        self._gases |= found
        self._refuse_compound(list(found), totals)
        self._lasting |= {number: name for number, name in found.items() if totals[number] >= LASTING_GAS_ATOMS}
        return bool(found)

    def _find_highest_type(self, atoms: Atoms) -> int:
        """Return the highest atom type. On several ranks, a list of masses is trusted to cover all types."""
        listed = max(len(atoms.masses), len(atoms.type_names), 1)
        if atoms.types is not None and (self._ranks.size == 1 or not atoms.masses):
            return max(self._ranks.all_gather(int(atoms.types.max(initial=listed))))
        return listed

    def _is_mostly_gas(self, atoms: Atoms, verdicts: dict[int, str | None]) -> bool:
        """Return whether the ``verdicts`` by name and mass make gas of all types, or of over MOST_GAS of the atoms."""
        totals = count_types([atoms], self._highest_type, self._ranks)
        return all(verdicts.values()) or totals[[t for t in verdicts if verdicts[t]]].sum() > MOST_GAS * totals.sum()

    def _refuse_compound(self, light_types: list[int], totals: np.ndarray) -> None:
        """Raise if the ``light_types`` have too many atoms to be dissolved. ``totals`` counts each type's atoms."""
        metals = [t for t in self.all_types if t not in self._gases]
        if totals[light_types].sum() > MOST_DISSOLVED * totals[metals].sum():
            which = " and ".join(_type_label(t, self._gases[t]) for t in light_types)
            share = totals[light_types].sum() / totals.sum()
            raise _compound_error(f"{share:.0%} of its atoms are of {which}, too many to be dissolved in it")

    def _refuse_ordered_holes(self, held: dict[int, Occupancy], team: Ranks) -> None:
        """Raise on all ranks if the largest grain leaves a regular pattern of sites empty, as a compound does."""
        with self._ranks.apart(team):
            if 0 in held and has_ordered_holes(held[0]):
                structure = held[0].lattice.structure.name.upper()
                raise _compound_error(f"its atoms leave a regular pattern of {structure} sites empty")
        self._ranks.agree()

    def _find_between_sites(self, grains: list[Occupancy], team: Ranks, totals: np.ndarray) -> list[int]:
        """Return the doubtful types whose atoms mostly lie between the sites. The commonest type is never one."""
        sharing = self._ranks.sum(_tally([types_sharing_sites(grain) for grain in grains], len(totals)))
        host = totals.argmax()
        candidates = [t for t in self._doubtful if t != host and sharing[t] > OFF_LATTICE_SHARE * totals[t]]
        if not candidates:
            return []
        with self._ranks.apart(team):
            between = [types_between_sites(grain, candidates) for grain in grains]
        counts = self._ranks.sum(_tally(between, len(totals)))
        return [t for t in candidates if counts[t] > OFF_LATTICE_SHARE * totals[t]]

    def _find_argon(self, grains: list[Occupancy], totals: np.ndarray) -> dict[int, str]:
        """Return the types of mass 40 that are argon, each with the name "Ar". Warn of those taken for calcium.

        Calcium sits alone on sites, as the host does, and argon does not.
        """
        host = totals.argmax()
        candidates = [
            t for t in self._doubtful if t != host and totals[t] and _is_argon_or_calcium(_mass_of(self._masses, t))
        ]
        if not candidates:
            return {}
        off_sites = self._ranks.sum(_tally([types_off_sites(grain) for grain in grains], len(totals)))
        shares = off_sites / np.maximum(totals, 1)
        argon = {t: "Ar" for t in candidates if shares[t] > OFF_LATTICE_SHARE and shares[host] < DISORDERED_HOST_SHARE}
        if self._ranks.is_root:
            for number in sorted(set(candidates) - set(argon) - self._warned):
                self._warned.add(number)
                _warn_of_calcium(number)
        return argon


def count_types(sources: list[Atoms], highest: int, ranks: Ranks) -> np.ndarray:
    """Return how many atoms of each type from 0 to ``highest`` the ``sources`` of all ranks hold. Collective."""
    return ranks.sum(_tally([atoms.types for atoms in sources if atoms.types is not None], highest + 1))


def gas_of_mass(mass: float) -> str:
    """Return the gas that has this ``mass`` in u. Return "" if none has, or if the mass may be calcium's."""
    if _is_argon_or_calcium(mass):
        return ""
    distances = {name: min(abs(mass - known), abs(mass - round(known))) for name, known in GAS_MASSES.items()}
    return next((name for name, distance in distances.items() if distance < GAS_MASS_TOLERANCE), "")


def _gas_name(atoms: Atoms, number: int) -> str | None:
    """Return which gas an atom type is by its name and mass. Return "" for a metal, and None if they do not tell."""
    name, mass = _element_name(atoms.type_names, number), _mass_of(atoms.masses, number)
    is_light_or_unknown = not mass >= LIGHTEST_METAL  # also true for NaN
    may_be_gas = is_light_or_unknown or gas_of_mass(mass) or _is_argon_or_calcium(mass)
    if name in GAS_MASSES and may_be_gas:
        return name
    if re.fullmatch("[A-Z][a-z]?", name) and name not in AMBIGUOUS_NAMES:
        return ""
    return gas_of_mass(mass) or (None if may_be_gas or name in AMBIGUOUS_NAMES else "")


def _element_name(type_names: tuple[str, ...], number: int) -> str:
    """Return an atom type's name, with a noble gas spelled as its symbol. Return "" if it has no telling name."""
    name = type_names[number - 1] if number <= len(type_names) else ""
    if noble := re.match("(?i)(He|Ne|Ar|Kr|Xe)(?![a-z])", name):  # labels such as HE and He3
        return noble[1].capitalize()
    if name in ("B", "C", "D") and "A" in type_names:  # an alloy's types are lettered, so these are no elements
        return ""
    return name


def _mass_of(masses: tuple[float, ...], number: int) -> float:
    """Return an atom type's mass in u, or NaN if it is not known."""
    return masses[number - 1] if number <= len(masses) else math.nan


def _is_argon_or_calcium(mass: float) -> bool:
    """Return whether a ``mass`` in u fits both elements."""
    return ARGON_OR_CALCIUM[0] < mass <= ARGON_OR_CALCIUM[1]


def _tally(type_lists: list[np.ndarray], length: int) -> np.ndarray:
    """Return (length,) how often each type from 0 on occurs in some arrays of types."""
    counts = np.zeros(length, np.int64)
    for types in type_lists:
        for start in range(0, len(types), _TYPES_AT_ONCE):
            counts += np.bincount(types[start : start + _TYPES_AT_ONCE], minlength=length)
    return counts


def _type_label(number: int, name: str) -> str:
    """Return how messages call an atom type, such as "type 2 (He)", or "type 2" if its ``name`` is empty."""
    return f"type {number} ({name})" if name else f"type {number}"


def _compound_error(evidence: str) -> NoCrystalError:
    """Return the error that refuses a compound, with the ``evidence`` for it."""
    return NoCrystalError(
        f"The box holds a compound, not a BCC, FCC or HCP metal: {evidence}. "
        "To count the defects and the dose of one sublattice alone, give its types as lattice_types."
    )


def _warn_of_calcium(number: int) -> None:
    """Tell the user that an atom type of mass 40 is taken for calcium."""
    message = (
        f"Type {number} has the mass of both argon and calcium, and is taken for calcium since its atoms sit "
        "on sites. If it is argon, give it the mass 39.948, or leave it out of lattice_types."
    )
    warnings.warn(message, SavibWarning, stacklevel=1)
