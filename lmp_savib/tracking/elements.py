"""What the dose models need to know of an element."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

MAIN_SHARE = 0.575  # of the atoms; well clear of one half, and no composition that anyone would choose


class ArcConstants(NamedTuple):
    displacement_energy: float  # eV
    b: float
    c: float


# Nordlund et al., Nature Communications 9, 1084 (2018)
ARC = {
    "W": ArcConstants(70, -0.56, 0.12),
    "Fe": ArcConstants(40, -0.568, 0.286),
    "Ni": ArcConstants(39, -1.01, 0.23),
    "Cu": ArcConstants(33, -0.68, 0.16),
}

# Atomic number and standard atomic weight of the metals that form BCC, FCC or HCP crystals.
NUMBER_AND_MASS = {
    "Li": (3, 6.94), "Be": (4, 9.0122), "Na": (11, 22.990), "Mg": (12, 24.305), "Al": (13, 26.982),
    "K": (19, 39.098), "Ca": (20, 40.078), "Sc": (21, 44.956), "Ti": (22, 47.867), "V": (23, 50.942),
    "Cr": (24, 51.996), "Mn": (25, 54.938), "Fe": (26, 55.845), "Co": (27, 58.933), "Ni": (28, 58.693),
    "Cu": (29, 63.546), "Zn": (30, 65.38), "Sr": (38, 87.62), "Y": (39, 88.906), "Zr": (40, 91.224),
    "Nb": (41, 92.906), "Mo": (42, 95.95), "Ru": (44, 101.07), "Rh": (45, 102.91), "Pd": (46, 106.42),
    "Ag": (47, 107.87), "Cd": (48, 112.41), "Ba": (56, 137.33), "Ce": (58, 140.12), "Gd": (64, 157.25),
    "Er": (68, 167.26), "Hf": (72, 178.49), "Ta": (73, 180.95), "W": (74, 183.84), "Re": (75, 186.21),
    "Os": (76, 190.23), "Ir": (77, 192.22), "Pt": (78, 195.08), "Au": (79, 196.97), "Pb": (82, 207.2),
    "Th": (90, 232.04), "U": (92, 238.03), "Pu": (94, 244.0),
}  # fmt: skip


def element_of_mass(mass: float) -> str | None:
    """The metal with this atomic weight. The tolerance is under half the gap between nickel and cobalt."""
    if not 0 < mass < math.inf:
        return None
    symbol = min(NUMBER_AND_MASS, key=lambda name: abs(NUMBER_AND_MASS[name][1] - mass))
    return symbol if abs(NUMBER_AND_MASS[symbol][1] - mass) < 0.11 else None


def main_element(masses: Sequence[float], counts: Sequence[float]) -> str | None:
    """The metal that a clear majority of the atoms are of. An alloy has none, whichever element chance favours."""
    totals: Counter[str | None] = Counter()
    for mass, count in zip(masses, counts, strict=True):
        totals[element_of_mass(mass)] += int(count)
    return next((element for element, count in totals.items() if count > MAIN_SHARE * sum(counts)), None)


def mean_element(masses: Sequence[float], counts: Sequence[float]) -> str | None:
    """The metal nearest to an alloy's mean atomic number, which is what slows an ion down."""
    known = [(NUMBER_AND_MASS[e][0], n) for m, n in zip(masses, counts, strict=True) if (e := element_of_mass(m)) and n]
    if not known:
        return None
    mean = sum(charge * count for charge, count in known) / sum(count for _, count in known)
    return min(NUMBER_AND_MASS, key=lambda name: abs(NUMBER_AND_MASS[name][0] - mean - 0.25))  # no tie at one half
