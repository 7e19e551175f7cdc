"""This module computes the series of a high-dose study: dislocations, voids, gas, swelling and stored energy.

``frames`` are always rows of the frames table. A ``volume`` is in Å³, and like each series has a value for each frame.
"""

from itertools import pairwise

import numpy as np

from lmp_savib.core.rows import ratio
from lmp_savib.frame import UNKNOWN

from .by_frame import ByFrame, Series, key, known, rows_from_start
from .grains_and_order import is_polycrystal
from .units import PER_CUBIC_METRE, PER_METRE, PER_SQUARE_METRE

SIZE_BINS = (1, 2, 4, 8, 16, 32, 64, 128, 256, np.inf)  # net defects; these edges are part of the series' names


def dislocations(lines: ByFrame, frames: np.ndarray, volume: np.ndarray) -> Series:
    """Return the densities in m⁻² of all lines, of the loops' rims and of the network, in all and by Burgers family."""
    # Frames of format 1 have no lines, and are known by their lack of open vacancies.
    per_length = np.where(frames["open_vacancies"] == UNKNOWN, np.nan, ratio(PER_SQUARE_METRE, volume))
    parts = {"dislocation_density": lines.kept, "rim_density": lines["loop"] >= 0, "network_density": lines["loop"] < 0}
    series = {name: lines.total(lines["length"], part) * per_length for name, part in parts.items()}
    series["screw_density"] = lines.total(lines["length"] * (1 - lines["edge_fraction"])) * per_length
    for family, members in lines.classes("burgers_family").items():
        for name, part in parts.items():
            series[key(name, family)] = lines.total(lines["length"], members & part) * per_length
    return series


def faults(loops: ByFrame, frames: np.ndarray, volume: np.ndarray) -> Series:
    """Return the area and density of stacking faults, and how much of the loops' rims is split and how widely."""
    rims = np.where(np.isfinite(loops["split_fraction"]), loops["perimeter"], np.nan)
    return {
        "fault_area": frames["fault_area"].copy(),
        "fault_density": ratio(frames["fault_area"], volume) * PER_METRE,
        "split_rim_share": ratio(loops.total(rims * loops["split_fraction"]), loops.total(rims)),
        "split_width_mean": loops.mean(loops["split_width"], loops["split_fraction"] > 0),
    }


def cluster_sizes(clusters: ByFrame, volume: np.ndarray) -> Series:
    """Return the density and mean diameter of voids, and a histogram of sizes for each kind of cluster."""
    sizes = abs(clusters["size"])
    is_void = clusters.holding("morphology", "void")
    series = {
        "void_density": ratio(clusters.count(is_void), volume) * PER_CUBIC_METRE,
        "void_diameter_mean": clusters.mean(clusters["diameter"], is_void),
    }
    for name, members in cluster_kinds(clusters.rows).items():
        for low, high in pairwise(SIZE_BINS):
            series[key(f"{name}_count", f"{low}-{high}")] = clusters.count(members & (sizes >= low) & (sizes < high))
    return series


def cluster_kinds(clusters: np.ndarray) -> dict[str, np.ndarray]:
    """Return masks of the CLUSTERS rows that are voids (or single vacancies), vacancy and interstitial clusters.

    Before format 3 a network was stored as a cluster, whose size was the part of a plane that it had gained. It is in
    none of the masks.
    """
    shapes = clusters["morphology"]
    sizes = np.where(shapes == "network", 0, clusters["size"])
    is_open = (shapes == "void") | ((shapes == "point") & (sizes < 0))
    return {"void": is_open, "vacancy_cluster": sizes < 0, "interstitial_cluster": sizes > 0}


def gas_and_solutes(bubbles: ByFrame, enrichment: ByFrame) -> Series:
    """Return the number of bubbles and their gas, and each atom type's enrichment at loops, network and voids."""
    is_first = np.ones(len(bubbles.rows), bool)  # of the rows of one bubble
    is_first[1:] = (np.diff(bubbles["cluster"]) != 0) | (np.diff(bubbles["frame"]) != 0)
    series = {"bubbles": bubbles.count(is_first)}
    vacancies = bubbles.total(bubbles["vacancies"], is_first)
    for number in np.unique(bubbles["type"][bubbles.kept]):
        series[key("bubble_gas", str(number))] = atoms = bubbles.total(bubbles["atoms"], bubbles["type"] == number)
        series[key("gas_per_vacancy", str(number))] = ratio(atoms, vacancies)
    for place, there in enrichment.classes("place").items():
        if place == "matrix":  # which the other places are compared with
            continue
        for number in np.unique(enrichment["type"][there]):
            members = there & (enrichment["type"] == number)
            series[key("enrichment", place, str(number))] = enrichment.mean(enrichment["enrichment"], members)
    return series


