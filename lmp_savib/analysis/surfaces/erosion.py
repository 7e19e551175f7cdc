"""What has become of the surface since the starting state: adatoms, surface vacancies, sputtered atoms and craters.

The outline of the starting crystal is laid onto the present lattice, and the two are compared column by column. That
is Wigner-Seitz analysis against the starting state, for the sites at which the two crystals differ.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lmp_savib.analysis.occupancy.assignment import locate
from lmp_savib.analysis.occupancy.columns import BITS, Columns, column_step
from lmp_savib.analysis.occupancy.positions import grain_lattices, lattice_of
from lmp_savib.core.ideal import ideal_of
from lmp_savib.core.lattice import Lattice
from lmp_savib.core.neighbours import linked_within
from lmp_savib.core.thresholds import TOUCH
from lmp_savib.frame import Frame

from .faces import is_slab, open_normal, seen_areas

LARGEST_DISTORTION = 0.25  # of a crystal's turn and strain since the start, beyond which its sites are not told again
WITNESSES = 200  # ends of the starting outline, by which it is laid onto the present one
CLEAR_GAIN = 0.2  # of those, that a shift must bring to coincide for it to be taken in place of the expected one


class _Changes(NamedTuple):
    """The sites of one grain that differ from the starting state."""

    gained: np.ndarray  # (N, 3) Å
    lost: np.ndarray  # (M, 3) Å
    extra_atoms: int  # more of them on the surface than at the start
    volume: float  # Å³ of a site


def with_erosion(frame: Frame, start: Frame) -> Frame:
    """Fill in what has become of the surface. Whatever cannot be compared with the ``start`` stays unknown."""
    if frame.status == "failed" or frame.periodic.all() or start.periodic.all():
        return frame
    frame = replace(frame, sputtered_atoms=float(start.atoms - frame.atoms))
    if not (len(frame.outline) and len(start.outline) and np.array_equal(frame.periodic, start.periodic)):
        return frame
    then, now = grain_lattices(start), grain_lattices(frame)
    changes = [_changes(frame, start, grain, now[grain], then[grain]) for grain in now.keys() & then.keys()]
    found = [each for each in changes if each]
    if not found or len(found) < len(changes):
        return frame
    gained, lost = (np.vstack(parts) for parts in zip(*((each.gained, each.lost) for each in found), strict=True))
    extra, lattice = sum(each.extra_atoms for each in found), lattice_of(frame)
    volume, groups = found[0].volume, linked_within(lattice.box, lost, TOUCH * lattice.spacing)
    crater = np.flatnonzero(groups == np.bincount(groups, minlength=1).argmax())
    frame = replace(
        frame,
        adatoms=float(len(gained) + max(extra, 0)),
        surface_vacancies=float(len(lost) + max(-extra, 0)),
        crater_volume=len(crater) * volume,
    )
    if not is_slab(frame):
        return frame
    normal, middle = open_normal(lattice.box), frame.surfaces.mean()
    lost_heights, gained_heights = ((each - frame.origin) @ normal for each in (lost, gained))
    net = np.bincount(lost_heights > middle, minlength=2) - np.bincount(gained_heights > middle, minlength=2)
    recession = net * volume / seen_areas(frame)
    bottom, top = frame.surfaces + recession * (-1, 1)  # as they were
    depths = np.minimum(top - lost_heights[crater], lost_heights[crater] - bottom)
    return replace(frame, crater_depth=float(depths.max(initial=0)), recession=recession)


def _changes(frame: Frame, start: Frame, grain: int, now: Lattice, then: Lattice) -> _Changes | None:
    """Compare a grain's two outlines. Return None if it has turned too far, or changed its structure."""
    (new, new_extra), (old, old_extra) = _ends_of_grain(frame, grain), _ends_of_grain(start, grain)
    if not (len(new) and len(old)):  # a grain under the surface
        return _Changes(np.zeros((0, 3)), np.zeros((0, 3)), 0, now.site_volume)
    columns, to_now = Columns(now, open_normal(lattice_of(frame).box)), np.rint(then.vectors @ now.inverse)
    distortion = then.inverse @ to_now @ now.vectors
    is_same = now.structure is then.structure and np.abs(distortion - np.eye(3)).max() < LARGEST_DISTORTION
    if not (is_same and np.array_equal(column_step(then, open_normal(lattice_of(start).box)) @ to_now, columns.step)):
        return None

    new_ends = np.sort(columns.ends(new))
    origins = _possible_origins(frame, start, old, new, distortion, then, now)
    old_ends = _laid_onto(new_ends, old, origins, to_now, columns)
    ends = np.sort(np.append(new_ends, old_ends))
    is_unmoved = ends[1:] == ends[:-1]
    ends = ends[~(np.append(is_unmoved, False) | np.append(False, is_unmoved))]
    # Along a column, the crystal gains on the starting one at its own lower end, and at the other's upper end.
    keys, changes = ends >> 1, np.where(_are_among(ends, new_ends) == (ends & 1 == 0), 1, -1)
    # The skin of a grain boundary may hide an end in just one of the frames.
    which = np.unique(keys >> BITS, return_inverse=True)[1]
    is_whole = np.bincount(which, changes)[which] == 0
    keys, levels = keys[is_whole], np.cumsum(changes[is_whole])[:-1]
    gained, lost = (_keys_between(keys[:-1][chosen], keys[1:][chosen]) for chosen in (levels > 0, levels < 0))
    return _Changes(columns.positions(gained), columns.positions(lost), new_extra - old_extra, now.site_volume)


