"""In one process, in CPU time, beside OVITO."""

import itertools
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

import lmp_savib
from lmp_savib.analysis.dislocations.survey import survey
from lmp_savib.analysis.lattice.fit import fit_lattice
from lmp_savib.analysis.occupancy.seeds import find_seeds
from lmp_savib.analysis.occupancy.wigner_seitz import mark_sites
from lmp_savib.analysis.pipeline import Analysis
from lmp_savib.core.box import Atoms, Box
from lmp_savib.core.ranks import Ranks
from lmp_savib.io.readers.read import read_frames
from lmp_savib.io.run_file.recorder import Recorder
from lmp_savib.options import Options
from tests.benchmarks.measure import Row, ms, peak_bytes, seconds, serial_seconds, tiled
from tests.support import crystals, launch, md, peers
from tests.validation import frames, high_dose

OPTIONS = Options()
TEXT_DUMP_BYTES = 33.3  # an atom, with id type x y z; files() measures it


def occupancy_pass(atoms):
    lattice = fit_lattice(atoms, None, None, None, Ranks())
    return lambda: mark_sites(atoms, lattice, OPTIONS.displacement_threshold, None, Ranks())


def next_frame(atoms, path=None):
    """A frame of a run that is under way: the lattice is followed, and the loops are tracked."""
    analysis, recorder, steps = Analysis(), Recorder(path, OPTIONS, {}, resume=False), itertools.count()

    def take():
        return recorder.record(analysis.frame(replace(atoms, step=next(steps)), OPTIONS), OPTIONS)

    take()
    return take


def ovito_seconds(atoms, modifier, repeats=1):
    data = [peers.collection(atoms.positions, atoms.box.cell) for _ in range(repeats)]
    return seconds(lambda: data.pop().apply(modifier), repeats)


def wigner_seitz_seconds(atoms):
    reference, cell = md.crystal("W", np.rint(atoms.box.cell.diagonal() / 3.172).astype(int))
    reference = reference @ np.linalg.solve(cell, atoms.box.cell)
    return ovito_seconds(atoms, peers.wigner_seitz_modifier(reference, atoms.box.cell), 2)


def occupancy():
    for element in ("W", "Ni", "Zr"):
        atoms = tiled(frames.low_dose(element), 4)
        ours, read = seconds(occupancy_pass(atoms), 25), seconds(atoms.positions.sum, 25)
        structure = md.METALS[element].structure.upper()
        name = f"Occupancy pass over one read, {structure}, {len(atoms.positions) / 1e6:.1f} M atoms"
        yield Row(name, f"{ms(ours)}; `positions.sum()` {ms(read)}", ours / read, at_most=4)
    atoms = tiled(frames.low_dose("W"), (3, 3, 3))
    ours, peer = seconds(occupancy_pass(atoms), 25), wigner_seitz_seconds(atoms)
    yield Row("Wigner-Seitz over the occupancy pass, 0.95 M atoms", f"{ms(peer)}; {ms(ours)}", peer / ours, at_least=50)


def mdapy_seconds(atoms):
    import mdapy

    reference, cell = md.crystal("W", np.rint(atoms.box.cell.diagonal() / 3.172).astype(int))
    reference = mdapy.System(pos=reference @ np.linalg.solve(cell, atoms.box.cell), box=atoms.box.cell)
    peer, now = mdapy.WignerSeitzAnalysis(reference), mdapy.System(pos=atoms.positions, box=atoms.box.cell)
    return seconds(lambda: peer.compute(now), 2)


def network():
    """Tungsten at 0.22 dpa, with a network across the box."""
    high_dose.run().close()
    return high_dose.snapshot(0.22)


def beside_dxa(name, atoms, target=None):
    take = next_frame(atoms)
    frame, ours, count = take(), seconds(take, 5), len(atoms.positions)
    peer = ovito_seconds(atoms, peers.dxa_modifier(frame.structure))
    what = f"{count / 1e6:.1f} M atoms, {frame.vacancies / count:.2%} vacancies"
    yield Row(f"DXA over a frame, {name}: {what}", f"{ms(peer)}; {ms(ours)}", peer / ours, at_least=target)
    yield Row(
        "The root's serial time in it, ns an atom", "", min(serial_seconds(take()) for _ in range(3)) / count * 1e9
    )
    yield Row("Added memory on the root in it, bytes an atom", "", peak_bytes(take) / count)
    lattice = fit_lattice(atoms, None, None, None, Ranks())

    def on_a_rank():
        occupied = mark_sites(atoms, lattice, OPTIONS.displacement_threshold, None, Ranks())
        survey(find_seeds(occupied, Ranks()), occupied, Ranks())

    yield Row("Added memory on another rank, bytes an atom", "", peak_bytes(on_a_rank) / count)
    with (
        tempfile.TemporaryDirectory() as folder,
        Recorder(path := Path(folder, "run.h5"), OPTIONS, {}, resume=False) as file,
    ):
        for step in range(5):
            file.record(replace(frame, step=step), OPTIONS)
        size = path.stat().st_size / 5
    yield Row("A text dump over its stored frame", f"{size / 1e3:,.0f} kB", TEXT_DUMP_BYTES * count / size)


def whole_frames():
    low = tiled(frames.low_dose("W"), 4)
    yield from beside_dxa("low dose", low, 600)
    ours = seconds(next_frame(low))
    for name, peer in (("OVITO's", wigner_seitz_seconds(low)), ("mdapy's", mdapy_seconds(low))):
        yield Row(f"{name} Wigner-Seitz over that frame", f"{ms(peer)}; {ms(ours)}", peer / ours)
    yield from beside_dxa("0.85% pairs", tiled(frames.accumulated("W")[-1], (5, 4, 4)), 170)


