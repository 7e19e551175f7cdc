"""Craters and adatoms that were built, and real impacts beside OVITO's Wigner-Seitz analysis."""

import json

import numpy as np
import pytest

import lmp_savib
from lmp_savib.cli.main import main
from tests.support import crystals, launch, peers, polycrystals
from tests.support.bare_frames import record

SLAB = (True, True, False)


def counts(frame):
    return frame.adatoms, frame.surface_vacancies, frame.sputtered_atoms


def recorded(path, states, cell, periodic=SLAB, types=None, **options):
    """The states as successive ions, after the first. Each is recorded by a Monitor of its own."""
    for step, positions in enumerate(states):
        frame = lmp_savib.analyze(positions, cell, periodic=periodic, step=step, types=types and types[step])
        record(path, [(frame, {}, {"same_process": True})], start=not step, cascades=step, trial=0, **options)
    return lmp_savib.open(path)


def dug_and_heaped(structure, axis=2):
    """Return a slab's sites, the same with a crater and a heap, their box, and the numbers of atoms in those."""
    sites, cell = crystals.perfect(structure, {"bcc": 18, "fcc": 15, "hcp": (18, 11, 11)}[structure])
    sites, heights, sides = sites + 0.01, sites[:, axis], cell.diagonal()
    top = heights[heights < 0.7 * sides[axis]].max()
    pit, heap = (np.where(np.arange(3) == axis, top, share * sides) for share in (0.02, 0.55))
    is_inside = (heights <= top) & (heights > 0.1 * sides[axis])
    is_dug, is_heaped = (
        np.linalg.norm(crystals.shortest(sites - c, cell), axis=1) < r for c, r in ((pit, 11), (heap, 8))
    )
    is_dug, is_heaped = is_dug & is_inside, is_heaped & ~is_inside
    depth = top - heights[is_dug].min() + np.diff(np.unique(heights.round(3))).mean() / 2
    return sites[is_inside], sites[is_inside & ~is_dug | is_heaped], cell, is_heaped.sum(), is_dug.sum(), depth


@pytest.mark.parametrize(("structure", "axis"), [("bcc", 2), ("fcc", 0), ("hcp", 2), ("hcp", 0), ("hcp", 1)])
def test_a_built_crater_and_heap_are_counted_while_the_foil_drifts_and_expands(structure, axis, tmp_path):
    before, after, cell, adatoms, dug, depth = dug_and_heaped(structure, axis)
    after = crystals.shaken(after * np.where(np.arange(3) == axis, 1.01, 1) + (0.4, 0.5, 0.6) + 2.2 * np.eye(3)[axis])
    frame = recorded(tmp_path / "run.h5", [before, after], cell, np.arange(3) != axis)[1]
    assert counts(frame) == (adatoms, dug, dug - adatoms)
    basis, unit_cell = crystals.perfect(structure, 1)
    volume = np.linalg.det(unit_cell) / len(basis)
    area = np.linalg.det(cell) / cell[axis, axis]
    assert frame.crater_volume == pytest.approx(dug * volume, rel=0.02)
    assert frame.crater_depth == pytest.approx(depth, abs=0.4)
    assert frame.recession == pytest.approx([0, (dug - adatoms) * volume / area], rel=0.02)
    assert frame.roughness[0] < 0.3 and frame.roughness[1] > 1
    assert np.nanmin(frame.height_map["heights"][:, 1]) == pytest.approx(-depth, abs=3)


def test_whole_layers_may_go_and_a_particle_has_a_surface_too(tmp_path):
    before, _, cell, *_ = dug_and_heaped("bcc")
    eroded = before[before[:, 2] < before[:, 2].max() - 3.5]
    frame = recorded(tmp_path / "foil.h5", [before, eroded], cell)[1]
    assert counts(frame) == (0, 3 * 18**2, 3 * 18**2) and frame.recession[1] == pytest.approx(1.5 * 3.165)

    sites, cell = crystals.perfect("fcc", 16)
    is_in, is_bitten = (np.linalg.norm(sites - centre, axis=1) < r for centre, r in ((28.8, 22), ((50, 28.8, 28.8), 8)))
    frame = recorded(tmp_path / "ball.h5", [sites[is_in], sites[is_in ^ is_bitten] + 7], cell, (False,) * 3)[1]
    assert counts(frame)[:2] == ((is_bitten & ~is_in).sum(), (is_bitten & is_in).sum())


def test_a_crater_in_one_grain_of_a_foil_is_counted(tmp_path):
    built = polycrystals.voronoi("bcc", 100.0, 4)
    foil = built.positions[np.abs(built.positions[:, 2] - 50) < 35]
    on_top = foil[foil[:, 2] > 84]
    is_dug = np.linalg.norm(foil - on_top[built.depths(on_top).argmax()], axis=1) < 8
    frame = recorded(tmp_path / "run.h5", [foil, foil[~is_dug]], built.cell)[1]
    assert len(frame.grains) > 1 and counts(frame) == pytest.approx((0, is_dug.sum(), is_dug.sum()), abs=3)
    assert np.ptp(frame.surfaces) == pytest.approx(70, abs=1)


