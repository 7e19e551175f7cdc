"""The exported loops and defects, as OVITO reads them."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import lmp_savib
from lmp_savib.analysis.occupancy.positions import lattice_of
from lmp_savib.core.structures import STRUCTURES
from lmp_savib.frame.grain_tables import FACETS, GRAIN_BOUNDARIES
from lmp_savib.frame.line_tables import MOVED_SITES
from lmp_savib.frame.site_tables import PATCHES, SITES
from lmp_savib.io.exports.boundaries import write_boundaries
from lmp_savib.io.exports.defects import write_defects, write_primitives
from lmp_savib.io.exports.lines import write_dislocations, write_loops
from lmp_savib.io.readers.read import read_frames
from tests.support import crystals, md_frames, polycrystals, round_loops
from tests.support.grain_frames import IDS, TURN, bicrystal
from tests.support.launch import ROOT
from tests.support.needs import need_ovito

CELL = np.array([[96.0, 0, 0], [16, 96, 0], [-32, 9.6, 96]])
BOX = {"cell": CELL, "origin": np.array([-8.0, -16, 3]), "periodic": np.array([True, True, False])}


def in_ovito(path, write, frame):
    need_ovito()
    from ovito.io import import_file

    with path.open("w") as file:
        write(file, frame)
    return import_file(path).compute()


@pytest.mark.parametrize(("write", "table"), [(write_loops, "loops"), (write_dislocations, "dislocation_lines")])
def test_ovito_knows_the_family_of_a_burgers_vector_that_a_bend_has_turned(tmp_path, write, table):
    with lmp_savib.open(ROOT / "tests/io/run_file/version_4.h5") as run:
        frame = run[1]
    data = in_ovito(tmp_path / "bent.ca", write, frame)
    (line,) = data.dislocations.lines
    assert np.abs(line.true_burgers_vector) == pytest.approx([0.5] * 3)
    assert line.spatial_burgers_vector == pytest.approx(getattr(frame, table)["burgers"][0], abs=1e-5)


def assert_has_the_box(data):
    assert np.allclose(data.cell[...].T, [*CELL, BOX["origin"]])
    assert data.cell.pbc == (True, True, False)


@pytest.mark.parametrize("structure", STRUCTURES)
def test_ovito_knows_every_variant_of_every_burgers_family_in_a_turned_and_strained_crystal(tmp_path, structure):
    perfect = round_loops.frame(structure=structure)
    distortion = np.diag([1.02, 0.99, 1]) @ Rotation.random(random_state=1).as_matrix()
    lattice = lattice_of(replace(perfect, lattice_vectors=perfect.lattice_vectors @ distortion))
    variants = {family: lattice.directions(family) for family, _ in lattice.structure.burgers}
    loops = [round_loops.loop(20, family, vector) for family, vectors in variants.items() for vector in vectors]
    frame = round_loops.frame(loops, structure, lattice_vectors=lattice.vectors, step=700, **BOX)

    data = in_ovito(tmp_path / "loops.ca", write_loops, frame)
    table = data.tables["disloc-counts"]
    counts = {table.x.type_by_id(family).name: count for family, count in table.xy()}
    assert counts == {"Other": 0} | {family: len(vectors) for family, vectors in variants.items()}
    lines = data.dislocations.lines
    assert np.allclose([line.spatial_burgers_vector for line in lines], frame.loops["burgers"], atol=1e-5)
    assert all(line.is_loop and not line.is_infinite_line for line in lines)
    polygon = round_loops.CORNERS * 20 * np.sin(np.pi / round_loops.CORNERS)
    assert np.allclose([line.length for line in lines], polygon)
    assert data.attributes["Timestep"] == 700
    assert_has_the_box(data)


def prismatic_content(line):
    """The Burgers vector times the line's directed area: the same whichever way the line is followed."""
    points = np.array(line.points)
    return np.cross(points[:-1], points[1:]).sum(axis=0) @ line.spatial_burgers_vector / 2


