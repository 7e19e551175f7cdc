"""This module says which loops a reflection shows, by the g·b criterion, and in what area the beam sees them."""

import warnings

import numpy as np

from lmp_savib.core.rows import ratio
from lmp_savib.core.structures import STRUCTURES
from lmp_savib.errors import OptionError, SavibWarning
from lmp_savib.frame import Frame
from lmp_savib.options import Options

from .by_frame import ByFrame
from .diffraction import beam_across, foil_axes, g_vectors, is_across, miller_indices
from .thresholds import LEAST_G_DOT_B


def check_reflection(frame: Frame, options: Options) -> None:
    """Raise an error if the option ``tem_g`` is forbidden in a frame's crystal, or does not lie across ``tem_beam``.

    The beam is not checked in a polycrystal, where each grain needs its own tilt.
    """
    if options.tem_g and frame.status != "failed":
        structure = STRUCTURES[frame.structure]
        g = g_vectors(miller_indices(options.tem_g, structure), structure, frame.lattice_vectors)
        beam_across(g, options.tem_g, options.tem_beam if len(frame.grains) < 2 else None)


def in_contrast(loops: ByFrame, structures: np.ndarray, vectors: np.ndarray, g: tuple[int, ...]) -> np.ndarray:
    """Return (N,) whether each loop shows, from the ``structures`` and primitive ``vectors`` (N, 3, 3) of its grain."""
    return np.abs((_g_in_each_lattice(g, structures, vectors) * loops["burgers"]).sum(axis=1)) > LEAST_G_DOT_B


def areas_seen(frames: np.ndarray, volumes: np.ndarray, options: Options) -> np.ndarray:
    """Return (frames,) the crystal's area across the beam in Å², or NaN where ``tem_g`` does not suit the frame.

    ``volumes`` are the crystal's, in Å³.
    """
    beams, is_suited = _beams(frames, options)
    if not is_suited.all():
        message = "In some frames tem_g is forbidden or not across tem_beam, so their TEM counts are NaN."
        warnings.warn(message, SavibWarning, stacklevel=1)
    cells = frames["cell"]
    rows = np.arange(len(frames))
    axes = foil_axes(cells, frames["periodic"], beams)
    faces = np.abs((np.cross(cells[rows, axes - 2], cells[rows, axes - 1]) * beams).sum(axis=1))
    # If the foil's thickness is periodic, any vacuum lies beside the crystal and takes up part of the face.
    filled = np.where(frames["periodic"][rows, axes], ratio(volumes, np.abs(np.linalg.det(cells))), 1)
    return np.where(is_suited, faces * filled, np.nan)


def _beams(frames: np.ndarray, options: Options) -> tuple[np.ndarray, np.ndarray]:
    """Return (frames, 3) the beam's unit vector, and (frames,) whether ``tem_g`` is allowed and lies across it."""
    beams = np.tile(np.array(options.tem_beam or (0, 0, 1), float), (len(frames), 1))
    beams /= np.linalg.norm(beams, axis=1)[:, None]
    if not (options.tem_g and len(frames)):
        return beams, np.ones(len(frames), bool)
    g = _g_in_each_lattice(options.tem_g, frames["structure"], frames["lattice_vectors"])
    is_allowed = np.isfinite(g).all(axis=1)
    is_single = frames["grains_count"] < 2  # the grains of a polycrystal are taken to be tilted in turn
    if options.tem_beam:
        return beams, is_allowed & (is_across(g, beams[0]) | ~is_single)
    for row in np.flatnonzero(is_allowed & is_single):
        beams[row] = beam_across(g[row], options.tem_g, None)
    return beams, is_allowed


def _g_in_each_lattice(g: tuple[int, ...], structures: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Return (N, 3) the reflection ``g`` of N lattices in box axes and 1/Å, or NaN where it is forbidden."""
    found = np.full((len(structures), 3), np.nan)
    for name in STRUCTURES.keys() & set(np.unique(structures).tolist()):
        try:
            indices = miller_indices(g, STRUCTURES[name])
        except OptionError:
            continue
        found[structures == name] = g_vectors(indices, STRUCTURES[name], vectors[structures == name])
    return found
