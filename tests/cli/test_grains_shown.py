"""Grains and chemical order in the report, in summary and in watch."""

import io
import json
import re
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from rich.console import Console

import lmp_savib
from lmp_savib.cli.main import main
from lmp_savib.cli.watch.follow import read_state
from lmp_savib.cli.watch.screen import Screen
from lmp_savib.frame import Frame
from lmp_savib.frame.grain_tables import GRAINS, SHORT_RANGE_ORDER
from lmp_savib.frame.site_tables import SITES
from lmp_savib.report import view_3d
from lmp_savib.report.trials import Trial
from tests.support.grain_frames import IDS, b2, bicrystal, with_balance
from tests.support.round_loops import frame, loop, write_run

OF_GRAINS = ["Defects beside grain boundaries", "Loops beside grain boundaries", "Absorption by grain boundaries"]
OF_GRAINS += ["Grain sizes"]
OF_ORDER = ["Antisites", "Long-range order", "Short-range order"]
pytestmark = pytest.mark.filterwarnings(
    "ignore::lmp_savib.SavibWarning", "error::RuntimeWarning", "error::UserWarning:matplotlib"
)


@pytest.fixture
def run(tmp_path):
    """Writes frames 0.1 dpa apart, from none."""

    def run(frames, **options):
        frames = [replace(each, step=10 * n) for n, each in enumerate(frames)]
        path = tmp_path / f"{len(list(tmp_path.iterdir()))}.h5"
        return write_run(path, frames, np.arange(len(frames)) / 10, **options)

    return run


@pytest.fixture
def printed(capsys):
    def printed(*words):
        assert main(list(map(str, words))) == 0
        return " ".join(capsys.readouterr().out.split())

    return printed


def curves(runs, panel, **options):
    (axes,) = lmp_savib.plot(runs, panel, **options).axes
    return {line.get_label(): line.get_xydata() for line in axes.lines}


def titles(runs):
    return [axes.get_title("left").partition(" ")[2] for axes in lmp_savib.plot(runs).axes]


