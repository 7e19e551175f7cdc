"""A loop's path through the crystal, and its diffusion coefficient along the Burgers vector."""

from typing import NamedTuple

import numpy as np

from lmp_savib.core.lattice import cell_block, unit
from lmp_savib.frame.parts import box_of
from lmp_savib.tracking.matching import GLIDE_COST, PARALLEL

FEWEST_STEPS = 10  # between settled frames; the error is then about as large as the coefficient
LONGEST_STEP = 0.25  # of the box's least width, rms, beyond which a loop may pass through it unseen
SQUARE_METRES_A_SECOND = 1e-8  # in 1 Å²/ps


class Diffusion(NamedTuple):
    """In m²/s. The note says why there is no coefficient, or what to beware of."""

    coefficient: float = np.nan
    error: float = np.nan
    note: str = ""


def path_of(loops: np.ndarray, frames: np.ndarray) -> np.ndarray:
    """Return (N, 3) in Å one loop's centres, unwrapped, and without the box's strain or the crystal's drift.

    ``frames`` has a row for each of its ``loops`` rows. Of the periodic images, a step goes to the one that a glide
    explains best.
    """
    steps, axes = np.zeros((len(loops), 3)), unit(np.nan_to_num(loops["burgers"]))
    steps[0] = loops["centre"][0]
    if not np.isfinite(frames["cell"]).all():
        return loops["centre"].copy()
    cells, inverses, periodic = frames["cell"][1:], np.linalg.inv(frames["cell"]), frames["periodic"][1:]
    # As Box.carry does it, for all frames at once.
    flips = np.where(periodic[..., None], np.rint(frames["cell"][:-1] @ inverses[1:]), np.eye(3))
    fractions = np.einsum("ni,nij->nj", loops["centre"] - frames["origin"], inverses)[:-1]
    moves = np.einsum("ni,nij->nj", fractions, flips @ cells) + frames["origin"][1:] - loops["centre"][:-1]
    moves = np.einsum("ni,nij->nj", np.einsum("ni,nij->nj", moves, inverses[1:]) * periodic, cells)
    ways = (
        np.diff(loops["centre"], axis=0)
        - moves
        - np.diff(frames["drift"], axis=0) * (np.diff(frames["job"]) == 0)[:, None]
    )
    nearest = -np.rint(np.einsum("ni,nij->nj", ways, inverses[1:]))
    tried = ways[:, None] + ((nearest[:, None] + cell_block(1)) * periodic[:, None]) @ cells
    along = np.einsum("nki,ni->nk", tried, axes[:-1])
    costs = np.linalg.norm(tried - along[..., None] * axes[:-1, None], axis=2) + GLIDE_COST * np.abs(along)
    steps[1:] = tried[np.arange(len(tried)), costs.argmin(axis=1)]
    return np.cumsum(steps, axis=0)


def diffusion_of(path: np.ndarray, loops: np.ndarray, frames: np.ndarray) -> Diffusion:
    """Estimate the coefficient from the steps between settled frames, along the loop's last Burgers vector.

    A centre is measured with some noise, which lengthens steps and makes each the reverse of the one before. The
    estimator of Vestergaard, Blainey and Flyvbjerg (Phys. Rev. E 89, 022726) cancels the one with the other.
    """
    axes = unit(np.nan_to_num(loops["burgers"]))
    if np.isnan(frames["time"]).all():
        return Diffusion(note="The frames have no times.")
    # Of frames at one time, the last stands for all.
    kept = np.flatnonzero(np.diff(frames["time"], append=np.inf) > 0)
    is_usable = ((frames["status"] == "ok") & (np.abs(axes @ axes[-1]) > PARALLEL))[kept]
    is_step = is_usable[1:] & is_usable[:-1]
    steps, times = np.diff(path[kept] @ axes[-1]) * is_step, np.diff(frames["time"][kept])[is_step]
    count = times.sum() ** 2 / (times @ times) if len(times) else 0.0  # long intervals outweigh short ones
    pairs = np.count_nonzero(is_step[1:] & is_step[:-1])
    if count < FEWEST_STEPS - 1e-6 or 2 * pairs < len(times):
        return Diffusion(note=f"Too few frames: a coefficient needs {FEWEST_STEPS + 1} settled ones in a row.")
    square, reversal, interval = steps @ steps / len(times), -steps[1:] @ steps[:-1] / pairs, times.mean()
    box = box_of(*(frames[-1][name] for name in ("cell", "origin", "periodic")))
    if square > (LONGEST_STEP * box.widths[list(box.periodic)].min(initial=np.inf)) ** 2:
        return Diffusion(note="The frames are too far apart: the loop may cross the box between two of them.")
    spread, noise = max(square / 2 - reversal, 0), max(reversal, 0)
    variance = (6 * spread**2 + 4 * spread * noise + 2 * noise**2) / count + 4 * (spread + noise) ** 2 / count**2
    coefficient, error = (each / interval * SQUARE_METRES_A_SECOND for each in (spread, variance**0.5))
    note = "" if coefficient > error else "The loop moves no more than its centre's noise can explain."
    return Diffusion(float(coefficient), float(error), note)
