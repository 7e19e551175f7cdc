"""Expected values come from the two-beam formula, the g·b rule and published extinction distances."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import lmp_savib
from lmp_savib import tem_image
from lmp_savib.cli.main import main
from lmp_savib.errors import OptionError
from tests.support import crystals, polycrystals
from tests.support.launch import A

ELEMENTS = {"bcc": "W", "fcc": "Cu", "hcp": "Zr"}


def two_beam(thickness, image):
    effective = np.hypot(image.deviation, 1 / image.extinction)
    return (np.sin(np.pi * thickness * effective) / (image.extinction * effective)) ** 2


def with_elastic_loop(burgers, normal, sign, radius=16.0, cells=26):
    """An extra disc if ``sign`` is 1 and a missing one if it is -1, in the solid angle's field, in an open box."""
    sites, cell = crystals.perfect("bcc", cells, A)
    relative = sites - cell.diagonal() / 2 - 0.3
    heights = relative @ crystals.unit(normal)
    across = np.sqrt(np.maximum(np.square(relative).sum(axis=1) - heights**2, 0))
    share = np.sign(heights) * np.abs(crystals._solid_angle(across, heights, radius)) / (4 * np.pi)
    moved, spacing = sites + sign * np.outer(share, burgers), burgers @ crystals.unit(normal)
    in_disc = (np.abs(heights) < spacing / 2) & (across < radius)
    if sign < 0:
        return moved[~in_disc], cell
    return np.vstack([moved, moved[in_disc] - np.outer(np.sign(heights[in_disc]), burgers)]), cell


@pytest.mark.parametrize(("structure", "g"), [("bcc", (1, 1, 0)), ("fcc", (2, 0, 0)), ("hcp", (1, 1, -2, 0))])
@pytest.mark.parametrize(("depth", "deviation"), [(12, 0), (30, 0), (60, 0), (30, 0.004), (45, -0.011), (24, 0.02)])
def test_a_perfect_foil_follows_the_two_beam_formula(structure, g, depth, deviation):
    sites, cell = crystals.perfect(structure, (6, 6, depth))
    settings = {"g": g, "beam": (0, 0, 1), "deviation": deviation, "element": ELEMENTS[structure]}
    dark, bright = (tem_image(sites, cell, **settings, mode=mode) for mode in ("dark", "bright"))
    highest = 1 / (1 + (deviation * dark.extinction) ** 2)
    assert dark.intensity == pytest.approx(two_beam(cell[2, 2], dark), abs=0.02 * highest)
    assert dark.intensity + bright.intensity == pytest.approx(1)


def test_a_weak_reflection_in_hcp():
    """Its two layers scatter 120° apart. Away from s = 0 the last layer would show, as in a real foil."""
    sites, cell = crystals.perfect("hcp", (6, 6, 60))
    image, strong = (tem_image(sites, cell, g=g, element="Zr") for g in ("10-10", "0002"))
    assert image.intensity == pytest.approx(two_beam(cell[2, 2], image), rel=0.02)
    assert image.extinction / strong.extinction == pytest.approx(2, rel=0.1)


@pytest.mark.parametrize(("g", "published"), [((1, 1, 0), 227.5), ((2, 0, 0), 308.2), ((2, 1, 1), 380.6)])
def test_extinction_distances_in_tungsten(g, published):
    """Mason's table for 200 kV (arXiv:2401.14781), which includes warmth."""
    assert tem_image(*crystals.perfect("bcc", 6, A), g=g, element="W").extinction == pytest.approx(published, rel=0.03)


def test_an_alloy_scatters_as_the_mean_of_its_elements():
    sites, cell = crystals.perfect("fcc", 6)
    types, settings = 1 + np.arange(len(sites)) % 2, {"g": (2, 0, 0)}
    nickel, gold = (tem_image(sites, cell, element=element, **settings).extinction for element in ("Ni", "Au"))
    alloy = tem_image(sites, cell, types=types, element=["Ni", "Au"], **settings)
    assert 1 / alloy.extinction == pytest.approx((1 / nickel + 1 / gold) / 2)


