"""Relaxed polycrystals beside their construction, and beside OVITO's grain segmentation."""

from dataclasses import dataclass

import numpy as np

from lmp_savib.analysis.pipeline import Analysis
from lmp_savib.core.box import Atoms, Box
from lmp_savib.io.run_file.recorder import Recorder
from lmp_savib.options import Options
from tests.support import crystals, md, peers, polycrystals
from tests.validation import frames

BURGERS = {"bcc": ((0.5, 0.5, 0.5), "1/2<111>"), "fcc": ((0.5, 0.5, 0), "1/2<110>"), "hcp": ((1, 0, 0), "1/3<11-20>")}
VACANCIES, VACANCY_DEPTH, LOOP_RADIUS = 20, 11.0, 8.0


@dataclass(frozen=True)
class Case:
    element: str
    side: float
    grains: int
    kelvin: int
    seed: int

    @property
    def name(self):
        return f"grains_{self.element}_{self.side}_{self.grains}_{self.kelvin}_{self.seed}"

    @property
    def structure(self):
        return md.METALS[self.element].structure

    def build(self):
        metal = md.METALS[self.element]
        return polycrystals.voronoi(metal.structure, self.side, self.grains, self.seed, metal.a, metal.c_over_a)


DAMAGED = (
    Case("W", 110, 2, 300, 111),
    Case("V", 115, 6, 600, 112),
    Case("Ag", 115, 4, 300, 113),
    Case("Ni", 105, 9, 600, 114),
    Case("Mg", 120, 3, 300, 115),
    Case("Co", 100, 5, 600, 116),
)
UNDAMAGED = tuple(
    Case(element, side, 4, kelvin, seed + kelvin)
    for element, side, seed in (("W", 88, 117), ("Ni", 78, 118), ("Zr", 96, 119))
    for kelvin in (300, 900)
)


def taken(snapshots):
    analysis, options = Analysis(), Options()
    with Recorder(None, options, {}, resume=False) as recorder:
        atoms = (Atoms(np.ascontiguousarray(x), Box(cell), step=n) for n, (x, cell) in enumerate(snapshots))
        return [recorder.record(analysis.frame(each, options), options) for each in atoms]


def with_damage(built):
    """A loop in the deepest place, and vacancies away from that. Returns the positions, and how many of each."""
    rows = built.deep_rows(4 * VACANCIES, VACANCY_DEPTH)
    sample = np.arange(0, len(built.positions), 20)
    deepest = sample[built.depths(built.positions[sample]).argmax()]
    centre = built.positions[deepest]
    rows = rows[np.linalg.norm(crystals.shortest(built.positions[rows] - centre, built.cell), axis=1) > 26][:VACANCIES]
    burgers = built.turns[int(built.owners[deepest])].apply(built.a * np.array(BURGERS[built.structure][0]))
    positions, size = crystals.with_loop(
        built.without(rows).positions, built.cell, burgers, LOOP_RADIUS, centre=centre, decay=1
    )
    return positions, len(rows), size


def beside_ovito(frame, snapshot, structure):
    """OVITO's grains, and over its grains the largest difference in share of the atoms and in orientation."""
    theirs = peers.grains(*snapshot, structure)
    ours = [polycrystals.orientation(structure, vectors) for vectors in frame.grains["lattice_vectors"]]
    angles = np.array([[polycrystals.angle(structure, turn, other) for other in ours] for _, turn in theirs])
    shares = np.array([share for share, _ in theirs]) - frame.grains["atoms"][angles.argmin(axis=1)] / frame.atoms
    return len(theirs), abs(shares).max(), angles.min(axis=1).max()


def damaged(cases=DAMAGED):
    yield "| Metal | K | Grains: built, ours, OVITO's | Share | Orientation | Vacancies: built, found | Loop |"
    yield "|---|---|---|---|---|---|---|"
    for case in cases:
        built = case.build()
        positions, vacancies, size = with_damage(built)
        (snapshot,) = frames.simulated(
            case.name,
            case.element,
            lambda p=positions, b=built: (p, b.cell),
            lambda each, c=case: [each.warm(c.kelvin, 300).frame()],
        )
        (frame,) = taken([snapshot])
        count, share, angle = beside_ovito(frame, snapshot, case.structure)
        loops = frame.loops[frame.loops["burgers_family"] == BURGERS[case.structure][1]]["size"]
        found = (" + ".join(map(str, loops)) or "none") + " and others" * (len(frame.loops) > len(loops))
        yield (
            f"| {case.element} | {case.kelvin} | {case.grains}, {len(frame.grains)}, {count} | {100 * share:.1f} | "
            f"{angle:.2f}° | {vacancies}, {frame.open_vacancies} | {size}, {found} |"
        )


def undamaged(cases=UNDAMAGED):
    yield "| Metal | K | Ids | Step of a share | Point defects | Lines, Å | Frames with loops or flags |"
    yield "|---|---|---|---|---|---|---|"
    for case in cases:

        def start(case=case):
            built = case.build()
            return built.positions, built.cell

        results = taken(
            frames.simulated(
                case.name, case.element, start, lambda each, c=case: each.warm(c.kelvin, 800).frames(100, 10)
            )
        )
        ids = np.unique(np.concatenate([frame.grains["id"] for frame in results]))
        shares = [np.bincount(f.grains["id"], f.grains["atoms"] / f.atoms, ids.max() + 1) for f in results]
        defects = np.mean([frame.open_vacancies + frame.lone_interstitials for frame in results])
        lines = np.mean([frame.dislocation_length for frame in results])
        step = 100 * abs(np.diff(shares, axis=0)).max()
        doubts = sum(bool(len(frame.loops) or frame.flags) for frame in results)
        yield f"| {case.element} | {case.kelvin} | {len(ids)} | {step:.2f} | {defects:.2f} | {lines:.1f} | {doubts} |"
