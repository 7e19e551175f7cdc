"""Published measurements on self-ion irradiated tungsten at room temperature."""

import numpy as np

MEASURED_ELEMENT = "W"

# Transient grating spectroscopy (TGS), Reza et al. 2020.
TGS_DOSE = np.array([0.001, 0.01, 0.032, 0.1, 0.32, 1.0])  # dpa
TGS_DIFFUSIVITY = np.array([5.965, 4.106, 3.534, 3.160, 3.038, 3.104]) * 1e-5  # m²/s
TGS_CONCENTRATION = np.array([0.260, 1.273, 1.798, 2.246, 2.415, 2.322]) * 1e-3  # Frenkel pairs an atom
PRISTINE_DIFFUSIVITY = 6.8042e-5  # m²/s
DEFECT_SCATTERING = 510.04

# Transmission electron microscopy, Yi et al. 2016, in the round figures that the Savi-Bhransha paper quotes.
TEM_DOSE = np.array([0.01, 0.2])  # dpa
TEM_AREAL_DENSITY = np.array([1e15, 4e15])  # 1/m²
TEM_SHARE_111 = np.array([np.nan, 0.75])

# The doses over which positron annihilation (PAS) sees the defect density saturate, Hollingsworth et al.
PAS_SATURATION = (0.085, 0.425)  # dpa

# After the paper's table: words, observable, dose, scale, and the measurement as the paper quotes it
_TGS, _TEM, _PAS = "TGS, Reza et al. 2020", "TEM, Yi et al. 2016", "PAS, Hollingsworth et al."
COMPARISON = (
    ("Open vacancies (10⁻³)", "open_vacancy_concentration", 0.2, 1e3, "saturates at 0.085 to 0.425 dpa", _PAS),
    ("Defects for TGS (10⁻³)", "tgs_concentration", 0.1, 1e3, "2.25", _TGS),
    ("The paper's total, with the bulk of loops (10⁻³)", "defect_concentration", 0.1, 1e3, "2.25", _TGS),
    ("Visible loops (10¹⁵ m⁻²)", "tem_areal_density", 0.01, 1e-15, "about 1", _TEM),
    ("Visible loops (10¹⁵ m⁻²)", "tem_areal_density", 0.2, 1e-15, "about 4", _TEM),
    ("Mean diameter (nm)", "diameter_mean", 0.05, 0.1, "7.3 ± 2.5 at 0.04 dpa", "Wieluńska et al. 2022"),
    ("1/2<111> loops (%)", "burgers_fraction[1/2<111>]", 0.2, 100, "about 75", _TEM),
)


def tungsten_diffusivity(concentration: np.ndarray) -> np.ndarray:
    """Thermal diffusivity in m²/s at room temperature, from Frenkel pairs an atom (Reza et al. 2020)."""
    return PRISTINE_DIFFUSIVITY / (1 + DEFECT_SCATTERING * concentration)
