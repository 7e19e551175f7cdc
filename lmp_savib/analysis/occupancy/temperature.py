"""How warm a crystal is, apart from its cascades."""

import numpy as np

from lmp_savib.analysis.lattice.samples import scattered_rows
from lmp_savib.core.ranks import Ranks

from .speeds import kelvin_factors, kelvin_of
from .wigner_seitz import Occupancy

MAXWELL_MEDIAN = 0.7887  # of the kinetic energy, over its mean
SAMPLE_SITES = 4096


def box_temperature(occupancy: Occupancy, ranks: Ranks) -> float:
    """Collective. Return the kelvin that the median atom gives, or NaN if the atoms have no velocities.

    The sample is one of sites, so it is the same on any ranks.
    """
    grid, atoms, irregular = occupancy.grid, occupancy.source, occupancy.irregular
    kelvin = np.zeros(0)
    if len(kelvin_factors(atoms)):
        numbers = scattered_rows(grid.site_count, min(grid.site_count, SAMPLE_SITES))
        slots = occupancy.subgrid.slots(*grid.numbered_sites(numbers))
        entries = occupancy.occupants[slots[slots >= 0]]
        alone = irregular.take(~entries[entries < 0])
        kelvin = np.append(kelvin_of(atoms, entries[entries > 0] - 1), alone["kelvin"][~alone["shared"]])
    kelvin = ranks.gather(kelvin.astype(np.float32))
    return ranks.broadcast(float(np.median(kelvin)) / MAXWELL_MEDIAN if kelvin.any() else np.nan)
