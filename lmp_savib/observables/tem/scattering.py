"""This module gives the electrons' wavelength, and how strongly a reflection scatters them."""

from collections.abc import Mapping

import numpy as np

from lmp_savib.errors import OptionError

REST_ENERGY = 510.99895  # keV, of an electron
COMPTON_WAVELENGTH = 0.0242631024  # Å


def wavelength(kilovolts: float) -> float:
    """Return the relativistic wavelength in Å of electrons that this voltage has accelerated."""
    return COMPTON_WAVELENGTH / np.sqrt((1 + kilovolts / REST_ENERGY) ** 2 - 1)


def extinction_distance(
    atoms: Mapping[str, int], g: float, site_volume: float, strength: float, kilovolts: float
) -> float:
    """Return the extinction distance in Å of a crystal at rest, which has so many ``atoms`` of each element.

    ``g`` is the reflection's length in 1/Å, and ``strength`` its structure factor for each atom, from 0 to 1.
    ``site_volume`` is in Å³.
    """
    factor = np.average([scattering_factor(element, g) for element in atoms], weights=list(atoms.values()))
    return float(np.pi * site_volume / (wavelength(kilovolts) * (1 + kilovolts / REST_ENERGY) * factor * strength))


def scattering_factor(element: str, g: float) -> float:
    """Return an element's electron scattering factor in Å, for a reflection of the length ``g`` in 1/Å.

    It comes from table 4.3.2.2 of the International Tables for Crystallography, volume C.
    """
    import gemmi

    known = gemmi.Element(element)
    if known.name != element or not known.atomic_number or not known.c4322:
        raise OptionError(f"There is no scattering factor for the element {element!r}. Give a symbol such as 'W'.")
    return known.c4322.calculate_sf((g / 2) ** 2)
