"""The mean lattice of a frame: followed from the frame before, or found from the lattices about single atoms.

A crystal in a periodic box holds a whole number of planes along each box vector, so once those numbers are known the
box gives the spacing exactly. The phases of strong reflections then give the origin.
"""

from dataclasses import replace

import numpy as np

from lmp_savib.core.box import Atoms, Box
from lmp_savib.core.lattice import Lattice, LocalFit, vectors_for_planes
from lmp_savib.core.ranks import Ranks
from lmp_savib.errors import NoCrystalError

from .local import LocalLattices, has_shape, local_lattices, spacing_of
from .mean import mean_lattice, why_no_crystal
from .planes import mean_planes, peak_planes
from .reflections import GOOD_ORDER, LEAST_ORDER, count_on_sites, on_most_atoms, placed, thermal_order
from .samples import (
    SAMPLE_ATOMS,
    SPREAD,
    Environments,
    fixed_sample,
    gather_environments,
    reference_point,
    scattered_sample,
)

SLICED = 0.4  # of the atoms on sites; heat alone leaves twice as many
SAME_ORDER = 0.05  # a few times the noise of a sample; a new plane or structure changes the order by more
LEAST_CRYSTAL = 0.25  # of the probes, in a box that shows no reflection


def fit_lattice(
    atoms: Atoms, previous: Lattice | None, structure: str | None, lattice_types: tuple[int, ...] | None, ranks: Ranks
) -> Lattice:
    """The same lattice on all ranks. Its origin, and its spacing across a slab, come from a sample of the atoms."""
    box, total = atoms.box, ranks.total(len(atoms.positions))
    if previous is not None and structure not in (None, previous.structure.name):
        previous = None
    if previous is not None and previous.fits_throughout:
        sample = scattered_sample(atoms, total, lattice_types, ranks.rank)
        followed, order = _follow(previous, box, sample, ranks)
        if followed is not None and order >= GOOD_ORDER:
            return followed.anchored()

    local_fit = previous and previous.local_fit
    mark = box.origin + local_fit.reference_point @ box.cell if local_fit else reference_point(atoms, total, ranks)
    sample = fixed_sample(atoms, total, mark, lattice_types, ranks)
    if not ranks.broadcast(len(sample)):
        remedy = (
            f"of the lattice types {list(lattice_types)}; check lattice_types" if total and lattice_types else "yet"
        )
        raise NoCrystalError(f"The box holds no atoms {remedy}.")
    lattice = ranks.broadcast(_unchanged(previous, box, sample, mark) if ranks.is_root else None)
    return (lattice or _find(atoms, previous, structure, lattice_types, sample, mark, total, ranks)).anchored()


def typical_spacing(atoms: Atoms, lattice_types: tuple[int, ...] | None, ranks: Ranks) -> float:
    """Collective. NN in Å, to a few percent, whatever grains the box holds. 0 if it has too few atoms."""
    total = ranks.total(len(atoms.positions))
    mark = reference_point(atoms, total, ranks)
    sample = fixed_sample(atoms, total, mark, lattice_types, ranks)
    if not ranks.broadcast(len(sample)):
        return 0.0
    return ranks.broadcast(spacing_of(_probes(atoms, lattice_types, sample, mark, total, ranks)))


def _probes(
    atoms: Atoms, lattice_types: tuple[int, ...] | None, sample: np.ndarray, mark: np.ndarray, total: int, ranks: Ranks
) -> Environments:
    """Collective. From all over the material; the root has the ``sample``."""
    spread = _probe_points(sample, mark, atoms, total) if ranks.is_root else (sample, 0.0)
    return gather_environments(atoms, *ranks.broadcast(spread), lattice_types, ranks)


def _find(
    atoms: Atoms, previous: Lattice | None, structure: str | None, lattice_types: tuple[int, ...] | None,
    sample: np.ndarray, mark: np.ndarray, total: int, ranks: Ranks,
) -> Lattice:  # fmt: skip
    """Collective. If no lattice fits, all ranks raise, so that they can go on to look for grains."""
    box, probes = atoms.box, _probes(atoms, lattice_types, sample, mark, total, ranks)
    verdict: Lattice | NoCrystalError | None = None
    if ranks.is_root:
        try:
            found = local_lattices(probes, structure)
            verdict = _from_probes(found, previous, sample, mark, box, total) if found else None
        except NoCrystalError as error:
            verdict = error
        if verdict is None and previous is not None:  # heat can blur every probe, and yet leave the reflections
            followed, order = _follow(previous, box, sample, Ranks())
            verdict = followed if order >= LEAST_ORDER else None
        verdict = verdict or why_no_crystal(probes, structure)
    verdict = ranks.broadcast(verdict)
    if isinstance(verdict, NoCrystalError):
        raise verdict
    assert verdict is not None
    return verdict


