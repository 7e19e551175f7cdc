"""Frames put together by hand, for the tests of the store and the history."""

from dataclasses import replace

import numpy as np

from lmp_savib.frame import FRAMES, TABLES, Frame
from lmp_savib.frame.loop_tables import CLUSTERS, LOOPS
from lmp_savib.io.run_file.recorder import Recorder
from lmp_savib.options import Options

A = 3.1652
CELLS = 60
EDGE = A * CELLS
DIAGONAL = np.ones(3) / np.sqrt(3)
# The tables that are stored as they come
GIVEN = ("clusters", "contours", "partials", "composition", "dumbbells", "sites", "dislocation_points", "melts")


def tungsten(loops=(), vacancies=(), cells=CELLS, **values):
    """A frame of a cubic box. ``loops`` are rows from ``loop``, and ``vacancies`` positions."""
    loops = np.concatenate([LOOPS.empty(), *loops])
    vacancies = np.reshape(vacancies, (-1, 3))
    clusters = np.concatenate(
        [
            CLUSTERS.build(len(vacancies), size=-1, vacancies=1, morphology="point", centre=vacancies),
            CLUSTERS.build(len(loops), size=loops["size"], morphology="loop", centre=loops["centre"]),
        ]
    )
    crystal = {
        "structure": "bcc",
        "a": A,
        "c": A,
        "cell": np.eye(3) * A * cells,
        "origin": np.zeros(3),
        "lattice_vectors": A * (0.5 - np.eye(3)),
        "atoms": 2 * cells**3,
        "lattice_sites": 2 * cells**3,
    }
    return Frame(**crystal | {"loops": loops, "clusters": clusters} | values)


def loop(centre, size=37, burgers=(0.5, 0.5, 0.5), kind="interstitial"):
    """One loop, or several alike at the rows of ``centre``."""
    centre, burgers = np.reshape(centre, (-1, 3)), A * np.array(burgers)
    area = size * A**3 / 2 / np.linalg.norm(burgers, axis=-1)
    family = "1/2<111>" if burgers.all() else "<100>"
    values = {"size": size, "burgers": burgers, "burgers_family": family, "kind": kind}
    return LOOPS.build(len(centre), centre=centre, content_diameter=2 * np.sqrt(area / np.pi), **values)


def random_sites(seed, count, cells=CELLS):
    return np.random.default_rng(seed).integers(0, cells, (count, 3)) * A


def random_rows(table, length, random):
    rows = table.build(length)
    for column in table.columns:
        shape, kind = (length, *column.shape), rows[column.name].dtype.kind
        if not isinstance(column.dtype, str):
            rows[column.name] = random.choice(column.dtype, shape)
        elif kind == "U":
            rows[column.name] = random.choice(["<100>", "{11-20}"], shape)
        else:
            rows[column.name] = random.uniform(1, 100, shape)
    return rows


def numbered_frame(number, most_rows=400):
    """Always the same for one number, with random rows in every table. Every other one has no sites."""
    random = np.random.default_rng(number)
    rows = {t.name: random_rows(t, random.integers(most_rows), random) for t in TABLES if t.name in GIVEN}
    rows["sites"] = np.tile(rows["sites"], 10 * (number % 2))
    frame = tungsten([loop([50, 50, 50])], step=10 * (number + 1), source_time=0.01 * (number + 1))
    return replace(frame, **rows)


def record(path, frames, *, resume=True, **options):
    """One job. An item of ``frames`` may be (frame, options that change, hints)."""
    options = Options(**options)
    with Recorder(path, options, {"source": "test"}, resume=resume) as recorder:
        calls = (item if isinstance(item, tuple) else (item, {}, {}) for item in frames)
        return [recorder.record(frame, replace(options, **changes), **hints) for frame, changes, hints in calls]


def assert_same_tables(found, expected, names=GIVEN):
    for name in names:
        assert getattr(found, name).tobytes() == getattr(expected, name).tobytes(), name


def assert_same_frame(found, expected):
    for column in FRAMES.columns:
        if column.name != "seconds":
            np.testing.assert_array_equal(getattr(found, column.name), getattr(expected, column.name), column.name)
    assert_same_tables(found, expected, GIVEN + ("events",))
    for name in ("id", "centre", "burgers_family", "kind"):
        np.testing.assert_array_equal(found.loops[name], expected.loops[name])
