"""The history of one loop, put together from the tables of its trial."""

from dataclasses import dataclass, field

import numpy as np

from .rows import side_by_side


@dataclass(frozen=True, eq=False)
class Life:
    """A life is the history of one loop, as ``Run.life`` returns it.

    Attributes:
        id: The loop's id.
        loops: Its rows of the table ``loops``, each with its frame's ``step``, ``time``, ``dpa`` and ``status``.
        events: The rows of the table ``events`` that name it, with the same four columns.
        path: Its centre (N, 3) in Å for each row of ``loops``, unwrapped, and without the crystal's drift or strain.
        diffusion: Its diffusion coefficient along the Burgers vector, in m²/s.
        diffusion_error: The standard error of that coefficient, in m²/s.
        note: Why the coefficient is NaN or doubtful, if it is.
    """

    id: int
    loops: np.ndarray
    events: np.ndarray
    path: np.ndarray = field(default_factory=lambda: np.zeros((0, 3)))
    diffusion: float = np.nan
    diffusion_error: float = np.nan
    note: str = ""


def life_of(id: int, loops: np.ndarray, events: np.ndarray, frames: np.ndarray) -> Life:
    """Return the life of the loop with this ``id``, from the whole tables of its trial."""
    from lmp_savib.observables.paths import diffusion_of, path_of

    own_loops = loops[loops["id"] == id]
    own_events = events[(events["id"] == id) | (events["other"] == id)]
    loop_frames, event_frames = (
        frames[np.searchsorted(frames["index"], rows["frame"])] for rows in (own_loops, own_events)
    )
    when = ["step", "time", "dpa", "status"]
    path = path_of(own_loops, loop_frames)
    return Life(
        id,
        side_by_side(own_loops, loop_frames[when]),
        side_by_side(own_events, event_frames[when]),
        path,
        *diffusion_of(path, own_loops, loop_frames),
    )