def test_the_masses_of_a_run_outweigh_its_main_element(tmp_path, capsys):
    sites, cell = crystals.perfect("bcc", 6)
    types = np.where(np.random.default_rng(0).random(len(sites)) < 0.7, 1, 2)
    rows = "".join(f"{n + 1} {types[n]} {x} {y} {z}\n" for n, (x, y, z) in enumerate(sites))
    edges = "".join(f"0 {cell[0, 0]} {axis}lo {axis}hi\n" for axis in "xyz")
    head = f"alloy\n\n{len(sites)} atoms\n2 atom types\n{edges}\nMasses\n\n1 55.845\n2 183.84\n\nAtoms # atomic\n\n"
    (tmp_path / "data").write_text(head + rows)
    assert main(["analyze", str(tmp_path / "data"), "--atoms-every", "1", "-o", str(tmp_path / "run.h5")]) == 0
    assert main(["tem", str(tmp_path / "run.h5"), "--g", "-1-10", "-o", str(tmp_path / "image.png")]) == 0
    expected = tem_image(sites, cell, types=types, g="110", element=["Fe", "W"]).extinction
    assert f"ξ = {expected:.0f} Å" in capsys.readouterr().out


def test_a_tilted_foil_is_thicker_and_its_vacuum_is_nothing():
    sites, cell = crystals.perfect("bcc", (9, 8, 20), A)
    wide = cell + np.diag([0, 0, 80])
    image = tem_image(sites - (0, 0, 30), wide, g="200", beam=(0, 1, 2), deviation=0.003, element="W")
    assert image.intensity == pytest.approx(two_beam(cell[2, 2] * 5**0.5 / 2, image), rel=0.03)
    assert image.pixel * image.intensity.shape == pytest.approx([cell[0, 0], cell[1, 1] * 2 / 5**0.5])


def test_a_plane_on_the_face_of_a_periodic_box_makes_no_rough_surface():
    sites, cell = crystals.perfect("bcc", 12, A)
    image = tem_image(crystals.shaken(sites, 0.001), cell, g="200", deviation=0.01, element="W")
    assert image.intensity == pytest.approx(two_beam(cell[2, 2], image), rel=0.02)


def test_a_wedge_has_thickness_fringes_and_a_hole_is_dark():
    sites, cell = crystals.perfect("bcc", (60, 6, 80), A)
    wedge = sites[sites[:, 2] < 1.5 * (sites[:, 0] - 30)]
    image = tem_image(wedge, cell, g=(1, 1, 0), element="W", periodic=(False, True, False))
    x = image.corner[0] + (np.arange(len(image.intensity)) + 0.5) * image.pixel[0]
    expected = two_beam(np.maximum(1.5 * (x - 30), 0), image)
    assert image.intensity.mean(axis=1)[x < 180] == pytest.approx(expected[x < 180], abs=0.03)


def test_g_is_in_the_setting_nearest_to_the_box():
    sites, cell = crystals.perfect("bcc", 8, A)
    turn = Rotation.from_euler("z", 110, degrees=True).as_matrix().T
    image = tem_image(sites @ turn, cell @ turn, g=(2, 0, 0), weak_beam=3, element="W")
    assert image.g * A / 2 == pytest.approx([np.cos(np.radians(20)), np.sin(np.radians(20)), 0], abs=1e-3)
    assert image.deviation == pytest.approx(0.02508 * (2 / A) ** 2, rel=1e-3)  # λ g², at 200 kV
    assert image.intensity == pytest.approx(two_beam(8 * A, image), rel=0.02)


def test_a_loop_fades_where_g_dot_b_is_zero():
    burgers = np.full(3, A / 2)
    positions, cell = with_elastic_loop(burgers, burgers, 1)
    settings = {"deviation": 0.02, "element": "W", "periodic": (False,) * 3}
    seen, faded = (tem_image(positions, cell, g=g, **settings).intensity[25:-25, 25:-25] for g in ("110", "1-10"))
    assert np.ptp(seen) > 8 * np.ptp(faded)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("g", [(2, 0, 0), (-2, 0, 0)])
def test_inside_and_outside_contrast(sign, g):
    """A weak beam is bright where s + g·du/dz is 0. Inside an extra disc the crystal is squeezed along b."""
    burgers = np.full(3, A / 2)
    positions, cell = with_elastic_loop(burgers, burgers, sign)
    image = tem_image(positions, cell, g=g, deviation=0.02, element="W", periodic=(False,) * 3)
    points = image.corner + (np.indices(image.intensity.shape).transpose(1, 2, 0) + 0.5) * image.pixel
    ways = points - cell.diagonal()[:2] / 2 - 0.3
    # The loop's outline is the circle of 16 Å, seen at 55° to its normal.
    radii = np.hypot(ways @ (1, -1) / 2**0.5, ways @ (1, 1) / 2**0.5 * 3**0.5) / 16
    weights = np.square(image.intensity) * (radii < 2)
    is_outside = np.sum(weights * radii) / weights.sum() > 1
    assert is_outside == (sign * burgers @ g < 0)


