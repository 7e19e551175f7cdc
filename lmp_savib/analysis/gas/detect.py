"""Atom types that do not sit on the lattice: known by name or mass, or else by where their atoms lie."""

import math
import re
import warnings

import numpy as np

from lmp_savib.analysis.occupancy.grid import Grid
from lmp_savib.analysis.occupancy.shell import Shell
from lmp_savib.analysis.occupancy.wigner_seitz import Occupancy, gather_sites, is_beyond
from lmp_savib.core.box import Atoms
from lmp_savib.core.lattice import Lattice
from lmp_savib.core.ranks import Ranks
from lmp_savib.errors import NoCrystalError, SavibWarning

# Gases, and the light solutes that sit between the sites of a metal
GAS_MASSES = {
    "H": 1.008, "D": 2.014, "T": 3.016, "He": 4.003, "B": 10.81, "C": 12.011, "N": 14.007, "O": 15.999,
    "Ne": 20.180, "Ar": 39.948, "Kr": 83.798, "Xe": 131.29,
}  # fmt: skip
COMPOUND_FORMERS = ("B", "C", "N", "O")
MOST_DISSOLVED = 0.55  # of those for each metal atom; titanium dissolves 0.5 of oxygen, and carbides such as SiC have 1
ORDERED_HOLES = 0.2  # empty sites for each atom, none beside another; fluorite is BCC with 1/3
MOST_GAS = 1 / 3  # of the atoms, where no type is known as a metal; beyond it, names and masses are placeholders
MASS_TOLERANCE = 0.06  # u, from the atomic weight or from the whole number next to it
ARGON_OR_CALCIUM = (39.955, 40.06)  # u; holds 40 and the main isotope of both, but neither atomic weight
LIGHTEST_METAL = 10.0  # u; a lighter mass that is no gas's was never set, or is one of the next line's
EITHER_WAY = ("Li", "Be", "F", "P", "S", "Cl", "X", "A")  # may sit on sites or between them, or name no element
OFF_LATTICE_SHARE = 0.5  # of a type's atoms
WARM_SHARE = 0.25  # of the host's atoms off their sites, from which that says nothing of a guest
CLOSEST_METAL = 0.76  # NN; a dumbbell is 0.79 long or more, and a gas atom lies about 0.7 from its neighbours
LASTING_ATOMS = 3  # fewer may be knock-on atoms in flight, so the verdict holds for their frame only
TYPES_AT_ONCE = 1 << 16  # bincount copies its input


