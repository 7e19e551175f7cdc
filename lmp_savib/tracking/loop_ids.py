"""Loop ids that last from frame to frame, and the events in a loop's life.

The loops of an earlier frame are carried along with the crystal into the present box, and matched with the present
loops there. A loop without a partner gets a new id. Events are given only between settled frames, since a melt can hide
a loop or fake one.
"""

from dataclasses import dataclass, replace

import numpy as np

from lmp_savib.analysis.dislocations.melts import shock_balls
from lmp_savib.analysis.dislocations.thresholds import MELT_REACH
from lmp_savib.analysis.occupancy.positions import lattice_of
from lmp_savib.core.neighbours import periodic_pairs
from lmp_savib.frame import EVENTS, Frame

from .drift import Markers
from .fates import Inventory, causes_of
from .matching import Discs, absorbers, are_unchanged, match
from .thresholds import LEAST_MARKER_VOTES, MAJORITY_SHARE, SAME_BURGERS_COSINE


@dataclass(frozen=True, eq=False)
class _Record:
    """A record is what the tracker keeps of one frame."""

    loops: np.ndarray  # a copy of its LOOPS rows
    markers: Markers
    drift: np.ndarray  # (3,) Å, of the lattice since the first frame of its job
    job: int
    melt_centres: np.ndarray  # (M, 3) Å, of the balls within which a melt may hide or fake a loop
    melt_radii: np.ndarray  # (M,) Å
    inventory: Inventory

    @classmethod
    def of(cls, frame: Frame) -> "_Record":
        """Return the record of a frame."""
        if not frame.hot:
            centres, radii = np.zeros((0, 3)), np.zeros(0)
        elif len(frame.melts):
            centres, radii = shock_balls(frame.melts, lattice_of(frame))
        else:  # it does not say where its melts are, as in the first format, so they may be anywhere
            centres, radii = np.zeros((1, 3)), np.array([np.inf])
        return cls(_copy(frame.loops), Markers.of(frame), frame.drift, frame.job, centres, radii, Inventory.of(frame))

    def are_near_melts(self, points: np.ndarray) -> np.ndarray:
        """Return whether each of the ``points`` (N, 3) in Å lies in one of the balls about the melts."""
        _, near = periodic_pairs(self.markers.box, self.melt_centres, points, self.melt_radii)
        return np.isin(np.arange(len(points)), near)

    def loops_carried_into(self, now: "_Record", shift: np.ndarray) -> Discs:
        """Return the loops where they would lie in the frame ``now``, if the crystal has moved by ``shift`` (3,) Å."""
        return Discs.of(self.loops, self.markers.carry(self.loops["centre"], now.markers, shift))


