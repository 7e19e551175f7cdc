"""In one process, in CPU time, beside OVITO."""

import tempfile
from pathlib import Path

import numpy as np

import lmp_savib
from lmp_savib.crystal.box import Atoms, Box
from lmp_savib.crystal.fit import fit_lattice
from lmp_savib.defects.occupancy import mark_sites
from lmp_savib.formats.read import read_frames
from lmp_savib.options import Options
from lmp_savib.pipeline import Analysis
from lmp_savib.ranks import Ranks
from lmp_savib.recorder import Recorder
from tests import crystals, md, peers
from tests.benchmarks.measure import Row, ms, peak_bytes, seconds, tiled
from tests.validation import frames

OPTIONS = Options()


def occupancy_pass(atoms):
    lattice = fit_lattice(atoms, None, None, None, Ranks())
    return lambda: mark_sites(atoms, lattice, OPTIONS.displacement_threshold, None, Ranks())


def next_frame(atoms):
    """A frame of a run that is under way: the lattice is followed, and the loops are tracked."""
    analysis, recorder = Analysis(), Recorder(None, OPTIONS, {}, resume=False)

    def take():
        return recorder.record(analysis.frame(atoms, OPTIONS), OPTIONS)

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


def whole_frames():
    low, high = tiled(frames.low_dose("W"), 4), tiled(frames.accumulated("W")[-1], (5, 4, 4))
    for dose, atoms in (("low", low), ("high", high)):
        take = next_frame(atoms)
        frame, ours = take(), seconds(take)
        first = seconds(lambda atoms=atoms: lmp_savib.analyze(atoms.positions, atoms.box.cell))
        what = f"{frame.atoms / 1e6:.1f} M atoms, {frame.vacancies / frame.atoms:.2%} pairs, {len(frame.loops)} loops"
        yield Row(f"Whole frame, {dose} dose: {what}", f"{ms(ours)}; a first frame {ms(first)}")
        peer_times = [("DXA", ovito_seconds(atoms, peers.dxa_modifier("bcc")), 1000 if dose == "low" else 200)]
        if dose == "low":
            peer_times.insert(0, ("Wigner-Seitz", wigner_seitz_seconds(atoms), 30))
        for name, peer, target in peer_times:
            yield Row(f"{name} over that frame", ms(peer), peer / ours, at_least=target)
            yield Row(f"{name} over a first frame, whose lattice is unknown", ms(peer), peer / first, at_least=target)


def memory():
    atoms = tiled(frames.low_dose("W"), 4)
    peak = peak_bytes(next_frame(atoms))
    yield Row(
        "Added memory, bytes an atom, defects included", f"{peak / 1e6:.1f} MB", peak / len(atoms.positions), at_most=8
    )


def one_loop(lines):
    positions, cell = crystals.perfect("bcc", (250, 250, 30))
    positions, size = crystals.with_loop(positions, cell, (0, 0, 3.165), 3.165 * (lines / 2 / np.pi) ** 0.5, decay=1.5)
    atoms = Atoms(crystals.shaken(positions), Box(cell))
    assert lmp_savib.analyze(atoms.positions, cell).loops["size"].tolist() == [size]
    return atoms


def scaling():
    low = frames.low_dose("W")
    high = frames.accumulated("W")[-1]
    quiet = crystals.shaken(md.crystal("W", 24)[0]), md.crystal("W", 24)[1]
    pairs = {
        "atoms, 2.1 to 21 M": lambda: (tiled(low, (5, 4, 3)), tiled(low, (10, 10, 6))),
        "defects, 0.08% to 0.8%": lambda: (_mixed(high, quiet, 8), _mixed(high, quiet, 80)),
        "lines of one loop, 5,000 to 50,000": lambda: (one_loop(5000), one_loop(50000)),
    }
    for name, make in pairs.items():
        takes = [next_frame(atoms) for atoms in make()]
        small, large = (seconds(take, 5) for take in takes)
        yield Row(f"Ten times the {name}: time", f"{ms(small)}; {ms(large)}", large / small, at_most=12)
        small, large = map(peak_bytes, takes)
        yield Row(
            f"Ten times the {name}: memory", f"{small / 1e6:.0f} MB; {large / 1e6:.0f} MB", large / small, at_most=12
        )


def _mixed(damaged, quiet, count):
    """80 blocks, of which ``count`` are damaged."""
    whole, size = tiled(damaged, (5, 4, 4)), len(damaged[0])
    frame = lmp_savib.analyze(*damaged)
    sites = quiet[0] @ np.linalg.solve(quiet[1], damaged[1]) + frame.lattice_origin
    whole.positions[count * size :] = tiled((sites, damaged[1]), (5, 4, 4)).positions[count * size :]
    return whole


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
