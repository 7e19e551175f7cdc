"""Under a real fix python/invoke on Debian's LAMMPS, in wall time."""

import os
import re
import tempfile
from pathlib import Path

import numpy as np

import lmp_savib
from tests.benchmarks.measure import Row, ms, tiled
from tests.benchmarks.on_arrays import network
from tests.support import crystals, launch, md
from tests.validation import frames as md_frames

TIMED = '''
python savib input 1 SELF format p here """
import time
began = time.perf_counter()
from lmp_savib import Monitor
monitor = Monitor("run.h5", quiet=True, overwrite=True)
def savib(lmp):
    global began
    start, began = began or time.perf_counter(), None
    if monitor(lmp) is None and monitor._ranks.is_root:
        print("FRAME", time.perf_counter() - start, open("/proc/self/statm").read().split()[1], flush=True)
"""
'''
NEARLY_STILL = "neighbor 1.0 bin\nfix nve all nve\ntimestep 1e-5\n"  # the frame stays as it is
PEERS = """
unfix savib
python mark here "def mark(): import time; print(f'MARK {time.perf_counter()} ', flush=True)"
run 1 post no
python mark invoke
write_dump all custom dump id type x y z
python mark invoke
compute cells all voronoi/atom occupation
compute total all reduce sum c_cells[1]
thermo_style custom step c_total
thermo 1
run 1 post no
run 2 pre no
"""


def run(script, ranks, atoms=None, environment=None):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if atoms is not None:
            crystals.write_dump(folder / "start", atoms.positions, atoms.box.cell)
            x, y, z = atoms.box.cell.diagonal()
            start = (
                f"units metal\nregion box block 0 {x} 0 {y} 0 {z}\ncreate_box 1 box\nread_dump start 0 x y z add yes\n"
            )
            script = f"atom_modify map array\n{start}{launch.POTENTIAL}{NEARLY_STILL}{script}"
        output = launch.DEBIAN.run(folder, script, ranks=ranks, environment=environment).out
        with lmp_savib.open(folder / "run.h5") as stored:
            last = stored[-1]
    calls = np.array(re.findall(r"FRAME (\S+) (\S+)", output), float)
    steps = [
        float(time) / int(count)
        for time, count in re.findall(r"Loop time of (\S+) on \d+ procs for ([1-9]\d*)", output)
    ]
    return output, calls, steps, last


def frames():
    spike = max(md_frames.cascade(), key=lambda frame: lmp_savib.analyze(*frame).displaced)
    low = md_frames.low_dose("W")
    shift = lmp_savib.analyze(*low).lattice_origin - lmp_savib.analyze(*spike).lattice_origin
    boxes = {
        "low dose": (tiled(low, 4), 0.1),
        "network dose": (tiled(network(), (4, 4, 3)), 1.5),
        "one thermal spike": (tiled((spike[0] + shift, spike[1]), 4, filler=low), 1),
    }
    for name, (atoms, target) in boxes.items():
        script = f"run 3\n{TIMED}\nfix savib all python/invoke 1 end_of_step savib\nrun 5\n{PEERS * (target < 1)}"
        output, calls, steps, last = run(script, 2, atoms)
        assert bool(len(last.melts)) == (target == 1)
        ours = np.median(calls[1:, 0])
        measure = f"Frame over one EAM step on 2 ranks, {last.atoms:,} atoms, {name}"
        yield Row(measure, f"{ms(ours)}; {ms(steps[0])}", ours / steps[0], at_most=target)
        if target < 1:
            yield Row("Its stages on the root: " + ", ".join(lmp_savib.frame.STAGES), ", ".join(map(ms, last.seconds)))
            marks = np.array(re.findall(r"MARK ([\d.]+) ", output), float)
            voronoi = float(re.findall(r"^Output +\| \S+ +\| (\S+)", output, re.MULTILINE)[-1]) / 2
            for peer, time in (("`write_dump`", np.ptp(marks)), ("`voronoi/atom occupation`", voronoi)):
                yield Row(f"{peer} over that frame", ms(time), time / ours)


def start_up():
    script = f"{launch.tungsten(10)}{TIMED}\npython savib invoke\n"
    time = min(run(script, 2)[1][0, 0] for _ in range(4))
    yield Row("Start-up with a warm cache: imports and the first frame, s", ms(time), time, at_most=2)
    positions, cell = md.crystal("W", 12)
    loop = tiled((crystals.with_loop(positions, cell, np.full(3, 3.1652 / 2), 7.0, decay=1)[0], cell), 1)
    for name, lines, atoms in (("undamaged", script, None), ("with a loop", f"{TIMED}\npython savib invoke\n", loop)):
        with tempfile.TemporaryDirectory() as empty:
            cold, warm = (run(lines, 2, atoms, {"NUMBA_CACHE_DIR": empty})[1][0, 0] for _ in range(2))
        yield Row(f"An empty cache over a warm one, {name}", f"{ms(cold)}; {ms(warm)}", cold / warm, at_most=16)


def long_run():
    positions, cell = md.crystal("W", 9)
    positions, _ = crystals.with_loop(positions, cell, np.full(3, 3.1652 / 2), 7.0, decay=1)
    script = f"{TIMED}\nfix savib all python/invoke 1 end_of_step savib\nrun 10000\n"
    atoms = tiled((positions[5:], cell), 1)
    assert len(lmp_savib.analyze(atoms.positions, cell).dislocations)  # or the kernels for lines would load late
    memory = run(script, 1, atoms)[1][:, 1] * os.sysconf("SC_PAGE_SIZE") / 1e6
    figures = f"{memory[999]:.1f} MB; {memory[-1]:.1f} MB"
    yield Row(
        "LAMMPS's memory after 10,000 frames over 1,000",
        figures,
        memory[-1] / memory[999],
        at_most=1.01,
    )