def _follow(previous: Lattice, box: Box, sample: np.ndarray, ranks: Ranks) -> tuple[Lattice | None, float]:
    """Collective. The last frame's lattice in this frame's box and in phase with its atoms, and their order."""
    count = ranks.total(len(sample))
    if not count:
        return None, 0.0
    if (lattice := _carried(previous, box)) is None:
        return None, 0.0
    lattice, order = placed(lattice, sample, count, ranks)
    return (None, 0.0) if order >= GOOD_ORDER and _is_sliced(lattice, sample, count, ranks) else (lattice, order)


def _is_sliced(lattice: Lattice, sample: np.ndarray, count: int, ranks: Ranks) -> bool:
    """Collective. Slabs between faults can reflect well together, from sites on which few of the atoms lie."""
    if not lattice.structure.faults:
        return False
    return bool(ranks.total(count_on_sites(lattice, sample)) < SLICED * count)


def _unchanged(previous: Lattice | None, box: Box, sample: np.ndarray, mark: np.ndarray) -> Lattice | None:
    """On one rank. The last lattice of a periodic box, if it reflects as it did when the atoms were last probed."""
    if previous is None or previous.local_fit is None or not all(previous.box.periodic):
        return None
    lattice, order = _follow(previous, box, sample, Ranks())
    if lattice is None or order < LEAST_ORDER or abs(order - previous.local_fit.order) > SAME_ORDER:
        return None
    return lattice if lattice.fits_throughout else on_most_atoms(replace(lattice, origin=mark), sample)


def _carried(previous: Lattice, box: Box) -> Lattice | None:
    """The lattice with as many planes in another box, unless that strains it into another structure."""
    flip = np.rint(box.cell @ previous.box.inverse)  # a tilted box swaps its vectors for others of the same lattice
    if box.periodic != previous.box.periodic or abs(np.linalg.det(flip)) < 0.5:
        return None
    cells = np.where(np.array(box.periodic)[:, None], flip @ previous.supercell, box.cell @ previous.inverse)
    lattice = replace(previous, vectors=vectors_for_planes(cells, box), origin=box.origin, box=box)
    return lattice if has_shape(lattice.vectors[None], lattice.structure)[0] else None


def _probe_points(sample: np.ndarray, mark: np.ndarray, atoms: Atoms, total: int) -> tuple[np.ndarray, float]:
    """Points (P, 3) spread evenly over the material, and no less than the volume of an atom."""
    box = atoms.box
    fractions = (sample - mark) @ box.inverse
    low, high = np.where(box.periodic, [[0], [1]], atoms.extent - box.fractions(mark))
    lengths = np.maximum(high - low, 1 / box.widths)  # at least 1 Å
    points = low + SPREAD * lengths
    if not all(box.periodic):  # a thin wire that lies askew can pass between them all
        central = fractions[np.square(fractions - (low + high) / 2).sum(axis=1).argmin()]
        points[np.square(points - central).sum(axis=1).argmin()] = central
    on_lattice = min(len(sample) / min(total, SAMPLE_ATOMS) + 0.1, 1)  # their share, which gas makes less than 1
    return mark + points @ box.cell, box.volume * lengths.prod() / (total * on_lattice)


def _from_probes(
    found: LocalLattices, previous: Lattice | None, sample: np.ndarray, mark: np.ndarray, box: Box, total: int
) -> Lattice | None:
    """On one rank. None if too little of the box is crystal."""
    if previous is not None and previous.structure is not found.structure:
        previous = None
    mean = mean_lattice(found, box, previous)

    def with_planes(cells: np.ndarray) -> Lattice | None:
        is_flat = abs(np.linalg.det(cells)) < 0.5
        return None if is_flat else Lattice(mean.structure, vectors_for_planes(cells, box), mark, box)

    peaks = peak_planes(mean, sample, box)
    if lattice := with_planes(peaks[0]):
        lattice, order = placed(lattice, sample, len(sample), Ranks())
        reflects_well = order >= GOOD_ORDER * thermal_order(lattice, mean.scatter)
        if reflects_well and not _is_sliced(lattice, sample, len(sample), Ranks()):
            return replace(lattice, local_fit=LocalFit(box.fractions(mark), order, mean.steepness))
    lattice = with_planes(mean_planes(mean, peaks, sample, box, total, previous and _carried(previous, box)))
    if lattice is None:
        return None
    order = placed(lattice, sample, len(sample), Ranks())[1]
    if found.crystal_share < LEAST_CRYSTAL and order < LEAST_ORDER:
        return None
    return on_most_atoms(
        replace(lattice, fits_throughout=False, local_fit=LocalFit(box.fractions(mark), order, mean.steepness)), sample
    )
