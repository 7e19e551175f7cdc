"""``lmp-savib demo`` runs the shipped input for successive cascades at a small size, and shows the results."""

import argparse
import itertools
import os
import subprocess
import time
from pathlib import Path
from subprocess import DEVNULL, PIPE

from rich.console import Console

from lmp_savib.core.cores import usable_cores
from lmp_savib.errors import HostError
from lmp_savib.host.inputs import DEMO_CELLS, DEMO_LOOPS, copy_inputs, write_demo_crystal
from lmp_savib.host.library import library_folder, runner_command
from lmp_savib.io.run_file.reader import open as open_run
from lmp_savib.report.phrases import counted

from . import tables, text

ENERGY = 2000  # eV, of each primary knock-on atom
MOST_RANKS = 2  # that LAMMPS is started on, however many cores there are
# The variables that in.w_successive is given
SETTINGS = {
    "name": "demo",
    "data": "start.data",
    "energy": ENERGY,
    "equilibrate_ps": 0.6,
    "cascade_ps": 1.2,
    "relax_ps": 0.6,
    "dt": 0.003,
    "every": 1_000_000,  # so that each cascade has one frame
    "atoms_every": 1,
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of ``demo`` to its parser."""
    parser.add_argument("--cascades", type=int, default=4, metavar="N", help="how many to fire (default: 4)")
    parser.add_argument(
        "--copy-inputs", type=Path, metavar="FOLDER", help="run nothing; put a copy of the shipped LAMMPS inputs there"
    )


def run(arguments: argparse.Namespace) -> int:
    """Run the demo in a new folder, or only copy the inputs, and return the exit status."""
    console = text.console()
    if arguments.copy_inputs:
        copy_inputs(arguments.copy_inputs)
        console.print(f"The LAMMPS inputs are in {arguments.copy_inputs}. Start with its README.md.", soft_wrap=True)
        return 0
    if arguments.cascades < 1:
        raise HostError(f"--cascades is {arguments.cascades}; give 1 or more.")
    library_folder()  # without LAMMPS, fail before anything is written
    names = itertools.chain(["savib-demo"], (f"savib-demo-{number}" for number in itertools.count(2)))
    folder = next(Path(name) for name in names if not os.path.lexists(name))
    copy_inputs(folder)
    write_demo_crystal(folder / "start.data")
    console.print(
        f"Firing {counted(arguments.cascades, 'cascade')} of {ENERGY / 1000:g} keV into "
        f"{2 * DEMO_CELLS**3:,} tungsten atoms with LAMMPS.\n"
        f"So small a run makes no loops of its own: the crystal starts with {len(DEMO_LOOPS)}.\n"
        f"The files go to {folder}/. This takes about a minute.\n"
    )
    _simulate(folder, arguments.cascades, console)
    _show_results(folder, console)
    return 0


def _simulate(folder: Path, cascades: int, console: Console) -> None:
    """Run LAMMPS in the folder, and print each frame's news as it comes."""
    cores = len(usable_cores())
    command = [*runner_command(min(cores, MOST_RANKS)), "-in", "in.w_successive", "-screen", "none", "-suffix", "opt"]
    for name, value in (SETTINGS | {"cascades": cascades}).items():
        command += ["-var", name, str(value)]
    labels = iter(["start", "at 300 K", *(f"cascade {number}/{cascades}" for number in range(1, cascades + 1))])
    started = time.monotonic()
    environment = {"MPIR_CVAR_ENABLE_HEAVY_YIELD": "1", **os.environ}  # a waiting rank frees its core, on a busy laptop
    with subprocess.Popen(command, cwd=folder, env=environment, stdin=DEVNULL, stdout=PIPE, text=True) as job:
        for line in job.stdout or ():
            news = line.strip().removeprefix("savib: ")
            if news.startswith("step "):
                news = f"{next(labels, ''):<12} {news.partition('dpa, ')[2]}"
            console.print(f"{time.monotonic() - started:4.0f} s  {news}", soft_wrap=True)
    if job.returncode:
        raise HostError(f"LAMMPS ended with status {job.returncode}. See {folder}/log.lammps, or run lmp-savib doctor.")


def _show_results(folder: Path, console: Console) -> None:
    """Print the frames, the last frame's loops, and some commands to try next."""
    results = folder / "demo.h5"
    with open_run(results) as recorded:
        frames = list(recorded)
    console.print(tables.frames_table(frames[1:]))
    console.print("The loops after the last cascade:")
    console.print(tables.loops_table(frames[-1]))
    suggestions = {
        f"lmp-savib summary {results}": "what the file holds",
        f"lmp-savib report {results}": "plots and a 3D view, as one HTML file",
        f"lmp-savib tem {results} --g 200 --weak-beam 3.1 --loops": "what a microscope would show",
        f"less {folder}/README.md": "the inputs, to run at full size",
    }
    console.print("Try next:")
    for command, purpose in suggestions.items():
        console.print(f"  {command:<{max(map(len, suggestions))}}  # {purpose}", soft_wrap=True)