class Gas:
    """Follows one box's atom types from frame to frame. Every method is collective."""

    def __init__(self, ranks: Ranks) -> None:
        self._ranks = ranks
        self._lasting: dict[int, str] = {}
        self._found: dict[int, str] = {}  # how to call each gas type of the present frame
        self._unknown: list[int] = []
        self._highest = 1
        self._masses: tuple[float, ...] = ()
        self._is_metal = False  # as the first frame has shown
        self._told: set[int] = set()  # the types that were said to be calcium

    @property
    def lattice_types(self) -> tuple[int, ...] | None:
        return tuple(t for t in self.all_types if t not in self._found) if self._found else None

    @property
    def all_types(self) -> tuple[int, ...]:
        return tuple(range(1, self._highest + 1))

    @property
    def description(self) -> str:
        return ", ".join(_called(number, name) for number, name in sorted(self._found.items()))

    def look_up(self, atoms: Atoms, stated: bool = False) -> None:
        """Start a frame with what the source says of its types. The user may have ``stated`` those of the lattice."""
        self._masses, self._highest = atoms.masses, max(len(atoms.masses), len(atoms.type_names), 1)
        if atoms.types is not None and (self._ranks.size == 1 or not atoms.masses):
            self._highest = max(self._ranks.all_gather(int(atoms.types.max(initial=self._highest))))
        verdicts = {number: _gas_name(atoms, number) for number in self.all_types}
        if any(verdicts.values()) and "" not in verdicts.values() and self._is_mostly_gas(atoms, verdicts):
            verdicts = dict.fromkeys(verdicts)  # a frozen gas, or placeholders such as ASE's H, He, Li for 1, 2, 3
        lasting = {t: self._lasting[t] for t, name in verdicts.items() if name is None and t in self._lasting}
        self._found = {t: name for t, name in verdicts.items() if name} | lasting
        self._unknown = [t for t, name in verdicts.items() if name is None and t not in self._found]
        formers = [t for t, name in self._found.items() if name in COMPOUND_FORMERS]
        if formers and not stated:
            self._refuse_compound(formers, count_types([atoms], self._highest, self._ranks))

    def finds_more(self, held: dict[int, Occupancy], team: Ranks) -> bool:
        """Return whether a type that the source leaves in doubt lies between the sites.

        ``held`` are the grains of this rank and its ``team``, by their numbers.
        """
        if not self._is_metal and self._highest - len(self._found) > 1:
            with self._ranks.apart(team):
                if 0 in held:
                    _refuse_ordered_holes(held[0])
            self._ranks.agree()
        self._is_metal = True
        if not self._unknown or self._highest - len(self._found) < 2:
            return False
        grains = list(held.values())
        totals = count_types([grain.source for grain in grains], self._highest, self._ranks)
        found = dict.fromkeys(self._between_sites(grains, team, totals), "") | self._argon(grains, totals)
        self._found |= found
        self._refuse_compound(list(found), totals)
        self._lasting |= {number: name for number, name in found.items() if totals[number] >= LASTING_ATOMS}
        return bool(found)

    def _is_mostly_gas(self, atoms: Atoms, verdicts: dict[int, str | None]) -> bool:
        totals = count_types([atoms], self._highest, self._ranks)
        return all(verdicts.values()) or totals[[t for t in verdicts if verdicts[t]]].sum() > MOST_GAS * totals.sum()

    def _refuse_compound(self, light_types: list[int], totals: np.ndarray) -> None:
        others = [t for t in self.all_types if t not in self._found]
        if totals[light_types].sum() > MOST_DISSOLVED * totals[others].sum():
            which = " and ".join(_called(t, self._found[t]) for t in light_types)
            share = totals[light_types].sum() / totals.sum()
            raise _compound(f"{share:.0%} of its atoms are of {which}, too many to be dissolved in it")

    def _argon(self, grains: list[Occupancy], totals: np.ndarray) -> dict[int, str]:
        """The types of mass 40 that are argon. Calcium sits alone on sites as the host does, and argon does not."""
        host, masses = totals.argmax(), self._masses
        doubtful = [t for t in self._unknown if t != host and totals[t] and _is_argon_or_calcium(_mass(masses, t))]
        if not doubtful:
            return {}
        astray = [g.irregular["type"][g.irregular["shared"] | is_beyond(g.irregular, _least(g))] for g in grains]
        shares = self._ranks.sum(_tally(astray, len(totals))) / np.maximum(totals, 1)
        argon = {t: "Ar" for t in doubtful if shares[t] > OFF_LATTICE_SHARE and shares[host] < WARM_SHARE}
        for number in sorted(set(doubtful) - set(argon) - self._told) if self._ranks.is_root else ():
            self._told.add(number)
            message = (
                f"Type {number} has the mass of both argon and calcium, and is taken for calcium since its atoms sit "
                "on sites. If it is argon, give it the mass 39.948, or leave it out of lattice_types."
            )
            warnings.warn(message, SavibWarning, stacklevel=1)
        return argon

    def _between_sites(self, grains: list[Occupancy], team: Ranks, totals: np.ndarray) -> list[int]:
        sharing = self._ranks.sum(
            _tally([grain.irregular["type"][grain.irregular["shared"]] for grain in grains], len(totals))
        )
        suspects = [t for t in self._unknown if t != totals.argmax() and sharing[t] > OFF_LATTICE_SHARE * totals[t]]
        if not suspects:
            return []
        off_lattice = []
        with self._ranks.apart(team):
            for grain in grains:
                if len(sites := gather_sites(grain, grain.ranks)):
                    off_lattice.append(_off_lattice(sites, grain.lattice, _least(grain), suspects))
        counts = self._ranks.sum(_tally(off_lattice, len(totals)))
        return [t for t in suspects if counts[t] > OFF_LATTICE_SHARE * totals[t]]


