"""Groups of runs in one report, chosen doses, and the same plots in Python."""

import warnings

import numpy as np
import pytest

import lmp_savib
from lmp_savib.cli.main import main
from lmp_savib.report.panels import PANELS
from tests.support import crystals
from tests.support.round_loops import frame, loop, write_run

pytestmark = pytest.mark.filterwarnings("ignore::lmp_savib.SavibWarning")
DOSES = [0, 0.05, 0.1, 0.2]


@pytest.fixture
def groups(tmp_path, monkeypatch):
    """Two potentials with two trials each, whose boundary counts are 10 or 30 a frame, and 100 or 300."""
    monkeypatch.chdir(tmp_path)
    for rate in (10, 30, 100, 300):
        write_run(f"{rate}.h5", [frame([loop(10 + n)] * n, boundary=rate * n) for n in range(4)], DOSES, element="W")
    return {"soft": ["10.h5", "30.h5"], "stiff <b>": ["100.h5", "300.h5"]}


def test_groups_share_a_panel_of_curves_and_have_one_of_boxes_each(groups):
    shared, soft, stiff = lmp_savib.plot(groups, ["concentration", "diameter"], doses=[0.05, 0.2]).axes
    atoms, curves = frame().atoms, [line for line in shared.lines if line.get_label() == "boundary"]
    assert [line.get_ydata()[-1] for line in curves] == pytest.approx(np.array([60, 600]) / atoms * 1e3)
    assert curves[0].get_linestyle() != curves[1].get_linestyle()
    assert {text.get_text().strip() for text in shared.get_legend().get_texts()} > set(groups)
    assert [label.get_text().split()[0] for label in soft.get_xticklabels()] == ["0.05", "0.2"]
    assert "stiff" in stiff.get_title("left") and soft.get_ylim() == stiff.get_ylim()


def test_the_page_sets_each_group_beside_experiment(groups, tmp_path):
    flags = [word for name, files in groups.items() for word in ("--group", name, *files)]
    assert main(["report", *flags, "--panels", "loops,habit"]) == 0
    table = (tmp_path / "report.html").read_text().partition("Beside experiment")[2].partition("</table>")[0]
    assert "<th>soft</th><th>stiff &lt;b&gt;</th>" in table
    assert f"<td>0.1</td><td>{40 / frame().atoms * 1e3:.3f} ±" in table and table.count("<tr>") == 8


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["10.h5", "--doses", "0.5"], "cover from 0 to 0.2 dpa"),
        (["10.h5", "--group", "a", "30.h5"], "either"),
        (["--group", "10.h5"], "a name of its own"),
        (["10.h5", "--panels", "value[kelvin]"], "no values of your own"),
    ],
)
def test_mistakes_name_their_remedy(groups, capsys, words, message):
    assert main(["report", *words]) and message in capsys.readouterr().err


def test_old_dumps_take_a_dose_or_a_count_for_each_frame(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    positions, cell = crystals.perfect("bcc", 5)
    dumps = [str(crystals.write_dump(f"dump.{n}", positions, cell, step=n)) for n in range(3)]
    energies = ["--pka-energy", "1000", "--displacement-energy", "40"]
    for source, name in ((dumps, "dosed"), (["dosed.h5"], "again")):
        assert main(["analyze", *source, "--doses", "0.16,0.36,0.56", "-o", f"{name}.h5"]) == 0
        assert lmp_savib.open(f"{name}.h5").frames["dpa"] == pytest.approx([0.16, 0.36, 0.56])
        assert main(["analyze", *source, "--counts", "0,2,5", *energies, "-o", f"{name}-counted.h5"]) == 0
        assert lmp_savib.open(f"{name}-counted.h5").frames["dpa"] == pytest.approx(np.array([0, 2, 5]) * 10 / 250)
    warnings.simplefilter("always")
    assert main(["analyze", *dumps[::-1], "--doses", "1,2,3"]) == 0
    assert "in this order: dump.0 dump.1 dump.2" in capsys.readouterr().err
    for doses, message in (("0.1,0.2", "more frames"), ("1,2,3,4", "there are 3 frames")):
        assert main(["analyze", *dumps, "--doses", doses]) and message in capsys.readouterr().err


def test_every_panel_can_be_drawn_for_groups(groups):
    assert all(axes.get_ylabel() or axes.texts for axes in lmp_savib.plot(groups, list(PANELS)).axes)
