"""Runs the commands of the guides in docs/guides, with their simulations shrunk to toy size.

The job script of the cluster guide is run in tests/host/test_documented_examples.py, and its doctor in tests/cli.
"""

import os
import re
import sys

import numpy as np
import pytest

import lmp_savib
from tests.support import launch, polycrystals
from tests.support.docs import examples

TOY_SETTINGS = {"cells": 7, "energy": 200, "equilibrate_ps": 0.1, "cascade_ps": 0.2, "relax_ps": 0.1}


def shrunk(guide, **settings):
    """Return a guide's shell commands as one script, in which ``settings`` replace the numbers given with -var."""
    script = "".join(examples(f"guides/{guide}.md", "sh"))
    for name, value in (TOY_SETTINGS | settings).items():
        script = re.sub(rf"-var {name} [\d.]+", f"-var {name} {value}", script)
    return script


def run_script(script, folder):
    """Run shell commands as a reader of the guide would, and stop at the first that fails."""
    launch.PYPI.require()
    return launch.execute(
        ["bash", "-ec", script], folder, {"PATH": f"{launch.SCRIPTS}{os.pathsep}{os.environ['PATH']}"}
    )


def test_the_cascade_campaign(tmp_path):
    script = shrunk("cascade-campaign").replace("in 200 500 1000;", "in 150 200;").replace("in 1 2 3;", "in 1;")
    job = run_script(script, tmp_path)
    with lmp_savib.open(tmp_path / "campaign/first.h5") as run:
        assert run.frames[["job", "cascades"]][-3:].tolist() == [(1, 3), (1, 4), (1, 5)]
    assert re.search(r"settled cascades +10\b", job.out)
    assert re.search(r"PKA energy +0.15 keV +0.2 keV", job.out)
    assert "mean and ±1σ of 2 trials" in (tmp_path / "campaign/campaign.html").read_text()


def test_your_own_input(tmp_path):
    (lines,) = examples("guides/own-input.md", "lammps")
    lines = re.sub(r"run \d+", "run 150", lines).replace("0 16", "0 7").replace("index 1000", "index 150")
    (tmp_path / "in.mine").write_text(lines)
    run_script(shrunk("own-input"), tmp_path)
    launch.execute([sys.executable, "-c", *examples("guides/own-input.md", "python")], tmp_path)
    with lmp_savib.open(tmp_path / "mine.h5") as run:
        assert run.frames[["job", "cascades"]].tolist() == [(0, 0), (0, 1), (0, 2), (0, 3), (1, 3), (1, 4)]
        assert np.flatnonzero(run.frames["kept_atoms"]).tolist() == [3, 5]
    nrt_pairs = 0.8 * 150 / (2 * 70)
    doses = np.loadtxt(tmp_path / "mine.csv", delimiter=",", skiprows=1)[:, 0]
    assert doses[-1] == pytest.approx(4 * max(nrt_pairs, 1) / (2 * 7**3), rel=1e-4)


def test_the_foil(tmp_path):
    run_script(shrunk("foil", thickness=8, ions=1, cascade_ps=0.5), tmp_path)
    assert (tmp_path / "foil/foil.png").exists()
    job = launch.execute([sys.executable, "-c", *examples("guides/foil.md", "python")], tmp_path / "foil")
    net_yield, own_yield, depth = (float(line.split()[-1]) for line in job.out.splitlines())
    assert own_yield == net_yield + 1  # the ion has stayed in the foil
    assert -2 < depth < 8 * launch.A


def test_the_polycrystal(tmp_path):
    positions, cell, _ = polycrystals.sigma5("bcc", periods=(8, 2), depth=7)
    write_data(tmp_path / "poly.data", positions, cell)
    script = shrunk("polycrystal", grain_cells=13, cascades=1).replace("poly.data", "../poly.data")
    job = run_script(script, tmp_path)
    assert "Σ5" in job.out and (tmp_path / "bicrystal/zone.png").exists()
    with lmp_savib.open(tmp_path / "bicrystal/poly.h5") as run:
        assert (run[-1].cascades, len(run[-1].grains)) == (1, 2)
        assert run[-1].grain_boundaries["misorientation"] == pytest.approx([36.87], abs=1)


def write_data(path, positions, cell):
    """Write a LAMMPS data file of one atom type, in an orthogonal box from 0."""
    edges = "".join(f"0 {side} {axis}lo {axis}hi\n" for side, axis in zip(cell.diagonal(), "xyz", strict=True))
    header = f"Two grains\n\n{len(positions)} atoms\n1 atom types\n{edges}\nAtoms # atomic\n"
    rows = np.column_stack([np.arange(len(positions)) + 1, positions])
    np.savetxt(path, rows, fmt="%d 1 %.4f %.4f %.4f", header=header, comments="")
