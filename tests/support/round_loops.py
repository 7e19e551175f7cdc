"""Frames and run files built by hand, with round loops, for tests of what reads a run."""

import numpy as np

from lmp_savib.frame import Frame
from lmp_savib.frame.loop_tables import CLUSTERS, CONTOURS, DUMBBELLS, LOOPS, PARTIALS
from tests.support.bare_frames import record

# Primitive vectors in units of a, sites in that cell, and a few (Burgers family, its vector, habit family).
CRYSTALS = {
    "bcc": (
        [[-0.5, 0.5, 0.5], [0.5, -0.5, 0.5], [0.5, 0.5, -0.5]],
        1,
        [
            ("1/2<111>", (0.5, 0.5, 0.5), "{111}"),
            ("1/2<111>", (0.5, -0.5, 0.5), "{110}"),
            ("<100>", (1, 0, 0), "{100}"),
        ],
    ),
    "fcc": (
        [[0, 0.5, 0.5], [0.5, 0, 0.5], [0.5, 0.5, 0]],
        1,
        [
            ("1/2<110>", (0.5, 0.5, 0), "{110}"),
            ("1/2<110>", (0, 0.5, -0.5), "{111}"),
            ("1/3<111>", (1 / 3,) * 3, "{111}"),
        ],
    ),
    "hcp": (
        [[1, 0, 0], [-0.5, 0.75**0.5, 0], [0, 0, 1.6]],
        2,
        [("1/3<11-20>", (1, 0, 0), "{10-10}"), ("1/3<11-23>", (1, 0, 1.6), "{10-11}")],
    ),
}
A = 3.2  # Å
CORNERS = 12


def loop(diameter=10.0, family="1/2<111>", burgers=(1.6, 1.6, 1.6), centre=(50, 50, 50), **columns):
    size = max(7, round(diameter**2 / 7)) if np.isfinite(diameter) else 7
    defaults = {
        "kind": "interstitial",
        "size": size,
        "lines": size,
        "habit_family": "{111}",
        "habit_normal": np.divide(burgers, np.linalg.norm(burgers)),
        "habit_confidence": "high",
        "content_diameter": diameter + 2,
        "perimeter": np.pi * diameter,
        "edge_fraction": 1.0,
        "mobility": "glissile",
        "dissociation": "none",
    }
    return LOOPS.build(
        1, burgers_family=family, burgers=burgers, centre=centre, diameter=diameter, **defaults | columns
    )


def frame(loops=(), structure="bcc", side=100.0, boundary=100, bulk=20, others=(), **values):
    """A frame of a cubic box. Each dissociated loop gets a Shockley pair; ``others`` are more clusters."""
    loops = np.concatenate([LOOPS.empty(), *loops])
    loops = loops[np.argsort(-loops["size"], kind="stable")]
    loops["id"] = loops["cluster"] = np.arange(len(loops))
    vectors, basis, _ = CRYSTALS[structure]
    sites = round(basis * side**3 / abs(np.linalg.det(A * np.array(vectors))))
    clusters = CLUSTERS.build(len(loops), size=loops["size"], morphology="loop", centre=loops["centre"])
    pairs = np.repeat(np.flatnonzero(loops["dissociation"] != "none"), 2)
    defaults = {
        "cell": side * np.eye(3),
        "origin": np.zeros(3),
        "a": A,
        "c": A * (1.6 if basis == 2 else 1),
        "lattice_vectors": A * np.array(vectors),
        "lattice_origin": np.zeros(3),
        "atoms": sites,
        "lattice_sites": sites,
        "vacancies": boundary + bulk,
        "interstitials": boundary + bulk,
        "displaced": 0,
        "boundary_interstitials": boundary,
        "bulk_interstitials": bulk,
        "boundary_vacancies": boundary + bulk,
        "bulk_vacancies": 0,
        "open_vacancies": boundary + bulk,
        "clusters": np.concatenate([clusters, *others]),
        "contours": _circles(loops),
        "partials": PARTIALS.build(
            len(pairs), loop=pairs, kind="shockley", burgers_family="1/6<112>", diameter=0.7 * loops["diameter"][pairs]
        ),
    }
    return Frame(structure=structure, loops=loops, **defaults | values)


def _circles(loops):
    u = np.cross(loops["habit_normal"], (0.3, 0.5, 0.81))
    u /= np.linalg.norm(u, axis=1, keepdims=True)
    turn = np.exp(2j * np.pi * np.arange(CORNERS) / CORNERS)[:, None]
    rim = turn.real * u[:, None] + turn.imag * np.cross(loops["habit_normal"], u)[:, None]
    points = (loops["centre"][:, None] + rim * loops["diameter"][:, None, None] / 2).reshape(-1, 3)
    return CONTOURS.build(len(points), loop=np.arange(len(points)) // CORNERS, start=points, character="edge")


def growing(count, structure="bcc", seed=0, side=200.0):
    """Frames in which loops are born and grow, among vacancies."""
    random = np.random.default_rng(seed)
    variants, born = CRYSTALS[structure][2], []
    for n in range(count):
        family, vector, habit = variants[random.integers(len(variants))]
        born.append(
            {
                "diameter": random.uniform(6, 14),
                "family": family,
                "burgers": A * np.array(vector),
                "centre": random.uniform(0, side, 3),
                "habit_family": habit,
                "kind": random.choice(["interstitial", "vacancy"], p=[0.85, 0.15]),
                "mobility": random.choice(["glissile", "obstructed", "pinned"], p=[0.6, 0.15, 0.25]),
                "edge_fraction": random.uniform(0.6, 1),
                "dissociation": "two_band" if family == "1/2<110>" and random.random() < 0.8 else "none",
            }
        )
        for each in born:
            each["diameter"] += random.exponential(15 / count)
        vacancies = CLUSTERS.build(5 * n, size=-1, morphology="point", centre=random.uniform(0, side, (5 * n, 3)))
        isolated, clustered = random.integers(5, 40, (2, 3)) * (1, 4, 1)
        yield frame(
            [loop(**each) for each in born],
            structure,
            side,
            boundary=round(random.uniform(950, 1050) * np.sqrt(n / count)),
            bulk=round(700 * n / count),
            step=1000 * n,
            source_time=10.0 * n,
            others=[vacancies],
            dumbbells=DUMBBELLS.build(3, family=["<100>", "<110>", "<111>"], isolated=isolated, clustered=clustered),
        )


def write_run(path, frames, doses=None, **options):
    if doses is not None:
        frames = [(each, {"dose": float(dose)}, {}) for each, dose in zip(frames, doses, strict=True)]
        options["dose"] = frames[0][1]["dose"] if frames else None
    record(path, frames, resume=False, **options)
    return path
