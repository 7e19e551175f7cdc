"""Atom types that do not sit on the lattice: known by name or mass, or else by where their atoms lie."""

import math
import re

import numpy as np

from ..crystal.box import Atoms
from ..crystal.lattice import Lattice
from ..ranks import Ranks
from .grid import Grid
from .occupancy import Occupancy, gather_sites, is_beyond
from .shell import Shell

# Gases, and the light solutes that sit between the sites of a metal
GAS_MASSES = {
    "H": 1.008, "D": 2.014, "T": 3.016, "He": 4.003, "B": 10.81, "C": 12.011, "N": 14.007, "O": 15.999,
    "Ne": 20.180, "Ar": 39.948, "Kr": 83.798, "Xe": 131.29,
}  # fmt: skip
MASS_TOLERANCE = 0.06  # u; takes in a rounded mass, and keeps calcium from argon
LIGHTEST_METAL = 10.0  # u; a lighter mass that is no gas's was never set, or is one of the next line's
EITHER_WAY = ("Li", "Be", "F", "P", "S", "Cl", "X", "A")  # may sit on sites or between them, or name no element
OFF_LATTICE_SHARE = 0.5  # of a type's atoms
CLOSEST_METAL = 0.76  # NN; a dumbbell is 0.79 long or more, and a gas atom lies about 0.7 from its neighbours
LASTING_ATOMS = 3  # fewer may be knock-on atoms in flight, so the verdict holds for their frame only
TYPES_AT_ONCE = 1 << 16  # bincount copies its input


class Gas:
    """Follows one box's atom types from frame to frame. Every method is collective."""

    def __init__(self, ranks: Ranks) -> None:
        self._ranks = ranks
        self._lasting: set[int] = set()
        self._found: dict[int, str] = {}  # how to call each gas type of the present frame
        self._unknown: list[int] = []
        self._highest = 1

    @property
    def lattice_types(self) -> tuple[int, ...] | None:
        return tuple(t for t in self.all_types if t not in self._found) if self._found else None

    @property
    def all_types(self) -> tuple[int, ...]:
        return tuple(range(1, self._highest + 1))

    @property
    def description(self) -> str:
        return ", ".join(f"type {number}" + f" ({name})" * bool(name) for number, name in sorted(self._found.items()))

    def look_up(self, atoms: Atoms) -> None:
        """Start a frame with what the source says of its types."""
        self._highest = max(len(atoms.masses), len(atoms.type_names), 1)
        if atoms.types is not None and (self._ranks.size == 1 or not atoms.masses):
            self._highest = max(self._ranks.all_gather(int(atoms.types.max(initial=self._highest))))
        verdicts = {number: _gas_name(atoms, number) for number in self.all_types}
        if all(verdicts.values()):  # a frozen gas, or masses that are placeholders
            verdicts = dict.fromkeys(verdicts)
        self._found = {t: name or "" for t, name in verdicts.items() if name or (name is None and t in self._lasting)}
        self._unknown = [t for t, name in verdicts.items() if name is None and t not in self._found]

    def finds_more(self, atoms: Atoms, occupancy: Occupancy) -> bool:
        """Whether a type that the source says nothing of lies between the sites."""
        if not self._unknown or self._highest - len(self._found) < 2:
            return False
        totals, lattice, loose = count_types(atoms, self._highest, self._ranks), occupancy.lattice, occupancy.loose
        least = occupancy.threshold * lattice.spacing
        sharing = self._ranks.sum(np.bincount(loose["type"][loose["shared"]], minlength=len(totals)))
        suspects = [t for t in self._unknown if t != totals.argmax() and sharing[t] > OFF_LATTICE_SHARE * totals[t]]
        if not suspects:
            return False
        sites = gather_sites(occupancy, self._ranks)
        found = self._ranks.broadcast(_off_lattice(sites, lattice, least, totals, suspects) if len(sites) else [])
        self._found |= dict.fromkeys(found, "")
        self._lasting |= {number for number in found if totals[number] >= LASTING_ATOMS}
        return bool(found)


def count_types(atoms: Atoms, highest: int, ranks: Ranks) -> np.ndarray:
    """Collective. The atoms of types 0 to ``highest``."""
    counts, types = np.zeros(highest + 1, np.int64), np.zeros(0, int) if atoms.types is None else atoms.types
    for start in range(0, len(types), TYPES_AT_ONCE):
        counts += np.bincount(types[start : start + TYPES_AT_ONCE], minlength=len(counts))
    return ranks.sum(counts)


def gas_of_mass(mass: float) -> str:
    return next((name for name, known in GAS_MASSES.items() if abs(mass - known) < MASS_TOLERANCE), "")


def _gas_name(atoms: Atoms, number: int) -> str | None:
    """Empty for a metal, and None if the source does not tell."""
    name = atoms.type_names[number - 1] if number <= len(atoms.type_names) else ""
    mass = atoms.masses[number - 1] if number <= len(atoms.masses) else math.nan
    if name in GAS_MASSES and not (mass >= LIGHTEST_METAL and not gas_of_mass(mass)):
        return name
    if re.fullmatch("[A-Z][a-z]?", name) and name not in EITHER_WAY:
        return ""
    return gas_of_mass(mass) or ("" if mass >= LIGHTEST_METAL and name not in EITHER_WAY else None)


def _off_lattice(
    sites: np.ndarray, lattice: Lattice, least: float, totals: np.ndarray, suspects: list[int]
) -> list[int]:
    """Gas lies closer to other atoms than metal can, and yet pushes no metal atom off its site."""
    displaced = is_beyond(sites, least)
    places, site = np.unique(np.column_stack([sites["cell"], sites["basis"]]), axis=0, return_inverse=True)
    pushed = np.zeros(len(places) + 1, bool)  # the last entry stands for a site that is not marked
    pushed[site.ravel()[displaced & ~np.isin(sites["type"], suspects)]] = True
    around = Shell.of(lattice).neighbours(places[:, :3], places[:, 3], len(places), Grid.over(lattice))
    unnoticed = displaced & ~(pushed[:-1] | pushed[around].any(axis=1))[site.ravel()]
    crowded = np.zeros(len(sites), bool)
    for apart in (1, 2, 3):  # the rows of one site are adjacent
        gaps = np.linalg.norm(sites["offset"][apart:] - sites["offset"][:-apart], axis=1)
        close = (site.ravel()[apart:] == site.ravel()[:-apart]) & (gaps < CLOSEST_METAL * lattice.spacing)
        crowded[apart:] |= close
        crowded[:-apart] |= close
    counts = np.bincount(sites["type"][unnoticed & crowded], minlength=len(totals))
    return [t for t in suspects if counts[t] > OFF_LATTICE_SHARE * totals[t]]