def _ends_of_grain(frame: Frame, grain: int) -> tuple[np.ndarray, int]:
    """Return the rows of the outline at which a grain's columns end, and the number of its extra atoms."""
    rows = frame.outline[frame.outline["grain"] == grain] if len(frame.grains) > 1 else frame.outline
    extra = len(rows) - np.count_nonzero(rows["side"])
    return rows.take(np.flatnonzero(rows["side"])) if extra else rows, int(extra)


def _possible_origins(
    frame: Frame, start: Frame, old: np.ndarray, new: np.ndarray, distortion: np.ndarray, then: Lattice, now: Lattice
) -> np.ndarray:
    """Return (N, 3) the sites to which the starting lattice's origin may have gone, the likeliest first.

    The drift says where the crystal is, unless it has moved too far between two frames. Then its outline does.
    """
    box = lattice_of(frame).box
    was, has_come = (each.origin + _mean_cell(rows) @ each.vectors for each, rows in ((then, old), (now, new)))
    drifted = lattice_of(start).box.carry(was, box) + (frame.drift - start.drift) * (frame.job == start.job)
    way = (has_come - drifted) @ box.inverse
    images = np.rint(way) * (np.array(box.periodic) & ~np.array(now.box.periodic))  # a grain's own box may have moved
    middles = drifted + np.array([images, np.where(box.periodic, images, way)]) @ box.cell
    cells, basis, _ = locate(middles + (then.origin - was) @ distortion, now)
    ideal = ideal_of(now.structure)
    steps = ideal.steps.reshape(len(ideal.basis), -1, 3)[basis] @ ideal.to_cells @ now.vectors
    return (now.positions(cells, basis)[:, None] + steps).reshape(-1, 3)


def _mean_cell(rows: np.ndarray) -> np.ndarray:
    return np.array([rows["cell"][:, axis].mean() for axis in range(3)])


def _laid_onto(
    new_ends: np.ndarray, old: np.ndarray, origins: np.ndarray, to_now: np.ndarray, columns: Columns
) -> np.ndarray:
    """Return the ``old`` outline as sorted ends on the present lattice, from the origin that makes most coincide."""
    now = columns.lattice
    first_cell = np.array(now.structure.basis) @ to_now @ now.vectors
    cells, basis, _ = locate((origins[:, None] + first_cell).reshape(-1, 3), now)
    placings = np.column_stack([cells, basis]).reshape(len(origins), -1, 4)
    witnesses = old.take(np.arange(WITNESSES) * len(old) // WITNESSES)

    def share_met(placing: np.ndarray) -> float:
        return float(_are_among(columns.ends(witnesses, to_now, placing), new_ends).mean())

    best, expected = placings[0], share_met(placings[0])
    if expected < 1 - CLEAR_GAIN:
        shares = np.array(list(map(share_met, placings)))
        best = placings[shares.argmax()] if shares.max() > expected + CLEAR_GAIN else best
    return np.sort(columns.ends(old, to_now, best))


def _are_among(values: np.ndarray, ordered: np.ndarray) -> np.ndarray:
    return ordered[np.minimum(np.searchsorted(ordered, values), len(ordered) - 1)] == values


def _keys_between(starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    counts = stops - starts
    return np.repeat(starts - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())