def _refuse_ordered_holes(occupancy: Occupancy) -> None:
    """A compound such as UO2 or CaF2 fits a metal's lattice, with part of the sites empty."""
    ranks = occupancy.ranks
    if ranks.total(len(occupancy.empty)) <= ORDERED_HOLES * occupancy.atoms:
        return
    sites, lattice, lone = gather_sites(occupancy, ranks), occupancy.lattice, 0
    if len(holes := sites[sites["type"] == 0]):
        around = Shell.of(lattice).neighbours(holes["cell"], holes["basis"], len(holes), Grid.over(lattice))
        lone = int(np.count_nonzero((around < 0).all(axis=1)))
    if ranks.broadcast(lone) > ORDERED_HOLES * occupancy.atoms:
        raise _compound(f"its atoms leave a regular pattern of {lattice.structure.name.upper()} sites empty")


def _least(occupancy: Occupancy) -> float:
    """Å from its site, beyond which an atom is displaced."""
    return occupancy.threshold * occupancy.lattice.spacing


def count_types(sources: list[Atoms], highest: int, ranks: Ranks) -> np.ndarray:
    """Collective. Count the atoms of types 0 to ``highest``."""
    return ranks.sum(_tally([atoms.types for atoms in sources if atoms.types is not None], highest + 1))


def _tally(lists: list[np.ndarray], length: int) -> np.ndarray:
    counts = np.zeros(length, np.int64)
    for types in lists:
        for start in range(0, len(types), TYPES_AT_ONCE):
            counts += np.bincount(types[start : start + TYPES_AT_ONCE], minlength=length)
    return counts


def gas_of_mass(mass: float) -> str:
    """Empty for any other mass, and for one that may be calcium's."""
    if _is_argon_or_calcium(mass):
        return ""
    distances = {name: min(abs(mass - known), abs(mass - round(known))) for name, known in GAS_MASSES.items()}
    return next((name for name, distance in distances.items() if distance < MASS_TOLERANCE), "")


def _is_argon_or_calcium(mass: float) -> bool:
    return ARGON_OR_CALCIUM[0] < mass <= ARGON_OR_CALCIUM[1]


def _compound(sign: str) -> NoCrystalError:
    return NoCrystalError(
        f"The box holds a compound, not a BCC, FCC or HCP metal: {sign}. "
        "To count the defects and the dose of one sublattice alone, give its types as lattice_types."
    )


def _called(number: int, name: str) -> str:
    return f"type {number}" + f" ({name})" * bool(name)


def _mass(masses: tuple[float, ...], number: int) -> float:
    return masses[number - 1] if number <= len(masses) else math.nan


def _gas_name(atoms: Atoms, number: int) -> str | None:
    """Empty for a metal, and None if the source does not tell."""
    name, mass = atoms.type_names[number - 1] if number <= len(atoms.type_names) else "", _mass(atoms.masses, number)
    if noble := re.match("(?i)(He|Ne|Ar|Kr|Xe)(?![a-z])", name):  # labels such as HE and He3
        name = noble[1].capitalize()
    if name in ("B", "C", "D") and "A" in atoms.type_names:  # the letters of an alloy's types
        name = ""
    may_be_gas = not mass >= LIGHTEST_METAL or gas_of_mass(mass) or _is_argon_or_calcium(mass)
    if name in GAS_MASSES and may_be_gas:
        return name
    if re.fullmatch("[A-Z][a-z]?", name) and name not in EITHER_WAY:
        return ""
    return gas_of_mass(mass) or (None if may_be_gas or name in EITHER_WAY else "")


def _off_lattice(sites: np.ndarray, lattice: Lattice, least: float, suspects: list[int]) -> np.ndarray:
    """The types of the atoms that lie closer to others than metal can, and yet push no metal atom off its site."""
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
    return sites["type"][unnoticed & crowded]
