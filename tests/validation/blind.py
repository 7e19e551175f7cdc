"""Potentials and seeds that were first run after the thresholds were frozen."""

from tests.support import md
from tests.validation import cases, frames
from tests.validation.cases import A1, A2, HCP_BOX, Built

SEED = 90210
BUILT = (
    Built("V", 17, 300, "1/2<111>", (0.5, -0.5, -0.5), 6.0, seed=SEED),
    Built("V", 19, 900, "1/2<111>", (-0.5, 0.5, 0.5), 12.0, normal=(0, 1, 1), seed=SEED),
    Built("V", 19, 600, "<100>", (1, 0, 0), 11.0, seed=SEED),
    Built("V", 22, 600, "1/2<111>", (0.5, 0.5, 0.5), 16.0, vacancy=True, seed=SEED),
    Built("Ag", 14, 600, "1/3<111>", (1, 1, -1), 11.0, seed=SEED),
    Built("Ag", 15, 300, "1/2<110>", (0, 0.5, 0.5), 11.0, seed=SEED),
    Built("Ag", 12, 500, "sft", (1, 1, 1), 18.0, vacancy=True, seed=SEED),
    Built("Co", HCP_BOX, 600, "1/3<11-20>", A2, 8.0, seed=SEED),
    Built("Co", HCP_BOX, 300, "1/3<11-20>", A1, 13.0, vacancy=True, seed=SEED),
    Built("Co", HCP_BOX, 300, "1/2<0001>", (0, 0, 1), 10.0, seed=SEED),
)
BOXES = {"V": 20, "Ag": 15, "Co": (20, 12, 12)}


def damaged(element):
    """Every fourth round of Frenkel-pair accumulation, to 0.12 dpa."""
    return frames.simulated(
        f"blind_{element}",
        element,
        lambda: md.crystal(element, BOXES[element]),
        lambda simulation: cases.accumulate_pairs(simulation, 40, SEED, 0.003, 100, minimise=True),
    )[3::4]