def at_network_dose():
    yield from beside_dxa("network dose", tiled(network(), (4, 4, 3)), 130)


def of_a_file(path):
    """A dump of an orthogonal, periodic box, tiled to two million atoms."""
    (atoms,) = read_frames(path)
    copies = int(np.ceil((2e6 / len(atoms.positions)) ** (1 / 3)))
    snapshot = (atoms.positions - atoms.box.origin, atoms.box.cell)
    yield from beside_dxa(
        Path(path).name, tiled(snapshot, (copies, copies, -(-2_000_000 // (len(snapshot[0]) * copies**2))))
    )


def against_dose():
    """Draws docs/cost.png. DXA's time follows the atoms, so it gets one of the 48 tiles."""
    import matplotlib.pyplot as plt

    high_dose.run().close()
    doses, ours, theirs = np.array([0, 0.02, 0.04, 0.08, 0.14, 0.22, 0.3, 0.4, 0.6, 1]), [], []
    for dose in doses:
        one, atoms = (tiled(high_dose.snapshot(dose), copies) for copies in (1, (4, 4, 3)))
        ours.append(seconds(next_frame(atoms), 2) / len(atoms.positions) * 1e6)
        theirs.append(ovito_seconds(one, peers.dxa_modifier("bcc")) / len(one.positions) * 1e6)
    figure, axes = plt.subplots(figsize=(6, 3.4), layout="constrained")
    axes.semilogy(doses, theirs, "o-", color="#0072b2", label="OVITO's DXA")
    axes.semilogy(doses, ours, "o-", color="#222222", label="lmp-savib")
    axes.set(xlabel="Dose (dpa)", ylabel="CPU time of a frame (µs an atom)")
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False)
    figure.savefig(launch.ROOT / "docs/cost.png", dpi=100)
    yield Row("The dearest frame of the dose series, µs an atom", f"at {doses[np.argmax(ours)]} dpa", max(ours))


def small_and_open():
    positions, cell = crystals.perfect("bcc", 8)
    with tempfile.TemporaryDirectory() as folder:
        take = next_frame(tiled((crystals.shaken(positions[1:]), cell), 1), Path(folder, "run.h5"))
        yield Row("The fixed cost of a frame, stored, ms", "1,023 atoms", seconds(take, 50) * 1e3, at_most=5)
    atoms = tiled(frames.low_dose("W"), 4)
    closed = seconds(next_frame(atoms))
    for name, periodic, depth in (
        ("as much vacuum", True, 2),
        ("ten times as much vacuum", True, 11),
        ("an open axis and 100 times as much vacuum", False, 101),
    ):
        slab = replace(atoms, box=Box(atoms.box.cell * (1, 1, depth), periodic=(True, True, periodic)))
        ours = seconds(take := next_frame(slab))
        yield Row(f"A slab with {name}, over the periodic box", f"{ms(ours)}; {ms(closed)}", ours / closed, at_most=1.3)
        yield Row("Its added memory, bytes an atom", "", peak_bytes(take) / len(atoms.positions))


def one_loop(lines):
    positions, cell = crystals.perfect("bcc", (250, 250, 30))
    positions, size = crystals.with_loop(positions, cell, (0, 0, 3.165), 3.165 * (lines / 2 / np.pi) ** 0.5, decay=1.5)
    atoms = Atoms(crystals.shaken(positions), Box(cell))
    assert lmp_savib.analyze(atoms.positions, cell).loops["size"].tolist() == [size]
    return atoms


def scaling():
    low = frames.low_dose("W")
    pairs = {
        "atoms, 2.1 to 21 M": lambda: (tiled(low, (5, 4, 3)), tiled(low, (10, 10, 6))),
        "network, 4 to 40 tiles": lambda: (tiled(network(), (2, 2, 1)), tiled(network(), (5, 4, 2))),
        "strings of one loop, 5,000 to 50,000": lambda: (one_loop(5000), one_loop(50000)),
    }
    for name, make in pairs.items():
        takes = [next_frame(atoms) for atoms in make()]
        small, large = (seconds(take, 3) for take in takes)
        yield Row(f"Ten times the {name}: time", f"{ms(small)}; {ms(large)}", large / small, at_most=12)
        small, large = map(peak_bytes, takes)
        yield Row(
            f"Ten times the {name}: memory", f"{small / 1e6:.0f} MB; {large / 1e6:.0f} MB", large / small, at_most=12
        )


def files():
    from ovito.io import import_file

    atoms = tiled(frames.low_dose("W"), 4)
    with tempfile.TemporaryDirectory() as folder:
        dump = Path(folder, "dump")
        with md.Simulation("W", *frames.low_dose("W")) as simulation:
            simulation.do(f"replicate 4 4 4\nrun 0\nwrite_dump all custom {dump} id type x y z")
        frame = Analysis().frame(atoms, OPTIONS)
        for name, sites_every, target in (("with sites", 1, 100), ("statistics alone", 0, 1000)):
            options, path = Options(sites_every=sites_every), Path(folder, f"{sites_every}.h5")
            with Recorder(path, options, {}, resume=False) as recorder:
                for _ in range(20):
                    recorder.record(frame, options)
            size, text = path.stat().st_size / 20, dump.stat().st_size
            yield Row(
                f"Text dump over a stored frame, {name}",
                f"{text / 1e6:.0f} MB; {size / 1e3:.0f} kB",
                text / size,
                at_least=target,
            )
        ours, peer = seconds(lambda: list(read_frames(dump)), 3), seconds(lambda: import_file(dump).compute(), 3)
        yield Row("Reading that dump, over OVITO", f"{ms(ours)}; {ms(peer)}", ours / peer, at_most=1)
