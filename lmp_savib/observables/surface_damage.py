"""The observables of a surface under irradiation: its counts, the yields, the fluence, and where ions come to rest."""

from collections.abc import Callable

import numpy as np

from lmp_savib.core.rows import ratio
from lmp_savib.tracking.start import NO_START, start_of

from .by_frame import PER_SQUARE_METRE, ByFrame, Series, key

COUNTS = ("adatoms", "surface_vacancies", "sputtered_atoms", "crater_volume", "crater_depth")
OF_SURFACES = (*COUNTS, "recession", "roughness", "fluence", "sputter_yield")  # which are not known without one
FACES = ("bottom", "top")


def surface_damage(frames: np.ndarray, table: Callable[..., np.ndarray]) -> Series:
    """Return a value for each of the ``frames``, none of which has failed. Without a surface there are no series."""
    if frames["periodic"].all():
        return {}
    series = {name: frames[name].copy() for name in COUNTS}
    for name in ("recession", "roughness"):
        series |= {key(name, face): frames[name][:, side].copy() for side, face in enumerate(FACES)}
    series["fluence"] = ratio(frames["cascades"], face_areas(frames)) * PER_SQUARE_METRE
    series["sputter_yield"] = ratio(frames["sputtered_atoms"], frames["cascades"])
    if frames["type_profile_count"].any():
        series |= _by_type(ByFrame(table("type_profile"), frames["index"]), frames)
    return series


def face_areas(frames: np.ndarray) -> np.ndarray:
    """Return in Å² the area of one face of each frame's slab, or NaN where it is no slab."""
    cell, periodic = frames["cell"], frames["periodic"]
    faces = np.linalg.norm(np.cross(np.roll(cell, 1, axis=1), np.roll(cell, 2, axis=1)), axis=2)
    return np.where(periodic.sum(axis=1) == 2, (faces * ~periodic).sum(axis=1), np.nan)


def _by_type(profile: ByFrame, frames: np.ndarray) -> Series:
    """Types that the starting state has can be sputtered, and all others are implanted."""
    starts = np.full(len(frames), NO_START)
    for trial in np.unique(frames["trial"]):
        places = np.flatnonzero(frames["trial"] == trial)
        if (start := start_of(frames[places])) != NO_START:
            starts[places[start:]] = places[start]
    is_known = (starts != NO_START) & ~np.isnan(frames["sputtered_atoms"])
    series, is_implanted = {}, np.zeros(len(profile.rows), bool)
    for kind in np.unique(profile["type"]).tolist():
        rows = profile["type"] == kind
        atoms = profile.total(profile["atoms"], rows)
        # A starting state of one type has no profile, and all its atoms are of the type 1.
        at_start = np.where(profile.count() > 0, atoms, frames["atoms"] * (kind == 1))[starts]
        is_implanted |= rows & np.append(is_known & (at_start == 0), False)[profile.slots]
        if (is_own := is_known & (at_start > 0) & (profile.count() > 0)).any():
            series[key("sputter_yield", str(kind))] = np.where(
                is_own, ratio(at_start - atoms, frames["cascades"]), np.nan
            )
    if not is_implanted.any():
        return series
    atoms, depths = profile["atoms"], profile["depth"].astype(float)
    implanted = np.where(is_known, profile.total(atoms, is_implanted), np.nan)
    has_depth = profile.total(atoms, is_implanted & np.isfinite(depths))
    mean = ratio(profile.total(atoms * depths, is_implanted), has_depth)
    squares = ratio(profile.total(atoms * (depths**2 + profile["straggle"] ** 2), is_implanted), has_depth)
    straggle = np.sqrt(np.maximum(squares - mean**2, 0))
    return series | {"implanted_atoms": implanted, "implanted_depth": mean, "implanted_straggle": straggle}
