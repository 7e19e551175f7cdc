"""Which metal a box is made of, judged from the names or masses of its atom types."""

import math
import warnings

from lmp_savib.analysis.gas.detect import GAS_MASSES, count_types, gas_of_mass
from lmp_savib.core.box import Atoms
from lmp_savib.core.ranks import Ranks
from lmp_savib.errors import SavibWarning
from lmp_savib.options import Options

from .elements import NUMBER_AND_MASS, main_element, mean_element


def element_of(atoms: Atoms, options: Options, ranks: Ranks) -> str | None:
    """Return the symbol of the metal that most of the lattice atoms are of, or None. Collective.

    An alloy has none, unless Lindhard's damage energy needs one and the threshold energy is given. It is then taken as
    the metal of its mean atomic number, with a warning.
    """
    masses = _type_masses(atoms, ranks)
    counts = [1] if atoms.types is None else count_types([atoms], len(masses), ranks)[1:].tolist()
    counts += [0] * (len(masses) - len(counts))
    for atom_type, mass in enumerate(masses, 1):
        is_on_lattice = atom_type in options.lattice_types if options.lattice_types else not gas_of_mass(mass)
        if not is_on_lattice:
            counts[atom_type - 1] = 0
    element = main_element(masses, counts)
    if element is None and options.damage_energy == "lindhard" and options.displacement_energy is not None:
        element = mean_element(masses, counts)
        if element and ranks.is_root:
            message = f"The alloy is taken as {element}, of its mean atomic number; element overrides that."
            warnings.warn(message, SavibWarning, stacklevel=1)
    return element


def _type_masses(atoms: Atoms, ranks: Ranks) -> list[float]:
    """Return the mass in u of each atom type from 1 on, or NaN where it is not known. Collective.

    A metal's name outweighs the given mass, which may be rounded or an isotope's.
    """
    highest = max(ranks.all_gather(1 if atoms.types is None else int(atoms.types.max(initial=1))))
    masses = list(atoms.masses) + [math.nan] * (max(highest, len(atoms.type_names)) - len(atoms.masses))
    for place, name in enumerate(atoms.type_names):
        if name in NUMBER_AND_MASS:
            masses[place] = NUMBER_AND_MASS[name][1]
        elif name in GAS_MASSES and math.isnan(masses[place]):
            masses[place] = GAS_MASSES[name]
    return masses
