"""Each special version of a general algorithm, beside that general one. It may stay only while it is faster."""

import numpy as np

from lmp_savib.analysis.grains import nuclei
from lmp_savib.analysis.grains.binning import bin_atoms
from lmp_savib.analysis.grains.voxels import HALO, Voxels
from lmp_savib.analysis.lattice.environments import SPREAD, gather_environments
from lmp_savib.analysis.lattice.samples import reference_point
from lmp_savib.analysis.lattice.thresholds import BALL_ATOMS
from lmp_savib.analysis.occupancy.grid import Grid
from lmp_savib.analysis.occupancy.shell import Shell
from lmp_savib.core.box import Atoms, Box
from lmp_savib.core.compiling.vectors import as_matrix
from lmp_savib.core.components import components, label
from lmp_savib.core.lattice import Lattice, cell_block
from lmp_savib.core.neighbours import periodic_pairs
from lmp_savib.core.ranks import Ranks
from lmp_savib.core.structures import BCC
from lmp_savib.core.thresholds import TOUCH
from lmp_savib.core.waves import plane_waves
from tests.benchmarks.measure import Row, ms, seconds

A, EDGE = 3.165, 64  # half a million atoms of tungsten


def second_versions():
    box, random = Box(np.eye(3) * A * EDGE), np.random.default_rng(0)
    lattice = Lattice(BCC, A * np.array(BCC.primitive), np.zeros(3), box)
    grid, shell = Grid.over(lattice), Shell.of(lattice)
    cells, basis = grid.numbered_sites(np.arange(grid.site_count))
    sites = box.wrap(lattice.positions(cells, basis))
    atoms = Atoms(sites + random.normal(0, 0.05, sites.shape), box)

    marked = np.flatnonzero(np.sin(sites / 9).prod(axis=1) > 0.4)  # in clumps, as damage is
    yield _compared(
        "Touching sites: periodic_pairs over Shell.neighbours",
        lambda: periodic_pairs(box, sites[marked], sites[marked], TOUCH * lattice.spacing),
        lambda: shell.neighbours(cells[marked], basis[marked], len(marked), grid),
    )

    points, radius = SPREAD @ box.cell, np.cbrt(BALL_ATOMS * lattice.site_volume * 3 / (4 * np.pi))
    yield _compared(
        "Atoms about 127 points: periodic_pairs over gather_environments",
        lambda: periodic_pairs(box, points, atoms.positions, radius),
        lambda: gather_environments(atoms, points, lattice.site_volume, None, Ranks()),
    )

    voxels = Voxels(box, 1.5 * lattice.spacing, atoms.subdomain, Ranks())
    contents, chosen = bin_atoms(atoms, None, voxels, lattice.spacing).contents, voxels.own[::8]
    middles, reach = (voxels.indices(chosen) + 0.5) @ voxels.edges, 3.1 * lattice.spacing

    def offsets_by_pairs():
        middle, atom = periodic_pairs(box, middles, atoms.positions, reach)
        return box.shortest(atoms.positions.take(atom, axis=0) - middles.take(middle, axis=0))

    yield _compared(
        "Atoms about voxels: periodic_pairs over the grains' own voxels",
        offsets_by_pairs,
        lambda: nuclei._balls(
            chosen, contents, voxels.steps(HALO), cell_block(HALO) - 0.5, as_matrix(voxels.edges), reach
        ),
    )

    edges = np.column_stack(periodic_pairs(box, sites[marked], sites[marked], TOUCH * lattice.spacing))
    fractions = box.fractions(sites[marked])
    yield _compared(
        "Components: with unwrapping over without",
        lambda: components(fractions, edges),
        lambda: label(len(marked), edges),
    )

    yield _compared(
        "Longest density waves: plane_waves over reference_point",
        lambda: plane_waves(box.inverse.T @ atoms.positions.T).sum(axis=1),
        lambda: reference_point(atoms, len(sites), Ranks()),
    )


def _compared(name, general, special):
    general(), special()  # either may compile
    slow, fast = seconds(general), seconds(special)
    return Row(name, f"{ms(slow)} over {ms(fast)}", slow / fast, at_least=1.3)