class Tracker:
    """A tracker gives the loops of a trial's frames their lasting ids, and finds their events.

    It compares each frame with the one before. Near a melt it trusts the last settled frame instead.
    """

    def __init__(self, next_id: int = 0) -> None:
        self.next_id = next_id
        self._settled: _Record | None = None  # the last frame that was neither hot nor failed
        self._hot: _Record | None = None  # the latest hot frame since then, with the loops that its melts hide
        self._molten: set[int] = set()  # the ids of the loops that a melt has touched since the settled frame

    def remember(self, frame: Frame) -> None:
        """Restore a stored frame, which has its ids already, as the hot or settled one to match the next with."""
        self._keep(_Record.of(frame), frame.hot)

    def follow(self, frame: Frame) -> Frame:
        """Return the trial's next frame with lasting loop ids and with its events, and remember it."""
        if frame.status == "failed":
            return replace(frame, next_loop_id=self.next_id)
        now = _Record.of(frame)
        new = Discs.of(now.loops, now.loops["centre"])
        ids, old = self._inherited_ids(now, new)
        unseen = np.flatnonzero(ids < 0)
        ids[unseen] = self.next_id + np.arange(len(unseen))
        self.next_id += len(unseen)
        now.loops["id"] = ids

        settled_loops = now.loops[:0] if self._settled is None else self._settled.loops
        if frame.hot:
            events = EVENTS.empty()
            self._molten |= _touched_by_melts(settled_loops["id"], old, now, frame)
            remembered = np.append(now.loops, self._hidden_by_melts(now))
        else:
            events = _events(settled_loops, now, old, new)
            if self._settled and len(vanished := np.flatnonzero(events["event"] == "vanished")):
                events["cause"][vanished] = self._causes(events["id"][vanished], self._settled, old, now, frame)
            remembered = _copy(now.loops)  # the caller may write to the frame's rows
        self._keep(replace(now, loops=remembered), frame.hot)

        lines = frame.dislocation_lines.copy()
        lines["loop"] = np.append(ids, -1)[lines["loop"]]  # until now, a loop's id was its row
        return replace(frame, loops=now.loops, dislocation_lines=lines, events=events, next_loop_id=self.next_id)

    def _inherited_ids(self, now: _Record, new: Discs) -> tuple[np.ndarray, Discs]:
        """Return the id that each ``new`` loop had before, or -1, and the settled frame's loops carried into ``now``.

        After a hot frame, ids come first from its loops that lay clear of its melts, then from the settled frame, and
        last from the hot frame's other loops.
        """
        ids = np.full(len(new), -1)
        old = new[np.arange(0)]
        if self._hot is not None:
            _take_ids(ids, self._hot, ~self._hot.are_near_melts(self._hot.loops["centre"]), now, new)
        if self._settled is not None and len(self._settled.loops):
            old, partner = _link(self._settled, now, new)
            if self._hot is None:
                ids[partner >= 0] = self._settled.loops["id"][partner[partner >= 0]]
            else:
                _take_ids(ids, self._settled, True, now, new)
        if self._hot is not None:
            _take_ids(ids, self._hot, True, now, new)
        return ids, old

    def _causes(self, ids: np.ndarray, then: _Record, old: Discs, now: _Record, frame: Frame) -> list[str]:
        """Return why the loops with these ``ids`` have vanished. ``old`` are all of ``then``, carried into ``now``."""
        box = now.markers.box
        order = np.argsort(then.loops["id"])
        rows = order[np.searchsorted(then.loops["id"], ids, sorter=order)]
        # The clusters must move as the loops have, and any one loop shows by how much.
        unshifted = then.markers.carry(then.loops["centre"][0], now.markers, np.zeros(3))
        shift = box.shortest(old.centres[0] - unshifted)
        clusters = then.inventory.clusters.copy()
        clusters["centre"] = then.markers.carry(clusters["centre"], now.markers, shift)
        was_molten = np.isin(ids, list(self._molten))
        return causes_of(old[rows], was_molten, then.inventory._replace(clusters=clusters), frame, box)

    def _hidden_by_melts(self, now: _Record) -> np.ndarray:
        """Return the loops of the last hot frame that are missing near a melt, and so may yet come back."""
        if self._hot is None or np.isinf(now.melt_radii).any():
            return now.loops[:0]
        missing = self._hot.loops[~np.isin(self._hot.loops["id"], now.loops["id"])]
        return missing[now.are_near_melts(missing["centre"])]

    def _keep(self, record: _Record, hot: bool) -> None:
        """Keep a record as the latest hot frame, or else as the settled one, which ends the memory of melts."""
        if hot:
            self._hot = record
        else:
            self._settled = record
            self._hot = None
            self._molten = set()


def _touched_by_melts(ids: np.ndarray, old: Discs, now: _Record, frame: Frame) -> set[int]:
    """Return the ids of the loops that lie at a melt of this frame.

    These are the frame's own loops there, and those of the ``old`` loops, which have these ``ids``, that lay there and
    are now missing.
    """
    cubes = frame.melts["centre"][~frame.melts["frozen"]].astype(float)
    if not (len(old) and len(cubes)):
        return set()
    reach = MELT_REACH * lattice_of(frame).spacing
    new = Discs.of(now.loops, now.loops["centre"])
    old_rows, new_rows = (
        periodic_pairs(now.markers.box, loops.centres, cubes, loops.radii + reach)[0] for loops in (old, new)
    )
    missing = set(ids[old_rows].tolist()) - set(now.loops["id"].tolist())
    return missing | set(now.loops["id"][new_rows].tolist())


