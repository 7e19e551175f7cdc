"""This module computes the series of a surface under ions: its damage, the sputtering yields and implanted atoms."""

from collections.abc import Callable

import numpy as np

from lmp_savib.core.rows import ratio
from lmp_savib.tracking.start import NO_START

from .by_frame import ByFrame, Series, key, rows_from_start
from .extent import face_areas
from .units import PER_SQUARE_METRE

COUNTS = ("adatoms", "surface_vacancies", "sputtered_atoms", "crater_volume", "crater_depth")
OF_SURFACES = (*COUNTS, "recession", "roughness", "fluence", "sputter_yield")  # which are not known without one
FACES = ("bottom", "top")


def surface_damage(frames: np.ndarray, table: Callable[..., np.ndarray]) -> Series:
    """Return the surface's series for ``frames`` that have not failed, or none if there is no surface.

    ``table`` is ``Run.table``. The fluence and the yields take each counted cascade for one ion.
    """
    if frames["periodic"].all():
        return {}
    series = {name: frames[name].copy() for name in COUNTS}
    for name in ("recession", "roughness"):
        series |= {key(name, face): frames[name][:, side].copy() for side, face in enumerate(FACES)}
    series["fluence"] = ratio(frames["cascades"], face_areas(frames)) * PER_SQUARE_METRE
    series["sputter_yield"] = ratio(frames["sputtered_atoms"], frames["cascades"])
    if frames["type_profile_count"].any():
        series |= _sputtered_and_implanted(ByFrame(table("type_profile"), frames["index"]), frames)
    return series


def _sputtered_and_implanted(profile: ByFrame, frames: np.ndarray) -> Series:
    """Return the sputtering yield of each atom type that the starting state has, and the depths of all other types.

    ``profile`` holds the rows of the table ``type_profile``.
    """
    starts = np.full(len(frames), NO_START)
    for rows in rows_from_start(frames):
        starts[rows] = rows[0]
    is_known = (starts != NO_START) & ~np.isnan(frames["sputtered_atoms"])
    has_profile = profile.count() > 0
    series = {}
    is_implanted = np.zeros(len(profile.rows), bool)
    for atom_type in np.unique(profile["type"]).tolist():
        of_type = profile["type"] == atom_type
        atoms = profile.total(profile["atoms"], of_type)
        # A starting state of one type has no profile, and all its atoms are of the type 1.
        at_start = np.where(has_profile, atoms, frames["atoms"] * (atom_type == 1))[starts]
        is_implanted |= of_type & np.append(is_known & (at_start == 0), False)[profile.slots]
        has_yield = is_known & (at_start > 0) & has_profile
        if has_yield.any():
            yields = ratio(at_start - atoms, frames["cascades"])
            series[key("sputter_yield", str(atom_type))] = np.where(has_yield, yields, np.nan)
    if is_implanted.any():
        series |= _implanted_depths(profile, is_implanted, is_known)
    return series


def _implanted_depths(profile: ByFrame, is_implanted: np.ndarray, is_known: np.ndarray) -> Series:
    """Return the number of implanted atoms, and the mean and standard deviation (straggle) of their depths in Å.

    ``is_implanted`` is a mask of the profile's rows, and ``is_known`` one of the frames.
    """
    atoms, depths = profile["atoms"], profile["depth"].astype(float)
    implanted = np.where(is_known, profile.total(atoms, is_implanted), np.nan)
    with_depth = profile.total(atoms, is_implanted & np.isfinite(depths))
    mean = ratio(profile.total(atoms * depths, is_implanted), with_depth)
    squares = ratio(profile.total(atoms * (depths**2 + profile["straggle"] ** 2), is_implanted), with_depth)
    straggle = np.sqrt(np.maximum(squares - mean**2, 0))
    return {"implanted_atoms": implanted, "implanted_depth": mean, "implanted_straggle": straggle}
