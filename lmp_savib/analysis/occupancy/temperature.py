"""Measures a crystal's temperature from its median atom, which the few fast atoms of a cascade hardly change."""

import numpy as np

from lmp_savib.analysis.lattice.samples import scattered_rows
from lmp_savib.core.ranks import Ranks

from .occupants import Occupancy
from .speeds import kelvin_factors, kelvin_of
from .thresholds import TEMPERATURE_SAMPLE_SITES

MAXWELL_MEDIAN = 0.7887  # the median of Maxwell's distribution of kinetic energies, over its mean


def box_temperature(occupancy: Occupancy, ranks: Ranks) -> float:
    """Return the temperature in K that the median atom gives, or NaN if the atoms have no velocities. Collective.

    Sites are sampled and not atoms, so the result is the same on any number of ranks. Shared sites are left out.
    """
    grid, atoms, irregular = occupancy.grid, occupancy.source, occupancy.irregular
    kelvin = np.zeros(0)
    if len(kelvin_factors(atoms)):
        numbers = scattered_rows(grid.site_count, min(grid.site_count, TEMPERATURE_SAMPLE_SITES))
        slots = occupancy.subgrid.slots(*grid.numbered_sites(numbers))
        entries = occupancy.occupants[slots[slots >= 0]]
        sampled = irregular.take(~entries[entries < 0])
        kelvin = np.append(kelvin_of(atoms, entries[entries > 0] - 1), sampled["kelvin"][~sampled["shared"]])
    kelvin = ranks.gather(kelvin.astype(np.float32))
    return ranks.broadcast(float(np.median(kelvin)) / MAXWELL_MEDIAN if kelvin.any() else np.nan)
