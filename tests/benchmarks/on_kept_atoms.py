"""The size and time of kept atoms beside LAMMPS's write_dump, and the time of an image."""

import re

import numpy as np

import lmp_savib
from lmp_savib.core.ranks import Ranks
from lmp_savib.frame import Frame
from lmp_savib.io.kept_atoms.encode import with_atoms
from tests.benchmarks import in_lammps, on_grains
from tests.benchmarks.measure import Row, ms, peak_bytes, seconds, tiled
from tests.support import crystals, md
from tests.validation import frames, high_dose

TIMED = '''
python savib input 1 SELF format p here """
import time
from lmp_savib import Monitor
monitor = Monitor("run.h5", quiet=True, overwrite=True)
def savib(lmp):
    for keeps in (False, True) * 5:
        start = time.perf_counter()
        if monitor(lmp, keep_atoms=keeps) is None and monitor._ranks.is_root:
            print("FRAME", time.perf_counter() - start, 0, flush=True)
"""
python savib invoke
python mark here "def mark(): import time; print(f'MARK {time.perf_counter()} ', flush=True)"
run 0 post no
python mark invoke
write_dump all custom dump id type x y z
python mark invoke
'''


def kept():
    # Copies of a frame would compress better than real atoms do.
    sites, cell = md.crystal("W", 80)
    boxes = {
        "low dose": (tiled(frames.low_dose("W"), 1), 1.4),
        "a network": (tiled(high_dose.snapshot(0.22), 1), 1.8),
        "16 grains": (on_grains.pair_of_boxes("0.08% pairs")[0], 2.2),
    }
    for name, (atoms, target) in boxes.items():
        size = len(with_atoms(Frame(), atoms, Ranks()).atom_bytes) / len(atoms.positions)
        yield Row(f"Bytes for each kept atom, {name}", f"{len(atoms.positions):,} atoms", size, at_most=target)
    warm = tiled((crystals.shaken(sites), cell), 1)
    yield Row(
        "Memory for keeping, bytes for each own atom",
        "",
        peak_bytes(lambda: with_atoms(Frame(), warm, Ranks())) / len(sites),
    )
    output, calls, _, _ = in_lammps.run(TIMED, 2, warm)
    ours = np.median(calls[3::2, 0]) - np.median(calls[2::2, 0])
    peer = np.ptp(np.array(re.findall(r"MARK ([\d.]+) ", output), float))
    yield Row("Keeping a frame over `write_dump`, on 2 ranks", f"{ms(ours)}; {ms(peer)}", ours / peer, at_most=1 / 3)
    time = seconds(lambda: lmp_savib.tem_image(warm.positions, cell, g=(2, 0, 0), weak_beam=3.1, element="W"), 2)
    yield Row("An image of a million atoms, s", "", time)