def denuded(vacancies):
    """With this many vacancies in 10,000 atoms from 10 Å on, and none nearer."""
    return bicrystal(profile={"open_vacancies": np.array([0, 0, 2, 2, 1, 1]) * vacancies // 2})


def one_grain(**values):
    return frame([loop()], grains=GRAINS.build(1, structure="bcc", atoms=61035, diameter=124), **values)


def test_the_denuded_zone_is_the_mean_of_the_later_frames_and_of_the_trials(run):
    first, second = (run(map(denuded, counts)) for counts in ([0, 900, 10, 20, 60], [0, 900, 50, 50, 50]))
    distances, shape = [0.75, 1.25, 1.75, 2.25, 2.75], np.array([0, 1, 1, 1, 1])
    assert curves(first, "denuded-zone")["open vacancies"] == approx(np.c_[distances, 3 * shape])
    assert curves([first, second], "denuded-zone")["open vacancies"] == approx(np.c_[distances, 4 * shape])
    assert curves(first, "denuded-zone", doses=[0.3])["open vacancies"][:, 1] == approx(1.5 * shape)
    assert "from 0.2 dpa to 0.4 dpa" in lmp_savib.plot(first, "denuded-zone").axes[0].get_xlabel()


def test_a_layer_of_hardly_any_volume_makes_no_peak_and_its_loops_still_count(run):
    tail = bicrystal(profile={"loops": [0, 0, 0, 4, 0, 1]}, loops=[loop(grain=IDS[0])])
    tail.grain_boundary_profile["volume"][-1] = 100
    distances, densities = curves(run([tail]), "denuded-loops")["loops"].T
    assert distances == approx([0.75, 1.25, 1.75, 2.25], abs=1e-3)
    assert densities == approx([0, 0, 4e6 / 2e5, 1e6 / 100_100])


def test_absorption_is_drawn_against_dose(run):
    drawn = curves(run([with_balance(0, 0), with_balance(9, 2), with_balance(9, 4)]), "absorption")
    assert drawn["net interstitials"] == approx(np.array([[0, 0], [0.1, 7], [0.2, 5]]))
    assert drawn["interstitials, estimate"][:, 1] == approx([0, 7, 7])
    assert drawn["vacancies, estimate"][:, 1] == approx([0, 0, 2])


def test_few_grains_are_followed_by_id_and_trials_by_their_mean(run):
    heights = np.array([60, 50, 30])
    paths = [run([bicrystal(height=height) for height in heights]) for _ in range(2)]
    first, second = (np.cbrt(6 / np.pi * 1e4 * each) / 10 for each in (heights, 100 - heights))
    drawn = curves(paths[0], "grain-sizes")
    assert drawn["grain 0"][:, 1] == approx(first) and drawn["grain 1"][:, 1] == approx(second)
    assert curves(paths, "grain-sizes")["largest"][:, 1] == approx(np.maximum(first, second))


def test_order_is_drawn_against_dose(run):
    path = run([b2(0), b2(25), b2(125)])
    assert curves(path, "antisites")["of type 2"][:, 1] == approx([0, 25, 125])
    assert curves(path, "long-range-order")["measured"] == approx(np.array([[0, 1], [0.1, 0.9], [0.2, 0.5]]))
    assert curves(path, "short-range-order")["types 1–2"][:, 1] == approx([-1, -0.81, -0.25])


def test_of_many_pairs_the_most_ordered_are_drawn(run):
    a, b = np.indices((5, 5)).reshape(2, -1) + 1
    alloy = frame(short_range_order=SHORT_RANGE_ORDER.build(25, type_a=a, type_b=b, alpha=-(a * b) / 100))
    pairs = {label[6:] for label in curves(run([alloy]), "short-range-order") if label.startswith("types")}
    assert pairs == {"5–5", "4–5", "4–4", "3–5", "3–4", "2–5", "3–3", "2–4"}


def test_panels_come_only_with_their_data(run):
    random_alloy = frame(short_range_order=b2(240).short_range_order)  # an alpha of exactly 0 is not plotted
    layers = {"open_vacancies": 1, "loops": 1}
    cases = [
        ([one_grain()], []),
        ([with_balance(0, 0), bicrystal([loop(grain=IDS[0])])], OF_GRAINS[-1:]),  # the others would show only zeros
        ([with_balance(0, 0), with_balance(9, 2, loops=[loop(grain=IDS[0])], profile=layers)], OF_GRAINS),
        ([b2(0)], OF_ORDER[1:]),
        ([b2(0), b2(10)], OF_ORDER),
        ([random_alloy], OF_ORDER[-1:]),
    ]
    for frames, expected in cases:
        assert [title for title in titles(run(frames)) if title in OF_GRAINS + OF_ORDER] == expected


def test_groups_with_and_without_grains_share_the_panels(run):
    groups = {"bi": run([denuded(0), denuded(10)]), "single": run([one_grain(), b2(25)])}
    zone, order = lmp_savib.plot(groups, "denuded-zone,long-range-order").axes
    assert zone.lines[0].get_ydata() == approx([0, 1, 1, 1, 1]) and not len(zone.texts)
    assert order.get_ylim()[0] < 0.9 < 1 < order.get_ylim()[1]


def test_a_report_of_two_metals_says_whose_densities_it_shows(run, tmp_path):
    layers = [[bicrystal([loop(grain=1)], height, ("fcc", "bcc")) for height in pair] for pair in ((60, 40), (40, 60))]
    paths, page = list(map(run, layers)), tmp_path / "page.html"
    assert main(["report", *map(str, paths), "--panels", "grain-sizes", "-o", str(page)]) == 0
    assert "BCC and FCC" in page.read_text() and "interiors, which hold 80% of the atoms" in page.read_text()
    for source, is_said in ((paths, True), (run([one_grain()]), False)):
        assert ("interiors" in lmp_savib.plot(source, "concentration").axes[0].get_ylabel()) == is_said


def test_the_scene_borrows_dropped_boundaries_and_keeps_their_area_when_it_thins_them(run, monkeypatch):
    with lmp_savib.open(run([bicrystal(sites=SITES.build(1))] * 2, sites_every=2)) as stored:
        trial = Trial(stored, "", stored.options)
        first, second = view_3d.view_data([trial], {})["runs"][0]["frames"]
        monkeypatch.setattr(view_3d, "MOST_FACETS", 50)
        thinned = view_3d.view_data([trial], {})["runs"][0]["frames"][0]
    assert first["grains"] == [[0, [0, 0, -200]], [1, [0, 0, 300]]]
    assert "boundaries of frame 0" in second["label"] and "boundaries" not in first["label"]
    for shown, count in ((first, 200), (second, 200), (thinned, 50)):
        discs = np.reshape(shown["facets"], (count, 6)) / 10
        assert set(discs[:, 2]) == {-50, 10}
        assert np.pi * (discs[:, 5] ** 2).sum() == approx(2e4, rel=0.02)


def test_json_has_the_tables_but_not_the_facets(run, capsys):
    path = run([bicrystal([loop(grain=1, grain_boundary_distance=12)]), b2(3), Frame(status="failed")])
    assert main(["summary", str(path), "--json"]) == 0
    poly, alloy, failed = map(json.loads, capsys.readouterr().out.splitlines())
    assert [(grain["id"], grain["atoms"]) for grain in poly["grains"]] == [(0, 30_000), (1, 20_000)]
    assert poly["grain_boundaries"] == [
        {"grains": [0, 1], "area": 2e4, "misorientation": 30, "sigma": 0, "coherent_twin": False}
    ]
    assert poly["grain_boundary_profile"][1]["volume"] == 2e5 and "facets" not in poly
    assert (poly["loops"][0]["grain"], poly["loops"][0]["grain_boundary_distance"]) == (1, 12)
    assert (poly["antisites"], poly["long_range_order"], alloy["antisites"]) == (None, None, 6)
    assert [row["antisites"] for row in alloy["sublattices"]] == [3, 3] and len(alloy["short_range_order"]) == 4
    assert failed["grains"] == []


def test_summary_and_watch_show_grains(run, printed):
    loops = [loop(grain=1, grain_boundary_distance=12)]
    path = run([with_balance(0, 0), with_balance(2, 9, loops=loops, structures=("bcc", "fcc"))])
    summary, watch = printed("summary", path), printed("watch", path, "--once")
    for words in ("50,000 atoms in 2 grains", "1 FCC 3.2000 20,000 15,000 91.4 1", "0 and 1 20,000", "glissile 1 12"):
        assert words in summary
    assert "BCC and FCC" in watch and "2 grains of 9.1 to 10.5 nm" in watch and "glissile 1" in watch
    for text in (summary, watch):
        assert "80% of the atoms" in text and "took 7 more vacancies than interstitials" in text
    assert "interiors only" in printed("summary", path, run([bicrystal()]))


def test_summary_and_watch_show_order(run, printed):
    path = run([b2(0), b2(25)])
    summary = printed("summary", path)
    assert "B2 order: 50 antisites (25 of type 1, 25 of type 2), long-range order 0.9000" in summary
    assert "-0.810 for 1-2" in summary
    assert "Antisites 50" in printed("watch", path, "--once")


def test_a_single_crystal_of_a_pure_metal_hears_of_neither(run, printed):
    paths = [run([one_grain(), one_grain()]) for _ in range(2)]
    texts = printed("summary", paths[0]), printed("summary", *paths), printed("watch", paths[0], "--once")
    assert not re.findall("(?i)grain|interior|anti|order", " ".join(texts))


def test_an_ordered_polycrystal_fits_the_terminal(run):
    loops = [loop(centre=(10 * n, 50, 50), grain=0) for n in range(9)]
    with lmp_savib.open(run([with_balance(0, 0, antisites=0), bicrystal(loops, antisites=4)])) as stored:
        state = read_state(stored)
    console = Console(file=io.StringIO(), width=80, height=24)
    console.print(Screen(state, live=True))
    lines = console.file.getvalue().splitlines()
    assert len(lines) <= 24 and any(line.startswith("Antisites") for line in lines)
