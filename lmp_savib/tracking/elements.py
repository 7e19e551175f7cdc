"""The constants that the dose models need for each element, and how an element is known by its mass."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from .thresholds import ATOMIC_NUMBER_TIE_BREAK, MAIN_ELEMENT_SHARE, METAL_MASS_TOLERANCE


class ArcConstants(NamedTuple):
    """These are the constants of the arc-dpa model for one element."""

    displacement_energy: float  # eV
    b: float  # the exponent of the efficiency
    c: float  # the efficiency's limit at high energies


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
    """Return the symbol of the metal with this atomic weight in u, or None if no metal has it."""
    if not 0 < mass < math.inf:
        return None
    symbol = min(NUMBER_AND_MASS, key=lambda name: abs(NUMBER_AND_MASS[name][1] - mass))
    return symbol if abs(NUMBER_AND_MASS[symbol][1] - mass) < METAL_MASS_TOLERANCE else None


def main_element(masses: Sequence[float], counts: Sequence[float]) -> str | None:
    """Return the metal that a clear majority of the atoms are of, from each atom type's mass and count.

    An alloy without such a majority gives None, whichever element chance favours.
    """
    totals: Counter[str | None] = Counter()
    for mass, count in zip(masses, counts, strict=True):
        totals[element_of_mass(mass)] += int(count)
    return next((element for element, count in totals.items() if count > MAIN_ELEMENT_SHARE * sum(counts)), None)


def mean_element(masses: Sequence[float], counts: Sequence[float]) -> str | None:
    """Return the metal nearest to an alloy's mean atomic number, which is what slows an ion down.

    ``masses`` and ``counts`` have an entry for each atom type. The result is None if no type is a known metal.
    """
    elements = map(element_of_mass, masses)
    known = [(NUMBER_AND_MASS[name][0], count) for name, count in zip(elements, counts, strict=True) if name and count]
    if not known:
        return None
    mean = sum(charge * count for charge, count in known) / sum(count for _, count in known)
    return min(NUMBER_AND_MASS, key=lambda name: abs(NUMBER_AND_MASS[name][0] - mean - ATOMIC_NUMBER_TIE_BREAK))
