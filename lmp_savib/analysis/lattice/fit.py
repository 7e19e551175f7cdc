"""This module finds a frame's mean lattice. It follows that of the frame before, or else finds it anew.

A crystal in a periodic box holds a whole number of planes along each box vector, so once those numbers are known the
box gives the spacing exactly. The phases of strong reflections then give the origin.
"""

from dataclasses import replace

import numpy as np

from lmp_savib.core.box import Atoms, Box
from lmp_savib.core.lattice import Lattice, LocalFit, vectors_for_planes
from lmp_savib.core.ranks import Ranks
from lmp_savib.errors import NoCrystalError

from .environments import SPREAD, Environments, gather_environments
from .local import LocalLattices, has_shape, local_lattices, spacing_of
from .mean import mean_lattice, why_no_crystal
from .planes import mean_planes, peak_planes
from .reflections import count_on_sites, on_most_atoms, placed, thermal_order
from .samples import fixed_sample, reference_point, scattered_sample
from .thresholds import GAS_MARGIN, GOOD_ORDER, LEAST_CRYSTAL, LEAST_ON_SITES, LEAST_ORDER, SAME_ORDER, SAMPLE_ATOMS


def fit_lattice(
    atoms: Atoms, previous: Lattice | None, structure: str | None, lattice_types: tuple[int, ...] | None, ranks: Ranks
) -> Lattice:
    """Return the lattice of the atoms, the same on all ranks. Raise ``NoCrystalError`` if none fits. Collective.

    ``previous`` is the lattice of the frame before, and ``structure`` the name that the user gave, if any. The origin,
    and the spacing across a slab, come from a sample of the atoms, and the occupancy stage makes them exact.
    """
    box, total = atoms.box, ranks.total(len(atoms.positions))
    if previous is not None and structure not in (None, previous.structure.name):
        previous = None
    if previous is not None and previous.fits_throughout:
        sample = scattered_sample(atoms, total, lattice_types, ranks.rank)
        followed, order = _follow(previous, box, sample, ranks)
        if followed is not None and order >= GOOD_ORDER:
            return followed.anchored()

    local_fit = previous and previous.local_fit
    reference = box.origin + local_fit.reference_point @ box.cell if local_fit else reference_point(atoms, total, ranks)
    sample = fixed_sample(atoms, total, reference, lattice_types, ranks)
    if not ranks.broadcast(len(sample)):
        remedy = (
            f"of the lattice types {list(lattice_types)}; check lattice_types" if total and lattice_types else "yet"
        )
        raise NoCrystalError(f"The box holds no atoms {remedy}.")
    lattice = ranks.broadcast(_last_if_unchanged(previous, box, sample, reference) if ranks.is_root else None)
    return (
        lattice or _find_anew(atoms, previous, structure, lattice_types, sample, reference, total, ranks)
    ).anchored()


def typical_spacing(atoms: Atoms, lattice_types: tuple[int, ...] | None, ranks: Ranks) -> float:
    """Return NN in Å to a few percent, whatever grains the box holds, or 0 if it has too few atoms. Collective."""
    total = ranks.total(len(atoms.positions))
    reference = reference_point(atoms, total, ranks)
    sample = fixed_sample(atoms, total, reference, lattice_types, ranks)
    if not ranks.broadcast(len(sample)):
        return 0.0
    return ranks.broadcast(spacing_of(_spread_environments(atoms, lattice_types, sample, reference, total, ranks)))


def _spread_environments(
    atoms: Atoms,
    lattice_types: tuple[int, ...] | None,
    sample: np.ndarray,
    reference: np.ndarray,
    total: int,
    ranks: Ranks,
) -> Environments:
    """Return on the root the environments of atoms from all over the material. Collective.

    Only the root has the ``sample``. ``total`` is the number of atoms in the box.
    """
    spread = _spread_points(sample, reference, atoms, total) if ranks.is_root else (sample, 0.0)
    return gather_environments(atoms, *ranks.broadcast(spread), lattice_types, ranks)


def _find_anew(
    atoms: Atoms, previous: Lattice | None, structure: str | None, lattice_types: tuple[int, ...] | None,
    sample: np.ndarray, reference: np.ndarray, total: int, ranks: Ranks,
) -> Lattice:  # fmt: skip
    """Find the lattice from the environments of single atoms. Collective.

    If no lattice fits, all ranks raise, so that they can go on to look for grains together.
    """
    box, environments = atoms.box, _spread_environments(atoms, lattice_types, sample, reference, total, ranks)
    verdict: Lattice | NoCrystalError | None = None
    if ranks.is_root:
        try:
            found = local_lattices(environments, structure)
            verdict = _from_local_lattices(found, previous, sample, reference, box, total) if found else None
        except NoCrystalError as error:
            verdict = error
        if verdict is None and previous is not None:  # heat can blur every environment, and yet leave the reflections
            followed, order = _follow(previous, box, sample, Ranks())
            verdict = followed if order >= LEAST_ORDER else None
        verdict = verdict or why_no_crystal(environments, structure)
    verdict = ranks.broadcast(verdict)
    if isinstance(verdict, NoCrystalError):
        raise verdict
    assert verdict is not None
    return verdict


