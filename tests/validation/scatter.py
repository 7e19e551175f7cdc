"""How much each number to publish scatters between thermal frames of one damaged box."""

import numpy as np

import lmp_savib
from tests.support import md
from tests.validation import cases, frames

SEED = 90211
BOXES = {"W": 22, "FeNiCr": 17, "Zr": (22, 13, 14)}  # about 20,000 atoms
SHARE = 0.004  # of the atoms, that a round displaces
DOSES = (0.024, 0.1)
NUMBERS = {
    "`open_vacancies`": lambda frame: frame.open_vacancies,
    "`lone_interstitials`": lambda frame: frame.lone_interstitials,
    "`tgs_defects`": lambda frame: frame.tgs_defects,
    "`dislocation_length`, Å": lambda frame: frame.dislocation_length,
    "`network_length`, Å": lambda frame: frame.network_length,
    "Loops": lambda frame: len(frame.loops),
    "Defects in loops": lambda frame: frame.loops["size"].sum(),
    "The largest loop's `size`": lambda frame: frame.loops["size"][:1].sum(),
    "Its `diameter`, Å": lambda frame: frame.loops["diameter"][:1].sum(),
}


def thermal_frames(element):
    """For each dose 40 frames at 300 K, 0.1 ps apart, after 2 ps of rest."""

    def protocol(simulation):
        for rounds in np.diff(np.rint(np.array([0, *DOSES]) / SHARE).astype(int)):
            list(cases.accumulate_pairs(simulation, rounds, SEED + rounds, SHARE, 100, minimise=True))
            simulation.do("run 500 post no")
            yield list(simulation.frames(40, 25))

    return frames.simulated(f"scatter_{element}", element, lambda: md.crystal(element, BOXES[element]), protocol)


def table():
    """The scatter is the standard deviation about the slow trend, from the changes between successive frames."""
    elements = [element for element in BOXES if md.METALS[element].potential]
    runs = [[lmp_savib.analyze(*each) for each in series] for name in elements for series in thermal_frames(name)]
    yield "| | " + " | ".join(f"{element}, {dose} dpa" for element in elements for dose in DOSES) + " |"
    yield "|---" * (len(runs) + 1) + "|"
    for name, number in NUMBERS.items():
        values = [np.array([number(frame) for frame in run], float) for run in runs]
        cells = [f"{each.mean():,.0f} ± {np.sqrt(np.square(np.diff(each)).mean() / 2):.1f}" for each in values]
        yield f"| {name} | {' | '.join(cells)} |"