@pytest.mark.parametrize("vacancy", [False, True])
def test_an_analysed_loop_has_the_burgers_vector_and_sense_that_dxa_gives(tmp_path, vacancy):
    positions, cell = crystals.perfect("bcc", 20)
    burgers = crystals.PARAMETERS["bcc"] * np.array([0.5, -0.5, 0.5])
    positions, strings = crystals.with_loop(positions, cell, burgers, 14.0, vacancy=vacancy)
    frame = lmp_savib.analyze(positions, cell)
    (ours,) = in_ovito(tmp_path / "loops.ca", write_loops, frame).dislocations.lines

    from ovito.io import import_file
    from ovito.modifiers import DislocationAnalysisModifier as Dxa

    data = import_file(crystals.write_dump(tmp_path / "atoms.dump", positions, cell)).compute()
    data.apply(Dxa(input_crystal_structure=Dxa.Lattice.BCC))
    (theirs,) = data.dislocations.lines
    assert np.allclose(abs(ours.true_burgers_vector @ np.sign(burgers)), 1.5)
    assert np.allclose(np.cross(ours.spatial_burgers_vector, theirs.spatial_burgers_vector), 0, atol=0.05)
    assert prismatic_content(ours) == pytest.approx(prismatic_content(theirs), rel=0.5)
    kinds = in_ovito(tmp_path / "defects.xyz", write_defects, frame).particles.particle_types
    marked = kinds.type_by_name("vacancy" if vacancy else "interstitial").id
    assert np.count_nonzero(kinds[...] == marked) == strings * (1 if vacancy else 2)


def test_a_frame_with_no_damage_opens(tmp_path):
    frame = round_loops.frame(boundary=0, bulk=0, **BOX)
    assert len(in_ovito(tmp_path / "loops.ca", write_loops, frame).dislocations.lines) == 0
    assert in_ovito(tmp_path / "defects.xyz", write_defects, frame).particles.count == 0


def test_defects_have_their_kinds_places_and_types(tmp_path):
    offsets = [[0, 0, 0], [0.7, 0.7, 0.7], [1, 0, 0], [-0.7, -0.7, -0.7]]
    sites = SITES.build(4, cell=[[4, 4, 4], [6, 6, 6], [6, 6, 8], [6, 6, 6]], type=[0, 1, 1, 2], offset=offsets)
    frame = round_loops.frame(sites=sites, step=700, dpa=0.01, **BOX)
    positions = round_loops.A * np.array([[2, 2, 2], [3, 3, 3], [4, 4, 2], [3, 3, 3]]) + offsets

    data = in_ovito(tmp_path / "defects.xyz", write_defects, frame)
    types = data.particles.particle_types
    kinds = [types.type_by_id(number).name for number in types]
    assert kinds == ["vacancy", "interstitial", "displaced", "interstitial"]
    assert np.allclose(data.particles.positions, positions)
    assert np.allclose(data.particles["Displacement"], offsets)
    assert data.particles["atom_type"][...].tolist() == [0, 1, 1, 2]
    assert len(np.unique(data.particles["Color"], axis=0)) == 3
    assert (data.attributes["Timestep"], data.attributes["dpa"]) == (700, 0.01)
    assert_has_the_box(data)
    assert np.allclose(next(read_frames(tmp_path / "defects.xyz")).positions, positions)


@pytest.mark.parametrize(("counting", "shown"), [(2, 0), (3, 2)])
def test_defects_on_no_patch_are_exported_once(tmp_path, counting, shown):
    moved = MOVED_SITES.build(2, position=[[1, 2, 3], [4, 5, 6]], excess=[-1, 1])
    frame = round_loops.frame(sites=SITES.build(1), moved_sites=moved, patches=PATCHES.build(counting - 2), **BOX)
    particles = in_ovito(tmp_path / "defects.xyz", write_defects, frame).particles
    kinds = [particles.particle_types.type_by_id(number).name for number in particles.particle_types]
    assert kinds == ["vacancy", "vacancy", "interstitial"][: 1 + shown]
    assert particles.positions[1:].tolist() == moved["position"][:shown].tolist()


def test_ovito_follows_the_lines_through_their_junctions(tmp_path):
    frame = lmp_savib.analyze(*md_frames.frame("w_network"))
    rows, lines = frame.dislocations, in_ovito(tmp_path / "lines.ca", write_dislocations, frame).dislocations.lines
    assert [line.length for line in lines] == pytest.approx(rows["length"], abs=1e-3)
    assert np.allclose([line.spatial_burgers_vector for line in lines], rows["burgers"], atol=1e-5)
    assert [line.is_loop for line in lines] == list(rows["start"] == "closed")
    assert "junction" in rows["start"]
    for line in lines:
        for connector in line.connectors:
            arms = list(connector.arms())
            places = np.array([arm.position for arm in arms])
            assert crystals.shortest(places - places[0], frame.cell) == pytest.approx(0 * places, abs=1e-3)
            burgers = [np.array(arm.line.spatial_burgers_vector) * (1 if arm.is_head else -1) for arm in arms]
            assert sum(burgers) == pytest.approx([0, 0, 0], abs=1e-4)