def _follow(previous: Lattice, box: Box, sample: np.ndarray, ranks: Ranks) -> tuple[Lattice | None, float]:
    """Carry the last frame's lattice into this box and into phase with the atoms. Return it and its order. Collective.

    The lattice is None if it cannot be that of this frame. Each rank gives its part of the ``sample`` (N, 3).
    """
    count = ranks.total(len(sample))
    if not count:
        return None, 0.0
    if (lattice := _carried_into(previous, box)) is None:
        return None, 0.0
    lattice, order = placed(lattice, sample, count, ranks)
    return (None, 0.0) if order >= GOOD_ORDER and _is_sliced(lattice, sample, count, ranks) else (lattice, order)


def _is_sliced(lattice: Lattice, sample: np.ndarray, count: int, ranks: Ranks) -> bool:
    """Return whether faults have cut the crystal into slabs, so that few atoms lie on the lattice's sites. Collective.

    Such slabs can still reflect well together. ``count`` is the size of all ranks' ``sample``.
    """
    if not lattice.structure.faults:
        return False
    return bool(ranks.total(count_on_sites(lattice, sample)) < LEAST_ON_SITES * count)


def _last_if_unchanged(previous: Lattice | None, box: Box, sample: np.ndarray, reference: np.ndarray) -> Lattice | None:
    """Return the last lattice of a periodic box if it reflects as well as when it was fitted, or else None."""
    if previous is None or previous.local_fit is None or not all(previous.box.periodic):
        return None
    lattice, order = _follow(previous, box, sample, Ranks())
    if lattice is None or order < LEAST_ORDER or abs(order - previous.local_fit.order) > SAME_ORDER:
        return None
    return lattice if lattice.fits_throughout else on_most_atoms(replace(lattice, origin=reference), sample)


def _carried_into(previous: Lattice, box: Box) -> Lattice | None:
    """Return the lattice with as many planes in another box, or None if that strains it into another structure."""
    flip = np.rint(box.cell @ previous.box.inverse)  # a tilted box swaps its vectors for others of the same lattice
    if box.periodic != previous.box.periodic or abs(np.linalg.det(flip)) < 0.5:
        return None
    cells = np.where(np.array(box.periodic)[:, None], flip @ previous.supercell, box.cell @ previous.inverse)
    lattice = replace(previous, vectors=vectors_for_planes(cells, box), origin=box.origin, box=box)
    return lattice if has_shape(lattice.vectors[None], lattice.structure)[0] else None


def _spread_points(sample: np.ndarray, reference: np.ndarray, atoms: Atoms, total: int) -> tuple[np.ndarray, float]:
    """Return points (P, 3) that are spread evenly over the material, and an upper bound on an atom's volume in Å³."""
    box = atoms.box
    fractions = (sample - reference) @ box.inverse
    low, high = np.where(box.periodic, [[0], [1]], atoms.extent - box.fractions(reference))
    lengths = np.maximum(high - low, 1 / box.widths)  # at least 1 Å
    points = low + SPREAD * lengths
    if not all(box.periodic):  # a thin wire that lies askew can pass between them all
        central = fractions[np.square(fractions - (low + high) / 2).sum(axis=1).argmin()]
        points[np.square(points - central).sum(axis=1).argmin()] = central
    on_lattice = min(len(sample) / min(total, SAMPLE_ATOMS) + GAS_MARGIN, 1)  # the share that is no gas
    return reference + points @ box.cell, box.volume * lengths.prod() / (total * on_lattice)


def _from_local_lattices(
    found: LocalLattices, previous: Lattice | None, sample: np.ndarray, reference: np.ndarray, box: Box, total: int
) -> Lattice | None:
    """Return the box's lattice from the local ones, or None if too little of the box is crystal.

    The planes at which the reflections peak are tried first. If no one lattice fits throughout, the mean is rounded.
    """
    if previous is not None and previous.structure is not found.structure:
        previous = None
    mean = mean_lattice(found, box, previous)

    def with_planes(cells: np.ndarray) -> Lattice | None:
        is_flat = abs(np.linalg.det(cells)) < 0.5
        return None if is_flat else Lattice(mean.structure, vectors_for_planes(cells, box), reference, box)

    peaks = peak_planes(mean, sample, box)
    if lattice := with_planes(peaks[0]):
        lattice, order = placed(lattice, sample, len(sample), Ranks())
        reflects_well = order >= GOOD_ORDER * thermal_order(lattice, mean.scatter)
        if reflects_well and not _is_sliced(lattice, sample, len(sample), Ranks()):
            return replace(lattice, local_fit=LocalFit(box.fractions(reference), order, mean.steepness))
    lattice = with_planes(mean_planes(mean, peaks, sample, box, total, previous and _carried_into(previous, box)))
    if lattice is None:
        return None
    order = placed(lattice, sample, len(sample), Ranks())[1]
    if found.crystal_share < LEAST_CRYSTAL and order < LEAST_ORDER:
        return None
    return on_most_atoms(
        replace(lattice, fits_throughout=False, local_fit=LocalFit(box.fractions(reference), order, mean.steepness)),
        sample,
    )
