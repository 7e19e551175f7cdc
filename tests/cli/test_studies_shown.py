"""The report leads with the study at hand, runs along any stored value, and has no empty panel."""

from dataclasses import replace

import numpy as np
import pytest

import lmp_savib
from lmp_savib.cli.main import main
from lmp_savib.frame.loop_tables import CLUSTERS
from lmp_savib.report import view_3d
from lmp_savib.report.trials import Trial
from tests.observables.test_surface_damage import dug_and_heaped, recorded
from tests.support import crystals
from tests.support.bare_frames import record
from tests.support.round_loops import frame, growing, write_run

pytestmark = pytest.mark.filterwarnings("ignore::lmp_savib.SavibWarning", "error::RuntimeWarning")


def titles(figure):
    return [axes.get_title("left").split(") ")[1] for axes in figure.axes if axes.get_title("left")]


def cycled(path, strains):
    frames = [
        (each, {"values": {"strain": strain, "stress": 100 * np.tanh(50 * strain) + n}}, {})
        for n, (each, strain) in enumerate(zip(growing(len(strains)), strains, strict=True))
    ]
    record(path, frames, values={"strain": "v_a", "stress": "v_b"})
    return path


def test_a_sweep_in_growing_boxes_leads_with_pairs_and_shows_no_concentration(tmp_path, capsys):
    for n, (energy, side) in enumerate([(1e3, 50), (1e3, 50), (4e3, 100), (4e3, 100)]):
        states = [frame(side=side, boundary=pairs, bulk=0, step=pairs) for pairs in (0, round(energy / 500) + n % 2)]
        record(
            tmp_path / f"{n}.h5",
            [(each, {"cascades": k}, {}) for k, each in enumerate(states)],
            pka_energy=energy,
            element="W",
        )
    paths = sorted(tmp_path.glob("*.h5"))
    shown = titles(lmp_savib.plot(paths))
    assert shown[0] == "Pairs against energy" and "Defect concentration" not in shown
    assert main(["summary", *map(str, paths)]) == 0
    assert "2.50 ± 0.50" in (out := capsys.readouterr().out) and f"m = {np.log(8.5 / 2.5) / np.log(4):.2f}" in out


def test_a_foil_leads_with_its_surface_against_fluence(tmp_path):
    before, after, cell, *_ = dug_and_heaped("bcc")
    figure = lmp_savib.plot(recorded(tmp_path / "run.h5", [before, before[:-3], after], cell))
    assert titles(figure)[:3] == ["Surface damage", "Sputtering yield", "Height map"]
    assert figure.axes[0].get_xlabel() == "Fluence (ions/nm²)"
    assert figure.axes[0].dataLim.x1 == pytest.approx(200 / cell[0, 0] ** 2)
    assert not any(axes.texts for axes in figure.axes)


def test_a_deformation_leads_with_stress_against_strain_even_if_that_goes_to_and_fro(tmp_path):
    for name, strains in (("pulled", [0, 0.01, 0.02, 0.03]), ("cycled", [0, 0.02, 0, -0.02, 0])):
        figure = lmp_savib.plot(cycled(tmp_path / f"{name}.h5", strains))
        assert (titles(figure)[0], figure.axes[0].get_xlabel()) == ("stress", "Strain")
        expected = np.column_stack([strains, 100 * np.tanh(50 * np.array(strains)) + np.arange(len(strains))])
        assert figure.axes[0].lines[0].get_xydata() == pytest.approx(expected)


def test_any_observable_can_be_the_axis_and_an_unknown_one_is_refused(tmp_path, capsys):
    path = cycled(tmp_path / "run.h5", [0, 0.01, 0.02])
    axes = lmp_savib.plot(path, "value[stress]", axis="loops").axes[0]
    assert axes.get_xlabel() == "Loops" and axes.lines[0].get_xdata().tolist() == [1, 2, 3]
    assert main(["report", str(path), "--axis", "strian"]) != 0
    assert "Give strain, stress, dose" in capsys.readouterr().err


def test_a_panel_of_zeros_is_left_out_unless_it_is_asked_for(tmp_path):
    path = write_run(tmp_path / "run.h5", [frame(boundary=n, bulk=0, step=n) for n in (0, 5)], [0, 0.1])
    assert "TEM-visible loops" not in titles(lmp_savib.plot(path))
    assert titles(lmp_savib.plot(path, "tem")) == ["TEM-visible loops"]


def test_cluster_sizes_are_drawn_for_each_unit_of_size(tmp_path):
    sizes = np.random.default_rng(0).zipf(1.8, 20000)
    clusters = CLUSTERS.build((sizes < 256).sum(), size=sizes[sizes < 256], morphology="bundle")
    points, fit = (
        lmp_savib.plot(write_run(tmp_path / "run.h5", [frame(others=[clusters])]), "cluster-sizes").axes[0].lines
    )
    for line in (points, fit):
        assert np.polyfit(*np.log(line.get_xydata().T), 1)[0] == pytest.approx(-1.8, abs=0.06)


def test_a_void_is_drawn_as_wide_as_it_is(tmp_path):
    positions, cell = crystals.perfect("bcc", 12)
    analysed = lmp_savib.analyze(crystals.without(positions, cell, cell.diagonal() / 2, 7.0), cell)
    with lmp_savib.open(write_run(tmp_path / "run.h5", [replace(analysed, step=1)])) as run:
        (shown,) = view_3d.view_data([Trial(run, "", run.options)], {})["runs"][0]["frames"]
    assert shown["siteRadius"] * abs(shown["sizes"][0]) ** (1 / 3) == pytest.approx(70, rel=0.08)