def test_ovito_can_colour_defects_and_primitives_by_their_loop(tmp_path):
    frame = lmp_savib.analyze(*md_frames.frame("ni_perfect_sia"))
    found = lmp_savib.find_primitives(frame)
    defects, lines = (
        in_ovito(tmp_path / "file.xyz", partial(write, primitives=found), frame).particles
        for write in (write_defects, write_primitives)
    )
    assert np.count_nonzero(defects["loop"][...] == 0) == 2 * 78 and set(defects["Cluster"][...]) == {-1, 0}
    assert lines["size"][...].sum() == 78 and set(lines["loop"][...]) == {0}
    assert abs(lines["direction"][...] @ frame.loops["burgers"][0]) == pytest.approx(3.52 / 2**0.5, rel=0.01)


@pytest.mark.parametrize("structures", [("bcc", "bcc"), ("fcc", "bcc"), ("bcc", "hcp")])
def test_each_line_is_in_the_axes_of_its_own_grain(tmp_path, structures):
    loops = []
    for grain, name, turn in zip(IDS, structures, (np.eye(3), TURN), strict=True):
        family, vector, _ = round_loops.CRYSTALS[name][2][0]
        loops.append(round_loops.loop(20, family, round_loops.A * np.array(vector) @ turn, grain=grain))
    frame = bicrystal(loops, 40, structures)
    data = in_ovito(tmp_path / "loops.ca", write_loops, frame)
    ideal = {"bcc": [0.5, 0.5, 0.5], "fcc": [0, 0.5, 0.5], "hcp": [0, 0, 0.5**0.5]}
    for line, loop, name in zip(data.dislocations.lines, frame.loops, structures, strict=True):
        assert line.spatial_burgers_vector == pytest.approx(loop["burgers"], abs=1e-5)
        assert np.sort(np.abs(line.true_burgers_vector)) == pytest.approx(ideal[name], abs=1e-5)
    assert {each.name.lower() for each in data.dislocations.crystal_structures} >= set(structures)


def test_boundaries_are_a_surface_with_their_grains_and_misorientation(tmp_path):
    frame = bicrystal()
    slanted = FACETS.build(1, grain_boundary=1, centre=[10, 20, 30], normal=[0.6, 0, -0.8], area=49)
    other = GRAIN_BOUNDARIES.build(1, grains=[1, 9], area=49, misorientation=np.nan)
    facets = np.concatenate([frame.facets, slanted])
    frame = replace(frame, facets=facets, grain_boundaries=np.concatenate([frame.grain_boundaries, other]))
    (surface,) = in_ovito(tmp_path / "boundaries.vtp", write_boundaries, frame).surfaces.values()
    assert surface.faces["grain_a"][...].tolist() == [0] * 200 + [1]
    assert surface.faces["grain_b"][...].tolist() == [1] * 200 + [9]
    assert surface.faces["misorientation"][...] == pytest.approx([30] * 200 + [np.nan], nan_ok=True)
    corners = surface.vertices["Position"][...][surface.get_face_vertices()]
    assert corners.mean(axis=1) == pytest.approx(facets["centre"], abs=1e-3)
    areas = np.cross(corners[:, 2] - corners[:, 0], corners[:, 3] - corners[:, 1]) / 2
    assert areas == pytest.approx(facets["normal"] * facets["area"][:, None], abs=1e-2)


def test_a_bicrystals_vacancies_have_their_grains_distances_and_layers(tmp_path):
    positions, cell, is_second = polycrystals.sigma5("bcc")
    half, depths = cell[0, 0] / 2, np.array([12.5, 22.5, 17.5])
    targets = np.column_stack([depths + [0, 0, half], [5, 25, 15], [5, 20, 10]])
    rows = [crystals.nearest(positions, cell, target) for target in targets]
    assert is_second[rows].tolist() == [False, False, True]
    frame = lmp_savib.analyze(np.delete(positions, rows, axis=0), cell)

    particles = in_ovito(tmp_path / "defects.xyz", write_defects, frame).particles
    found = [crystals.nearest(particles.positions[...], cell, position) for position in positions[rows]]
    assert particles["grain_boundary_distance"][found] == pytest.approx(positions[rows, 0] % half, abs=1.5)
    first, second = frame.grains["id"][np.argsort(frame.grains["centre"][:, 0])]
    assert particles["grain"][found].tolist() == [first, first, second]
    with lmp_savib.open(round_loops.write_run(tmp_path / "run.h5", [frame])) as run:
        series = run.observables()
    one_in_a_layer = crystals.PARAMETERS["bcc"] ** 3 / 2 / (4 * 5 * cell[1, 1] * cell[2, 2])
    layers = [series[f"profile_vacancy_concentration[{low}-{low + 5}]"][0] for low in (10, 15, 20, 25)]
    assert np.divide(layers, one_in_a_layer) == pytest.approx([1, 1, 1, 0], abs=0.25)
