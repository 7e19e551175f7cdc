"""The shipped Frenkel-pair input, live to 1 dpa, beside DXA on the atoms of its checkpoints."""

import shutil
import subprocess
import sys

import numpy as np

import lmp_savib
from lmp_savib.io.readers.read import read_frames
from tests.support import launch, peers
from tests.validation import frames

FOLDER = frames.FOLDER / "high_dose"
DPA_PER_ROUND = 0.004
SETTINGS = {"cells": 30, "seed": 8, "dpa": 1, "dpa_per_round": DPA_PER_ROUND, "checkpoint_every": 5}


def run(folder=FOLDER, settings=SETTINGS, edges=None):
    """The run file. An unfinished job goes on. ``edges`` are the cells along each, for a box that is no cube."""
    if not folder.exists():
        shutil.copytree(launch.INPUTS, folder)
        with (folder / "protocol/checkpoint.lmp").open("a") as file:
            file.write("write_dump all custom round.${fired}.bin id type x y z\n")
        if edges:
            crystal, cube = folder / "protocol/crystal.lmp", "0 ${cells} 0 ${cells} 0 ${cells}"
            crystal.write_text(crystal.read_text().replace(cube, " ".join(f"0 {cells}" for cells in edges)))
    if not (folder / f"round.{round(settings['dpa'] / DPA_PER_ROUND)}.bin").exists():
        flags = [str(word) for name, value in settings.items() for word in ("-var", name, value)]
        command = [sys.executable, "-m", "lmp_savib", "run", "-in", "in.w_frenkel_pairs", "-suffix", "opt", *flags]
        ranks = [launch.PYPI.launcher, "-n", "2"] if edges else []
        subprocess.run([*ranks, *command, "-screen", "none"], cwd=folder, check=True, stdout=sys.stderr)
    return lmp_savib.open(folder / "w_frenkel_pairs.h5")


def snapshot(dpa, folder=FOLDER):
    (atoms,) = read_frames(folder / f"round.{round(dpa / DPA_PER_ROUND)}.bin")
    return atoms.positions - atoms.box.origin, atoms.box.cell


def dxa_lengths():
    """The doses, and DXA's length at each."""
    doses = np.linspace(0, SETTINGS["dpa"], 51)
    return doses, np.array([sum(line.length for line in peers.dxa(*snapshot(dpa), "bcc")) for dpa in doses])


def draw(opened, doses, theirs, path):
    import matplotlib.pyplot as plt

    rows, series = opened.frames, opened.observables()
    figure, (lines, defects, planes) = plt.subplots(1, 3, figsize=(12, 3.4), layout="constrained")
    dpa = rows["dpa"]
    lines.plot(dpa, rows["dislocation_length"] / 10, color="#222222", lw=1, label="all lines")
    lines.plot(dpa, rows["network_length"] / 10, color="#d55e00", lw=0.7, label="of which network")
    lines.plot(doses, theirs / 10, "o", color="#0072b2", ms=3.5, label="DXA")
    lines.set_ylabel("Line length (nm)")
    defects.plot(dpa, rows["boundary_interstitials"], color="#999999", lw=1, label="the paper's boundary count")
    defects.plot(dpa, rows["tgs_defects"], color="#222222", lw=1, label="TGS count")
    defects.set_ylabel("Defects")
    planes.plot(dpa, 100 * series["open_vacancy_concentration"], color="#0072b2", lw=1, label="open vacancies")
    planes.plot(dpa, 100 * (rows["lattice_sites"] / rows["lattice_sites"][0] - 1), color="#222222", label="new planes")
    planes.plot(dpa, 100 * series["swelling"], color="#d55e00", lw=1, label="swelling")
    planes.set_ylabel("Share of the first frame (%)")
    for axes in (lines, defects, planes):
        axes.set(xlabel="Dose (dpa)", xlim=(0, dpa[-1]), ylim=(0, 1.25 * axes.get_ylim()[1]))
        axes.spines[["top", "right"]].set_visible(False)
        axes.legend(frameon=False, loc="best")
    figure.savefig(path, dpi=100)
