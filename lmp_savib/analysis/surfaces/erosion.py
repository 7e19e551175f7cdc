"""Measures what has become of the surface since the start: adatoms, surface vacancies, sputtered atoms and craters.

The outline of the starting crystal is laid onto the present lattice, and the two are compared column by column. That is
Wigner-Seitz analysis against the starting state, for the sites at which the two crystals differ.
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
from .thresholds import CLEAR_OUTLINE_GAIN, LARGEST_OUTLINE_DISTORTION, OUTLINE_TEST_ENDS


class _Changes(NamedTuple):
    """These are the sites by which a grain, or the whole box, differs from the starting state."""

    gained: np.ndarray  # (N, 3) Å, the sites that the crystal has gained
    lost: np.ndarray  # (M, 3) Å, those that it has lost
    extra_atoms: int  # how many more atoms share a site of the surface than at the start
    volume: float  # Å³ of a site


def with_erosion(frame: Frame, start: Frame) -> Frame:
    """Return the frame with what has become of its surface. What cannot be compared with ``start`` stays unknown."""
    if frame.status == "failed" or frame.periodic.all() or start.periodic.all():
        return frame
    frame = replace(frame, sputtered_atoms=float(start.atoms - frame.atoms))
    changes = _changes_of_box(frame, start)
    if changes is None:
        return frame
    crater = _largest_group(changes.lost, lattice_of(frame))
    frame = replace(
        frame,
        adatoms=float(len(changes.gained) + max(changes.extra_atoms, 0)),
        surface_vacancies=float(len(changes.lost) + max(-changes.extra_atoms, 0)),
        crater_volume=len(crater) * changes.volume,
    )
    return _with_recession(frame, changes, crater) if is_slab(frame) else frame


def _changes_of_box(frame: Frame, start: Frame) -> _Changes | None:
    """Add up the changes of the grains that both frames have. Return None unless all of those can be compared."""
    if not (len(frame.outline) and len(start.outline) and np.array_equal(frame.periodic, start.periodic)):
        return None
    then, now = grain_lattices(start), grain_lattices(frame)
    of_grains = [_changes_of_grain(frame, start, grain, now[grain], then[grain]) for grain in now.keys() & then.keys()]
    found = [each for each in of_grains if each]
    if not found or len(found) < len(of_grains):
        return None
    return _Changes(
        gained=np.vstack([each.gained for each in found]),
        lost=np.vstack([each.lost for each in found]),
        extra_atoms=sum(each.extra_atoms for each in found),
        volume=found[0].volume,
    )


def _largest_group(sites: np.ndarray, lattice: Lattice) -> np.ndarray:
    """Return the rows of the largest group of touching ``sites``, which are (N, 3) in Å."""
    groups = linked_within(lattice.box, sites, TOUCH * lattice.spacing)
    return np.flatnonzero(groups == np.bincount(groups, minlength=1).argmax())


def _with_recession(frame: Frame, changes: _Changes, crater: np.ndarray) -> Frame:
    """Add how far a slab's faces have receded, and the depth of the ``crater``, which lists rows of the lost sites."""
    normal, middle = open_normal(lattice_of(frame).box), frame.surfaces.mean()
    lost_heights, gained_heights = ((each - frame.origin) @ normal for each in (changes.lost, changes.gained))
    net_loss = np.bincount(lost_heights > middle, minlength=2) - np.bincount(gained_heights > middle, minlength=2)
    recession = net_loss * changes.volume / seen_areas(frame)
    bottom, top = frame.surfaces + recession * (-1, 1)  # where the faces were at the start
    depths = np.minimum(top - lost_heights[crater], lost_heights[crater] - bottom)
    return replace(frame, crater_depth=float(depths.max(initial=0)), recession=recession)


def _changes_of_grain(frame: Frame, start: Frame, grain: int, now: Lattice, then: Lattice) -> _Changes | None:
    """Compare a grain's outline with its starting one. Return None if it has turned too far, or changed its structure.

    ``now`` and ``then`` are its lattices in the two frames.
    """
    new, new_extra = _ends_of_grain(frame, grain)
    old, old_extra = _ends_of_grain(start, grain)
    if not (len(new) and len(old)):  # the grain lies under the surface
        return _Changes(np.zeros((0, 3)), np.zeros((0, 3)), 0, now.site_volume)
    columns = Columns(now, open_normal(lattice_of(frame).box))
    to_now = np.rint(then.vectors @ now.inverse)  # from the starting cells to the present ones
    distortion = then.inverse @ to_now @ now.vectors
    is_same = now.structure is then.structure and np.abs(distortion - np.eye(3)).max() < LARGEST_OUTLINE_DISTORTION
    if not (is_same and np.array_equal(column_step(then, open_normal(lattice_of(start).box)) @ to_now, columns.step)):
        return None

    new_ends = np.sort(columns.ends(new))
    origins = _possible_origins(frame, start, old, new, distortion, then, now)
    gained, lost = _compare_columns(new_ends, _laid_onto(new_ends, old, origins, to_now, columns))
    return _Changes(columns.positions(gained), columns.positions(lost), new_extra - old_extra, now.site_volume)


