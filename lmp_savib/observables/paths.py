"""This module follows a loop through the crystal, and estimates its diffusion coefficient along the Burgers vector."""

from typing import NamedTuple

import numpy as np

from lmp_savib.core.lattice import cell_block, unit
from lmp_savib.frame.parts import box_of
from lmp_savib.tracking.thresholds import GLIDE_COST, SAME_BURGERS_COSINE

from .thresholds import FEWEST_DIFFUSION_STEPS, LEAST_CONSECUTIVE_STEPS, LONGEST_DIFFUSION_STEP, STEP_COUNT_ROUNDING
from .units import SQUARE_METRES_A_SECOND


class Diffusion(NamedTuple):
    """This is a loop's diffusion coefficient along its Burgers vector, which is NaN if it cannot be estimated."""

    coefficient: float = np.nan  # m²/s
    error: float = np.nan  # its standard error, m²/s
    note: str = ""  # why there is no coefficient, or what to beware of


def path_of(loops: np.ndarray, frames: np.ndarray) -> np.ndarray:
    """Return (N, 3) in Å one loop's centres, unwrapped, and without the box's strain or the crystal's drift.

    ``loops`` are the loop's N rows, and ``frames`` has the frame's row for each of them.
    """
    centres = loops["centre"]
    if not np.isfinite(frames["cell"]).all():
        return centres.copy()
    inverses = np.linalg.inv(frames["cell"])
    is_same_job = np.diff(frames["job"]) == 0
    drifts = np.diff(frames["drift"], axis=0) * is_same_job[:, None]
    steps = np.diff(centres, axis=0) - _moves_with_box(centres, frames, inverses) - drifts
    axes = unit(np.nan_to_num(loops["burgers"]))
    steps = _likeliest_images(steps, axes[:-1], frames[1:], inverses[1:])
    return np.cumsum(np.vstack([centres[:1], steps]), axis=0)


def _moves_with_box(centres: np.ndarray, frames: np.ndarray, inverses: np.ndarray) -> np.ndarray:
    """Return (N - 1, 3) how far each of the ``centres`` is carried as the box strains or flips into the next frame's.

    This does what ``Box.carry`` does, for all frames at once. ``inverses`` (N, 3, 3) are those of the frames' cells.
    """
    cells, periodic = frames["cell"][1:], frames["periodic"][1:]
    flips = np.where(periodic[..., None], np.rint(frames["cell"][:-1] @ inverses[1:]), np.eye(3))
    fractions = _each_times(centres - frames["origin"], inverses)[:-1]
    was_replicated = np.rint(abs(np.linalg.det(flips))) != 1
    strained = np.where(was_replicated[:, None, None], frames["cell"][:-1], flips @ cells)
    moves = _each_times(fractions, strained) + frames["origin"][1:] - centres[:-1]
    return _each_times(_each_times(moves, inverses[1:]) * periodic, cells)


def _likeliest_images(steps: np.ndarray, axes: np.ndarray, frames: np.ndarray, inverses: np.ndarray) -> np.ndarray:
    """Return for each of the ``steps`` (N, 3) the periodic image that a glide along its unit axis explains best."""
    nearest = -np.rint(_each_times(steps, inverses))
    images = steps[:, None] + ((nearest[:, None] + cell_block(1)) * frames["periodic"][:, None]) @ frames["cell"]
    along = np.einsum("nki,ni->nk", images, axes)
    across = np.linalg.norm(images - along[..., None] * axes[:, None], axis=2)
    costs = across + GLIDE_COST * np.abs(along)
    return images[np.arange(len(images)), costs.argmin(axis=1)]


def _each_times(vectors: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    """Multiply each of the ``vectors`` (N, 3) by its own one of the ``matrices`` (N, 3, 3)."""
    return np.einsum("ni,nij->nj", vectors, matrices)


def diffusion_of(path: np.ndarray, loops: np.ndarray, frames: np.ndarray) -> Diffusion:
    """Estimate the diffusion coefficient from a loop's steps between settled frames, along its last Burgers vector.

    ``path`` is what ``path_of`` gives for these ``loops`` and ``frames``.
    """
    if np.isnan(frames["time"]).all():
        return Diffusion(note="The frames have no times.")
    axes = unit(np.nan_to_num(loops["burgers"]))
    # Of frames at one time, the last stands for all.
    kept = np.flatnonzero(np.diff(frames["time"], append=np.inf) > 0)
    is_usable = ((frames["status"] == "ok") & (np.abs(axes @ axes[-1]) > SAME_BURGERS_COSINE))[kept]
    is_step = is_usable[1:] & is_usable[:-1]
    steps = np.diff(path[kept] @ axes[-1]) * is_step  # Å, and 0 where a step does not count
    times = np.diff(frames["time"][kept])[is_step]

    count = times.sum() ** 2 / (times @ times) if len(times) else 0.0  # long intervals outweigh short ones
    pairs = np.count_nonzero(is_step[1:] & is_step[:-1])
    if count < FEWEST_DIFFUSION_STEPS - STEP_COUNT_ROUNDING or pairs < LEAST_CONSECUTIVE_STEPS * len(times):
        return Diffusion(
            note=f"Too few frames: a coefficient needs {FEWEST_DIFFUSION_STEPS + 1} settled ones in a row."
        )
    mean_square = steps @ steps / len(times)
    box = box_of(*(frames[-1][name] for name in ("cell", "origin", "periodic")))
    if mean_square > (LONGEST_DIFFUSION_STEP * box.widths[list(box.periodic)].min(initial=np.inf)) ** 2:
        return Diffusion(note="The frames are too far apart: the loop may cross the box between two of them.")
    reversal = -steps[1:] @ steps[:-1] / pairs
    return _without_noise(mean_square, reversal, times.mean(), count)


def _without_noise(mean_square: float, reversal: float, interval: float, count: float) -> Diffusion:
    """Return the diffusion coefficient of ``count`` steps that take ``interval`` ps each.

    A centre is measured with some noise, which lengthens the steps and makes each partly undo the one before. The
    estimator of Vestergaard, Blainey and Flyvbjerg (Phys. Rev. E 89, 022726) cancels the one effect with the other.
    ``mean_square`` is that of the steps, and ``reversal`` is minus the mean product of consecutive ones, both in Å².
    """
    spread = max(mean_square / 2 - reversal, 0)
    noise = max(reversal, 0)
    variance = (6 * spread**2 + 4 * spread * noise + 2 * noise**2) / count + 4 * (spread + noise) ** 2 / count**2
    coefficient = spread / interval * SQUARE_METRES_A_SECOND
    error = variance**0.5 / interval * SQUARE_METRES_A_SECOND
    note = "" if coefficient > error else "The loop moves no more than its centre's noise can explain."
    return Diffusion(float(coefficient), float(error), note)