def test_only_the_chosen_grain_diffracts():
    positions, cell = polycrystals.with_ball("bcc", 22, 15.0, (12, 17, 20))
    with pytest.warns(lmp_savib.SavibWarning, match="the largest is imaged: grain 0"):
        matrix = tem_image(positions, cell, g=(2, 0, 0), element="W")
    ball = tem_image(positions, cell, g=(2, 0, 0), element="W", grain=1)
    assert matrix.intensity[0, 0] == pytest.approx(two_beam(cell[2, 2], matrix), rel=0.02)
    assert matrix.intensity.min() == pytest.approx(two_beam(cell[2, 2] - 30, matrix), rel=0.3)
    assert ball.intensity.max() == pytest.approx(two_beam(30, ball), rel=0.35) and ball.intensity[0, 0] < 1e-4


@pytest.mark.parametrize(
    ("structure", "settings", "message"),
    [
        ("bcc", {"g": (1, 0, 0)}, "100 is a forbidden reflection in BCC. Take one such as 200 or 110"),
        ("fcc", {"g": (1, 1, 0)}, "forbidden"),
        ("hcp", {"g": "0001"}, "forbidden"),
        ("hcp", {"g": (1, 1, 2, 0)}, "first three add up to 0"),
        ("bcc", {"g": (1, 1, -2, 0)}, "BCC takes three indices"),
        *(("bcc", {"g": g}, "Miller indices") for g in ((0, 0, 0), (1, 1), (0.5, 1, 1), "abc", None, 200)),
        ("bcc", {"g": (1, 0, 1), "beam": (0, 0, 1)}, "at 45° to the beam.* or the beam -0.707 0 0.707"),
        ("bcc", {"g": "200", "beam": (0, 0, 0)}, "beam is"),
        ("bcc", {"g": "200", "element": "Xx"}, "no scattering factor"),
        ("bcc", {"g": "200", "element": None}, "element of type 1 is not known"),
        ("bcc", {"g": "200", "grain": 4}, "The grains are 0"),
        ("bcc", {"g": "200", "deviation": 0.01, "weak_beam": 3}, "one of the two"),
        ("bcc", {"g": "200", "mode": "grey"}, "'dark' or 'bright'"),
    ],
)
def test_bad_settings_name_the_remedy(structure, settings, message):
    with pytest.raises(OptionError, match=message):
        tem_image(*crystals.perfect(structure, 6), **{"element": "W"} | settings)


def test_the_command_and_the_report(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    sites, cell = crystals.perfect("bcc", 16, A)
    positions, _ = crystals.with_loop(sites, cell, np.full(3, A / 2), 9.0, centre=(15, 32, 25))
    for step, atoms in enumerate((sites, positions, positions)):
        crystals.write_dump(tmp_path / "dump", crystals.shaken(atoms), cell, step, "a")
    assert (
        main(["analyze", "dump", "--element", "W", "--doses", "0,0.1,0.2", "--atoms-every", "2", "-o", "run.h5"]) == 0
    )
    settings = ["--g", "1", "-1", "0", "--deviation", "0.01"]
    assert main(["tem", "run.h5", *settings, "--loops"]) == 0 and (tmp_path / "run.tem.2.png").exists()
    assert main(["tem", "run.h5", *settings, "-o", "kept.npy"]) == 0
    assert main(["tem", "dump", *settings, "--element", "W", "--frame", "1", "-o", "dumped.npy"]) == 0
    assert np.load("kept.npy") == pytest.approx(np.load("dumped.npy"), abs=0.02)
    (outline,) = tem_image(positions, cell, g="200", element="W").outlines
    assert outline.mean(axis=0) == pytest.approx([15, 32], abs=2)
    capsys.readouterr()
    assert main(["tem", "run.h5", "--g", "200", "--frame", "1"]) == 1
    assert "has kept no atoms. These frames have: 0, 2." in capsys.readouterr().err
    assert main(["report", "run.h5", "--panels", "loops"]) == 0
    assert (tmp_path / "run.html").read_text().count("data:image/png") == 2