def _compare_columns(new_ends: np.ndarray, old_ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the keys of the sites that only the new outline encloses, and of those that only the old one does.

    The outlines are given as the sorted codes of ``Columns.ends``.
    """
    ends = np.sort(np.append(new_ends, old_ends))
    is_unmoved = ends[1:] == ends[:-1]
    ends = ends[~(np.append(is_unmoved, False) | np.append(False, is_unmoved))]
    keys, is_lower_end = ends >> 1, (ends & 1) == 0
    # Up a column, the crystal gains on the starting one at its own lower end, and at the other's upper end.
    gains = np.where(_are_among(ends, new_ends) == is_lower_end, 1, -1)
    # The skin of a grain boundary may hide an end in just one of the frames. Such a column is left out.
    column = np.unique(keys >> BITS, return_inverse=True)[1]
    is_whole = np.bincount(column, gains)[column] == 0
    keys = keys[is_whole]
    starts, stops = keys[:-1], keys[1:]
    levels = np.cumsum(gains[is_whole])[:-1]  # between each start and stop
    return _keys_between(starts[levels > 0], stops[levels > 0]), _keys_between(starts[levels < 0], stops[levels < 0])


def _ends_of_grain(frame: Frame, grain: int) -> tuple[np.ndarray, int]:
    """Return the OUTLINE rows at which a grain's columns end, and the number of extra atoms on its surface."""
    rows = frame.outline[frame.outline["grain"] == grain] if len(frame.grains) > 1 else frame.outline
    extra = len(rows) - np.count_nonzero(rows["side"])
    ends = rows.take(np.flatnonzero(rows["side"])) if extra else rows
    return ends, int(extra)


def _possible_origins(
    frame: Frame, start: Frame, old: np.ndarray, new: np.ndarray, distortion: np.ndarray, then: Lattice, now: Lattice
) -> np.ndarray:
    """Return the sites (N, 3), in Å, to which the starting lattice's origin may have gone, the likeliest first.

    The drift says where the crystal is, unless it has moved too far between two frames. Then its outline does. The
    sites about both places are returned. ``old`` and ``new`` are the OUTLINE rows on the lattices ``then`` and ``now``,
    and ``distortion`` (3, 3) turns a vector of the first lattice into that of the second.
    """
    box = lattice_of(frame).box
    old_middle = then.origin + _mean_cell(old) @ then.vectors
    new_middle = now.origin + _mean_cell(new) @ now.vectors
    drifted = lattice_of(start).box.carry(old_middle, box) + (frame.drift - start.drift) * (frame.job == start.job)
    way = (new_middle - drifted) @ box.inverse
    images = np.rint(way) * (np.array(box.periodic) & ~np.array(now.box.periodic))  # a grain's own box may have moved
    # Try where the drift has taken the middle, and then where the outline has gone along the open axes.
    middles = drifted + np.array([images, np.where(box.periodic, images, way)]) @ box.cell
    cells, basis, _ = locate(middles + (then.origin - old_middle) @ distortion, now)
    ideal = ideal_of(now.structure)
    steps = ideal.steps.reshape(len(ideal.basis), -1, 3)[basis] @ ideal.to_cells @ now.vectors
    return (now.positions(cells, basis)[:, None] + steps).reshape(-1, 3)


def _mean_cell(rows: np.ndarray) -> np.ndarray:
    """Return the mean (3,) of the cells of some OUTLINE rows."""
    return np.array([rows["cell"][:, axis].mean() for axis in range(3)])


def _laid_onto(
    new_ends: np.ndarray, old: np.ndarray, origins: np.ndarray, to_now: np.ndarray, columns: Columns
) -> np.ndarray:
    """Return the ``old`` OUTLINE rows as sorted codes of ends on the present lattice.

    They are laid from the first of the ``origins`` (N, 3), unless another makes clearly more of them coincide with the
    ``new_ends``. ``to_now`` (3, 3) leads from the old cells to the present ones.
    """
    now = columns.lattice
    first_cell = np.array(now.structure.basis) @ to_now @ now.vectors
    cells, basis, _ = locate((origins[:, None] + first_cell).reshape(-1, 3), now)
    placings = np.column_stack([cells, basis]).reshape(len(origins), -1, 4)
    test_ends = old.take(np.arange(OUTLINE_TEST_ENDS) * len(old) // OUTLINE_TEST_ENDS)

    def share_met(placing: np.ndarray) -> float:
        """Return the share of the tested ends that coincide with new ones, if the old cell 0 is placed so."""
        return float(_are_among(columns.ends(test_ends, to_now, placing), new_ends).mean())

    best, expected = placings[0], share_met(placings[0])
    if expected < 1 - CLEAR_OUTLINE_GAIN:
        shares = np.array(list(map(share_met, placings)))
        best = placings[shares.argmax()] if shares.max() > expected + CLEAR_OUTLINE_GAIN else best
    return np.sort(columns.ends(old, to_now, best))


def _are_among(values: np.ndarray, ordered: np.ndarray) -> np.ndarray:
    """Return whether each of the ``values`` occurs in the sorted array ``ordered``."""
    return ordered[np.minimum(np.searchsorted(ordered, values), len(ordered) - 1)] == values


def _keys_between(starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    """Return all integers from each of the ``starts`` up to, but without, its entry of ``stops``."""
    counts = stops - starts
    return np.repeat(starts - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())
