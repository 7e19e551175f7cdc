"""Polycrystals of tungsten with grains of 10 nm, beside a single crystal and beside OVITO."""

import numpy as np

from lmp_savib.analysis.pipeline import Analysis
from lmp_savib.core.box import Atoms, Box
from lmp_savib.options import Options
from tests.benchmarks.measure import Row, ms, peak_bytes, seconds
from tests.benchmarks.on_arrays import next_frame
from tests.support import crystals, md, peers, polycrystals
from tests.validation import frames

GRAIN = 100.0  # Å, the cube root of its volume
A = md.METALS["W"].a
# Vacancies and loops in a million atoms. The first two have as many pairs as cascade debris, and as 0.03 dpa.
DAMAGES = {"0.08% pairs": (800, 8), "0.6% pairs": (6000, 110), "1.2% pairs": (12000, 260)}


def polycrystal(grains):
    side = GRAIN * grains ** (1 / 3)
    return frames.kept(f"voronoi_{grains}", lambda: polycrystals.voronoi("bcc", side, grains, 211, A, least_angle=0))


def with_damage(positions, cell, turn_of, vacancies, loops, depths):
    """Vacancies, and as many interstitials in loops and dumbbells, all further than 9 Å from a boundary."""
    random = np.random.default_rng(212)
    rows = random.permutation(len(positions))[: 5 * vacancies]
    rows, burgers = rows[depths(positions[rows]) > 9], np.full(3, A / 2)
    centres = rows[depths(positions[rows]) > 18][:loops]
    damaged = positions
    for row in centres:
        damaged = crystals.with_loop(damaged, cell, turn_of(row, burgers), 8.0, centre=positions[row], decay=1)[0]
    split = rows[vacancies : 2 * vacancies - (len(damaged) - len(positions))]
    damaged = crystals.with_dumbbells(damaged, split, np.reshape([turn_of(row, burgers) for row in split], (-1, 3)))
    damaged = np.delete(damaged, rows[:vacancies], axis=0)
    return np.delete(damaged, polycrystals.overlapping(damaged, cell, 1.0), axis=0)  # where two loops meet


def relaxed(name, start):
    def protocol(simulation):
        simulation.do("minimize 0 0 15 20")
        positions, cell = simulation.frame()
        yield crystals.shaken(positions), cell

    positions, cell = frames.simulated(name, "W", start, protocol)[0]
    return Atoms(positions, Box(cell))


def pair_of_boxes(damage):
    """A polycrystal and a single crystal of a million atoms."""
    built, counts = polycrystal(16), DAMAGES[damage]
    sites, cell = md.crystal("W", 80)

    def turn_of(row, vector):
        return built.turns[int(built.owners[row])].apply(vector)

    def grains():
        return with_damage(built.positions, built.cell, turn_of, *counts, built.depths), built.cell

    def single():
        return with_damage(sites, cell, lambda _, vector: vector, *counts, built.depths), cell

    return relaxed(f"grains_{counts[0]}", grains), relaxed(f"single_{counts[0]}", single)


def beside_peers():
    for damage in DAMAGES:
        grains, single = pair_of_boxes(damage)
        takes = next_frame(grains), next_frame(single)
        ours, plain = np.min([[seconds(take, 1) for take in takes] for _ in range(5)], axis=0)
        yield Row(f"16 grains over a single crystal, {damage}", f"{ms(ours)}; {ms(plain)}", ours / plain, at_most=10)
        if damage == "0.6% pairs":
            first = seconds(lambda atoms=grains: Analysis().frame(atoms, Options()), 2)
            snapshot = grains.positions, grains.box.cell
            peer = seconds(lambda s=snapshot: (peers.grains(*s, "bcc"), peers.dxa(*s, "bcc")), 1)
            yield Row("OVITO's grains and DXA over that", f"{ms(peer)}; {ms(ours)}", peer / ours, at_least=30)
            yield Row("The same for a first frame", f"{ms(peer)}; {ms(first)}", peer / first)


def scaling():
    costs = []
    for count in (6, 60):
        built = polycrystal(count)
        positions = built.without(built.deep_rows(40 * count, 9)).positions
        take = next_frame(Atoms(crystals.shaken(positions), Box(built.cell)))
        costs.append((seconds(take, 4), peak_bytes(take)))
    (time, memory), (more_time, more_memory) = costs
    yield Row("Time of 60 grains over that of 6", f"{ms(more_time)}; {ms(time)}", more_time / time, at_most=12)
    figures = f"{more_memory / 1e6:.0f} MB; {memory / 1e6:.0f} MB"
    yield Row("Memory of 60 grains over that of 6", figures, more_memory / memory, at_most=12)


def grains():
    yield from beside_peers()
    yield from scaling()