def test_yields_fluence_and_the_depth_of_ions(tmp_path):
    before, _, cell, *_ = dug_and_heaped("bcc")
    top, kinds = before[:, 2].max(), 1 + np.arange(len(before)) % 2
    gone = np.flatnonzero(before[:, 2] > top - 0.1)[[0, 40, 80, 121]]
    hosts = [crystals.nearest(before, cell, (20, 20, top - depth)) for depth in (6.33, 18.99)]
    after = np.delete(crystals.with_dumbbells(before, hosts, (1, 0, 0)), gone, axis=0)
    types = [kinds, np.delete(np.append(kinds, [3, 3]), gone)]
    series = recorded(tmp_path / "run.h5", [before, after], cell, types=types, lattice_types=[1, 2, 3]).observables()
    lost = np.bincount(kinds[gone])
    assert [series[f"sputter_yield{which}"][1] for which in ("", "[1]", "[2]")] == [2, lost[1], lost[2]]
    assert series["fluence"][1] == pytest.approx(1e20 / cell[0, 0] ** 2)
    expected = (2, 12.66 + 3.165 / 4, 6.33)
    assert [series[f"implanted_{name}"][1] for name in ("atoms", "depth", "straggle")] == pytest.approx(
        expected, abs=0.05
    )


def test_without_a_surface_or_a_start_the_counts_are_null(tmp_path, capsys):
    before, after, cell, adatoms, dug, _ = dug_and_heaped("bcc")
    start = crystals.write_dump(tmp_path / "start.dump", before, cell)
    end = crystals.write_dump(tmp_path / "end.dump", after, cell, step=1)
    bulk = crystals.write_dump(tmp_path / "bulk.dump", *crystals.perfect("bcc", 8))
    for words, expected in (
        ([end, "--start", start], [adatoms, dug, dug - adatoms]),
        ([end, "--cascades", 3], [None] * 3),
        ([bulk], [None] * 3),
    ):
        assert main(["analyze", "--json", *map(str, words)]) == 0
        last = json.loads(capsys.readouterr().out.splitlines()[-1])
        assert [last[name] for name in ("adatoms", "surface_vacancies", "sputtered_atoms")] == expected


def test_a_foils_areal_density_is_over_its_face(tmp_path):
    positions, cell = crystals.perfect("bcc", (12, 24, 24))
    positions = crystals.with_loop(positions, cell, (0, 0, 3.165), 8)[0]
    series = recorded(tmp_path / "run.h5", [positions], cell + np.diag([30, 0, 0]), (False, True, True)).observables()
    assert series["areal_density"] == pytest.approx(1e20 / cell[1, 1] ** 2)


IMPACT = """
units metal
boundary p p f
lattice {lattice}
region box block 0 {cells} 0 {cells} -1 30
create_box 1 box
region slab block INF INF INF INF -0.1 8.9
create_atoms 1 region slab
{potential}
region floor block INF INF INF INF INF 0.6
group floor region floor
group free subtract all floor
velocity free create 200 1
thermo_modify lost ignore
neighbor 1.0 bin
neigh_modify delay 0
fix move free nve
fix cool free temp/berendsen 100 100 0.5
timestep 0.004
run 50
variable fired equal 0
{monitor}
python savib invoke
write_dump all custom before.dump x y z
create_atoms 1 single 6.2 6.3 11
region above block INF INF INF INF 10.5 INF
group ion region above
group free region above
variable speed equal sqrt(2*{energy}/mass(ion)*9648.533)
velocity ion set $(0.6*v_speed) $(0.25*v_speed) $(-0.76*v_speed) units box
variable fired equal 1
fix dt all dt/reset 1 NULL 0.004 0.1 units box
fix savib all python/invoke 20 end_of_step savib
run 20
unfix savib
run 1300
python savib invoke
write_dump all custom after.dump x y z
"""
METALS = {
    "W": {"lattice": "bcc 3.1652", "cells": 14, "potential": launch.POTENTIAL, "energy": 2000},
    "Cu": {"lattice": "fcc 3.615", "cells": 12, "energy": 600,
           "potential": "pair_style eam/alloy\npair_coeff * * Cu_mishin1.eam.alloy Cu"},
}  # fmt: skip


@pytest.mark.parametrize("element", METALS)
def test_a_real_impact_has_ovitos_counts_and_its_atoms_balance(element, tmp_path):
    monitor = launch.monitor(f'"run.h5", start=True, cascades="v_fired", pka_energy={METALS[element]["energy"]}')
    job = launch.DEBIAN.run(tmp_path, IMPACT.format(monitor=monitor, **METALS[element]), ranks=2)
    with lmp_savib.open(tmp_path / "run.h5") as run:
        frame, statuses, rows = run[-1], run.frames["status"].tolist(), run.cascades()
    before, after = (np.loadtxt(tmp_path / name, skiprows=9) for name in ("before.dump", "after.dump"))
    top, a = before[:, 2].max(), frame.a
    is_above, is_flying = after[:, 2] > top + a / 5, after[:, 2] > top + 3 * a
    empty, extra = peers.wigner_seitz(after[~is_above], before, np.diag([*frame.cell.diagonal()[:2], 200]))
    ours = frame.vacancies + frame.surface_vacancies, frame.interstitials, frame.adatoms, frame.sputtered_atoms
    assert ours == pytest.approx((empty, extra, (is_above & ~is_flying).sum(), len(before) - (~is_flying).sum()), abs=2)
    assert ours[0] == sum(ours[1:]) and frame.surface_vacancies >= 4
    assert statuses == ["ok", "hot", "ok"] and rows["sputtered_atoms"].tolist() == [frame.sputtered_atoms]
    assert f"{frame.adatoms:.0f} adatoms" in job.lines("savib: step")[-1]
