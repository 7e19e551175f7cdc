"""This module holds published measurements on self-ion irradiated tungsten at room temperature."""

import numpy as np

MEASURED_ELEMENT = "W"

# Transient grating spectroscopy (TGS), Reza et al. 2020.
TGS_DOSE = np.array([0.001, 0.01, 0.032, 0.1, 0.32, 1.0])  # dpa
TGS_DIFFUSIVITY = np.array([5.965, 4.106, 3.534, 3.160, 3.038, 3.104]) * 1e-5  # m²/s
TGS_CONCENTRATION = np.array([0.260, 1.273, 1.798, 2.246, 2.415, 2.322]) * 1e-3  # Frenkel pairs an atom
PRISTINE_DIFFUSIVITY = 6.8042e-5  # m²/s
DEFECT_SCATTERING = 510.04  # the rise in thermal resistivity over the pristine one, for one Frenkel pair an atom

# Transmission electron microscopy, Yi et al. 2016, in the round figures that the Savi-Bhransha paper quotes.
TEM_DOSE = np.array([0.01, 0.2])  # dpa
TEM_AREAL_DENSITY = np.array([1e15, 4e15])  # 1/m²
TEM_SHARE_111 = np.array([np.nan, 0.75])  # of the loops, that have b = 1/2<111>

# The doses over which positron annihilation (PAS) sees the defect density saturate, Hollingsworth et al.
PAS_SATURATION = (0.085, 0.425)  # dpa

TGS_SOURCE = "TGS, Reza et al. 2020"
TEM_SOURCE = "TEM, Yi et al. 2016"
PAS_SOURCE = "PAS, Hollingsworth et al."

# The rows follow the paper's table. Each has a label, a series, a dose in dpa, the factor to the label's unit, the
# measurement as the paper quotes it, and its source.
COMPARISON = (
    ("Open vacancies (10⁻³)", "open_vacancy_concentration", 0.2, 1e3, "saturates at 0.085 to 0.425 dpa", PAS_SOURCE),
    ("Defects for TGS (10⁻³)", "tgs_concentration", 0.1, 1e3, "2.25", TGS_SOURCE),
    ("The paper's total, with the bulk of loops (10⁻³)", "defect_concentration", 0.1, 1e3, "2.25", TGS_SOURCE),
    ("Visible loops (10¹⁵ m⁻²)", "tem_areal_density", 0.01, 1e-15, "about 1", TEM_SOURCE),
    ("Visible loops (10¹⁵ m⁻²)", "tem_areal_density", 0.2, 1e-15, "about 4", TEM_SOURCE),
    ("Mean diameter (nm)", "diameter_mean", 0.05, 0.1, "7.3 ± 2.5 at 0.04 dpa", "Wieluńska et al. 2022"),
    ("1/2<111> loops (%)", "burgers_fraction[1/2<111>]", 0.2, 100, "about 75", TEM_SOURCE),
)


def tungsten_diffusivity(concentration: np.ndarray) -> np.ndarray:
    """Return the thermal diffusivity in m²/s at room temperature, from Frenkel pairs an atom (Reza et al. 2020)."""
    return PRISTINE_DIFFUSIVITY / (1 + DEFECT_SCATTERING * concentration)
