"""Which loops a reflection shows, by g·b, and the area in which a beam sees them."""

import warnings

import numpy as np

from lmp_savib.core.rows import ratio
from lmp_savib.core.structures import STRUCTURES
from lmp_savib.errors import OptionError, SavibWarning
from lmp_savib.frame import Frame
from lmp_savib.options import Options

from .by_frame import ByFrame
from .diffraction import beam_across, foil_axes, g_vectors, is_across, miller_indices

LEAST_CONTRAST = 0.42  # |g·b|; a partial with 1/3 is taken to be invisible, and one with 1/2 is seen


def check_reflection(frame: Frame, options: Options) -> None:
    """Raise an error if ``tem_g`` does not suit a frame's crystal. Each grain of a polycrystal needs its own tilt."""
    if options.tem_g and frame.status != "failed":
        structure = STRUCTURES[frame.structure]
        g = g_vectors(miller_indices(options.tem_g, structure), structure, frame.lattice_vectors)
        beam_across(g, options.tem_g, options.tem_beam if len(frame.grains) < 2 else None)


def in_contrast(loops: ByFrame, structures: np.ndarray, vectors: np.ndarray, g: tuple[int, ...]) -> np.ndarray:
    """Return for each loop whether it shows, from the structure and primitive ``vectors`` of the grain about it."""
    return np.abs((_each_g(g, structures, vectors) * loops["burgers"]).sum(axis=1)) > LEAST_CONTRAST


def areas_seen(frames: np.ndarray, volumes: np.ndarray, options: Options) -> np.ndarray:
    """Return in Å² the area of each frame's crystal across the beam; NaN where ``tem_g`` does not suit the frame."""
    beams = np.tile(np.array(options.tem_beam or (0, 0, 1), float), (len(frames), 1))
    beams /= np.linalg.norm(beams, axis=1)[:, None]
    is_fit = np.ones(len(frames), bool)
    if options.tem_g and len(frames):
        g, is_single = (
            _each_g(options.tem_g, frames["structure"], frames["lattice_vectors"]),
            frames["grains_count"] < 2,
        )
        is_fit = np.isfinite(g).all(axis=1)
        if options.tem_beam:
            is_fit &= is_across(g, beams[0]) | ~is_single
        else:
            for row in np.flatnonzero(is_fit & is_single):
                beams[row] = beam_across(g[row], options.tem_g, None)
    if not is_fit.all():
        message = "In some frames tem_g is forbidden or not across tem_beam, so their TEM counts are NaN."
        warnings.warn(message, SavibWarning, stacklevel=1)
    cells, rows = frames["cell"], np.arange(len(frames))
    axes = foil_axes(cells, frames["periodic"], beams)
    faces = np.abs((np.cross(cells[rows, axes - 2], cells[rows, axes - 1]) * beams).sum(axis=1))
    filled = np.where(frames["periodic"][rows, axes], ratio(volumes, np.abs(np.linalg.det(cells))), 1)
    return np.where(is_fit, faces * filled, np.nan)


def _each_g(g: tuple[int, ...], structures: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Return (N, 3) in box axes; NaN for a structure that lacks the reflection."""
    found = np.full((len(structures), 3), np.nan)
    for name in STRUCTURES.keys() & set(np.unique(structures).tolist()):
        try:
            indices = miller_indices(g, STRUCTURES[name])
        except OptionError:
            continue
        found[structures == name] = g_vectors(indices, STRUCTURES[name], vectors[structures == name])
    return found
