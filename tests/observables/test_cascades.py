"""The table of cascades, swelling and planes, and the user's own numbers."""

import numpy as np
import pytest

import lmp_savib
from lmp_savib.frame.loop_tables import CLUSTERS
from tests.support import crystals, launch, md_frames
from tests.support.bare_frames import record
from tests.support.round_loops import frame, loop


def state(vacancies, step, loops=(), **values):
    pairs = CLUSTERS.build(3, size=[1, -1, -3], morphology="point", centre=np.eye(3) * 30)
    return frame(loops, boundary=vacancies, bulk=0, step=step, others=[pairs], **values)


def test_each_cascade_has_its_peak_its_survivors_and_its_loops(tmp_path):
    history = [(0, state(0, 0)), (1, state(900, 1, status="hot")), (1, state(20, 2)), (2, state(50, 3, [loop()]))]
    history.append((4, state(70, 4, [loop()])))
    frames = [(each, {"cascades": count}, {}) for count, each in history]
    record(tmp_path / "run.h5", frames, pka_energy=7000, element="W", displacement_energy=70)
    rows = lmp_savib.open(tmp_path / "run.h5").cascades()
    assert rows[["frame", "fired", "surviving_pairs", "loops_made"]].tolist() == [
        (2, 1, 20, 0),
        (3, 1, 30, 1),
        (4, 2, 10, 0),
    ]
    assert rows["peak_pairs"] == pytest.approx([900, np.nan, np.nan], nan_ok=True)
    assert rows["nrt_pairs"] == pytest.approx(40) and (rows["arc_pairs"] < 40).all()
    assert rows["clustered_vacancies"] == pytest.approx(0.75)
    assert rows["clustered_interstitials"] == pytest.approx([0, 14 / 15, 14 / 15])


def test_a_new_plane_swells_the_box_and_not_the_lattice(tmp_path):
    perfect, cell = crystals.perfect("bcc", (8, 8, 40))
    grown, larger = crystals.perfect("bcc", (8, 8, 41))
    holes = np.random.default_rng(0).choice(len(grown), 128, replace=False)
    frames = [lmp_savib.analyze(perfect, cell), lmp_savib.analyze(np.delete(grown, holes, axis=0), larger, step=1)]
    record(tmp_path / "run.h5", frames)
    series = lmp_savib.open(tmp_path / "run.h5").observables()
    assert series["planes_gained"].tolist() == [0, 2]
    assert series["swelling"] == pytest.approx([0, 1 / 40])
    assert series["lattice_strain"] == pytest.approx([0, 0], abs=1e-9)
    sizes = [2**n for n in range(5)]
    assert sum(series[f"void_count[{low}-{2 * low}]"][1] for low in sizes) == len(frames[1].clusters)


def test_densities_by_family_and_by_loop_or_network_add_up(tmp_path):
    record(tmp_path / "run.h5", [analysed := lmp_savib.analyze(*md_frames.frame("w_network"))])
    series = lmp_savib.open(tmp_path / "run.h5").observables()
    assert series["dislocation_density"] == pytest.approx(
        analysed.dislocation_length / np.linalg.det(analysed.cell) * 1e20
    )
    parts = [value for name, value in series.items() if name.startswith(("rim_density[", "network_density["))]
    assert len(parts) >= 4 and sum(parts) == pytest.approx(series["dislocation_density"])


@launch.all_builds
def test_values_and_the_stored_energy_are_lammps_own(build, tmp_path):
    options = """"run.h5", values={"kelvin": "v_t", "twice": lambda: 2}, potential_energy="v_e\""""
    script = f"""{launch.tungsten()}
thermo_style custom step pe temp
thermo 10
variable t equal temp
variable e equal pe
{launch.monitor(options)}
run 10
python savib invoke
print "mine $(temp:%.12g) $(pe/atoms:%.12g)"
run 20
python savib invoke
print "mine $(temp:%.12g) $(pe/atoms:%.12g)"
"""
    job = build.run(tmp_path, script, ranks=2)
    kelvin, energy = np.array([line.split()[1:] for line in job.lines("mine")], float).T
    with lmp_savib.open(tmp_path / "run.h5") as run:
        series = run.observables()
        assert run[0].values == pytest.approx({"kelvin": kelvin[0], "twice": 2})
    assert series["value[kelvin]"] == pytest.approx(kelvin)
    assert series["stored_energy"] == pytest.approx(energy - energy[0], abs=1e-9) and energy[0] != energy[1]


def test_a_cascade_that_was_seen_only_hot_shares_the_next_ones_row(tmp_path):
    history = [(None, state(0, 0)), (1, state(3, 1)), (2, state(500, 2, status="hot")), (3, state(7, 3))]
    record(tmp_path / "run.h5", [(each, {"cascades": count}, {}) for count, each in history])
    rows = lmp_savib.open(tmp_path / "run.h5").cascades()
    assert rows["fired"].tolist() == [1, 1, 2]
    assert rows["surviving_pairs"] == pytest.approx([3, np.nan, 2], nan_ok=True)


def test_a_number_of_your_own_that_is_none_costs_no_frame():
    options = lmp_savib.Options(values={"x": "v_x"}, potential_energy="v_e")
    with pytest.warns(lmp_savib.SavibWarning, match="is no number"):
        resolved = options.resolved({"x": None, "e": np.nan}.get)
    assert np.isnan([resolved.values[0][1], resolved.potential_energy]).all()
