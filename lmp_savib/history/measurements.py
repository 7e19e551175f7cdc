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


def tungsten_diffusivity(concentration: np.ndarray) -> np.ndarray:
    """Thermal diffusivity in m²/s at room temperature, from Frenkel pairs an atom (Reza et al. 2020)."""
    return PRISTINE_DIFFUSIVITY / (1 + DEFECT_SCATTERING * concentration)