def user_values(rows: ByFrame) -> Series:
    """Return a series ``value[NAME]`` for each entry of the option ``values``."""
    return {key("value", name): rows.mean(rows["value"], members) for name, members in rows.classes("name").items()}


def since_start(frames: np.ndarray, volume: np.ndarray) -> Series:
    """Return the swelling, lattice strain, planes gained and stored energy since each trial's starting state.

    They are NaN before that state, and in a trial without one. None of the ``frames`` may have failed.
    """
    start = np.arange(len(frames))  # the row of each frame's starting state
    has_start = np.zeros(len(frames), bool)
    energy = frames["potential_energy"] / frames["atoms"]
    start_energy = np.full(len(frames), np.nan)
    for rows in rows_from_start(frames):
        start[rows] = rows[0]
        has_start[rows] = True
        start_energy[rows] = _starting_energy(frames[rows], energy[rows])
    # A line's extra half plane is crystal, so the sites are the atoms and holes, less the lone interstitials.
    sites = frames["atoms"] + known(frames["open_vacancies"]) - frames["lone_interstitials"]
    # In a slab, the rigid lattice is fitted freely along the open axis.
    site_volume = volume / np.where(frames["periodic"].all(axis=1), sites, frames["lattice_sites"])
    has_one_lattice = ~is_polycrystal(frames) & ~is_polycrystal(frames)[start]
    changes = {
        "swelling": volume / volume[start] - 1,
        "lattice_strain": np.where(has_one_lattice, site_volume / site_volume[start] - 1, np.nan),
        "planes_gained": np.where(has_one_lattice, _planes_gained(frames, start), np.nan),
        "stored_energy": energy - start_energy,
    }
    return {name: np.where(has_start, values, np.nan) for name, values in changes.items()}


def _starting_energy(frames: np.ndarray, energy: np.ndarray) -> float:
    """Return the ``energy`` per atom of the starting state, which is the first of one trial's ``frames``.

    A frame before LAMMPS's first run has no energy. A later one stands in if it has the same defects, and either the
    same step or no dose yet.
    """
    first = frames[0]
    is_alike = (frames["status"] == "ok") & (frames["atoms"] == first["atoms"])
    is_alike &= (frames["vacancies"] == first["vacancies"]) & (frames["interstitials"] == first["interstitials"])
    is_early = (frames["step"] == first["step"]) | (frames["cascades"] == 0) | (frames["dpa"] == 0)
    usable = np.logical_and.accumulate(is_alike & is_early) & np.isfinite(energy)
    return float(energy[usable.argmax()]) if usable.any() else np.nan


def _planes_gained(frames: np.ndarray, first: np.ndarray) -> np.ndarray:
    """Return the lattice planes that each frame has gained, summed over the three faces of a periodic box.

    ``first`` is the row of each frame's starting state, to whose faces the planes are parallel. An open box gives NaN.
    """
    if not np.isfinite(frames["lattice_vectors"]).all():  # a Frame that a user has put together
        return np.full(len(frames), np.nan)
    # Box vectors are taken in primitive vectors, so a face's normal in lowest terms is its Miller indices.
    cells = np.rint(frames["cell"] @ np.linalg.inv(frames["lattice_vectors"])).astype(np.int64)
    start = cells[first]
    faces = np.cross(np.roll(start, -1, axis=1), np.roll(start, -2, axis=1))
    faces *= np.sign((faces * start).sum(axis=2, keepdims=True))
    faces //= np.maximum(np.gcd.reduce(faces, axis=2, keepdims=True), 1)
    planes = (((cells - start) * faces).sum(axis=2) * frames["periodic"]).sum(axis=1)
    return np.where(frames["periodic"].all(axis=1), planes, np.nan)