def _take_ids(ids: np.ndarray, then: _Record, may_give: np.ndarray | bool, now: _Record, new: Discs) -> None:
    """Fill in the ``ids`` of the ``new`` loops that have none yet, from their partners in the frame ``then``.

    Only those earlier loops take part for which ``may_give`` is true, and whose id no new loop has already.
    """
    without_id = np.flatnonzero(ids < 0)
    free = then.loops[may_give & ~np.isin(then.loops["id"], ids)]
    if len(without_id) and len(free):
        _, partner = _link(replace(then, loops=free), now, new[without_id])
        ids[without_id[partner >= 0]] = free["id"][partner[partner >= 0]]


def _copy(rows: np.ndarray) -> np.ndarray:
    """Copy a table as bytes, which is many times faster than numpy's copy of one field after another."""
    return np.frombuffer(bytearray(np.ascontiguousarray(rows).view("u1")), rows.dtype)


def _link(then: _Record, now: _Record, new: Discs) -> tuple[Discs, np.ndarray]:
    """Return the loops of ``then`` where the crystal has carried them, and each ``new`` loop's row among them, or -1.

    The lattice's drift is tried first. Only if too few loops bear that out do the markers vote on another shift.
    """
    box, a = now.markers.box, now.markers.a
    guess = now.drift - then.drift if now.job == then.job else np.zeros(3)  # each job counts the drift anew
    old = then.loops_carried_into(now, guess)
    if not (len(old) and len(new)):
        return old, np.full(len(new), -1)
    partner = match(box, a, old, new)
    rows = np.flatnonzero(partner >= 0)
    before, after = old[partner[rows]], new[rows]
    unchanged = are_unchanged(a, before, after, box.shortest(after.centres - before.centres)).sum()
    if unchanged >= max(min(LEAST_MARKER_VOTES, len(old)), MAJORITY_SHARE * len(old)):
        return old, partner
    shift, is_sure = then.markers.shift_to(now.markers, guess)
    if shift is guess:
        return old, partner
    shifted = then.loops_carried_into(now, shift)
    if not is_sure:  # one or two markers can agree by chance, so the loops must bear them out
        by_guess, by_shift = ((match(box, a, discs, new, glide_only=True) >= 0).sum() for discs in (old, shifted))
        if by_shift <= by_guess:
            return old, partner
    return shifted, match(box, a, shifted, new)


def _events(before: np.ndarray, now: _Record, old: Discs, new: Discs) -> np.ndarray:
    """Return the EVENTS rows, without causes, that lead from the LOOPS rows ``before`` to the loops of ``now``.

    ``old`` and ``new`` are the same two sets of loops as discs, both in the present box.
    """
    box, a, after = now.markers.box, now.markers.a, now.loops
    kept_ids, kept_old, kept_new = np.intersect1d(before["id"], after["id"], assume_unique=True, return_indices=True)
    turned = abs((old.axes[kept_old] * new.axes[kept_new]).sum(axis=1)) <= SAME_BURGERS_COSINE
    turned &= old.axes[kept_old].any(axis=1) | new.axes[kept_new].any(axis=1)  # two unknown vectors are no turn
    turned |= before["burgers_family"][kept_old] != after["burgers_family"][kept_new]
    events = [EVENTS.build(turned.sum(), event="changed_burgers", id=kept_ids[turned], other=-1)]

    gains = after["size"][kept_new] - before["size"][kept_old]
    host_ids = np.append(kept_ids, -1)  # so that the row -1 gives the id -1
    if len(lost := np.delete(np.arange(len(before)), kept_old)):
        host = absorbers(box, a, old[lost], new[kept_new], gains)
        event = np.where(host >= 0, "merged", "vanished")
        events.append(EVENTS.build(len(lost), event=event, id=before["id"][lost], other=host_ids[host]))
    if len(found := np.delete(np.arange(len(after)), kept_new)):
        host = absorbers(box, a, new[found], old[kept_old], -gains)  # a split is a merger with time reversed
        event = np.where(host >= 0, "split", "born")
        events.append(EVENTS.build(len(found), event=event, id=after["id"][found], other=host_ids[host]))
    return np.concatenate(events)
