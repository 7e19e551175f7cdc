"""Frenkel-pair accumulation in a box that is 411 Å long and so bends, live on two ranks, into a network."""

import numpy as np

import lmp_savib
from tests.support import peers
from tests.validation import frames, high_dose

FOLDER = frames.FOLDER / "long_box"
SETTINGS = {"seed": 26, "dpa": 0.2, "dpa_per_round": high_dose.DPA_PER_ROUND, "checkpoint_every": 1}


def table():
    with high_dose.run(FOLDER, SETTINGS, edges=(18, 18, 130)) as run:
        live = run[1:]
    snapshots = [high_dose.snapshot(frame.dpa, FOLDER) for frame in live]
    radii = [0.83 * frame.a * 0.75**0.5 for frame in live]
    spheres = frames.kept(
        "spheres_long_box", lambda: [peers.empty_spheres(*s, r) for s, r in zip(snapshots, radii, strict=True)]
    )
    excess = np.array([frame.open_vacancies for frame in live]) / spheres - 1
    spanning = [frame.dpa for frame in live if frame.dislocation_lines["spans"].any()]
    yield f"{sum(frame.status == 'ok' for frame in live)} of {len(live)} frames are ok"
    yield f"Lines span from {spanning[0]} dpa"
    yield f"Open vacancies over empty spheres: {excess.min():+.1%} to {excess.max():+.1%}"
    yield f"The largest change of that from one frame to the next: {np.abs(np.diff(excess)).max():.1%}"
    dumped = [lmp_savib.analyze(*snapshot) for snapshot in snapshots]
    for name in ("open_vacancies", "lone_interstitials", "tgs_defects", "dislocation_length", "defects in loops"):
        ours, theirs = (np.array([_number(frame, name) for frame in each]) for each in (live, dumped))
        gaps = np.abs(theirs - ours) / np.maximum(ours, 1)
        yield f"From a dump, {name}: within 1% in {np.sum(gaps < 0.01)} frames, and at most {gaps.max():.1%} off"


def _number(frame, name):
    return frame.loops["size"].sum() if name == "defects in loops" else getattr(frame, name)
