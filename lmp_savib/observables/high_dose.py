"""The observables of a high-dose study: dislocations, faults, voids, gas, solutes, swelling and stored energy."""

from itertools import pairwise

import numpy as np

from lmp_savib.core.rows import ratio
from lmp_savib.frame import UNKNOWN
from lmp_savib.tracking.start import NO_START, start_of

from .by_frame import PER_SQUARE_METRE, ByFrame, Series, key, known
from .grains_and_order import is_polycrystal

SIZE_BINS = (1, 2, 4, 8, 16, 32, 64, 128, 256, np.inf)  # net defects


def dislocations(lines: ByFrame, frames: np.ndarray, volume: np.ndarray) -> Series:
    per_length = np.where(frames["open_vacancies"] == UNKNOWN, np.nan, ratio(PER_SQUARE_METRE, volume))
    parts = {"dislocation_density": lines.kept, "rim_density": lines["loop"] >= 0, "network_density": lines["loop"] < 0}
    series = {name: lines.total(lines["length"], part) * per_length for name, part in parts.items()}
    series["screw_density"] = lines.total(lines["length"] * (1 - lines["edge_fraction"])) * per_length
    for family, members in lines.classes("burgers_family").items():
        for name, part in parts.items():
            series[key(name, family)] = lines.total(lines["length"], members & part) * per_length
    return series


def faults(loops: ByFrame, frames: np.ndarray, volume: np.ndarray) -> Series:
    rims = np.where(np.isfinite(loops["split_fraction"]), loops["perimeter"], np.nan)
    return {
        "fault_area": frames["fault_area"].copy(),
        "fault_density": ratio(frames["fault_area"], volume) * 1e10,
        "split_rim_share": ratio(loops.total(rims * loops["split_fraction"]), loops.total(rims)),
        "split_width_mean": loops.mean(loops["split_width"], loops["split_fraction"] > 0),
    }


def cluster_sizes(clusters: ByFrame, volume: np.ndarray) -> Series:
    sizes, is_void = abs(clusters["size"]), clusters.holding("morphology", "void")
    series = {
        "void_density": ratio(clusters.count(is_void), volume) * 1e30,
        "void_diameter_mean": clusters.mean(clusters["diameter"], is_void),
    }
    for name, members in cluster_kinds(clusters.rows).items():
        for low, high in pairwise(SIZE_BINS):
            series[key(f"{name}_count", f"{low}-{high}")] = clusters.count(members & (sizes >= low) & (sizes < high))
    return series


def cluster_kinds(clusters: np.ndarray) -> dict[str, np.ndarray]:
    """Before format 3 a network was a cluster, with the part of a plane that it had gained. It is of no kind."""
    shapes, sizes = clusters["morphology"], np.where(clusters["morphology"] == "network", 0, clusters["size"])
    is_open = (shapes == "void") | ((shapes == "point") & (sizes < 0))
    return {"void": is_open, "vacancy_cluster": sizes < 0, "interstitial_cluster": sizes > 0}


def gas_and_solutes(bubbles: ByFrame, enrichment: ByFrame) -> Series:
    is_first = np.ones(len(bubbles.rows), bool)  # of the rows of one bubble
    is_first[1:] = (np.diff(bubbles["cluster"]) != 0) | (np.diff(bubbles["frame"]) != 0)
    series, room = {"bubbles": bubbles.count(is_first)}, bubbles.total(bubbles["vacancies"], is_first)
    for number in np.unique(bubbles["type"][bubbles.kept]):
        series[key("bubble_gas", str(number))] = atoms = bubbles.total(bubbles["atoms"], bubbles["type"] == number)
        series[key("gas_per_vacancy", str(number))] = ratio(atoms, room)
    for place, there in enrichment.classes("place").items():
        for number in np.unique(enrichment["type"][there]) if place != "matrix" else ():
            members = there & (enrichment["type"] == number)
            series[key("enrichment", place, str(number))] = enrichment.mean(enrichment["enrichment"], members)
    return series


def user_values(rows: ByFrame) -> Series:
    return {key("value", name): rows.mean(rows["value"], members) for name, members in rows.classes("name").items()}


def since_start(frames: np.ndarray, volume: np.ndarray) -> Series:
    """For rows of the frames table that have not failed. NaN before a trial's starting state, and without one."""
    start, has_start = np.arange(len(frames)), np.zeros(len(frames), bool)
    energy, start_energy = frames["potential_energy"] / frames["atoms"], np.full(len(frames), np.nan)
    for trial in np.unique(frames["trial"]):
        places = np.flatnonzero(frames["trial"] == trial)
        if (place := start_of(frames[places])) != NO_START:
            places = places[place:]
            start[places], has_start[places] = places[0], True
            start_energy[places] = _starting_energy(frames[places], energy[places])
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
    """A frame before the first run has no energy. A later one stands in if it has no more steps, or no dose, yet."""
    first = frames[0]
    is_alike = (frames["status"] == "ok") & (frames["atoms"] == first["atoms"])
    is_alike &= (frames["vacancies"] == first["vacancies"]) & (frames["interstitials"] == first["interstitials"])
    is_early = (frames["step"] == first["step"]) | (frames["cascades"] == 0) | (frames["dpa"] == 0)
    usable = np.logical_and.accumulate(is_alike & is_early) & np.isfinite(energy)
    return float(energy[usable.argmax()]) if usable.any() else np.nan


def _planes_gained(frames: np.ndarray, first: np.ndarray) -> np.ndarray:
    """Parallel to the periodic faces of the starting box, summed over the three."""
    if not np.isfinite(frames["lattice_vectors"]).all():  # a Frame that a user has put together
        return np.full(len(frames), np.nan)
    cells = np.rint(frames["cell"] @ np.linalg.inv(frames["lattice_vectors"])).astype(np.int64)
    start = cells[first]
    faces = np.cross(np.roll(start, -1, axis=1), np.roll(start, -2, axis=1))
    faces *= np.sign((faces * start).sum(axis=2, keepdims=True))
    faces //= np.maximum(np.gcd.reduce(faces, axis=2, keepdims=True), 1)
    planes = (((cells - start) * faces).sum(axis=2) * frames["periodic"]).sum(axis=1)
    return np.where(frames["periodic"].all(axis=1), planes, np.nan)
